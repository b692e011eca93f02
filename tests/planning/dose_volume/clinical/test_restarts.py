"""Planning again after an edit, and stopping before the end."""

import copy
import itertools
import json
import time

import numpy as np
import pytest

from planning.cli import main
from planning.progress import Progress, ProgressDisplay
from tests.planning.dose_volume.clinical.cases import beside_a_gland, doses


@pytest.mark.parametrize(("before", "after"), [(26, 25), (25, 27), (8, 25), (25, 8)])
def test_planning_again_gives_what_a_fresh_plan_does(before, after):
    case = beside_a_gland([f"Dmean <= {before} Gy"])
    case.plan()
    case.anatomy["Gland"].constraints = f"Dmean <= {after} Gy"
    again, fresh = case.plan()[1], case.plan(warm_start=False)[1]
    assert again.provenance["warm_start"] and len(again.passes) <= len(fresh.passes)
    assert [goal.met for goal in again.goals] == [goal.met for goal in fresh.goals]
    assert again.objective == pytest.approx(fresh.objective, rel=0.05)


def test_a_changed_matrix_is_not_planned_from_the_old_one():
    case = beside_a_gland()
    case.plan()
    case.physics.dose_matrix = 2 * case.physics.matrix
    run = copy.deepcopy(case).plan()[1]
    assert run.all_met and doses(case, case.plan()[1], "PTV").mean() == pytest.approx(60, abs=1)


class After(Progress):
    """Does something once a number of passes are over."""

    def __init__(self, passes, action):
        self.count, self.passes, self.action = itertools.count(1), passes, action

    def note(self, line):
        if line.startswith("pass") and next(self.count) == self.passes:
            self.action()


def press_ctrl_c():
    raise KeyboardInterrupt


@pytest.mark.parametrize("objective", ["clinical", "linear"])
def test_a_time_limit_gives_the_best_plan_so_far_and_says_so(objective, monkeypatch):
    clock = time.perf_counter
    jump = After(1, lambda: monkeypatch.setattr(time, "perf_counter", lambda: clock() + 1e4))
    case = beside_a_gland(["D50 <= 12 Gy"])
    feasible, run = case.plan(objective=objective, time_limit=1e3, progress=jump)
    assert feasible and run.cut_short == "the time limit" and "time limit" in str(run)
    np.testing.assert_array_equal(run.weights, run.passes[0].weights)


def test_ctrl_c_leaves_the_best_plan_so_far_in_the_history():
    case = beside_a_gland(["Dmean <= 8 Gy"])
    with pytest.raises(KeyboardInterrupt, match=r"history\.last"):
        case.plan(progress=After(2, press_ctrl_c))
    assert case.history.last.cut_short == "Ctrl-C" and case.history.last.feasible
    assert not case.plan()[1].cut_short


def test_ctrl_c_at_the_command_line_writes_the_plan(tmp_path, monkeypatch, capfd):
    monkeypatch.setattr(ProgressDisplay, "note", After(3, press_ctrl_c).note)
    assert main(["demo", "--out", str(tmp_path / "out"), "--json"]) == 130
    assert json.loads(capfd.readouterr().out)["cut_short"] == "Ctrl-C"
    assert (tmp_path / "out" / "report.html").exists()
