import numpy as np
import pytest

from planning.adaptive import RunRecord, example_case
from planning.errors import InputError
from tests.planning.course.cases import one_beam


@pytest.fixture(scope="module")
def planned():
    case = example_case(angles=6, bundles=8, sessions=6)
    case.save_plan("$first", case.initial_plan())
    return case, case.plan(method="admm", max_iter=4)[1]


def test_a_saved_plan_reopens_whole(planned, tmp_path):
    result = planned[1]
    result.save(tmp_path / "plan")
    again = RunRecord.load(tmp_path / "plan")
    np.testing.assert_equal(vars(again), vars(result))
    with pytest.raises(InputError):
        result.save(tmp_path / "plan")


def test_tables_hold_the_trajectories_and_the_verdicts(planned):
    result = planned[1]
    table = result.trajectory_table().set_index(["session", "structure"])
    assert table.loc[(6, "Parotid"), "health"] == result.health[6, 2]
    assert table.loc[(5, "PTV"), "health_upper"] == 0.05
    assert result.goal_table()["met"].all() == result.feasible


@pytest.mark.parametrize(("beam", "met"), [(2.498, True), (2.497, False)])
def test_bounds_are_judged_within_a_thousandth(beam, met):
    assert one_beam().evaluate(np.full((4, 1), beam)).feasible == met


def test_given_beams_past_their_limits_are_a_miss():
    case = one_beam()
    case.physics.beam_upper = 3
    assert (
        "Beams misses intensity <= 3 by 1 in session 2"
        in case.evaluate([[2], [4], [2], [2]]).verdict
    )
