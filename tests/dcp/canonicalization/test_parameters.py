"""Parameters go wherever constants do, and a re-solve touches only what changed."""

import numpy as np
import pytest
import scipy.sparse as sp

import dcp as cp


def program(problem):
    return problem.get_problem_data("SCS")[2]


def test_products_and_functions_of_parameters_need_no_rules():
    x = cp.Variable()
    a, b = cp.Parameter(pos=True), cp.Parameter(pos=True)
    problem = cp.Problem(cp.Minimize(a * b * cp.square(x) - cp.log(a) * x / b))
    for a.value, b.value in [(2, 3), (5, 3), (5, 0.5), (1, 1)]:
        expected = -((np.log(a.value) / b.value) ** 2) / (4 * a.value * b.value)
        assert problem.solve() == pytest.approx(expected, abs=1e-7)


@pytest.mark.parametrize("solver", [None, "OSQP", "SCS", "HIGHS"])
@pytest.mark.parametrize("shape", [(8, 3), (400, 60)])
def test_a_matrix_parameter_is_refitted(shape, solver):
    random = np.random.default_rng(0)
    A, b, x = cp.Parameter(shape), cp.Parameter(shape[0]), cp.Variable(shape[1])
    problem = cp.Problem(cp.Minimize(cp.sum_squares(A @ x - b)))
    for matrix in (random.normal(size=shape), np.eye(*shape), sp.eye_array(*shape, k=-1)):
        A.value, b.value = matrix, random.normal(size=shape[0])
        problem.solve(solver=solver)
        expected = np.linalg.lstsq(sp.csr_array(matrix).toarray(), b.value)[0]
        np.testing.assert_allclose(x.value, expected, atol=1e-4)


def test_unchanged_fields_are_shared_with_the_last_program():
    x = cp.Variable(3)
    weight, bound, slope = (cp.Parameter(nonneg=True, value=1.0) for _ in range(3))
    problem = cp.Problem(cp.Minimize(weight * cp.sum_squares(x) + x[0]), [slope * x >= bound])
    first = program(problem)
    bound.value = 2.0
    second = program(problem)
    assert second.A is first.A and second.P is first.P and second.c is first.c
    np.testing.assert_array_equal([first.b, second.b], [[-1] * 3, [-2] * 3])
    weight.value, slope.value = 3.0, 0.0
    third = program(problem)
    assert third.b is second.b and third.A.indices is first.A.indices
    np.testing.assert_array_equal(third.P.toarray(), 6 * np.eye(3))


def test_a_value_edited_in_place_is_noticed_and_checked():
    x, floor = cp.Variable(2), cp.Parameter(2, nonneg=True, value=[1, 2])
    problem = cp.Problem(cp.Minimize(cp.sum(x)), [x >= floor])
    assert problem.solve() == pytest.approx(3)
    floor.value[0] = 5
    assert problem.solve() == pytest.approx(7)
    floor.value[0] = -5
    with pytest.raises(ValueError, match="nonneg"):
        problem.solve()
    floor.value = [0, 1]
    assert problem.solve() == pytest.approx(1)


def test_a_bound_can_become_infinite_and_finite_again():
    top = cp.Parameter(2)
    x = cp.Variable(2, bounds=(None, top))
    problem = cp.Problem(cp.Minimize(cp.sum_squares(x - 3)))
    for top.value, expected in [([1, 2], 5), ([np.inf, 2], 1), ([1, np.inf], 4), ([2, 2], 2)]:
        assert problem.solve(solver="OSQP") == pytest.approx(expected, abs=1e-4)


def test_the_exponent_of_a_cone_can_be_a_parameter():
    z, alpha = cp.Variable(), cp.Parameter()
    problem = cp.Problem(cp.Maximize(z), [cp.PowCone3D(16, 1, z, alpha)])
    for alpha.value in (0.25, 0.5):
        assert problem.solve() == pytest.approx(16**alpha.value, rel=1e-6)


def test_a_callback_supplies_the_value():
    x, p = cp.Variable(), cp.Parameter(value=2)
    problem = cp.Problem(cp.Minimize(x), [x >= cp.CallbackParam(lambda: p.value**2)])
    assert problem.solve() == pytest.approx(4)
    p.value = 3
    assert problem.solve() == pytest.approx(9)


def test_a_solve_says_whether_it_was_warm():
    x, p = cp.Variable(4), cp.Parameter(4, value=np.ones(4))
    problem = cp.Problem(cp.Minimize(cp.sum_squares(x - p)), [x <= 0.5])
    warm = []
    for warm_start in (True, True, False):
        p.value = p.value + 1
        problem.solve(solver="OSQP", warm_start=warm_start)
        warm.append(problem.solver_stats.warm_started)
    assert warm == [False, True, False]
