import math

import numpy as np
import pytest

from planning.static import Status
from tests.planning.dose_volume.cases import one_beam_case, small_case, true_optimum


def tiny(seed, limit):
    case = small_case(seed, ["D80 >= 58 Gy"], [f"D50 <= {limit} Gy"], sizes=(5, 6, 2), beams=4)
    return case, true_optimum(case, [(0, 80, -1, 58), (1, 50, 1, limit)])


@pytest.mark.parametrize(("seed", "limit"), [(s, limit) for s in range(5) for limit in (3, 12)])
def test_exact_mode_agrees_with_trying_every_choice(seed, limit):
    case, optimum = tiny(seed, limit)
    _, run = case.plan(exact=True)
    if math.isinf(optimum):
        assert run.status is Status.IMPOSSIBLE
    else:
        assert run.all_met and run.gap < 1e-3
        assert run.objective == pytest.approx(optimum, rel=2e-4)


@pytest.mark.parametrize("seed", range(5, 12))
def test_by_default_a_tiny_case_meets_its_goals_if_they_can_be_met(seed):
    case, optimum = tiny(seed, 8)
    assert case.plan()[1].status is (Status.IMPOSSIBLE if math.isinf(optimum) else Status.MET)


def test_the_passes_come_close_to_the_true_optimum():
    excess = []
    for seed in range(8):
        case = small_case(seed, ["D80 >= 56 Gy"], ["D40 <= 18 Gy"])
        _, exact = case.plan(exact=True)
        _, heuristic = case.plan(warm_start=False)
        assert heuristic.all_met == exact.all_met
        if exact.all_met:
            assert exact.objective <= heuristic.objective + 1e-6
            excess.append(heuristic.objective / exact.objective - 1)
    assert len(excess) >= 5 and np.mean(excess) < 0.03


def test_unequal_volumes_decide_which_voxels_can_be_spared():
    case = one_beam_case(organ=["D50 <= 12 Gy"], organ_doses=(0.6, 0.4, 0.3, 0.1))
    case.anatomy["OAR"].voxel_volumes = [1, 1.5, 0.5, 3]
    _, run = case.plan(exact=True)
    assert run.weights == pytest.approx([12 / 0.3], abs=1e-2) and run.gap < 1e-3


def test_a_time_limit_keeps_the_heuristic_plan():
    case = small_case(0, ["D80 >= 56 Gy"], ["D40 <= 18 Gy"], sizes=(150, 150, 5), beams=30)
    _, run = case.plan(exact=True, time_limit=2)
    assert run.feasible and (run.gap is None or run.gap >= 0)
    assert run.objective == pytest.approx(run.passes[-1].objective, rel=1e-5)
