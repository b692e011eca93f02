"""The one part that needs Dask itself."""

from __future__ import annotations

import pickle

from distributed import Worker, WorkerPlugin

from planning.course import parallel


class SharedData(WorkerPlugin):
    """Installs a run's data on every worker, those that join or restart later included."""

    def __init__(self, token: str, payload: bytes) -> None:
        self.token, self.payload = token, payload

    def setup(self, worker: Worker) -> None:
        parallel.installed[self.token] = pickle.loads(self.payload)

    def teardown(self, worker: Worker) -> None:
        parallel.installed.pop(self.token, None)
