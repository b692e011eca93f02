"""`explain_infeasibility` finds a minimal conflict and the least relaxation."""

import numpy as np
import pytest
from scipy.optimize import linprog

import dcp as cp


def same(found, expected):
    return sorted(map(id, found)) == sorted(map(id, expected))


@pytest.mark.parametrize("solver", [None, "SCS", "ECOS", "OSQP", "CLARABEL", "HIGHS"])
def test_the_conflict_is_named_on_any_solver(solver):
    x = cp.Variable(20, nonneg=True)
    budget, demand = (cp.sum(x) <= 1).set_label("budget"), x[7] >= 3
    others = [x[i] <= 10 + i for i in range(20)]
    problem = cp.Problem(cp.Minimize(0), [*others[:9], budget, *others[9:], demand])
    conflict = problem.explain_infeasibility(solver)
    assert same(conflict.constraints, [budget, demand])
    assert conflict.total == pytest.approx(2, rel=1e-4)
    assert "budget: sum(x) <= 1" in str(conflict)
    assert "nonneg" in str(conflict)
    assert problem.status is x.value is budget.dual_value is None


@pytest.mark.parametrize("seed", range(5))
def test_random_conflicts_are_minimal_and_their_relaxation_least(seed):
    random = np.random.default_rng(seed)
    A, b = random.normal(size=(25, 3)), random.normal(size=25)
    x = cp.Variable(3)
    constraints = [A[i] @ x <= b[i] for i in range(25)]
    conflict = cp.Problem(cp.Minimize(0), constraints).explain_infeasibility()
    rows = [i for i in range(25) if any(constraints[i] is each for each in conflict.constraints)]

    def feasible(rows):
        return linprog(np.zeros(3), A[rows], b[rows], bounds=(None, None)).status == 0

    assert not feasible(rows)
    assert all(feasible([i for i in rows if i != dropped]) for dropped in rows)
    bounds = [(None, None)] * 3 + [(0, None)] * 25
    least = linprog(np.r_[np.zeros(3), np.ones(25)], np.c_[A, -np.eye(25)], b, bounds=bounds)
    assert conflict.total == pytest.approx(least.fun, rel=1e-5)


def test_cones_integers_and_domains():
    x, n = cp.Variable(2), cp.Variable(integer=True)
    ball, far = cp.SOC(1, x), x[0] >= 4
    conflict = cp.Problem(cp.Minimize(0), [ball, x[1] <= 5, far]).explain_infeasibility()
    assert same(conflict.constraints, [ball, far])
    assert conflict.total == pytest.approx(3, rel=1e-5)
    half = 4 * n == 1
    conflict = cp.Problem(cp.Minimize(n), [n <= 9, half]).explain_infeasibility()
    assert same(conflict.constraints, [half])
    assert conflict.total == pytest.approx(1)
    negative = x <= -1
    conflict = cp.Problem(cp.Maximize(cp.sqrt(x[0])), [negative]).explain_infeasibility()
    np.testing.assert_allclose(conflict.relaxation[0][1], [1, 0], atol=1e-6)


def test_a_feasible_problem_has_nothing_to_explain():
    x = cp.Variable()
    with pytest.raises(ValueError, match="is feasible"):
        cp.Problem(cp.Minimize(x), [x >= 0]).explain_infeasibility()
