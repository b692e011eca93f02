"""NEWTON through the language: when it is chosen, what it keeps, and how it stops."""

import cvxpy
import numpy as np
import pytest
import scipy.sparse as sp
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.optimize import nnls
from threadpoolctl import threadpool_limits

import dcp as cp
from dcp.solvers.products import Product


def data(rows, columns, seed=0):
    rng = np.random.default_rng(seed)
    matrix = rng.random((rows, columns)) * (rng.random((rows, columns)) < 0.5)
    return matrix, matrix @ rng.normal(0.3, 1, columns) + rng.normal(size=rows)


def capped_fit(language, matrix, wanted, cap, price):
    """Uneven squares, with a bound on each output that may be passed at a price."""
    x = language.Variable(matrix.shape[1], nonneg=True)
    slack = language.Variable(len(wanted), nonneg=True)
    y = matrix @ x
    cost = 2 * language.sum_squares(language.pos(wanted - y))
    cost += language.sum_squares(language.pos(y - wanted)) + price * language.sum(slack)
    return language.Problem(language.Minimize(cost), [y <= cap + slack])


@settings(max_examples=15)
@given(seed=st.integers(0, 99), price=st.sampled_from([0.1, 3.0, 1e4]))
def test_values_and_duals_are_those_of_cvxpy(seed, price):
    matrix, wanted = data(120, 25, seed)
    model = matrix, wanted, np.quantile(np.abs(wanted), 0.7), price
    ours, theirs = capped_fit(cp, *model), capped_fit(cvxpy, *model)
    assert ours.solve(solver=cp.NEWTON) == pytest.approx(theirs.solve("CLARABEL"), rel=1e-6)
    assert ours.status == cp.OPTIMAL
    duals = ours.constraints[0].dual_value, theirs.constraints[0].dual_value
    np.testing.assert_allclose(*duals, atol=1e-3 * (1 + duals[1].max()))


def test_it_is_chosen_for_large_bounded_squares_but_not_for_absolute_values():
    matrix, wanted = data(6000, 450)
    x = cp.Variable(450, nonneg=True)
    squares = cp.Problem(cp.Minimize(cp.sum_squares(matrix @ x - wanted)))
    assert squares.solve() == pytest.approx(nnls(matrix, wanted)[1] ** 2, rel=1e-7)
    assert (squares.status, squares.solver_stats.solver_name) == (cp.OPTIMAL, cp.NEWTON)
    deviations = cp.Problem(cp.Minimize(cp.norm1(matrix @ x - wanted) + cp.sum_squares(x)))
    deviations.solve()
    assert deviations.solver_stats.solver_name == cp.DENSE


@pytest.mark.parametrize("slope", [0.0, 0.3])
def test_a_one_sided_huber_function_leaves_no_variable_of_its_own(slope):
    matrix, wanted = data(600, 50)
    weights = np.random.default_rng(1).random(len(wanted))

    def fit(language):
        x = language.Variable(50, nonneg=True)
        excess = language.pos(wanted - matrix @ x)
        cost = weights @ language.huber(excess, 0.7) + 60 * language.sum(x)
        return language.Problem(language.Minimize(cost + slope * language.sum(excess)))

    ours = fit(cp)
    assert ours.solve(solver=cp.NEWTON) == pytest.approx(fit(cvxpy).solve("CLARABEL"), rel=1e-6)
    assert slope or ours.solver_stats.extra_stats["order"] == 50


def test_an_instance_takes_its_work_to_an_edited_model():
    matrix, wanted = data(3000, 420)
    x, solver = cp.Variable(420, nonneg=True), cp.solvers.Newton()
    y = matrix @ x

    def solved(cap, solver):
        problem = cp.Problem(cp.Minimize(cp.sum_squares(cp.pos(wanted - y))), [y <= cap])
        problem.solve(solver=solver)
        assert problem.status == cp.OPTIMAL
        return problem.value, problem.solver_stats.extra_stats

    cap = np.quantile(wanted, 0.9)
    first, (value, second) = solved(cap, solver)[1], solved(1.001 * cap, solver)
    assert second["rows_updated"] < first["rows_updated"] / 3
    assert value == pytest.approx(solved(1.001 * cap, cp.DENSE)[0], rel=1e-6)


def test_an_instance_forgets_a_matrix_that_has_gone():
    x, solver = cp.Variable(60, nonneg=True), cp.solvers.Newton()
    for seed in range(3):
        matrix, wanted = data(500, 60, seed)
        problem = cp.Problem(cp.Minimize(cp.sum_squares(matrix @ x - wanted)))
        assert problem.solve(solver=solver) == pytest.approx(nnls(matrix, wanted)[1] ** 2)


@pytest.mark.filterwarnings("ignore::dcp.AccuracyWarning")
@pytest.mark.parametrize("limit", [{"max_iters": 2}, {"time_limit": 1e-4}])
def test_a_stop_at_a_limit_is_not_called_optimal(limit):
    matrix, wanted = data(800, 200)
    problem = capped_fit(cp, matrix, wanted, np.median(wanted), 100.0)
    problem.solve(solver=cp.NEWTON, **limit)
    assert problem.status == cp.USER_LIMIT


def test_products_do_not_depend_on_the_number_of_threads():
    rng = np.random.default_rng(0)
    matrix = sp.csr_array(rng.random((4000, 1500)) * (rng.random((4000, 1500)) < 0.5))
    product, x, y = Product(matrix), rng.normal(size=1500), rng.normal(size=4000)
    results = []
    for threads in (1, 2):
        with threadpool_limits(threads):
            results.append(np.append(product.times(x), product.transposed_times(y)))
    np.testing.assert_array_equal(*results)
    np.testing.assert_allclose(results[0], np.append(matrix @ x, y @ matrix), atol=1e-10)
