"""Working sets, tiles and single precision, which only large blocks set off."""

import numpy as np
import pytest
import scipy.sparse as sp

from dcp.solvers.dense.links import Links, Piece
from dcp.solvers.dense.tiles import Tiles
from tests.dcp.solvers.dense import shapes
from tests.dcp.solvers.dense.oracles import (
    assert_infeasible,
    assert_optimal,
    assert_unbounded,
    solve,
)
from tests.dcp.solvers.dense.programs import Builder
from tests.dcp.solvers.dense.shapes import make, plain


def bumps(rows, columns, width=0.03):
    """A matrix like a dose matrix: smooth, nonnegative and local, with its rows in no order."""
    rng = np.random.default_rng(0)
    distance = rng.random((rows, 1)) - np.linspace(0, 1, columns)
    values = np.exp(-((distance / width) ** 2)) * rng.uniform(0.5, 1, (rows, columns))
    return sp.csr_array(np.where(values > 1e-3, values, 0))


def capped_fit(cap):
    p = Builder()
    x = p.nonnegative(500, cost=0.01)
    p.magnitude(50, (1, p.link(bumps(300, 500), x)), cost=0.01)
    p.at_most(cap, (1, p.link(bumps(12_000, 500, width=0.02), x)))
    return p.program()


@pytest.fixture(scope="module")
def cold():
    return solve(capped_fit(35))


def test_every_bound_holds_though_few_rows_are_worked_on(cold):
    assert_optimal(capped_fit(35), cold)
    assert cold.x[-12_000:].max() == pytest.approx(35, abs=1e-5)
    assert max(rows for rows, _ in cold.extra["working_sets"]) < 4000


def test_a_start_seeds_the_working_sets(cold):
    warm = solve(capped_fit(34), cold.x)
    assert_optimal(capped_fit(34), warm)
    assert warm.extra["working_sets"][0][1] < cold.extra["working_sets"][0][1]


def test_a_start_that_pins_every_input_is_recovered_from(cold):
    assert_optimal(capped_fit(35), solve(capped_fit(35), 0 * cold.x))


@pytest.mark.parametrize("shape", [shapes.standard_form, shapes.simplex, shapes.box])
def test_inputs_at_their_bounds_leave_the_working_set(shape):
    program = make(shape, plain, 400, 3000)
    answer = solve(program)
    assert_optimal(program, answer)
    assert answer.extra["working_sets"][-1][1] < 3000


@pytest.mark.parametrize("shape", [shapes.inequality_form, shapes.minimax, shapes.svm])
def test_slack_rows_leave_the_working_set(shape):
    program = make(shape, plain, 12_000, 130)
    answer = solve(program)
    assert_optimal(program, answer)
    assert answer.extra["working_sets"][-1][0] < 12_000


def test_certificates_cover_the_rows_that_were_left_out():
    program = make(shapes.infeasible, plain, 12_000, 40)
    assert_infeasible(program, solve(program))
    program = make(shapes.unbounded, plain, 12_000, 40)
    assert_unbounded(program, solve(program))


@pytest.mark.parametrize("single", [False, True])
def test_tiles_skip_zeros_and_give_the_same_products(single):
    matrix, rng = bumps(10_000, 1700, width=0.02), np.random.default_rng(0)
    links = Links((Piece(matrix, slice(0, 10_000), np.arange(1700)),), *map(np.ones, matrix.shape))
    rows, columns = np.arange(100, 10_000), np.arange(50, 1700)
    tiles, expected = Tiles.cut(links, rows, columns), matrix[rows][:, columns].toarray()
    assert sum(np.prod(tile.values.shape) for tile in tiles.tiles) < expected.size / 2
    weights, x = rng.random(len(rows)), rng.random(len(columns))
    np.testing.assert_allclose(tiles.times(x), expected @ x)
    np.testing.assert_allclose(tiles.transposed_times(weights), weights @ expected)
    lower = np.tril(tiles.column_gram(weights, single))
    product = lower @ x + np.tril(lower, -1).T @ x
    np.testing.assert_allclose(
        product, (weights * (expected @ x)) @ expected, 1e-5 if single else 1e-12
    )
