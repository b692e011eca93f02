"""Models on which solvers, left to themselves, report a wrong optimum or a wrong status."""

import numpy as np
import pytest
from scipy.linalg import null_space
from scipy.optimize import nnls

import dcp as cp
from dcp.errors import AccuracyWarning

CONIC = [None, "CLARABEL", "ECOS", "SCS"]


def solved(objective, constraints, solver):
    problem = cp.Problem(objective, constraints)
    problem.solve(solver=solver)
    assert problem.status == "optimal"
    return problem.value


@pytest.mark.parametrize("solver", [None, "CLARABEL", "ECOS"])
def test_logarithms_of_large_amounts(solver):
    x, prices = cp.Variable(10), np.linspace(1, 5, 10)
    value = solved(cp.Maximize(cp.sum(cp.log(x))), [prices @ x <= 1e7], solver)
    assert value == pytest.approx(np.log(1e6 / prices).sum(), rel=1e-5)


@pytest.mark.parametrize("solver", CONIC)
def test_a_large_exponential_is_not_infeasible(solver):
    x = cp.Variable(3)
    value = solved(cp.Minimize(cp.sum(cp.exp(x))), [cp.sum(x) >= 60], solver)
    assert value == pytest.approx(3 * np.exp(20), rel=1e-4)


@pytest.mark.parametrize("solver", CONIC)
def test_a_large_ball(solver):
    x = cp.Variable(5)
    value = solved(cp.Maximize(cp.sum(x)), [cp.sum_squares(x) <= 1e8], solver)
    assert value == pytest.approx(np.sqrt(5e8), rel=1e-4)


@pytest.mark.parametrize("solver", CONIC)
def test_a_large_square_is_not_infeasible(solver):
    x = cp.Variable(2)
    value = solved(cp.Minimize(cp.max(cp.square(x))), [cp.sum(x) >= 2e5], solver)
    assert value == pytest.approx(1e10, rel=1e-4)


@pytest.mark.parametrize("solver", [*CONIC, "OSQP", "HIGHS"])
def test_least_squares_on_large_data_is_not_infeasible(solver):
    rng, x = np.random.default_rng(0), cp.Variable(10)
    A, b = rng.normal(size=(100, 10)) * np.logspace(0, 4, 10), rng.normal(size=100) * 1e5
    value = solved(cp.Minimize(cp.sum_squares(A @ x - b)), [x >= 0], solver)
    assert value == pytest.approx(nnls(A, b)[1] ** 2, rel=1e-5)


@pytest.mark.parametrize("solver", [*CONIC, "OSQP", "HIGHS"])
def test_a_small_variance(solver):
    w, variances = cp.Variable(20), np.linspace(1e-7, 9e-7, 20)
    value = solved(cp.Minimize(variances @ cp.square(w)), [cp.sum(w) == 1, w >= 0], solver)
    assert value == pytest.approx(1 / (1 / variances).sum(), rel=1e-3, abs=0)


def test_a_support_vector_machine_on_highs():
    rng, w = np.random.default_rng(0), cp.Variable(30)
    X = rng.normal(size=(400, 30))
    labels = np.sign(X @ rng.normal(size=30) + rng.normal(size=400))
    loss = cp.Minimize(cp.sum(cp.pos(1 - cp.multiply(labels, X @ w))) + cp.sum_squares(w) / 2)
    assert solved(loss, [], "HIGHS") == pytest.approx(solved(loss, [], "CLARABEL"), rel=1e-6)


def test_slow_growth_without_a_ray_is_not_optimal():
    problem = cp.Problem(cp.Maximize(cp.log(cp.Variable())))
    with pytest.warns(AccuracyWarning):
        problem.solve(solver="CLARABEL")
    assert problem.status.endswith("inaccurate")


def test_a_search_with_a_singular_and_small_objective():
    x, direction = cp.Variable(2, integer=True), np.array([1, 0.3])
    risk = cp.quad_form(x, 1e-6 * np.outer(direction, direction)) - 3.4e-6 * direction @ x
    # Along the direction the least is at 1.7, and 2 - 0.3 reaches it.
    assert solved(cp.Minimize(risk), [cp.abs(x) <= 5], None) == pytest.approx(-2.89e-6, rel=1e-4)


@pytest.mark.parametrize("solver", CONIC)
@pytest.mark.parametrize("dose", [15, 20, 30])
def test_a_tiny_sum_of_exponentials_is_not_zero(dose, solver):
    x, rates = cp.Variable(6), np.linspace(1, 2, 6)
    total = (1 / rates).sum()
    best = total * np.exp((np.log(rates) / rates).sum() / total - dose)
    survival = cp.Minimize(cp.sum(cp.exp(-cp.multiply(rates, x))))
    value = solved(survival, [cp.sum(x) <= dose * total], solver)
    assert value == pytest.approx(best, rel=1e-3, abs=0)


@pytest.mark.parametrize("seed", [0, 3])
def test_a_centred_gram_matrix_has_no_interior_but_has_an_optimum(seed):
    A, gram = np.random.default_rng(seed).normal(size=(3, 3)), cp.Variable((3, 3), PSD=True)
    basis = null_space(np.ones((1, 3)))
    centred = basis @ cp.Variable((2, 2), PSD=True) @ basis.T
    best, found = (
        solved(cp.Maximize(cp.trace(A @ A.T @ each)), [cp.diag(each) <= 1, *rules], None)
        for each, rules in ((centred, []), (gram, [cp.sum(gram) == 0]))
    )
    assert found == pytest.approx(best, rel=1e-5)
