import cvxpy
import numpy as np
import pytest
import scipy.sparse as sp
from hypothesis import given, settings
from hypothesis import strategies as st

import dcp as cp
from benchmarks.adaptive_peer import Peer, penalised_objective
from planning.adaptive import Case, example_case
from planning.errors import InputError
from tests.planning.course.cases import case_of, one_beam, random_case

METHODS = ["auto", "ccp", "admm"]


@pytest.mark.parametrize("method", METHODS)
def test_equal_fractions_solve_the_linear_case(method):
    status, result = one_beam().plan(method=method)
    assert (status, result.optimality) == ("optimal", "proven")
    np.testing.assert_allclose(result.doses, 2.5, atol=2e-3)


@pytest.mark.parametrize("method", METHODS)
def test_the_quadratic_case_has_the_root_of_its_dynamics(method):
    status, result = one_beam(beta=0.01).plan(method=method)
    assert (status, result.optimality) == ("optimal", "local")
    np.testing.assert_allclose(result.doses, np.roots([0.01, 0.1, -0.25]).max(), atol=2e-3)


@pytest.mark.parametrize("method", ["auto", "ccp"])
def test_a_convex_case_takes_one_iteration(method):
    _, result = case_of(beta=0.0).plan(method=method)
    assert (result.solver_stats.num_iters, result.optimality) == (1, "proven")


@settings(max_examples=20)
@given(
    seed=st.integers(0, 10_000),
    sessions=st.integers(2, 5),
    targets=st.integers(1, 2),
    organs=st.integers(1, 4),
    beta=st.sampled_from([0.0, 0.005, 0.02]),
    limits=st.sampled_from([None, {}, {"lower_bound": 0.001, "upper_bound": 0.5}]),
)
def test_auto_agrees_with_the_plain_algorithm(seed, sessions, targets, organs, beta, limits):
    document, matrix = random_case(seed, sessions, 80, targets, organs, beta)
    if limits is not None:
        document["beams"] = limits
    _, result = Case.from_dict(document, matrix).plan(slack_weight=1e4)
    assert not result.limit_reached
    assert result.penalised_objective == pytest.approx(
        penalised_objective(document, matrix), rel=1e-3
    )
    assert result.objective == pytest.approx(Peer(document, matrix).score(result.beams)[0])


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("form", [np.asarray, sp.csc_matrix, sp.coo_array])
def test_everything_may_vary_over_time(method, form):
    document, matrix = random_case(3, sessions=3, targets=2, beta=0.005)
    rng = np.random.default_rng(0)
    matrices = [matrix * rng.uniform(0.7, 1.3, matrix.shape) for _ in range(3)]
    document["beams"] = {"upper_bound": rng.uniform(0.2, 0.6, (3, 60))}
    for structure in document["structures"]:
        for key in ("alpha", "beta", "gamma"):
            structure[key] = structure[key] * rng.uniform(0.8, 1.2, 3)
        structure["dose"] |= {"weight": rng.uniform(0.5, 1, 3), "goal": rng.uniform(0, 0.3, 3)}
    document["structures"][0]["dose"]["lower_bound"] = [0, 0, 3.2]
    status, result = Case.from_dict(document, [form(each) for each in matrices]).plan(method=method)
    assert status == "optimal"
    assert result.objective == pytest.approx(penalised_objective(document, matrices), rel=2e-3)
    np.testing.assert_allclose(result.doses, np.einsum("tkn,tn->tk", matrices, result.beams))
    assert (result.beams <= document["beams"]["upper_bound"]).all()


def test_no_solver_sees_all_the_beams(monkeypatch):
    sizes, solve = [], cp.Problem.solve

    def spy(problem, **options):
        sizes.append(sum(variable.size for variable in problem.variables()))
        return solve(problem, **options)

    monkeypatch.setattr(cp.Problem, "solve", spy)
    status, result = case_of(beams=20_000).plan()
    assert status == "optimal"
    assert max(sizes) < result.beams.size / 100


def test_the_plain_algorithm_is_compiled_once(monkeypatch):
    problems, solve = [], cp.Problem.solve
    monkeypatch.setattr(cp.Problem, "solve", lambda p, **o: (problems.append(p), solve(p, **o))[1])
    case_of().plan(method="ccp")
    assert len(problems) > 2
    assert all(problem is problems[0] for problem in problems)


@pytest.mark.parametrize("method", METHODS)
def test_sessions_of_rest_and_recovery_have_no_dose(method):
    case = one_beam(gamma=0.05)
    case.prescription.rest_sessions = [2]
    status, result = case.plan(method=method, T_recov=2)
    assert status == "optimal"
    np.testing.assert_allclose(result.doses[:, 0], [4, 0, 4, 4, 0, 0], atol=5e-3)
    np.testing.assert_allclose(result.health[4:, 0], [0, 0.05, 0.1], atol=1e-3)


def test_a_bound_may_reach_into_recovery():
    case = one_beam(gamma=0.05)
    case.prescription["PTV"].health_upper = [np.inf] * 5 + [0]
    _, result = case.plan(T_recov=2)
    np.testing.assert_allclose(result.doses[:, 0], [3.25] * 4 + [0, 0], atol=1e-4)


@pytest.mark.parametrize("method", METHODS)
def test_users_own_penalties(method):
    def dose_penalty(module, dose, t):
        return (t + 1) * module.norm(dose[1:], 2)

    def health_penalty(module, health):
        return 5 * module.square(module.max(module.neg(health[1:]))) + module.exp(health[0])

    def extra(beams, doses, health):
        terms = (
            dose_penalty(cvxpy, doses[t], t) + health_penalty(cvxpy, health[t]) for t in range(4)
        )
        return sum(terms), []

    document, matrix = random_case(1, beta=0.0)
    case = Case.from_dict(document, matrix)
    case.prescription.dose_penalty = lambda dose, t: dose_penalty(cp, dose, t)
    case.prescription.health_penalty = lambda health, t: health_penalty(cp, health)
    status, result = case.plan(method=method)

    peer = Peer(document, matrix)
    beams = peer.solve(extra=extra)
    expected = case.evaluate(beams.clip(0))
    own = extra(beams, *map(cvxpy.Constant, (expected.doses, expected.health[1:])))[0].value
    assert status == "optimal"
    assert result.objective == pytest.approx(peer.score(beams)[0] + own, rel=1e-3)


def test_a_penalty_that_is_not_convex_or_not_monotone_is_refused():
    case = case_of()
    case.prescription.dose_penalty = lambda dose, t: cp.sqrt(dose[0])
    with pytest.raises(InputError, match=r"dose_penalty.*not a convex scalar"):
        case.plan()
    case.prescription.dose_penalty = None
    case.prescription.health_penalty = lambda health, t: 10 * health[2]
    with pytest.raises(InputError, match="health_penalty"):
        case.plan()


def test_the_linear_dose_penalty_picks_the_cheapest_session():
    case = one_beam(dose={"weight": 0, "linear_weight": [3, 1, 2, 4]})
    np.testing.assert_allclose(case.plan()[1].doses[:, 0], [0, 10, 0, 0], atol=1e-5)


def test_a_target_may_be_bounded_and_penalised_from_below():
    case = one_beam(beta=0.01, dose={"goal": 5})
    case.prescription["PTV"].health_lower = -0.2
    status, result = case.plan()
    assert status == "optimal"
    assert result.health[-1, 0] == pytest.approx(-0.2, abs=1e-5)


@pytest.mark.parametrize("method", METHODS)
def test_a_bound_within_reach_is_not_traded_for_a_huge_objective(method):
    status, result = one_beam(beta=0.01, dose={"weight": 1e6}).plan(method=method)
    assert status == "optimal"
    np.testing.assert_allclose(result.doses, np.roots([0.01, 0.1, -0.25]).max(), atol=1e-3)


def test_a_given_slack_weight_is_honoured_and_its_miss_reported():
    # Each session's dose minimises d^2 - 20 * 0.1 d.
    status, result = one_beam().plan(slack_weight=20)
    assert status == "bounds_missed"
    assert result.misses[0].miss == pytest.approx(0.6, abs=1e-5)
    assert result.slacks.sum() == pytest.approx(0.6, abs=1e-5)
    assert "slack_weight" in result.summary()


@pytest.mark.parametrize("method", METHODS)
def test_a_bound_out_of_reach_is_named_with_its_session_and_amount(method):
    case = one_beam()
    case.physics.beam_upper = 2.0
    status, result = case.plan(method=method)
    assert (status, result.feasible) == ("bounds_missed", False)
    assert "PTV misses health <= 0 by 0.2 in session 4" in result.verdict
    assert result.penalised_objective == pytest.approx(16 + 2000, rel=1e-4)


@pytest.mark.parametrize("method", METHODS)
def test_hard_bounds_that_conflict_give_the_nearest_plan(method):
    document, _ = random_case(0, sessions=2, organs=1)
    document["beams"] = {}
    document["structures"][0]["dose"]["lower_bound"] = 4.0
    document["structures"][0]["health"]["upper_bound"] = 2.0
    document["structures"][1] |= {"alpha": 0.5, "beta": 0.0}
    status, result = Case.from_dict(document, np.array([[1, 1], [0.5, 0.25]])).plan(method=method)
    assert status == "bounds_missed"
    assert [(c.structure, c.session) for c in result.misses] == [("Organ 1", 2)]
    assert result.misses[0].miss == pytest.approx(0.1, abs=1e-3)


@pytest.mark.parametrize("method", METHODS)
def test_an_iteration_limit_is_reported(method):
    _, result = case_of().plan(method=method, max_iter=1)
    assert (result.limit_reached, result.optimality) == (True, "none")
    assert result.status != "optimal"
    assert "iteration limit" in result.summary()


def test_admm_stops_by_the_rule_of_the_text():
    _, result = case_of().plan(use_admm=True, rho=5, eps_abs=1e-3, eps_rel=1e-12)
    largest = np.maximum(result.primal_residuals, result.dual_residuals)
    assert len(largest) == result.solver_stats.num_iters
    assert largest[-1] <= 1e-3 * np.sqrt(12) < largest[:-1].min()


def test_admm_at_wide_tolerances_claims_no_optimum():
    _, result = case_of(beta=0.0).plan(use_admm=True, rho=1, eps_abs=1.0)
    assert (result.limit_reached, result.optimality) == (False, "none")


def test_the_initial_plan_scales_one_set_of_beams():
    result = case_of().initial_plan()
    assert (result.method, result.optimality) == ("initial", "none")
    assert np.linalg.matrix_rank(result.beams, tol=1e-9) == 1
    assert result.health[-1, 0] == pytest.approx(0.1, abs=1e-3)
    np.testing.assert_allclose(one_beam().initial_plan().doses, 2.5, atol=1e-4)


def test_replanning_starts_warm():
    case = example_case(angles=8, bundles=10, sessions=8)
    case.plan()
    case.prescription["Larynx"].health_lower = -1.95
    warm, cold = case.plan()[1], case.plan(warm_start=False)[1]
    assert warm.objective == pytest.approx(cold.objective, rel=1e-4)
    assert warm.solver_stats.num_iters < cold.solver_stats.num_iters
    case.physics.dose_matrix, case.physics.beams = case.physics.dose_matrix[:, ::2], None
    assert case.plan()[1].beams.shape == (8, 40)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"method": "newton"}, "method"),
        ({"slak_weight": 1}, "did you mean"),
        ({"rho": -1}, "rho"),
        ({"max_iter": 0}, "max_iter"),
        ({"solver": "NOPE"}, "solver"),
        ({"d_init": np.zeros((2, 2))}, "d_init"),
        ({"use_admm": True, "method": "ccp"}, "contradicts"),
        ({"use_admm": True, "executor": 4}, "executor"),
    ],
)
def test_bad_options_are_named(options, message):
    with pytest.raises(InputError, match=message):
        one_beam().plan(**options)
