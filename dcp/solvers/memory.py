"""How much memory this process may use."""

import contextlib
from pathlib import Path

from dcp.solvers.interrupts import deferred_errors

# Where versions 2 and 1 of Linux's control groups give a container's limit.
_CONTAINER_LIMITS = ("/sys/fs/cgroup/memory.max", "/sys/fs/cgroup/memory/memory.limit_in_bytes")


def machine_memory() -> tuple[float, float]:
    """The bytes of memory in all, and those that this process can still take.

    Both are within a container's limit, and the second also within a limit on the address space.
    """
    # A signal handler's TimeoutError is an OSError, and would be taken for a missing file.
    with deferred_errors():
        return _probe()


def _probe() -> tuple[float, float]:
    import psutil  # It would slow `import dcp`.

    machine, process = psutil.virtual_memory(), psutil.Process()
    total, free = float(machine.total), float(machine.available)
    for file in _CONTAINER_LIMITS:
        with contextlib.suppress(OSError, ValueError):  # No such file, or the word "max".
            limit = float(Path(file).read_text())
            total, free = min(total, limit), min(free, limit - process.memory_info().rss)
    if hasattr(psutil, "RLIMIT_AS") and (cap := process.rlimit(psutil.RLIMIT_AS)[0]) > 0:
        free = min(free, cap - process.memory_info().vms)
    return total, max(free, 0.0)
