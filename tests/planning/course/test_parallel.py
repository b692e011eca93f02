import multiprocessing
import os
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pytest

from planning.adaptive import HealthNoise
from planning.course import parallel
from tests.planning.course.cases import case_of

ADMM = {"method": "admm", "max_iter": 6, "warm_start": False}


@pytest.fixture(scope="module")
def client():
    distributed = pytest.importorskip("distributed")
    local = {"host": "127.0.0.1", "dashboard_address": None, "silence_logs": 50}
    with (
        distributed.LocalCluster(n_workers=2, threads_per_worker=1, **local) as cluster,
        distributed.Client(cluster) as client,
    ):
        yield client


@pytest.fixture(scope="module")
def pool():
    with ProcessPoolExecutor(2, multiprocessing.get_context("spawn")) as pool:
        yield pool


@pytest.fixture(params=["threads", "pool", "client", "client's executor"])
def executor(request):
    if request.param == "threads":
        with ThreadPoolExecutor(2) as threads:
            yield threads
    elif request.param == "client's executor":
        yield request.getfixturevalue("client").get_executor()
    else:
        yield request.getfixturevalue(request.param)


def test_admm_and_simulations_equal_the_serial_ones(executor):
    case = case_of()
    there, here = case.plan(executor=executor, **ADMM)[1], case.plan(**ADMM)[1]
    np.testing.assert_array_equal(there.beams, here.beams)
    np.testing.assert_array_equal(there.primal_residuals, here.primal_residuals)
    maps = [HealthNoise(0.05, seed=1), lambda health, dose, t: health + 0.01]
    for one, other in zip(case.simulate(maps, executor=executor), case.simulate(maps), strict=True):
        np.testing.assert_array_equal(one.health, other.health)


class Counted:
    """Writes down each process that unpacks it."""

    def __init__(self, log):
        self.log = log

    def __setstate__(self, state):
        with open(state["log"], "a") as log:
            print(os.getpid(), file=log)


@pytest.mark.parametrize("name", ["pool", "client"])
def test_shared_data_reaches_each_worker_once(request, tmp_path, name):
    with parallel.workers(request.getfixturevalue(name), Counted(tmp_path / "log")) as run:
        for _ in range(3):
            assert run(lambda shared, item: 2 * item, range(6)) == [0, 2, 4, 6, 8, 10]
    arrivals = (tmp_path / "log").read_text().split()
    assert 1 <= len(arrivals) == len(set(arrivals)) <= 2


def test_a_worker_that_cannot_see_our_files_is_sent_the_data(pool, tmp_path, monkeypatch):
    monkeypatch.setattr("tempfile.tempdir", str(tmp_path))
    with parallel.workers(pool, 10) as run:
        next(tmp_path.glob("*/shared")).unlink()
        assert run(lambda shared, item: shared + item, [1, 2, 3]) == [11, 12, 13]


@dataclass
class Fatal:
    """A penalty or health map that ends the first worker to call it for the third session."""

    marker: Path
    owner: int

    def __call__(self, values, *rest):
        if os.getpid() != self.owner and rest[-1] == 2:
            try:
                self.marker.touch(exist_ok=False)
            except FileExistsError:
                pass
            else:
                os._exit(1)
        return values if len(rest) == 2 else 0.0


def test_a_worker_lost_in_admm_changes_nothing(client, tmp_path):
    case = case_of()
    case.prescription.dose_penalty = Fatal(tmp_path / "lost", os.getpid())
    result = case.plan(executor=client, **ADMM)[1]
    assert (tmp_path / "lost").exists()
    np.testing.assert_array_equal(result.beams, case.plan(**ADMM)[1].beams)


def test_a_worker_lost_in_a_simulation_changes_nothing(client, tmp_path):
    case, maps = case_of(), [HealthNoise(0.05), Fatal(tmp_path / "lost", os.getpid())]
    runs = case.simulate(maps, executor=client)
    assert (tmp_path / "lost").exists()
    for one, other in zip(runs, case.simulate(maps), strict=True):
        np.testing.assert_array_equal(one.beams, other.beams)
    assert not any(client.run(lambda: len(parallel._installed)).values())
