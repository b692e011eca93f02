import itertools

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import sparse

import dcp as cp
from planning.dose_volume import screening
from planning.dose_volume.memory import memory_needed
from planning.model.patient import influence
from planning.readers import read_case
from planning.static import (
    Hinge,
    InputError,
    MeanDeviation,
    MeanDose,
    SquaredDeviation,
    SquaredOverdose,
    SquaredUnderdose,
    Status,
    phantom_case,
)
from tests.planning.dose_volume.cases import blocks, dose_at, one_beam_case, small_case

TARGET, ORGAN = ["D90 >= 55 Gy", "D10 <= 72 Gy"], ["D30 <= 19 Gy", "Dmax <= 40 Gy"]


def reference(case, extra_cost=None, extra_rows=None):
    """The default objective in CVXPY, with terms and constraints of the weights and doses."""
    cvxpy = pytest.importorskip("cvxpy")
    x = cvxpy.Variable(case.physics.beams, nonneg=True)
    target, organ, body = (block @ x for block in blocks(case))
    cost = cvxpy.mean(cvxpy.maximum(60 - target, 0.05 * (target - 60)))
    cost += 0.03 * (cvxpy.mean(organ) + cvxpy.mean(body))
    cost += extra_cost(cvxpy, x, target, organ) if extra_cost else 0
    rows = extra_rows(cvxpy, x, target, organ) if extra_rows else []
    return cvxpy.Problem(cvxpy.Minimize(cost), rows).solve(solver="CLARABEL")


@pytest.mark.parametrize("solver", [None, "DENSE", "HIGHS", "ECOS", "clarabel"])
def test_the_first_pass_bounds_the_mean_of_each_tail(solver):
    case = small_case(
        target=["D90 >= 54 Gy", "Dmin >= 50 Gy"], organ=["D40 <= 23 Gy", "mean < 19 Gy"]
    )

    def tails(cvxpy, x, target, organ):
        rows = [cvxpy.sum_smallest(target, 2) / 2 >= 54, cvxpy.sum_largest(organ, 6) / 6 <= 23]
        return [*rows, target >= 50, cvxpy.mean(organ) <= 19]

    _, run = case.plan(passes=1, solver=solver)
    assert run.all_met and len(run.passes) == 1
    assert run.objective == pytest.approx(reference(case, extra_rows=tails), rel=1e-5)


def test_the_second_pass_bounds_the_voxels_with_most_margin():
    case = small_case(organ=["D40 <= 17 Gy"])
    _, run = case.plan(use_2pass=True)
    coldest = np.argsort(blocks(case)[1] @ run.x_pass1)[: 15 - 6 + 1]
    expected = reference(case, extra_rows=lambda cvxpy, x, target, organ: [organ[coldest] <= 17])
    assert run.objective == pytest.approx(expected, rel=1e-5)
    assert run.objective < run.passes[0].objective
    assert run.goals[0].achieved == pytest.approx(17, abs=1e-3)


@pytest.mark.parametrize("seed", range(4))
def test_more_passes_are_never_worse(seed):
    runs = [small_case(seed, TARGET, ORGAN).plan(passes=count)[1] for count in (1, 2, 3)]
    final = small_case(seed, TARGET, ORGAN, sizes=(20, 15, 10)).plan()[1]
    for series in [run.passes[-1] for run in [*runs, final]], final.passes:
        for before, after in itertools.pairwise(series):
            assert after.miss <= before.miss + 1e-3
            assert after.miss < before.miss - 5e-4 or after.objective <= before.objective + 1e-4


@settings(max_examples=25)
@given(
    st.integers(0, 1000),
    st.tuples(st.sampled_from([1, 4, 10]), st.sampled_from([1, 5, 10]), st.just(2)),
    st.sampled_from([10, 20, 50, 75, 100]),
    st.sampled_from([0, 20, 50, 90]),
    st.integers(5, 30),
)
def test_a_plan_reports_what_its_weights_deliver(seed, sizes, cover, spare, limit):
    case = small_case(seed, [f"D{cover} >= 58 Gy"], [f"D{spare} <= {limit} Gy"], sizes, beams=3)
    _, run = case.plan()
    target, organ, _ = (block @ run.weights for block in blocks(case))
    achieved = [dose_at(target, cover), dose_at(organ, spare)]
    assert (run.weights >= 0).all()
    assert [row.achieved for row in run.goals] == pytest.approx(achieved)
    assert [row.met for row in run.goals] == [achieved[0] >= 57.999, achieved[1] <= limit + 1e-3]
    assert run.all_met == all(row.met for row in run.goals)


def test_slack_that_the_restriction_needed_is_won_back():
    def case():
        return one_beam_case(["D100 >= 60 Gy"], ["D50 <= 10 Gy"], organ_doses=(0.9, 0.1, 0.1, 0.1))

    feasible, restricted = case().plan(passes=1, use_slack=False)
    assert not feasible and restricted.status is Status.NO_PLAN and restricted.weights is None
    for options in {}, {"use_slack": False}, {"passes": 2}:
        _, run = case().plan(**options)
        assert run.all_met and run.weights == pytest.approx([60], abs=1e-3)


@pytest.mark.parametrize(
    "goal", ["Dmax <= 20 Gy", "Dmean <= 20 Gy", "D50 <= 20 Gy", "V20Gy <= 10%"]
)
@pytest.mark.parametrize(
    ("first", "second", "weight"), [(1, 2, 60), (2, 1, 40), (0, 1, 60), (3, 0, 40), (1, 1, 60)]
)
def test_priorities_decide_which_goal_moves(goal, first, second, weight):
    case = one_beam_case([f"Dmin >= 60 Gy (priority {first})"], [f"{goal} (priority {second})"])
    _, run = case.plan()
    assert run.weights == pytest.approx([weight], abs=2e-3)
    (conflict,) = run.conflicts
    assert run.status is Status.IMPOSSIBLE and conflict.proven and len(conflict.against) == 1
    assert conflict.move == pytest.approx(10 if weight == 60 else 20, abs=2e-3)


def test_no_objective_is_worth_a_goal():
    case = one_beam_case(["Dmin >= 60 Gy"], organ_doses=(0.5,))
    case.add_term(lambda model: 1e6 * cp.sum(model.weights))
    assert case.plan()[1].weights == pytest.approx([60], abs=1e-3)


@pytest.mark.parametrize("passes", [None, 1, 2])
def test_conflicting_hard_goals_give_no_plan_and_say_how_far_off_they_are(passes):
    case = one_beam_case(["Dmin >= 60 Gy"], ["Dmax <= 20 Gy"])
    feasible, run = case.plan(use_slack=False, passes=passes)
    assert not feasible and run.status is Status.IMPOSSIBLE
    assert run.objective is None and not any(row.met for row in run.goals)
    assert run.conflicts[0].move == pytest.approx(10, abs=1e-2)


def test_a_conflict_names_only_the_goals_in_it():
    target = ["D95 >= 60 Gy", "D50 <= 50 Gy (priority 2)"]
    _, run = small_case(target=target, organ=["D50 <= 55 Gy"], sizes=(300, 20, 5)).plan()
    (conflict,) = run.conflicts
    assert (conflict.goal, conflict.against) == ("PTV: D50 <= 50 Gy", ("PTV: D95 >= 60 Gy",))
    assert conflict.proven and conflict.move >= 10


def test_a_volume_goal_holds_without_the_tolerance():
    _, run = small_case(target=["V62Gy >= 80%"], organ=["V15Gy <= 80%"]).plan()
    assert run.goals[0].achieved >= 80 > run.goals[1].achieved


def test_a_voxel_of_double_volume_is_two_voxels():
    repeats = np.random.default_rng(1).integers(1, 4, 45)
    weighted, repeated = small_case(0, TARGET, ORGAN), small_case(0, TARGET, ORGAN)
    for case in weighted, repeated:
        case.anatomy["OAR"].constraints = "D30 <= 25 Gy"
    weighted.physics.voxel_volumes = 0.1 * repeats
    repeated.physics.dose_matrix = np.repeat(repeated.physics.dose_matrix, repeats, axis=0)
    repeated.physics.voxel_labels = np.repeat(repeated.physics.voxel_labels, repeats)
    ours, expected = (case.plan(passes=1)[1] for case in (weighted, repeated))
    assert ours.objective == pytest.approx(expected.objective, rel=1e-4)


def test_a_shared_voxel_counts_in_both_structures():
    case = one_beam_case(organ=["Dmax <= 45 Gy"])
    case.anatomy["OAR"].voxels = [0, 1]
    assert case.plan()[1].weights == pytest.approx([45], abs=1e-3)


def test_volume_outside_the_grid_is_planned_for():
    case = one_beam_case(organ=["Dmean <= 10 Gy", "D50 <= 21 Gy"])
    case.anatomy["OAR"].undosed_volume = 1
    assert case.plan()[1].weights == pytest.approx([40], abs=1e-3)


@pytest.mark.parametrize("scale", [1e-6, 1e5])
def test_units_and_fractions_only_scale_the_weights(scale):
    plain, scaled = small_case(1, TARGET[:1]), small_case(1, TARGET[:1])
    scaled.physics.dose_matrix = scale * scaled.physics.dose_matrix
    scaled.physics.fractions = 30
    expected = plain.plan()[1].weights
    assert scaled.plan()[1].weights * 30 * scale == pytest.approx(expected, abs=1e-2)


@pytest.mark.parametrize("kind", [np.asarray, sparse.csr_array, sparse.csc_array])
def test_single_precision_in_any_format_is_read_in_batches(monkeypatch, kind):
    monkeypatch.setattr(influence, "_BATCH_ENTRIES", 60)
    case = small_case()
    single = case.physics.dose_matrix.astype(np.float32)
    expected = reference(case)
    case.physics.dose_matrix = kind(single)
    _, run = case.plan()
    assert run.objective == pytest.approx(expected, rel=1e-5)
    assert run.dose == pytest.approx(single.astype(float) @ run.weights, rel=1e-12)


def test_weights_obey_their_bounds_and_a_useless_beam_is_off():
    case = small_case()
    case.physics.dose_matrix[:, 0] = 0
    case.physics.max_weight = 11
    _, run = case.plan()
    assert run.weights[0] == 0 and run.weights.max() <= 11
    assert run.objective == pytest.approx(
        reference(case, None, lambda c, x, *_: [x <= 11]), rel=1e-5
    )


@pytest.mark.parametrize(
    ("term", "penalty"),
    [
        (Hinge(15, 2), lambda c, y: 2 * c.mean(c.pos(y - 15))),
        (SquaredOverdose(15, 0.1), lambda c, y: 0.1 * c.mean(c.pos(y - 15) ** 2)),
        (SquaredUnderdose(30, 0.1), lambda c, y: 0.1 * c.mean(c.pos(30 - y) ** 2)),
        (SquaredDeviation(10, 0.1), lambda c, y: 0.1 * c.mean((y - 10) ** 2)),
        (MeanDeviation(10, 0.5), lambda c, y: 0.5 * c.abs(c.mean(y) - 10)),
        (MeanDeviation(10, 0.5, squared=True), lambda c, y: 0.5 * (c.mean(y) - 10) ** 2),
    ],
)
def test_objective_terms(term, penalty):
    case = small_case()
    case.anatomy["OAR"].objective = [MeanDose(), term]
    expected = reference(case, lambda cvxpy, x, target, organ: penalty(cvxpy, organ))
    assert case.plan()[1].objective == pytest.approx(expected, rel=1e-5)


def test_users_add_their_own_terms_and_constraints():
    case = small_case()
    case.add_term(lambda model: 0.01 * cp.sum_squares(cp.diff(model.weights)))
    case.add_constraints(lambda m: [m.dose("oar")[0] <= 12, m.mean_dose("PTV") <= 59])
    expected = reference(
        case,
        lambda cvxpy, x, *_: 0.01 * cvxpy.sum_squares(cvxpy.diff(x)),
        lambda cvxpy, x, target, organ: [organ[0] <= 12, cvxpy.mean(target) <= 59],
    )
    assert case.plan()[1].objective == pytest.approx(expected, rel=1e-5)
    assert case.evaluate(case.history.last_x).objective == pytest.approx(expected, rel=1e-5)
    case.add_constraints(lambda model: model.weights[0] <= -1)
    assert case.plan()[1].status is Status.IMPOSSIBLE
    case.add_term(lambda model: -cp.sum_squares(model.weights))
    with pytest.raises(InputError, match="convex"):
        case.plan()


@pytest.mark.parametrize("far", [0.8, 10], ids=["rightly", "wrongly"])
def test_setting_goals_aside_does_not_change_the_plan(monkeypatch, far):
    def objective():
        case = small_case(organ=["D30 <= 21 Gy", "D10 <= 50 Gy"], sizes=(10, 60, 5))
        _, run = case.plan(passes=1)
        assert run.all_met
        return run.objective

    expected = objective()
    monkeypatch.setattr(screening, "_FLOPS_WORTH_A_TRIAL", 0)
    monkeypatch.setattr(screening, "_FAR", far)
    assert objective() == pytest.approx(expected, rel=1e-5)


def test_a_case_too_large_is_refused_with_the_estimate(monkeypatch):
    case = small_case(target=TARGET)
    needed = memory_needed(case.regions(), influence.Influence(case.physics.matrix))
    monkeypatch.setenv("DCPLAN_MAX_MEMORY_GB", str(needed / 2e9))
    with pytest.raises(InputError, match=f"needs about {needed / 1e9:.3g} GB"):
        case.plan()


def test_running_out_of_time_proves_nothing():
    feasible, run = phantom_case().plan(time_limit=1e-9)
    assert not feasible and run.status is Status.NO_PLAN
    assert "time limit" in run.provenance["notes"][0]


@pytest.mark.parametrize(("name", "optimum"), [("cort_prostate", 2.285911), ("tg119", 0.341451)])
def test_first_pass_on_real_cases(data_dir, name, optimum):
    _, run = read_case(data_dir / name).plan(passes=1)
    assert run.all_met and run.passes[0].solver == "DENSE"
    assert run.objective == pytest.approx(optimum, rel=1e-4)
