"""Deep and large models: no recursion limit, and no hidden dense intermediate."""

import copy
import pickle

import numpy as np
import pytest
import scipy.sparse as sp

import dcp as cp


def program(cost, constraints=()):
    return cp.Problem(cp.Minimize(cost), constraints).get_problem_data("SCS")[2]


def test_a_sum_of_many_terms_compiles_prints_and_pickles():
    x = cp.Variable(10, value=np.ones(10))
    cost = 0
    for i in range(30_000):
        cost += x[i % 10]
    np.testing.assert_array_equal(program(cost).c, np.full(10, 3000))
    assert len(str(cost)) < 200
    assert cost.value == pickle.loads(pickle.dumps(cost)).value == 30_000


def test_deeply_nested_atoms():
    x = cp.Variable(2000)
    peak = x[0]
    for i in range(1, 2000):
        peak = cp.maximum(0.999 * peak, x[i])
    problem = cp.Problem(cp.Minimize(peak), [x >= -np.arange(2000) + 1])
    assert copy.deepcopy(problem).solve() == pytest.approx(0.999**1999, rel=1e-5)
    assert len(str(problem)) < 1000


@pytest.mark.parametrize("shape", [(), (3,)])
def test_a_shared_node_is_lowered_once(shape):
    x = cp.Variable(shape)
    doubled = x
    for _ in range(200):
        doubled = (doubled + doubled) / 2
    np.testing.assert_array_equal(program(cp.sum(doubled)).c, np.ones(x.size))


def test_dynamics_written_as_one_expression():
    A, u = np.array([[0.9, 0.2], [-0.2, 0.9]]), cp.Variable((300, 2))
    state = np.zeros(2)
    for t in range(300):
        state = A @ state + u[t]
    slopes = [np.linalg.matrix_power(A, 299 - t)[0] for t in range(300)]
    problem = cp.Problem(cp.Minimize(state[0]), [cp.abs(u) <= 1])
    assert problem.solve() == pytest.approx(-np.abs(slopes).sum(), rel=1e-6)


def test_centring_stays_sparse():
    x = cp.Variable(5000)
    assert program(cp.norm1(x - cp.mean(x))).A.nnz < 10 * 5000


def test_a_large_matrix_is_held_once_however_often_it_is_used():
    A, x = np.random.default_rng(0).normal(size=(500, 100)), cp.Variable(100)
    result = program(cp.norm1(A @ x - 1), [A @ x <= 2, A @ (2 * x) >= -2])
    assert len(result.links) == 1
    assert result.A.nnz <= 6 * 500


def test_read_only_data_is_not_copied():
    A, x = np.ones((500, 100)), cp.Variable(100)
    A.flags.writeable = False
    assert program(cp.norm1(A @ x)).links[0].matrix is A


def test_sparse_data_stays_sparse():
    n = 200_000
    D, x = cp.Constant(sp.eye_array(n) - sp.eye_array(n, k=1)), cp.Variable(n)
    assert program(0, [(2 * D.T)[1:] @ x == 1]).A.nnz == 2 * (n - 1)


def test_thousands_of_cones_are_one_constraint():
    x = cp.Variable((3, 5000))
    cones = program(0, [cp.ExpCone(*x), cp.SOC(x[0], x[1:]), cp.PowCone3D(*x, 0.3)]).cones
    assert cones.exponential == len(cones.second_order) == len(cones.power) == 5000
