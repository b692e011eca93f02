"""How much memory there is, and the refusal of what would not fit."""

from __future__ import annotations

import contextlib
import math
import os
from pathlib import Path

import psutil

from planning.errors import InputError

MEMORY_VARIABLE = "DCPLAN_MAX_MEMORY_GB"


def memory_limit() -> float:
    """The most bytes that one array may take: half the machine's, to leave room for a copy."""
    setting = os.environ.get(MEMORY_VARIABLE)
    if setting is None:
        return psutil.virtual_memory().total / 2
    try:
        gigabytes = float(setting)
    except ValueError:
        gigabytes = math.nan
    if not gigabytes > 0:
        raise InputError(f"{MEMORY_VARIABLE} is {setting!r}; set it to a number of gigabytes")
    return gigabytes * 1e9


def check_memory(size: float, what: str) -> None:
    """Refuse `what` before it is allocated if its `size` in bytes is past the limit."""
    if size > (limit := memory_limit()):
        raise InputError(
            f"{what} would take {size_text(size)}, past the limit of {size_text(limit)}; "
            f"if the file is sound and the memory is there, raise {MEMORY_VARIABLE}"
        )


def size_text(size: float) -> str:
    """A number of bytes, for people."""
    for unit, scale in (("TB", 1e12), ("GB", 1e9), ("MB", 1e6), ("kB", 1e3)):
        if size >= scale:
            return f"{size / scale:.3g} {unit}"
    return f"{size:.0f} bytes"


def available_memory() -> float:
    """The free memory in bytes, within a container's limit and the user's own."""
    process, limits = psutil.Process(), [float(psutil.virtual_memory().available)]
    for file in "/sys/fs/cgroup/memory.max", "/sys/fs/cgroup/memory/memory.limit_in_bytes":
        with contextlib.suppress(OSError, ValueError):
            limits.append(float(Path(file).read_text()) - process.memory_info().rss)
    if hasattr(psutil, "RLIMIT_AS") and (cap := process.rlimit(psutil.RLIMIT_AS)[0]) > 0:
        limits.append(cap - process.memory_info().vms)
    if MEMORY_VARIABLE in os.environ:
        limits.append(memory_limit())
    return max(min(limits), 0.0)
