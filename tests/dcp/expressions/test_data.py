"""NumPy, SciPy and pandas mix with expressions, and keep their own meaning."""

import subprocess
import sys

import numpy as np
import pandas as pd
import pytest
import scipy.sparse as sp
from hypothesis import given
from hypothesis import strategies as st
from hypothesis.extra import numpy as arrays

import dcp as cp

A = np.arange(6.0).reshape(2, 3)
POINT = np.array([1.0, -2.0, 4.0])


def pinned(expression, variable, value):
    """The value that a solver finds for an expression when its variable is fixed."""
    result = cp.Variable(expression.shape)
    cp.Problem(cp.Minimize(0), [variable == value, result == expression]).solve()
    return result.value


@given(st.data())
def test_any_numpy_index_means_what_it_does_in_numpy(data):
    shape = data.draw(arrays.array_shapes(max_dims=3, max_side=3))
    key = data.draw(
        arrays.basic_indices(shape, allow_newaxis=True)
        | arrays.integer_array_indices(shape)
        | arrays.arrays(bool, shape)
    )
    value = np.arange(np.prod(shape), dtype=float).reshape(shape)
    x = cp.Variable(shape)
    np.testing.assert_allclose(pinned((2 * x + 1)[key], x, value), 2 * value[key] + 1, atol=1e-6)


@pytest.mark.parametrize(
    "kind", [np.array, np.ndarray.tolist, sp.csr_matrix, sp.coo_array, sp.lil_matrix, pd.DataFrame]
)
def test_every_kind_of_matrix_multiplies(kind):
    x = cp.Variable(3)
    np.testing.assert_allclose(pinned(cp.sum(kind(A) @ x), x, POINT), (A @ POINT).sum(), atol=1e-7)
    np.testing.assert_allclose(pinned(x @ kind(A.T), x, POINT), A @ POINT, atol=1e-7)


def test_a_series_works_on_either_side():
    x, series = cp.Variable(3, value=POINT), pd.Series([3, 2, 1], index=list("abc"))
    assert (series @ x).value == (x @ series).value == 3
    np.testing.assert_array_equal((series * x - series).value, [0, -6, 3])
    np.testing.assert_array_equal((series <= x).violation(), [2, 4, 0])
    with pytest.raises(TypeError, match="matmul"):
        _ = pd.DataFrame(A) @ x <= 1


def test_lists_and_arrays_of_expressions_are_stacked():
    t = cp.Variable(value=2.0)
    np.testing.assert_array_equal(cp.abs([[t, -1], [-3 * t, 4]]).value, [[2, 1], [6, 4]])
    assert cp.sum(np.array([t, t + 1])).value == 5
    assert sum(cp.hstack([t, t])).value == 4


def test_numpy_functions_work_or_name_their_replacement():
    X = cp.Variable((2, 3), value=A)
    for function in (np.sum, np.mean, np.cumsum, np.diff, np.ravel, np.transpose, np.exp, np.abs):
        np.testing.assert_allclose(function(X).value, function(A))
    np.testing.assert_array_equal(np.reshape(X, (3, 2)).value, A.reshape(3, 2))
    np.testing.assert_array_equal(np.hstack([A, X]).value, np.hstack([A, A]))
    with pytest.raises(TypeError, match=r"dcp\.norm"):
        np.linalg.norm(X)
    with pytest.raises(TypeError, match="Use @"):
        np.dot(X, POINT)


def test_a_star_is_entry_by_entry_and_reshape_is_by_columns():
    X = cp.Variable((2, 3), value=A)
    np.testing.assert_array_equal((A * X).value, A * A)
    np.testing.assert_array_equal(cp.vec(X).value, A.ravel("F"))
    np.testing.assert_array_equal(X.reshape(3, 2).value, A.reshape(3, 2, order="F"))


@pytest.mark.parametrize("size", [3, 3000])
def test_later_changes_to_an_array_do_not_reach_the_model(size):
    data, index = np.ones(size), np.array([0])
    x = cp.Variable(size, value=np.arange(size))
    expression = (x + data)[index]
    data[:], index[:] = 7, 1
    assert expression.value == [1]


def test_empty_constraints_hold_and_empty_sums_are_zero():
    x, nothing = cp.Variable(3), cp.Variable(0)
    cost = cp.sum(x[[]]) + cp.sum_squares(nothing) + cp.norm1(x[3:]) + np.ones(0) @ nothing
    empty = x[np.zeros(3, bool)] >= 5
    problem = cp.Problem(cp.Minimize(cost + cp.sum(x)), [x >= 1, empty, nothing == 1])
    assert problem.solve() == pytest.approx(3)
    assert nothing.value.shape == empty.dual_value.shape == (0,)


def test_infinite_bounds_are_dropped():
    x = cp.Variable(3)
    lower = x >= np.array([-np.inf, 1, 2])
    problem = cp.Problem(cp.Minimize(cp.sum_squares(x + 1)), [lower, x <= np.inf])
    assert problem.solve() == pytest.approx(13)
    assert problem.get_problem_data("SCS")[0]["A"].shape[0] == 3 + 2
    np.testing.assert_allclose(lower.dual_value, [0, 4, 6], atol=1e-6)
    assert cp.Problem(cp.Minimize(0), [x >= np.inf]).solve() == np.inf


def test_importing_loads_no_solver_table_or_plot():
    heavy = ["scs", "ecos", "osqp", "clarabel", "highspy", "pyscipopt", "cvxpy", "pandas"]
    heavy += ["matplotlib", "scipy"]
    code = f"import sys, dcp; print([name for name in {heavy} if name in sys.modules])"
    assert subprocess.check_output([sys.executable, "-c", code], text=True).strip() == "[]"
