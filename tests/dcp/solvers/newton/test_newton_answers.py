"""NEWTON against HiGHS, Clarabel and the optimality conditions."""

import pytest

from dcp.solvers import Claim, Newton, Settings
from tests.dcp.solvers.dense import shapes
from tests.dcp.solvers.dense.oracles import (
    assert_infeasible,
    assert_optimal,
    assert_unbounded,
    optimum,
)
from tests.dcp.solvers.dense.shapes import SOLVABLE, make, plain, without_links
from tests.dcp.solvers.programs import objective

each_size = pytest.mark.parametrize("size", [(90, 20), (24, 60)], ids=["tall", "wide"])
each_shape = pytest.mark.parametrize("shape", [s for s in SOLVABLE if s != shapes.quadratic_form])


def solve(program):
    return Newton().solve(program, Settings(feastol=1e-9), None)


@each_size
@pytest.mark.parametrize(
    "data", [plain, shapes.low_rank, shapes.mostly_zero, shapes.uneven_columns]
)
@each_shape
def test_optimum_and_duals(shape, data, size):
    program = make(shape, data, *size)
    answer = solve(program)
    assert_optimal(program, answer)
    assert objective(program, answer.x) == pytest.approx(optimum(program), rel=1e-5, abs=1e-5)


@each_shape
def test_a_block_written_out_as_rows(shape):
    program = without_links(make(shape, plain, 40, 10, seed=1))
    assert_optimal(program, solve(program))


def test_infeasibility_is_proved():
    program = make(shapes.infeasible, plain, 90, 20)
    assert_infeasible(program, solve(program))


def test_infeasibility_that_it_cannot_prove_is_not_called_solved():
    assert solve(make(shapes.infeasible, plain, 24, 60)).claim in (Claim.INFEASIBLE, Claim.STALLED)


@each_size
def test_unboundedness_is_proved(size):
    program = make(shapes.unbounded, plain, *size)
    assert_unbounded(program, solve(program))


def test_a_quadratic_form_of_the_outputs_is_declined():
    assert "several rows" in Newton().declines(make(shapes.quadratic_form, plain, 90, 20))
