import json

import numpy as np
import pytest
import yaml

import dcp as cp
from benchmarks.adaptive_peer import penalised_objective
from planning.cli import main
from tests.planning.course.cases import random_case


@pytest.fixture
def adapt(tmp_path, capfd):
    def adapt(document, matrix, *more):
        (tmp_path / "case.yaml").write_text(yaml.safe_dump(document))
        np.save(tmp_path / "dose.npy", matrix)
        files = [tmp_path / "case.yaml", "--dose-matrix", tmp_path / "dose.npy"]
        status = main(["adapt", *map(str, files), "--out", str(tmp_path / "out"), *more])
        return status, *capfd.readouterr()

    return adapt


@pytest.mark.parametrize("method", ["auto", "ccp", "admm"])
def test_the_command_writes_weights_and_prints_json(adapt, tmp_path, method):
    document, matrix = random_case(0, beta=0.005)
    status, out, _ = adapt(
        document | {"dose_matrix": "absent.npy"}, matrix, "--json", "--method", method
    )
    reply = json.loads(out)
    assert (status, reply["status"], reply["optimality"]) == (0, "optimal", "local")
    assert reply["objective"] == pytest.approx(penalised_objective(document, matrix), rel=2e-3)
    assert all({"structure", "goal", "achieved", "met"} <= goal.keys() for goal in reply["goals"])
    assert np.load(tmp_path / "out" / "weights.npy").shape == (4, 60)


def test_the_command_reports_a_miss(adapt):
    document, matrix = random_case(0)
    status, out, _ = adapt(document, 0 * matrix)
    assert status == 3
    assert "Tumour 1 misses health <= 0.1 by 0.98 in session 4" in out


@pytest.mark.parametrize("more", [(), ("--solver", "nope"), ("--rho", "-1")])
def test_bad_input_is_one_line_and_leaves_nothing(adapt, tmp_path, more):
    document, matrix = random_case(0)
    status, out, err = adapt(document, matrix if more else matrix.T, *more)
    assert (status, out, err.count("\n")) == (2, "", 1)
    assert not (tmp_path / "out").exists()


def test_a_solver_that_fails_is_status_3(adapt, tmp_path, monkeypatch):
    def fail(*_, **__):
        raise cp.SolverError("it broke down")

    monkeypatch.setattr(cp.Problem, "solve", fail)
    status, out, _ = adapt(*random_case(0), "--json")
    assert (status, json.loads(out)["status"]) == (3, "no_plan_found")
    assert not (tmp_path / "out").exists()
