"""Products with `diag(vector)`, which compile without the square matrix."""

import tracemalloc

import numpy as np
import pytest
import scipy.sparse as sp

import dcp as cp

B = np.array([[1.0, 0.0, 2.0], [0.0, -3.0, 1.0], [4.0, 5.0, 0.0]])


def parameter(value):
    return cp.Parameter(value.shape, value=value)


@pytest.mark.parametrize("kind", [np.array, sp.csr_array, parameter])
@pytest.mark.parametrize("shape", [(3,), (3, 1), (1, 3)])
@pytest.mark.parametrize(
    "product", [lambda D, B: D @ B, lambda D, B: B.T @ D @ B, lambda D, B: B[0] @ D + D @ B[1]]
)
def test_they_equal_the_dense_product(product, shape, kind):
    weights, point = cp.Variable(shape), np.array([1.0, -2.0, 3.0])
    expected = product(np.diag(point + 1), B)
    result = cp.Variable(expected.shape)
    tie = result == product(cp.diag(weights + 1), kind(B))
    cp.Problem(cp.Minimize(0), [tie, weights == point.reshape(shape)]).solve()
    np.testing.assert_allclose(result.value, expected, atol=1e-6)


@pytest.mark.parametrize("factor", [np.ones((3000, 2)), sp.eye_array(3000, format="csr")])
def test_memory_follows_the_nonzeros(factor):
    weights = cp.Variable(3000)
    product = cp.diag(weights) @ factor
    tracemalloc.start()
    problem = cp.Problem(cp.Minimize(cp.sum(product)), [weights >= 1])
    assert problem.solve(solver="HIGHS") == pytest.approx(factor.sum())
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 2e7
