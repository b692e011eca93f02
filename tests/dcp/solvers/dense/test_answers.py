"""DENSE against HiGHS, Clarabel and the optimality conditions."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from dcp.solvers import Claim
from tests.dcp.solvers.dense import shapes
from tests.dcp.solvers.dense.oracles import (
    assert_infeasible,
    assert_optimal,
    assert_unbounded,
    optimum,
    solve,
)
from tests.dcp.solvers.dense.programs import Builder
from tests.dcp.solvers.dense.shapes import (
    DATA,
    SOLVABLE,
    in_other_units,
    make,
    plain,
    without_links,
)
from tests.dcp.solvers.programs import objective

each_size = pytest.mark.parametrize("size", [(90, 20), (24, 60)], ids=["tall", "wide"])
each_shape = pytest.mark.parametrize("shape", SOLVABLE)
each_data = pytest.mark.parametrize("data", DATA)


@each_size
@each_data
@each_shape
def test_optimum_and_duals(shape, data, size):
    program = make(shape, data, *size)
    answer = solve(program)
    assert_optimal(program, answer)
    assert objective(program, answer.x) == pytest.approx(optimum(program), rel=1e-5, abs=1e-5)


@each_size
@each_shape
def test_a_block_written_out_as_rows(shape, size):
    program = without_links(make(shape, plain, *size, seed=1))
    assert_optimal(program, solve(program))


@each_size
@each_data
def test_infeasibility_is_proved(data, size):
    program = make(shapes.infeasible, data, *size)
    assert_infeasible(program, solve(program))


@each_size
@each_data
def test_unboundedness_is_proved(data, size):
    program = make(shapes.unbounded, data, *size)
    assert_unbounded(program, solve(program))


@settings(max_examples=60)
@given(
    shape=st.sampled_from(SOLVABLE),
    data=st.sampled_from([plain, shapes.low_rank, shapes.repeated, shapes.mostly_zero]),
    seed=st.integers(0, 1000),
    spread=st.sampled_from([1, 3, 6]),
)
def test_units_do_not_change_the_answer(shape, data, seed, spread):
    program, rng = make(shape, data, 90, 20, seed), np.random.default_rng(seed)
    variables, rows, (worth,) = (
        10 ** rng.uniform(-spread, spread, count) for count in (len(program.c), len(program.b), 1)
    )
    answer = solve(in_other_units(program, variables, rows, worth))
    answer.x, answer.y = answer.x * variables, answer.y * rows / worth
    assert_optimal(program, answer, tolerance=1e-5)


def test_inconsistent_duplicate_equalities():
    X, p = np.random.default_rng(0).normal(size=(5, 30)), Builder()
    p.equal(np.arange(10), (1, p.link(np.vstack([X, X]), p.variable(30))))
    assert_infeasible(p.program(), solve(p.program()))


def test_bounds_that_cross():
    p = Builder()
    x = p.nonnegative(5, cost=1.0)
    p.at_most(-1e-3, (1, x[:1]))
    p.at_most(1, (1, p.link(np.ones((30, 5)), x)))
    assert_infeasible(p.program(), solve(p.program()))


def test_a_quadratic_that_is_flat_along_a_descent():
    p = Builder()
    x = p.variable(3, cost=[1.0, -1.0, 0.0])
    p.add_squares(p.link(np.ones((30, 3)), x))
    assert_unbounded(p.program(), solve(p.program()))


def test_a_border_of_hundreds_of_variables():
    """A chain of states, driven by a few outputs of the block."""
    rng, p = np.random.default_rng(0), Builder()
    x = p.nonnegative(30, cost=0.1)
    p.magnitude(1, (1, p.link(rng.random((200, 30)), x)))
    means, states = p.link(rng.random((3, 30)), x), p.variable(300)
    p.equal(0, (1, states[3:]), (-0.9, states[:-3]), (-0.1, np.tile(means, 99)))
    p.equal(5, (1, states[:3]))
    p.add_squares(states)
    answer = solve(p.program())
    assert_optimal(p.program(), answer)
    assert objective(p.program(), answer.x) == pytest.approx(optimum(p.program()), rel=1e-6)


def test_the_order_is_the_shorter_side():
    for rows, columns in (200, 20), (20, 200):
        assert set(solve(make(shapes.svm, plain, rows, columns)).extra["orders"]) == {20}


@each_shape
@pytest.mark.parametrize("guess", ["optimum", "zero", "wild"])
def test_any_start_leads_to_the_optimum(shape, guess):
    program = make(shape, plain, 90, 20, seed=2)
    wild = 100 * np.random.default_rng(0).normal(size=len(program.c))
    start = solve(program).x if guess == "optimum" else wild * (guess == "wild")
    answer = solve(program, start)
    assert answer.warm_started and answer.claim is Claim.SOLVED
    assert_optimal(program, answer)
