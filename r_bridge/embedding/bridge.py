"""The one door from R into Python: `.Call(entry, "module.function", list(...))`."""

from __future__ import annotations

import functools
import importlib
import warnings
from collections.abc import Callable, Sequence
from typing import Any

from r_bridge import conditions
from r_bridge.embedding import capi, from_r, handles, process, to_r
from r_bridge.embedding.capi import Sexp, ffi, lib

_process = process.Process()


@functools.cache
def _operation(name: bytes) -> Callable[..., Any]:
    module, function = name.decode().split(".")
    return getattr(importlib.import_module(f"r_bridge.operations.{module}"), function)


def _run(name: Sexp, args: list[Any], kwargs: dict[str, Any]) -> Any:
    operation = _operation(ffi.string(lib.R_CHAR(lib.STRING_ELT(name, 0))))
    if not getattr(operation, "is_lengthy", False):
        return operation(*args, **kwargs)
    _process.collect_if_grown()
    with process.python_in_charge():
        return operation(*args, **kwargs)


def _escaped(kind: type, error: BaseException, traceback: object) -> Sexp:
    """A second Ctrl-C may arrive while the first is being reported."""
    return _failure(error if isinstance(error, BaseException) else kind())


def _failure(error: BaseException, caught: Sequence[Warning] = ()) -> Sexp:
    outcome = to_r.convert(conditions.outcome(None, caught, error))
    if isinstance(error, KeyboardInterrupt):
        lib.R_interrupts_pending = 1
    return outcome


@ffi.callback("SEXP(SEXP, SEXP)", error=lib.R_NilValue, onerror=_escaped)
def _entry(name: Sexp, values: Sexp) -> Sexp:
    # R signals a condition by a long jump, which must not cross Python's frames. So conditions
    # go back as a value, and `dcpr` signals them.
    caught: list[Warning] = []
    shower = warnings.showwarning
    warnings.showwarning = lambda note, *_, **__: caught.append(note)
    try:
        _process.follow_fork()
        handles.end_loans()
        args, kwargs = from_r.arguments(values)
        result = _run(name, args, kwargs)
        return to_r.convert(conditions.outcome(result, caught) if caught else result)
    except BaseException as error:
        return _failure(error, caught)
    finally:
        warnings.showwarning = shower
        if caught:
            # Python shows a warning only once. This makes it forget, and is too slow for each call.
            with warnings.catch_warnings():
                pass


def attach() -> None:
    """Leave the entry point in the R option `dcpr.entry`. R must be running in this process."""
    address = ffi.cast("DL_FUNC", _entry)
    pointer = lib.R_MakeExternalPtr(address, capi.symbol("native symbol"), lib.R_NilValue)
    with capi.protected(pointer), capi.protected(to_r.convert({"dcpr.entry": None})) as option:
        lib.SET_VECTOR_ELT(option, 0, pointer)
        capi.call("options", option)
