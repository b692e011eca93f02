"""Solvers that lie, and what the driver makes of them."""

from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from hypothesis.extra.numpy import arrays

from dcp.cone_program import Cone, Cones
from dcp.solvers import Answer, Claim, Solver, SolverFailedError
from dcp.solvers.adapters.clarabel import Clarabel
from dcp.solvers.checks.cones import into_cones
from tests.dcp.solvers.programs import SUITE, objective, program, solve

LP = SUITE["lp"].program


def says(claim, x=None, y=None, bound=None):
    """A solver that always gives one answer. It takes links, so it is never rescaled."""

    class Liar(Solver):
        name, cones = "LIAR", frozenset(Cone)
        takes_quadratic = takes_integers = takes_links = True

        def solve(self, program, settings, start):
            return Answer(claim, x, y, bound=bound, message="trust me")

    return Liar


@pytest.mark.parametrize(
    ("x", "y", "fault"),
    [
        ([2, 6.01], [0, 1.5, 1], "primal residual"),
        ([0, 0], [0, 0, 0], "dual residual"),
        ([4, 3], [0, 1.5, 1], "gap"),
        ([4, 3], [-4.5, 0, 2.5], "dual residual"),  # Stationary, with no gap, but a wrong sign.
        ([2, 5.99], None, "gap"),
    ],
)
def test_false_optimum(x, y, fault):
    outcome = solve(LP, says(Claim.SOLVED, x, y))
    assert outcome.status == "optimal_inaccurate"
    assert "trust me" in outcome.stats.message
    assert fault in outcome.stats.message
    np.testing.assert_array_equal(outcome.x, x)


@pytest.mark.parametrize("claim", [Claim.SOLVED, Claim.STALLED, Claim.TIME_LIMIT, Claim.FAILED])
def test_true_optimum_passes_whatever_the_solver_says(claim):
    assert solve(LP, says(claim, [2, 6], [0, 1.5, 1])).status == "optimal"


@pytest.mark.parametrize("scale", [1e-8, 1e-4, 1e6])
def test_false_optimum_in_other_units(scale):
    small_costs = replace(LP, c=LP.c * scale, offset=0.0)
    assert solve(small_costs, says(Claim.SOLVED, [0, 0], [0, 0, 0])).status != "optimal"
    small_rows = replace(LP, A=LP.A * scale, b=LP.b * scale)
    liar = says(Claim.SOLVED, [2.5, 5.7], np.array([0, 1.5, 1]) / scale)
    assert solve(small_rows, liar).status != "optimal"
    small_x = replace(LP, b=LP.b * scale, offset=0.0)
    assert solve(small_x, says(Claim.SOLVED, [0, 0], [0, 1.5, 1])).status != "optimal"


def test_a_large_constant_does_not_hide_a_gap():
    liar = says(Claim.SOLVED, [0, 0], [0, 1.5, 1])
    assert solve(replace(LP, offset=1e9), liar).status == "optimal_inaccurate"


def test_a_broken_link_is_caught():
    case = SUITE["link in the objective"]
    x = np.append(np.zeros(4), case.x[4:])
    assert "primal residual" in solve(case.program, says(Claim.SOLVED, x, [])).stats.message


def test_stationarity_passes_through_links():
    case = SUITE["link in the objective"]
    assert solve(case.program, says(Claim.SOLVED, case.x, [])).status == "optimal"
    assert "dual residual" in solve(case.program, says(Claim.SOLVED, 0 * case.x, [])).stats.message


@pytest.mark.parametrize("x", [None, [np.nan, 0], [np.inf, 0], [1, 2, 3]])
def test_nothing_usable(x):
    with pytest.raises(SolverFailedError, match="trust me") as caught:
        solve(LP, says(Claim.SOLVED, x, [0, 1.5, 1]))
    assert caught.value.outcome.status == "solver_error"


def test_a_solver_that_gives_up_far_away_keeps_its_iterate():
    with pytest.raises(SolverFailedError) as caught:
        solve(LP, says(Claim.STALLED, [9, 9], [0, 0, 0]))
    np.testing.assert_array_equal(caught.value.outcome.x, [9, 9])


@pytest.mark.parametrize(
    ("feasible", "y"),
    [
        (LP, [1, 1, 1]),
        (LP, [-3, -1, 1]),
        (program([1], [-1], [-1e10]), [1e-10]),
        (program([1, 0], [[-1e-10, -1], [0, 1], [-1, 0]], [-1, 0, 0]), [1, 1, 0]),
    ],
)
def test_false_certificate(feasible, y):
    assert solve(feasible, says(Claim.INFEASIBLE, y=y)).status == "infeasible_inaccurate"


def test_a_bare_claim_is_tested():
    assert solve(SUITE["infeasible lp"].program, says(Claim.INFEASIBLE)).status == "infeasible"
    assert solve(SUITE["unbounded lp"].program, says(Claim.UNBOUNDED)).status == "unbounded"
    for claim in (Claim.INFEASIBLE, Claim.UNBOUNDED, Claim.INFEASIBLE_OR_UNBOUNDED):
        with pytest.raises(SolverFailedError):
            solve(LP, says(claim))


@pytest.mark.parametrize(
    ("bounded", "ray"),
    [
        (LP, [1, 1]),
        (LP, [-1, -1]),
        (program([-1], [1e-10], [1]), [1]),
        (program([-1], [-1], [0], P=[[1e-10]]), [1]),
    ],
)
def test_false_ray(bounded, ray):
    assert solve(bounded, says(Claim.UNBOUNDED, ray)).status == "unbounded_inaccurate"


def test_a_ray_without_a_feasible_point_is_not_unbounded():
    liar = says(Claim.UNBOUNDED, [0, 1])
    assert solve(SUITE["infeasible with a ray"].program, liar).status == "infeasible"


@pytest.mark.parametrize(
    ("x", "bound", "fault"),
    [([2.5], -2.5, "integer"), ([1], -2, "gap"), ([1], None, "gap"), ([3], -3, "primal")],
)
def test_false_integer_optimum(x, bound, fault):
    outcome = solve(program([-1], [1], [2.5], integers=[0]), says(Claim.SOLVED, x, bound=bound))
    assert outcome.status == "optimal_inaccurate"
    assert fault in outcome.stats.message


def test_a_leak_through_a_large_coefficient_is_caught():
    # x >= 1 needs z = 1, but z = 1e-7 is within any solver's tolerance of an integer.
    fixed_cost = program([0, 1], [[1, -1e7], [-1, 0]], [0, -1], integers=[1])
    assert solve(fixed_cost, says(Claim.SOLVED, [1, 1e-7], bound=0.0)).status != "optimal"
    for solver in ("HIGHS", "SCIP"):
        assert objective(fixed_cost, solve(fixed_cost, solver).x) == 1


def test_looser_tolerances_loosen_the_check():
    liar = says(Claim.SOLVED, [2, 5.99], [0, 1.5, 1])
    assert solve(LP, liar, reltol=1e-3).status == "optimal"
    assert solve(LP, liar, abstol=0.1).status == "optimal"
    assert solve(LP, liar, feastol=1e-3).status == "optimal_inaccurate"


def test_a_run_cut_short_of_a_tight_tolerance_is_not_optimal():
    nearly = says(Claim.ITERATION_LIMIT, [2, 6 - 1e-6], [0, 1.5, 1])
    assert solve(LP, nearly, max_iters=5).status == "optimal"
    assert solve(LP, nearly, max_iters=5, reltol=1e-10).status == "user_limit"


def test_a_failed_audit_is_a_failed_check():
    outcome = solve(LP, "CLARABEL", audit=lambda x, tolerance: "budget is off by 3")
    assert outcome.status == "optimal_inaccurate"
    assert "budget is off by 3" in outcome.stats.message
    assert {attempt.solver_name for attempt in outcome.stats.attempts} == {"CLARABEL"}
    # The data is in ordinary units already, so nothing but more accuracy could help.
    assert [attempt.remedy for attempt in outcome.stats.attempts] == ["", "tightened"]


@pytest.mark.parametrize(
    "lie",
    [
        lambda: Answer(Claim.SOLVED, np.zeros(2), np.zeros(3)),
        lambda: Answer(Claim.INFEASIBLE, y=np.ones(3)),
        lambda: np.linalg.cholesky([[-1.0]]),
    ],
)
def test_an_automatic_solve_moves_on(monkeypatch, lie):
    monkeypatch.setattr(Clarabel, "solve", lambda *_: lie())
    outcome = solve(LP)
    assert (outcome.status, outcome.stats.solver_name) == ("optimal", "HIGHS")
    assert "CLARABEL failed" in outcome.stats.reason
    assert outcome.stats.attempts[0].solver_name == "CLARABEL"


CONES = Cones(1, 2, np.array([3, 1]), np.array([2]), 1, np.array([0.3]))
VECTORS = arrays(float, 16, elements=st.integers(-300, 300).map(lambda k: k / 64))


@given(VECTORS, VECTORS)
def test_repaired_points_lie_in_the_cones_and_their_duals(first, second):
    s, y = into_cones(first, CONES), into_cones(second, CONES, dual=True)
    assert s[0] == 0
    assert (s[1:3] >= 0).all()
    assert np.hypot(*s[4:6]) <= s[3] + 1e-12
    assert np.linalg.eigvalsh([[s[7], s[8] / 2**0.5], [s[8] / 2**0.5, s[9]]])[0] >= -1e-12
    assert s[11] * np.exp(s[10] / s[11]) <= s[12] + 1e-9 if s[11] else s[10] <= 0 <= s[12]
    assert s[13] ** 0.3 * s[14] ** 0.7 >= abs(s[15]) - 1e-12
    assert all(s[rows] @ y[rows] >= -1e-9 for rows in CONES.rows().values())
    np.testing.assert_allclose(into_cones(s, CONES), s, atol=1e-9)
    np.testing.assert_allclose(into_cones(y, CONES, dual=True), y, atol=1e-9)
