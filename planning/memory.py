"""How much memory there is, and the refusal of what would not fit."""

from __future__ import annotations

import math
import os

import dcp
from planning.errors import InputError

MEMORY_VARIABLE = "DCPLAN_MAX_MEMORY_GB"


def memory_limit() -> float:
    """The most bytes that one array may take: half the machine's, to leave room for a copy."""
    setting = os.environ.get(MEMORY_VARIABLE)
    if setting is None:
        return dcp.solvers.machine_memory()[0] / 2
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
    """The free memory in bytes, within the user's own limit if there is one."""
    _, free = dcp.solvers.machine_memory()
    return min(free, memory_limit()) if MEMORY_VARIABLE in os.environ else free
