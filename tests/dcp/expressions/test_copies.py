"""Pickling, copying, processes and threads."""

import copy
import multiprocessing
import pickle
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor

import numpy as np
import pytest

import dcp as cp


def projection(level):
    x, target = cp.Variable(4, name="x"), cp.Parameter(name="target", value=level)
    return cp.Problem(cp.Minimize(cp.sum_squares(x - target) + cp.norm1(x)), [x <= 1])


def test_a_solved_problem_pickles_with_its_answer():
    problem = projection(3.0)
    problem.solve(solver="OSQP")
    twin = pickle.loads(pickle.dumps(problem))
    assert (twin.status, twin.value) == (problem.status, problem.value)
    np.testing.assert_allclose(twin.constraints[0].dual_value, 3, atol=1e-4)
    twin.param_dict["target"].value = 2.0
    assert twin.solve() == pytest.approx(8)
    assert problem.solve() == pytest.approx(20)


def test_pieces_pickled_apart_still_share_their_variable():
    x = cp.Variable()
    cost, constraint = (pickle.loads(pickle.dumps(each)) for each in (cp.square(x), x >= 2))
    assert cp.Problem(cp.Minimize(cost + x), [constraint]).solve() == pytest.approx(6)
    assert cost.value == pytest.approx(4)


def test_a_deep_copy_has_variables_of_its_own():
    problem = projection(3.0)
    both = problem + copy.deepcopy(problem)
    assert len(both.variables()) == 2
    assert both.solve() == pytest.approx(40)
    assert copy.copy(problem).variables()[0] is problem.variables()[0]


def test_leaves_made_in_another_process_are_distinct():
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        theirs = pool.submit(cp.Variable).result()
        assert pool.submit(cp.Problem.solve, projection(3.0)).result() == pytest.approx(20)
    ours = cp.Variable()
    assert cp.Problem(
        cp.Minimize(ours - theirs), [ours >= 1, theirs <= 0]
    ).solve() == pytest.approx(1)


def test_problems_solve_side_by_side_in_threads():
    def solve(level):
        return projection(level).solve(solver=["OSQP", "SCS", "CLARABEL", "HIGHS"][level % 4])

    levels = range(2, 42)
    with ThreadPoolExecutor(4) as pool:
        values = list(pool.map(solve, levels))
    np.testing.assert_allclose(values, [4 * (level - 1) ** 2 + 4 for level in levels], rtol=1e-4)
