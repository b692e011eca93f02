"""Running tasks on an executor, with the data that they share sent to each worker once."""

from __future__ import annotations

import pickle
import sys
import tempfile
import uuid
from collections import OrderedDict
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

from planning.errors import InputError

Task = Callable[[Any, Any], Any]
Runner = Callable[[Task, Sequence[Any]], list[Any]]

# In a worker: the shared data of the latest runs, by token. A Dask plugin removes its own.
_recent: OrderedDict[str, Any] = OrderedDict()
_RECENT_RUNS = 4  # Any number is safe: data that was dropped is sent again.
_installed: dict[str, Any] = {}


@contextmanager
def workers(executor: Any, shared: Any) -> Iterator[Runner]:
    """Give a function that returns `[task(shared, item) for item in items]`.

    `executor` is `None` for this process, a `concurrent.futures` executor, or a Dask client. Tasks
    keep no state, so their results do not depend on where they run or on how often.
    """
    if executor is None:
        yield lambda task, items: [task(shared, item) for item in items]
    elif isinstance(executor, ThreadPoolExecutor):
        yield lambda task, items: list(executor.map(task, [shared] * len(items), items))
    elif not hasattr(executor, "submit"):
        raise InputError(
            f"executor: give a concurrent.futures executor or a Dask client, not {executor!r}."
        )
    else:
        with _shipped(executor, shared) as runner:
            yield runner


@dataclass(frozen=True)
class _Ticket:
    """How a worker finds the shared data: in memory, in a file on this machine, or enclosed."""

    token: str
    path: Path | None = None
    enclosed: bytes | None = None


@dataclass(frozen=True)
class _NotFound:
    """A worker's reply when it has no way to the shared data."""


@contextmanager
def _shipped(executor: Any, shared: Any) -> Iterator[Runner]:
    ticket, payload, keywords = _Ticket(uuid.uuid4().hex), _dumps(shared), {}
    with ExitStack() as stack:
        if (client := _dask_client(executor)) is not None:
            executor, keywords = client, {"pure": False}
            client.register_plugin(_dask_plugin(ticket.token, payload), name=ticket.token)
            stack.callback(client.unregister_worker_plugin, ticket.token)
        else:
            folder = stack.enter_context(tempfile.TemporaryDirectory(prefix="dcplan-"))
            path = Path(folder, "shared")
            path.write_bytes(payload)
            ticket = replace(ticket, path=path)

        def gather(ticket: _Ticket, task: Task, items: Sequence[Any]) -> list[Any]:
            futures = [
                executor.submit(_run, ticket, _dumps((task, item)), **keywords) for item in items
            ]
            try:
                return [future.result() for future in futures]
            except BaseException:
                for future in futures:
                    future.cancel()
                raise

        def run(task: Task, items: Sequence[Any]) -> list[Any]:
            results = gather(ticket, task, items)
            lost = [i for i, result in enumerate(results) if isinstance(result, _NotFound)]
            again = gather(replace(ticket, enclosed=payload), task, [items[i] for i in lost])
            for i, result in zip(lost, again, strict=True):
                results[i] = result
            return results

        yield run


def _run(ticket: _Ticket, call: bytes) -> Any:
    shared = _installed.get(ticket.token, _recent.get(ticket.token))
    if shared is None:
        if ticket.enclosed is not None:
            shared = pickle.loads(ticket.enclosed)
        elif ticket.path is not None and ticket.path.exists():
            shared = pickle.loads(ticket.path.read_bytes())
        else:
            return _NotFound()
        _recent[ticket.token] = shared
        if len(_recent) > _RECENT_RUNS:
            _recent.popitem(last=False)
    task, item = pickle.loads(call)
    return task(shared, item)


def _dask_plugin(token: str, payload: bytes) -> Any:
    """Installs a run's data on every worker, those that join or restart later included."""
    from distributed import WorkerPlugin  # Optional, and loaded already if there is a client.

    class SharedData(WorkerPlugin):
        def setup(self, worker: Any) -> None:
            _install(token, payload)

        def teardown(self, worker: Any) -> None:
            _install(token, None)

    return SharedData()


def _install(token: str, payload: bytes | None) -> None:
    # The plugin's class travels by value, but this function is looked up in the worker's module.
    _installed.pop(token, None)
    if payload is not None:
        _installed[token] = pickle.loads(payload)


def _dask_client(executor: Any) -> Any:
    """The client itself, or the one behind `client.get_executor()`."""
    distributed = sys.modules.get("distributed")
    client = getattr(executor, "_client", executor)
    return client if distributed is not None and isinstance(client, distributed.Client) else None


def _dumps(value: Any) -> bytes:
    try:
        from cloudpickle import dumps
    except ImportError:
        dumps = pickle.dumps
    try:
        return bytes(dumps(value))
    except (pickle.PicklingError, AttributeError, TypeError) as error:
        raise InputError(
            f"A penalty or health map cannot be sent to another process ({error}). Define it at "
            "the top level of a module, or install dcplan[dask], which can send lambdas."
        ) from error
