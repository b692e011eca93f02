"""Sharing a process with R: Ctrl-C, the console, forks and memory."""

from __future__ import annotations

import ctypes
import io
import os
import signal
import sys
import threading
from collections.abc import Iterator
from contextlib import contextmanager, redirect_stdout

import psutil

from r_bridge.embedding import capi

_libc = ctypes.CDLL(None)
_SIGACTION_BYTES = 512  # More than `struct sigaction` takes on any platform.
# Collect after growth by this many bytes, or by an eighth: rules of thumb that trade time for
# memory.
_LEAST_GROWTH = 12 * 2**20


class _Console(io.TextIOBase):
    """R's standard output, so that `sink()`, knitr and RStudio see what Python prints."""

    encoding = "utf-8"

    def write(self, text: str) -> int:
        if threading.current_thread() is threading.main_thread():
            capi.call("cat", capi.lib.Rf_ScalarString(capi.character(text)))
        else:
            os.write(1, text.encode())
        return len(text)


@contextmanager
def python_in_charge() -> Iterator[None]:
    """Let Ctrl-C stop Python code. R's own handler only leaves a note for later."""
    r_handler = ctypes.create_string_buffer(_SIGACTION_BYTES)
    _libc.sigaction(signal.SIGINT, None, r_handler)
    python_handler = signal.getsignal(signal.SIGINT)
    try:
        signal.signal(signal.SIGINT, signal.default_int_handler)
        with redirect_stdout(_Console()):
            yield
    finally:
        signal.signal(signal.SIGINT, python_handler or signal.default_int_handler)
        _libc.sigaction(signal.SIGINT, r_handler, None)
        sys.stderr.flush()


class Process:
    """Notices what R does to the process behind Python's back."""

    def __init__(self) -> None:
        self._process = psutil.Process()
        self._pid = os.getpid()
        self._settled = self._resident()

    def follow_fork(self) -> None:
        """`mclapply` forks without telling Python, whose locks and identities must be renewed."""
        if os.getpid() != self._pid:
            ctypes.pythonapi.PyOS_BeforeFork()
            ctypes.pythonapi.PyOS_AfterFork_Child()
            self._pid = os.getpid()
            self._process = psutil.Process()

    def collect_if_grown(self) -> None:
        """Run R's collector, which cannot see how much memory its dead objects hold in Python."""
        allowance = max(_LEAST_GROWTH, self._settled // 8)
        if self._resident() <= self._settled + allowance:
            return
        # The young objects are quick to collect, and in a loop they are the dead ones.
        if self._collect(full=False) > self._settled + allowance // 2:
            self._settled = self._collect(full=True)

    def _collect(self, *, full: bool) -> int:
        capi.call_dcpr(".collect", capi.lib.Rf_ScalarLogical(full))
        if hasattr(_libc, "malloc_trim"):  # glibc would keep the freed pages, and hide the gain.
            _libc.malloc_trim(0)
        return self._resident()

    def _resident(self) -> int:
        return int(self._process.memory_info().rss)
