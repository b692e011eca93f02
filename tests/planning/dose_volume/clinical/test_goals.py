"""Which goals are met, which are given up, and what is said of them."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from planning.static import Status
from tests.planning.dose_volume.cases import dose_at
from tests.planning.dose_volume.clinical.cases import beside_a_gland, doses, patient


def missed(run):
    return [f"{goal.structure}: {goal.goal}" for goal in run.goals if not goal.met]


@pytest.mark.parametrize("goal", ["Dmean <= 24 Gy", "D50 <= 12 Gy", "V30Gy <= 33%"])
def test_a_goal_within_reach_is_met(goal):
    case = beside_a_gland([goal])
    assert missed(case.evaluate(beside_a_gland().plan()[1].weights))
    assert case.plan()[1].all_met


@pytest.mark.parametrize("objective", ["clinical", "linear"])
def test_a_goal_out_of_reach_wrecks_nothing(objective):
    case = beside_a_gland(["Dmean <= 8 Gy"])
    run = case.plan(objective=objective)[1]
    assert missed(run) == ["Gland: Dmean <= 8 Gy"] and run.status is Status.IMPOSSIBLE
    assert [goal.given_up for goal in run.goals] == [False, True]
    assert doses(case, run).max() <= 1.15 * 60 + 1e-3
    (conflict,) = run.conflicts
    gland, target = (case.anatomy[name].voxels for name in ("Gland", "PTV"))
    assert conflict.overlap == ("PTV", pytest.approx(100 * np.isin(gland, target).mean()))
    assert conflict.against[0] == "PTV: D98 >= 0.95 rx"
    assert conflict.move == pytest.approx(doses(case, run, "Gland").mean() - 8)


def test_how_far_out_of_reach_a_goal_is_does_not_change_the_plan():
    near, far = (beside_a_gland([f"Dmean <= {dose} Gy"]).plan()[1] for dose in (10, 1))
    np.testing.assert_allclose(near.dose, far.dose, atol=1.0)


@pytest.mark.parametrize(
    ("gland", "target", "loser"),
    [
        ("Dmax <= 40 Gy", "D98 >= 57 Gy", "PTV"),
        ("Dmax <= 40 Gy (priority 2)", "D98 >= 57 Gy", "Gland"),
        ("Dmean <= 10 Gy", "D98 >= 57 Gy", "Gland"),
        ("Dmean <= 10 Gy", "D98 >= 57 Gy (priority 2)", "PTV"),
        ("Dmean <= 10 Gy (hard)", "D98 >= 57 Gy", "PTV"),
    ],
)
def test_the_order_in_which_goals_give_way(gland, target, loser):
    case = beside_a_gland([gland], [target])
    run = case.plan()[1]
    assert [goal.structure for goal in run.goals if not goal.met] == [loser]
    assert doses(case, run).max() <= 1.15 * 60 + 1e-3


def test_one_goal_is_met_rather_than_two_nearly():
    shapes = {
        "PTV": ((0, 0, 0), (30, 26, 17)),
        "Left": ((30, 0, 0), (18, 18, 14)),
        "Right": ((-40, 0, 0), (18, 18, 14)),
    }
    entries = [{"name": name, "constraints": ["Dmean <= 16 Gy"]} for name in ("Left", "Right")]
    entries.append({"name": "PTV", "dose": 60, "constraints": ["D99 >= 57 Gy"]})
    assert missed(patient(shapes, entries).plan()[1]) == ["Left: Dmean <= 16 Gy"]


def test_a_target_is_not_lost_with_its_coverage():
    case = beside_a_gland(["Dmax <= 50 Gy (hard)", "Dmean <= 4 Gy"], ["Dmin >= 57 Gy"])
    run = case.plan()[1]
    assert missed(run) == ["PTV: Dmin >= 57 Gy", "Gland: Dmean <= 4 Gy"]
    assert doses(case, run, "PTV").min() > 0.7 * 60


def test_a_maximum_that_gives_way_leaves_no_cold_spot():
    case = beside_a_gland(["Dmax <= 20 Gy (priority 2)"])
    run = case.plan()[1]
    assert missed(run) == ["Gland: Dmax <= 20 Gy"] and doses(case, run, "PTV").min() > 0.8 * 60


def test_of_two_goals_that_the_linear_passes_miss_the_first_is_met():
    shapes = {
        "PTV": ((-8, 0, 0), (25, 25, 17)),
        "Cord": ((32, 8, 0), (25, 25, 20)),
        "Lung": ((40, 8, 0), (25, 25, 20)),
    }
    goals = {
        "PTV": ["D95 >= 100%", "Dmin >= 85% (priority 2)", "D2 <= 107%"],
        "Cord": ["Dmax <= 20 Gy (priority 2)", "D0.3cc <= 10.7 Gy"],
        "Lung": ["V20Gy <= 30% (priority 3)"],
    }
    entries = [{"name": name, "constraints": goals[name]} for name in goals]
    entries[0]["dose"] = 30
    run = patient(shapes, entries, beams=3, size=64).plan(objective="linear")[1]
    assert [goal.structure for goal in run.goals if not goal.met] == ["PTV", "PTV"]
    assert run.dose.max() <= 1.15 * 30 + 1e-3


def test_hard_goals_that_conflict_give_no_plan():
    feasible, run = beside_a_gland(["Dmax <= 40 Gy"]).plan(use_slack=False)
    assert not feasible and run.status is Status.IMPOSSIBLE and run.conflicts[0].proven


def test_the_exchange_is_the_slope_between_two_goals():
    # The gland's hottest voxel and the target's coldest are the same, so they move as one. So near
    # the prescription, the objective hardly pulls on it.
    run = beside_a_gland(["Dmax <= 55 Gy (priority 2)"], ["Dmin >= 57 Gy"]).plan()[1]
    (conflict,) = run.conflicts
    assert conflict.against == ("PTV: Dmin >= 57 Gy",)
    assert conflict.exchange[0] == pytest.approx(1, abs=0.25)


@settings(max_examples=10)
@given(
    percent=st.sampled_from([2, 30, 60]),
    dose=st.integers(5, 62),
    cover=st.sampled_from([90, 95, 99]),
    priority=st.sampled_from([1, 2]),
)
def test_every_verdict_is_true_and_no_guard_is_passed(percent, dose, cover, priority):
    target = [f"D{cover} >= 57 Gy (priority {priority})"]
    case = beside_a_gland([f"D{percent} <= {dose} Gy"], target, beams=5)
    run = case.plan()[1]
    margins = [
        dose_at(doses(case, run, "PTV"), cover) - 57,
        dose - dose_at(doses(case, run, "Gland"), percent),
    ]
    assert [goal.met for goal in run.goals] == [margin >= -1e-3 for margin in margins]
    assert max(margins) >= -1e-3 and doses(case, run).max() <= 1.15 * 60 + 1e-3
    assert len(run.conflicts) == len(missed(run))
