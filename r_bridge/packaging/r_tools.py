"""Finding and running R's command-line tools."""

from __future__ import annotations

import importlib.util
import os
import shutil
import subprocess
import sys
import sysconfig
from collections.abc import Sequence
from pathlib import Path

from r_bridge.errors import SetupError

GET_RPY2 = f'{sys.executable} -m pip install "rpy2-rinterface>=3.6.4,<3.6.6"'
_DIAGNOSTIC_LINES = 15  # R gives its reason last, and this many fit on a screen.


def r_executable() -> str:
    """The R that rpy2 will use: the one under R_HOME, or else the one on the PATH."""
    if os.name == "nt":
        raise SetupError("dcplan-r runs on Linux and macOS. On Windows, use it under WSL.")
    if home := os.environ.get("R_HOME"):
        if not (found := shutil.which("R", path=Path(home, "bin"))):
            raise SetupError(f"R_HOME is {home}, which has no bin/R. Correct or unset it.")
    elif not (found := shutil.which("R")):
        raise SetupError(
            "R was not found. Install it (Debian and Ubuntu: apt install r-base-dev; elsewhere "
            "see https://www.r-project.org), or set R_HOME."
        )
    return found


def python_under_r(*arguments: str) -> list[str]:
    """The command for this Python in the environment that R's own start-up script prepares."""
    command = [sys.executable, "-P", *arguments]
    if sysconfig.get_config_var("Py_ENABLE_SHARED"):
        # R puts the system's libraries first, and among them may be another libpython.
        own_first = 'LD_LIBRARY_PATH="$0:$LD_LIBRARY_PATH" exec "$@"'
        command = ["/bin/sh", "-c", own_first, sysconfig.get_config_var("LIBDIR"), *command]
    return [r_executable(), "CMD", *command]


def require_rpy2() -> None:
    """Fail with the remedy unless rpy2 is installed."""
    if importlib.util.find_spec("rpy2") is None:
        raise SetupError(f"rpy2 is not installed. Install dcplan's `r` extra, or run: {GET_RPY2}")


def run(command: Sequence[str | Path], task: str, script: str = "", **environment: str) -> str:
    """Run a command on the input `script` and return its output. `task` names it if it fails."""
    done = subprocess.run(
        command,
        input=script,
        capture_output=True,
        text=True,
        errors="replace",
        env=os.environ | environment,
        check=False,
    )
    if done.returncode:
        last_words = (done.stdout + done.stderr).strip().splitlines()[-_DIAGNOSTIC_LINES:]
        raise SetupError("\n".join([f"Could not {task}:", *last_words]))
    return done.stdout


def ask_r(expression: str, task: str, **environment: str) -> str:
    """The value of an R expression as text, whatever the user's profile prints besides."""
    mark = "<dcplan>"
    script = f'cat("{mark}", {expression}, "{mark}", sep = "")\n'
    command = [r_executable(), "--no-echo", "--no-save", "--no-restore"]
    return run(command, task, script, **environment).split(mark)[1]


def r_string(text: str) -> str:
    """`text` as an R string literal."""
    return '"' + text.replace("\\", "\\\\").replace('"', '\\"') + '"'
