"""Keeping Ctrl-C and other signals working around native solvers."""

from __future__ import annotations

import _signal
import signal
import threading
import traceback
from collections.abc import Iterator
from contextlib import contextmanager
from types import FrameType
from typing import Any

_SIGNALS = sorted(map(int, signal.valid_signals()))

# The handler belongs to the process, so its bookkeeping does too.
_lock = threading.Lock()
_running: list[int | None] = []


@contextmanager
def handler_restored() -> Iterator[None]:
    """Put the process's handler for Ctrl-C back when the last of overlapping solves ends.

    OSQP, ECOS and SCIP install their own and then restore what they found, which in threads is
    another solve's. The `signal` module cannot mend that, as it works only in the main thread.
    """
    import ctypes

    address = ctypes.c_void_p
    read = ctypes.PYFUNCTYPE(address, ctypes.c_int)(("PyOS_getsig", ctypes.pythonapi))
    write = ctypes.PYFUNCTYPE(address, ctypes.c_int, address)(("PyOS_setsig", ctypes.pythonapi))
    with _lock:
        _running.append(_running[0] if _running else read(signal.SIGINT))
    try:
        yield
    finally:
        with _lock:
            handler = _running.pop()
            if not _running and read(signal.SIGINT) != handler:
                write(signal.SIGINT, handler)


def user_handlers() -> dict[int, Any]:
    """The signal handlers written in Python that would run in this thread, by signal number."""
    if threading.current_thread() is not threading.main_thread():
        return {}
    # The public wrapper makes an enum of each answer, which would outlast a small solve.
    handlers = zip(_SIGNALS, map(_signal.getsignal, _SIGNALS), strict=True)
    return {number: handler for number, handler in handlers if callable(handler)}


def raised_by_handler(error: BaseException | None) -> bool:
    """Whether an error came out of a signal handler, and so says nothing about the solver."""
    codes = [getattr(handler, "__code__", None) for handler in user_handlers().values()]
    frames = traceback.walk_tb(error.__traceback__) if error else ()
    return any(frame.f_code in codes for frame, _ in frames)


@contextmanager
def deferred_errors() -> Iterator[list[BaseException]]:
    """Hold back what signal handlers raise, and any error put in the list, until the block ends.

    A callback stops the solver once the list is not empty. An exception raised inside the callback
    would be swallowed or would unwind through C++, and one raised as the solver returns could be
    taken for the solver's own.
    """
    errors: list[BaseException] = []
    handlers = user_handlers()

    def catching(number: int, frame: FrameType | None) -> None:
        try:
            handlers[number](number, frame)
        except BaseException as error:
            errors.append(error)

    for number in handlers:
        _signal.signal(number, catching)
    try:
        yield errors
    finally:
        for number, handler in handlers.items():
            # A handler may have put another in its place.
            if _signal.getsignal(number) is catching:
                _signal.signal(number, handler)
        if errors:
            raise errors[0]


@contextmanager
def signal_blocked() -> Iterator[None]:
    """Leave Ctrl-C pending, around native code that would catch it and then forget it."""
    if not hasattr(signal, "pthread_sigmask"):
        yield
        return
    previous = signal.pthread_sigmask(signal.SIG_BLOCK, {signal.SIGINT})
    try:
        yield
    finally:
        signal.pthread_sigmask(signal.SIG_SETMASK, previous)
