"""A model gets the same answer in any units, at any origin and with any bound that never binds."""

import numpy as np
import pytest
from scipy.optimize import linprog, lsq_linear, nnls

import dcp as cp
from tests.dcp.solvers.models import CONTINUOUS, KINDS, Writing, written

WRITINGS = {
    "rows in mixed units": Writing(rows=12),
    "columns in mixed units": Writing(columns=12),
    "everything in mixed units": Writing(rows=12, columns=12, cost=1e-9),
    "tiny rows": Writing(all_rows=1e-12),
    "huge rows": Writing(all_rows=1e12),
    "huge variables": Writing(all_columns=1e-12),
    "tiny variables": Writing(all_columns=1e12),
    "tiny objective": Writing(cost=1e-12),
    "huge objective": Writing(cost=1e12),
    "offset": Writing(offset=1e7),
    "offset in the objective too": Writing(offset=1e7, constant_left_out=True),
    "offset and signs": Writing(offset=1e7, nonnegative=True),
    "offset and units": Writing(offset=1e6, rows=4, columns=4),
    "loose bound": Writing(bound=1e20),
    "loose bound on tiny variables": Writing(bound=1e12, all_columns=1e6),
    "loose bound and offset": Writing(bound=1e15, offset=1e7),
    "stale values": Writing(stale=1e9),
}
each_writing = pytest.mark.parametrize("writing", WRITINGS)


def assert_right(kind, seed, writing, solver=None, tolerance=3e-4):
    model = written(kind, seed, WRITINGS[writing])
    model.problem.solve(solver=solver)
    assert model.problem.status == "optimal"
    assert max(model.error()) < tolerance


@each_writing
@pytest.mark.parametrize("kind", KINDS)
def test_the_optimum(kind, writing):
    for seed in range(2):
        assert_right(kind, seed, writing)


@each_writing
@pytest.mark.parametrize(
    ("solver", "kind"), [("OSQP", "lp"), ("OSQP", "qp"), *(("SCS", kind) for kind in CONTINUOUS)]
)
def test_the_optimum_of_a_first_order_solver(solver, kind, writing):
    assert_right(kind, 4, writing, solver, tolerance=2e-3)


@pytest.mark.parametrize("kind", KINDS)
def test_ordinary_units_take_one_run(kind):
    for seed in range(3):
        problem = written(kind, seed, Writing()).problem
        problem.solve()
        assert (problem.status, len(problem.solver_stats.attempts)) == ("optimal", 1)


@pytest.mark.parametrize("truth", ["infeasible", "unbounded"])
@pytest.mark.parametrize("kind", ["lp", "qp", "socp", "milp"])
@pytest.mark.parametrize(
    ("spread", "unit", "offset"), [(12, 1, 0), (0, 1e-12, 0), (0, 1e12, 0), (0, 1, 1e7)]
)
def test_no_optimum(truth, kind, spread, unit, offset):
    rng, m, n = np.random.default_rng(0), 10, 6
    G, F, (c, inside, ray) = (rng.normal(size=(rows, n)) for rows in (m, 2, 3))
    if truth == "infeasible":
        G[-1] = -rng.uniform(0.5, 1, m - 1) @ G[:-1]
        h = G @ inside - 0.1
    else:
        G, c = -np.sign(G @ ray)[:, None] * G, -np.sign(c @ ray) * c
        F, h = F - np.outer(F @ ray, ray) / (ray @ ray), G @ inside + 3
    rows, columns = (10 ** rng.uniform(-spread, spread, size) for size in (m, n))
    columns[:2] = 1.0
    z = cp.Variable(n, integer=(np.arange(2),) if kind == "milp" else False)
    x = cp.multiply(columns, z) - offset
    curved = {"qp": cp.sum_squares(F @ x), "socp": cp.norm(F @ x)}.get(kind, 0)
    rules = [cp.multiply(unit * rows, G @ x - h) <= 0]
    problem = cp.Problem(cp.Minimize(unit * (c @ x + curved)), rules)
    problem.solve()
    assert problem.status == truth


@pytest.mark.parametrize("solver", [None, "SCS", "OSQP"])
@pytest.mark.parametrize("spread", [4, 12])
@pytest.mark.parametrize("seed", range(3))
def test_units_that_only_the_objective_shows(seed, spread, solver):
    rng, x = np.random.default_rng(seed), cp.Variable(6)
    F, g, units = rng.normal(size=(12, 6)), rng.normal(size=12), 10 ** rng.uniform(-1, 1, 6)
    units = units**spread
    box, slope = [x <= 0.2 / units, x >= -0.2 / units], -2 * F.T @ g
    squares = cp.quad_form(x, F.T @ F * np.outer(units, units), assume_PSD=True) + g @ g
    for cost, rules, best in (
        (squares, [], np.linalg.lstsq(F, g)[1][0]),
        (squares, [x >= 0], nnls(F, g)[1] ** 2),
        (squares, box, 2 * lsq_linear(F, g, (-0.2, 0.2)).cost),
        (0, box, -0.2 * np.abs(slope).sum()),
    ):
        problem = cp.Problem(cp.Minimize(cost + (slope * units) @ x), rules)
        assert problem.solve(solver=solver) == pytest.approx(best, rel=1e-3)
        assert problem.status == "optimal"


@pytest.mark.parametrize("price", [1e-6, 1e-12])
def test_a_slight_gain_without_end(price):
    x = cp.Variable(2, nonneg=True)
    for cost in (x[0], cp.square(x[0] - 1)):
        problem = cp.Problem(cp.Minimize(cost - price * x[1]))
        problem.solve()
        assert problem.status == "unbounded"


@pytest.mark.parametrize("unit", [1e-12, 1e-8, 1e8])
def test_a_budget_that_is_just_too_small(unit):
    x = cp.Variable(3)
    for need in (x >= unit, cp.sum(cp.log(x)) >= 3 * np.log(unit), cp.geo_mean(x) >= unit):
        problem = cp.Problem(cp.Minimize(cp.sum(x)), [need, cp.sum(x) <= 2.9 * unit])
        problem.solve()
        assert problem.status == "infeasible"


@pytest.mark.parametrize("unit", [1e-6, 1.0])
@pytest.mark.parametrize("bound", [1e6, 1e20])
@pytest.mark.parametrize("size", [cp.norm_inf, cp.norm1, cp.norm2, cp.sum_squares])
def test_a_loose_bound_on_a_norm(size, bound, unit):
    rng, b = np.random.default_rng(0), cp.Variable(5)
    X, y, eye = rng.normal(size=(30, 5)), rng.normal(size=30), np.eye(30)
    rows, costs = np.block([[X, -eye], [-X, -eye]]), np.append(np.zeros(5), np.ones(30))
    best = linprog(costs, rows, np.append(y, -y), bounds=(None, None)).fun
    problem = cp.Problem(cp.Minimize(cp.norm1(X @ b - unit * y)), [size(b) <= bound])
    assert problem.solve() / unit == pytest.approx(best, rel=1e-4)
    assert problem.status == "optimal"


@pytest.mark.parametrize("solver", [None, "SCS", "OSQP", "HIGHS"])
@pytest.mark.parametrize(("before", "after"), [(1e8, 1), (1, 1e-8), (1, 1e8)])
def test_an_earlier_solve_in_other_units(before, after, solver):
    rng, b, target = np.random.default_rng(0), cp.Variable(6, nonneg=True), cp.Parameter(30)
    X = rng.normal(size=(30, 6))
    problem = cp.Problem(cp.Minimize(cp.sum_squares(X @ b - target)))
    for unit in (before, after):
        target.value = unit * (y := rng.normal(size=30))
        assert problem.solve(solver=solver) / unit**2 == pytest.approx(nnls(X, y)[1] ** 2, rel=1e-3)
        assert problem.status == "optimal"
