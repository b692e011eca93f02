"""What the benchmarks share: timing in a fresh process, peak memory and result tables."""

from __future__ import annotations

import argparse
import multiprocessing
import os
import resource
import subprocess
import sys
import time
import traceback
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from multiprocessing.connection import Connection
from pathlib import Path
from typing import Any


@dataclass(frozen=True)
class Run:
    """What a function returned, and what it cost. `value` is None if it was cut off."""

    value: Any
    seconds: float
    peak_gb: float
    cut_off: bool = False


def arguments(description: str | None, parts: Sequence[str] = ()) -> argparse.Namespace:
    """Parse `--quick` and the names of the parts to run, which default to all."""
    parser = argparse.ArgumentParser(description=description)
    parser.add_argument("--quick", action="store_true", help="small sizes, to try the script")
    parser.add_argument("parts", nargs="*", default=list(parts), help=", ".join(parts))
    parsed = parser.parse_args()
    if unknown := set(parsed.parts) - set(parts):
        parser.error(f"no part named {', '.join(sorted(unknown))}")
    return parsed


def data_dir() -> Path:
    """The folder of real cases."""
    if "DCPLAN_DATA" not in os.environ:
        sys.exit("Set DCPLAN_DATA to the folder of sample cases.")
    return Path(os.environ["DCPLAN_DATA"])


def run_pyradplan(script: str, *arguments: object) -> None:
    """Run a script of this folder with pyRadPlan's own Python."""
    if "PYRADPLAN_PYTHON" not in os.environ:
        sys.exit("Set PYRADPLAN_PYTHON to the interpreter of pyRadPlan's environment; see --help.")
    command = [os.environ["PYRADPLAN_PYTHON"], "-P", Path(__file__).with_name(script), *arguments]
    finished = subprocess.run(list(map(str, command)), capture_output=True, text=True, check=False)
    if finished.returncode:
        sys.exit(f"pyRadPlan failed:\n{finished.stderr[-2000:]}")


def best_of(repeats: int, function: Callable[[], Any]) -> tuple[float, Any]:
    """The shortest of several runs in this process, and the last value."""
    times, value = [], None
    for _ in range(repeats):
        start = time.perf_counter()
        value = function()
        times.append(time.perf_counter() - start)
    return min(times), value


def isolated(function: Callable[..., Any], *args: Any, cut_off: float | None = None) -> Run:
    """Run a module-level function in a new process, so that its peak memory is its own."""
    context = multiprocessing.get_context("spawn")
    receiver, sender = context.Pipe(duplex=False)
    process = context.Process(target=_measure, args=(sender, function, args))
    process.start()
    sender.close()
    try:
        receiver.recv()  # The clock starts once the child has done its imports.
        if cut_off is not None and not receiver.poll(cut_off):
            return Run(None, cut_off, float("nan"), cut_off=True)
        outcome = receiver.recv()
    finally:
        process.kill()
        process.join()
    if isinstance(outcome, str):
        raise RuntimeError(outcome)
    return outcome


def _measure(sender: Connection, function: Callable[..., Any], args: tuple[Any, ...]) -> None:
    sender.send(None)
    start = time.perf_counter()
    try:
        value = function(*args)
    except Exception:
        sender.send(traceback.format_exc())
    else:
        sender.send(Run(value, time.perf_counter() - start, _peak_gb()))


def _peak_gb() -> float:
    # On Linux ru_maxrss survives exec, so it would count the parent's memory too.
    status = Path("/proc/self/status")
    if status.exists():
        return int(status.read_text().split("VmHWM:")[1].split()[0]) * 1024 / 1e9
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e9


def verdict(met: bool) -> str:
    """The word for a target's column."""
    return "met" if met else "MISSED"


def table(title: str, header: Sequence[str], rows: Iterable[Sequence[object]]) -> None:
    """Print a Markdown table, each row as soon as it is known."""
    print(f"\n{title}\n\n| {' | '.join(header)} |\n|{'---|' * len(header)}", flush=True)
    for row in rows:
        cells = (f"{cell:.3g}" if isinstance(cell, float) else str(cell) for cell in row)
        print(f"| {' | '.join(cells)} |", flush=True)
