"""Models in which each state is an expression in the one before it."""

import copy
import pickle

import numpy as np
import pytest

import dcp as cp

A, B = np.array([[0.9, 0.2], [-0.1, 0.95]]), np.array([[0.1, 0.0], [0.3, 1.0]])


def regulator(steps):
    start, u = cp.Parameter(2, value=np.ones(2)), cp.Variable((steps, 2))
    x, cost, limits = start, cp.sum_squares(u), []
    for step in range(steps):
        x = A @ x + B @ u[step]
        cost += cp.sum_squares(x)
        limits.append(x <= 100)
    return cp.Problem(cp.Minimize(cost), limits), start


def riccati(steps):
    S = np.zeros((2, 2))
    for _ in range(steps):
        S = S + np.eye(2)
        S = A.T @ (S - S @ B @ np.linalg.solve(np.eye(2) + B.T @ S @ B, B.T @ S)) @ A
    return S


def test_a_long_simulation_is_solved_and_solved_again():
    problem, start = regulator(80)
    for start.value in ([1.0, 1.0], [0.0, 0.0], [-3.0, 2.0]):
        expected = start.value @ riccati(80) @ start.value
        assert problem.solve(solver="CLARABEL") == pytest.approx(expected, abs=1e-6)


def test_its_program_and_its_pickle_grow_linearly():
    small, large = (regulator(steps)[0] for steps in (100, 400))
    assert large.get_problem_data("SCS")[2].A.nnz < 5 * small.get_problem_data("SCS")[2].A.nnz
    assert len(pickle.dumps(large)) < 5 * len(pickle.dumps(small))


@pytest.mark.parametrize("duplicate", [copy.deepcopy, lambda x: pickle.loads(pickle.dumps(x))])
def test_copies_share_the_states_as_the_original_does(duplicate):
    problem, _ = regulator(30)
    for _ in range(2):
        twin, last = duplicate((problem, problem.constraints[-1].args[0]))
        assert last is twin.constraints[-1].args[0]
        assert twin.solve() == pytest.approx(riccati(30).sum())


def test_a_deep_bound_that_shares_nodes_with_its_user_pickles():
    level = cp.Parameter(value=0.0)
    for _ in range(30):
        level = level + 1
    problem = cp.Problem(cp.Minimize(level + cp.Variable(bounds=[level + 1, None])))
    assert pickle.loads(pickle.dumps(problem)).solve() == pytest.approx(61)
