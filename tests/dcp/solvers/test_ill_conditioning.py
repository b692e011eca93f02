"""Models in which small residuals buy a lot: collinear columns, long chains and small margins."""

import contextlib

import numpy as np
import pytest
from numpy.polynomial.legendre import legvander
from scipy.linalg import solve_continuous_lyapunov
from scipy.optimize import brentq
from scipy.stats import binom

import dcp as cp
from dcp.errors import AccuracyWarning

pytestmark = pytest.mark.filterwarnings("ignore::dcp.errors.AccuracyWarning")

DATES = {"years": (1990, 2020, 3), "days": (2460000, 2460030, 2), "high degree": (0, 1, 10)}
LOSSES = {
    "squares": lambda fit, y: cp.sum_squares(fit - y),
    "absolute": lambda fit, y: cp.norm1(fit - y),
    "norm": lambda fit, y: cp.norm(fit - y),
    "logistic": lambda fit, y: cp.sum(cp.logistic(fit)) - (np.sin(99 * y) > 0) @ fit,
}


def optimum(objective, rules=(), solver=None):
    problem = cp.Problem(objective, rules)
    problem.solve(solver=solver)
    assert problem.status == "optimal"
    return problem.value


def status_of(problem, **options):
    with contextlib.suppress(cp.SolverError):
        problem.solve(**options)
    return problem.status


def polynomials(dates, count=40):
    """Raw powers, Legendre polynomials with the same span, and a curve in that span."""
    first, last, degree = DATES[dates]
    basis = legvander(np.linspace(-1, 1, count), degree)
    return np.vander(np.linspace(first, last, count), degree + 1), basis, basis.sum(axis=1)


@pytest.mark.parametrize("loss", LOSSES)
@pytest.mark.parametrize("dates", DATES)
def test_a_trend_in_raw_dates(dates, loss):
    raw, basis, curve = polynomials(dates)
    y = curve + 0.1 * np.random.default_rng(0).normal(size=len(curve))
    fits = [X @ cp.Variable(X.shape[1]) for X in (raw, basis)]
    found, best = (optimum(cp.Minimize(LOSSES[loss](fit, y))) for fit in fits)
    assert found == pytest.approx(best, rel=2e-4)


@pytest.mark.parametrize("solver", [None, "SCS"])
@pytest.mark.parametrize("dates", DATES)
def test_a_band_around_a_trend_in_raw_dates_is_neither_empty_nor_endless(dates, solver):
    raw, _, curve = polynomials(dates)
    b = cp.Variable(raw.shape[1])
    rules = [cp.abs(raw @ b - curve) <= 0.1, cp.abs(b) <= 1e15]
    assert optimum(cp.Maximize(raw[0] @ b), rules, solver) == pytest.approx(
        curve[0] + 0.1, abs=1e-3
    )


@pytest.mark.parametrize("solver", [None, "HIGHS", "SCS", "ECOS"])
@pytest.mark.parametrize("angle", [1e-7, 1e-9, 1e-11])
def test_nearly_parallel_rows_do_meet(angle, solver):
    x = cp.Variable(2)
    valley = cp.quad_form(x, np.array([[1, 1 - angle], [1 - angle, 1]])) + x[0] - x[1]
    for cost, rules, best in (
        (x[0], [x[1] >= (1 - angle) * x[0] + 1, x[1] <= x[0]], 1 / angle),
        (-x[0], [x[0] - x[1] <= 1, x[1] <= (1 - angle) * x[0]], -1 / angle),
        (valley, [], -0.5 / angle),
    ):
        problem = cp.Problem(cp.Minimize(cost), rules)
        status = status_of(problem, solver=solver, max_iters=2000)
        assert status not in ("infeasible", "unbounded")
        assert status != "optimal" or problem.value == pytest.approx(best, rel=1e-3)


@pytest.mark.parametrize(("count", "solver"), [(3000, None), (500, "OSQP"), (500, "SCS")])
@pytest.mark.parametrize("order", [2, 3])
def test_a_shape_constraint_on_a_fine_grid(order, count, solver):
    t, fit = np.linspace(0, 1, count), cp.Variable(count)
    y = -(t**order)
    best = np.sum((np.polyval(np.polyfit(t, y, order - 1), t) - y) ** 2)
    problem = cp.Problem(cp.Minimize(cp.sum_squares(fit - y)), [cp.diff(fit, order) >= 0])
    status = status_of(problem, solver=solver)
    assert status == "optimal" or solver
    assert status != "optimal" or problem.value == pytest.approx(best, rel=1e-3)


@pytest.mark.parametrize("width", [1e-3, 1.0, 1e3])
def test_a_chain_of_a_thousand_links(width):
    count, x, y = 1000, cp.Variable(1001), cp.Variable(1001)
    length, loads = 2 * width / count, np.arange(count) - (count - 1) / 2
    tension = brentq(lambda pull: np.sum(length * pull / np.hypot(pull, loads)) - width, 1, 1e6)
    heights = np.cumsum(length * loads / np.hypot(tension, loads))
    rules = [x[0] == 0, y[0] == 0, x[-1] == width, y[-1] == 0]
    rules.append(cp.diff(x) ** 2 + cp.diff(y) ** 2 <= length**2)
    assert optimum(cp.Minimize(cp.sum(y)), rules) == pytest.approx(heights.sum(), rel=2e-4)
    assert np.hypot(np.diff(x.value), np.diff(y.value)).max() < 1.001 * length


@pytest.mark.parametrize("solver", [None, "SCS"])
@pytest.mark.parametrize("margin", [1e-3, 1e-6, 1e-10])
@pytest.mark.parametrize("seed", range(2))
def test_a_strict_matrix_inequality(seed, margin, solver):
    A, eye = np.random.default_rng(seed).normal(size=(4, 4)), np.eye(4)
    A -= np.linalg.eigvals(A).real.max() * eye
    P, stable, unstable = cp.Variable((4, 4), symmetric=True), A - 0.05 * eye, A + 0.05 * eye

    def lyapunov(A):
        return [P >> 0.01 * margin * eye, A.T @ P + P @ A << -margin * eye]

    best = np.trace(solve_continuous_lyapunov(stable.T, -eye))
    found = optimum(cp.Minimize(cp.trace(P)), lyapunov(stable), solver)
    assert found / margin == pytest.approx(best, rel=2e-3)
    assert status_of(cp.Problem(cp.Minimize(0), lyapunov(unstable)), solver=solver) == "infeasible"
    capped = cp.Problem(cp.Minimize(0), [*lyapunov(unstable), P << eye])
    assert status_of(capped, solver=solver) != "optimal"


@pytest.mark.parametrize("count", [100, 400])
def test_relative_entropy_to_a_distribution_with_thin_tails(count):
    k, p = np.arange(count + 1), cp.Variable(count + 1)
    cost = cp.Minimize(cp.sum(cp.rel_entr(p, binom.pmf(k, count, 0.6))))
    problem = cp.Problem(cost, [cp.sum(p) == 1, k @ p == 0.3 * count])
    assert status_of(problem) == "optimal"
    assert np.abs(p.value - binom.pmf(k, count, 0.3)).sum() < 1e-2
    assert len(problem.solver_stats.attempts) <= 2


@pytest.mark.parametrize(("count", "solver"), [(40, None), (40, "SCS"), (2000, None)])
@pytest.mark.parametrize("dates", DATES)
def test_weights_that_match_moments_of_raw_dates(dates, count, solver):
    raw, basis, _ = polynomials(dates, count)
    known, weights = np.random.default_rng(1).dirichlet(np.ones(count)), cp.Variable(count)
    rules = [raw.T @ weights == raw.T @ known]
    best = basis @ np.linalg.lstsq(basis, known)[0]
    problem = cp.Problem(cp.Minimize(cp.sum_squares(weights)), rules)
    status = status_of(problem, solver=solver)
    # The second moment of Julian days is in the last digits of a double.
    assert status == "optimal" or dates == "days"
    assert problem.value == pytest.approx(best @ best, rel=1e-3)


def test_dependent_equations_keep_their_duals_and_their_conflicts():
    raw, _, _ = polynomials("years")
    rows = np.vstack([raw.T, raw.T[2] + raw.T[3]])
    weights, totals = cp.Variable(40), rows @ np.linspace(0, 1, 40) ** 4
    rule = rows @ weights == totals
    optimum(cp.Minimize(cp.sum_squares(weights)), [rule])
    np.testing.assert_allclose(-rows.T @ rule.dual_value, 2 * weights.value, atol=1e-5)
    totals[-1] *= 1.01
    assert status_of(cp.Problem(cp.Minimize(0), [rows @ weights == totals])) == "infeasible"


def test_the_bound_of_a_p_norm_is_kept_out_of_a_basis():
    rng, b = np.random.default_rng(0), cp.Variable(4)
    group = rng.random(200) < 0.3
    X = np.column_stack([np.ones(200), group, ~group, 1e5 + rng.normal(size=200)])
    y = 1e5 * rng.normal(size=200)
    problem = cp.Problem(cp.Minimize(cp.pnorm(X @ b - y, 1.5)))
    assert (status_of(problem), len(problem.solver_stats.attempts)) == ("optimal", 1)
    centred = np.column_stack([group, ~group, X[:, 3] - 1e5])
    best = optimum(cp.Minimize(cp.pnorm(centred @ b[:3] - y / 1e5, 1.5)))
    assert problem.value == pytest.approx(1e5 * best, rel=1e-4)


def test_an_iterate_that_runs_off_is_not_a_solution():
    X = cp.Variable((2, 2), symmetric=True)
    problem = cp.Problem(cp.Minimize(0), [X >> 0, X[0, 0] == 0, X[0, 1] == 1])
    assert status_of(problem, solver="CLARABEL") != "optimal"


def test_a_flag_says_how_to_restate_the_model():
    t, fit, P = np.linspace(0, 1, 2000), cp.Variable(2000), cp.Variable((4, 4), symmetric=True)
    A, eye, b = np.random.default_rng(10).normal(size=(4, 4)), np.eye(4), cp.Variable(5)
    A -= (np.linalg.eigvals(A).real.max() - 0.05) * eye
    powers = np.vander(np.linspace(2460000, 2460030, 40), 5)
    for cost, rules, solver, words in (
        (cp.sum_squares(fit + t**3), [cp.diff(fit, 3) >= 0], "SCS", "coarser grid"),
        (0, [P >> 1e-11 * eye, P << eye, A.T @ P + P @ A << -1e-11 * eye], "SCS", "larger margin"),
        (cp.norm1(powers @ b - np.sin(np.arange(40) / 4)), [], None, "orthogonal basis"),
    ):
        with pytest.warns(AccuracyWarning, match=words):
            cp.Problem(cp.Minimize(cost), rules).solve(solver=solver)
