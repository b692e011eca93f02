"""The units in which a program's data is nearest to one.

They minimise the squared logarithms of the entries, as in the method of Curtis and Reid, which
undoes any change of units exactly. `b` is fitted as one more column, and the objective as one more
row. The factors are powers of two, so nothing is rounded.
"""

from __future__ import annotations

import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np
import scipy.sparse as sp

from dcp.cone_program import Cone, ConeProgram, Indices, Vector
from dcp.solvers.matrices import (
    cone_of_each_row,
    entry_columns,
    largest,
    mixing,
    rotated_cones,
    rotated_parts,
    variable_bounds,
)

# A change of units by less than this is within what every solver does for itself.
SLIGHT = 100.0
# A fit has settled once no factor moves by this power of two, which is 1.4 %.
_SETTLED = 0.02
# With at most four fits, this bounds the work at a few hundred products with the matrix.
_MOST_SWEEPS = 60
# An entry this many powers of two below the largest of its row and of its column is
# taken for noise or the tail of a kernel, and the fit is made again with little weight on it.
_NEGLIGIBLE = 8.0
_MOST_FITS = 4
# Beyond this power of two a factor times a dual could overflow.
_WIDEST = 900


class Units(NamedTuple):
    """The program becomes `rows * (b - A (columns * x))` in the cones; `cost` scales the cost.

    Attributes:
        before, after: maps of the rows that take a cone's parts apart and join them again, so
            that each part can have its own factor.
    """

    rows: Vector
    columns: Vector
    cost: float
    before: sp.csr_array | None = None
    after: sp.csr_array | None = None

    @property
    def row_maps(self) -> list[sp.csr_array]:
        """The maps to apply in turn. In their product a small part would be rounded away."""
        maps = (self.before, sp.diags_array(self.rows, format="csr"), self.after)
        return [each for each in maps if each is not None]

    @property
    def largest_change(self) -> float:
        """The factor that is furthest from one, either way."""
        factors = np.concatenate([self.rows, self.columns, [self.cost]])
        return float(np.exp(np.abs(np.log(factors[factors > 0])).max()))


class _Entries(NamedTuple):
    """Logarithms of entries, with their places. A quadratic term has degree two in its column."""

    logs: Vector
    row: Indices
    column: Indices
    degree: Vector


def power_of_two(size: float) -> float:
    """The nearest one."""
    return 2.0 ** round(math.log2(size))


def cost_unit(program: ConeProgram, columns: Vector) -> float:
    """The factor that brings the largest term of the objective near to one."""
    curvature = 0.0 if program.P is None else largest(program.P.diagonal() * columns**2)
    return 1 / power_of_two(max(largest(np.abs(program.c) * columns), curvature) or 1.0)


def uniform_units(program: ConeProgram, magnitude: float) -> Units:
    """One unit for all variables, near to `magnitude`, which leaves every matrix as it is."""
    unit = power_of_two(magnitude)
    rows, columns = np.full(len(program.b), 1 / unit), np.full(len(program.c), unit)
    return Units(rows, columns, cost_unit(program, columns))


def balance(program: ConeProgram, *, matrix_only: bool = False) -> Units:
    """Units for a program without links. Integers keep theirs.

    Args:
        matrix_only: fit `A` alone, and leave the shape of each cone as it is.
    """
    m, n = program.A.shape
    heads = program.integers[:0] if matrix_only else rotated_cones(program.A, program.cones)
    triples = np.arange(m)[program.cones.rows().get(Cone.EXPONENTIAL, slice(0))][::3]
    before = after = None
    if len(heads):
        before, after = rotated_parts(m, heads)
        program = replace(program, A=sp.csc_array(before @ program.A), b=before @ program.b)
    movable = np.ones(n + 1)
    if len(program.integers):
        movable[program.integers] = movable[n] = 0.0
    entries, freedom = _entries(program, matrix_only), _row_freedom(program, heads, matrix_only)
    rows, columns = _robust_fit(entries, freedom, movable)
    if len(triples) and not matrix_only:
        # `(x, y, z)` is in the exponential cone if `(x + y log k, y, k z)` is. That freedom is used
        # second, so that it takes up only what no plain change of units can.
        own = sp.eye_array(m + 1, format="csc")[:, triples + 2]
        left = entries.logs + rows[entries.row] + entries.degree * columns[entries.column]
        more = _robust_fit(entries._replace(logs=left), sp.hstack([freedom, own], "csr"), movable)
        rows, columns = np.clip(rows + more[0], -_WIDEST, _WIDEST), columns + more[1]
        one, logs = np.ones(len(triples)), math.log(2) * (rows[triples + 2] - rows[triples])
        shift = mixing(m, triples, triples + 1, np.array([[one, logs], [0 * one, one]]))
        after = shift if after is None else shift @ after
    return Units(np.exp2(rows[:m]), np.exp2(columns[:n]), float(np.exp2(rows[m])), before, after)


def _entries(program: ConeProgram, matrix_only: bool) -> _Entries:
    (m, n), everything = program.A.shape, np.arange(len(program.c))
    data, b = without_big_m(program)
    diagonal = np.zeros(n) if program.P is None else program.P.diagonal()
    values = np.concatenate([data, b, program.c, diagonal])
    if matrix_only:
        values[len(data) :] = 0.0
    row = np.concatenate([program.A.indices, np.arange(m), np.full(2 * n, m)])
    column = np.concatenate([entry_columns(program.A), np.full(m, n), everything, everything])
    degree = np.append(np.ones(len(values) - n), np.full(n, 2.0))
    used = values != 0
    return _Entries(np.log2(np.abs(values[used])), row[used], column[used], degree[used])


def without_big_m(program: ConeProgram) -> tuple[Vector, Vector]:
    """The entries of `A` and `b`, with the booleans of mixed inequalities set to their tight side.

    How far a boolean can relax a row says nothing about the units of the row.
    """
    A, b, cones = program.A, program.b, program.cones
    if not len(program.integers):
        return A.data, b
    is_boolean = booleans(program)[entry_columns(A)]
    mixed = np.bincount(A.indices, ~is_boolean & (A.data != 0), len(b)) > 0
    mixed[: cones.zero] = mixed[cones.zero + cones.nonnegative :] = False
    switches = is_boolean & mixed[A.indices]
    tight = b - np.bincount(A.indices, np.maximum(A.data, 0.0) * switches, len(b))
    return np.where(switches, 0.0, A.data), np.where(np.abs(tight) < np.abs(b), tight, b)


def booleans(program: ConeProgram) -> np.ndarray:
    """Which variables are integers between zero and one."""
    lower, upper = variable_bounds(program)
    whole = np.zeros(len(program.c), bool)
    whole[program.integers] = True
    return whole & (lower > -1) & (upper < 2)


def _row_freedom(program: ConeProgram, heads: Indices, matrix_only: bool) -> sp.csr_array:
    """The exponents of the rows and the objective, as a linear map of free parameters.

    A cone has one for all its rows. `(a, b, v)` with `v^2 <= ab`, and a power cone, can also trade
    the first part against the second. A matrix has one for each of its rows and columns alike.
    """
    cones, m = program.cones, len(program.b)
    owner = np.append(cone_of_each_row(cones), m)
    rows, parameters, weights, count = [np.arange(m + 1)], [owner], [np.ones(m + 1)], m + 1
    if not matrix_only:
        spans = cones.rows()
        powers = np.arange(m)[spans.get(Cone.POWER, slice(0))][::3]
        first, share = np.append(heads, powers), np.append(np.full(len(heads), 0.5), cones.power)
        rows += [first, first + 1]
        parameters += 2 * [count + np.arange(len(first))]
        weights += [2 * (1 - share), -2 * share]
        count += len(first)
        start = spans.get(Cone.SEMIDEFINITE, slice(0, 0)).start
        for order in cones.semidefinite.tolist():
            i, j = np.triu_indices(order)
            rows += 2 * [start + np.arange(len(i))]
            parameters += [count + i, count + j]
            weights.append(np.ones(2 * len(i)))
            start, count = start + len(i), count + order
    places = np.concatenate(rows), np.concatenate(parameters)
    return sp.csr_array((np.concatenate(weights), places), shape=(m + 1, count))


def _robust_fit(entries: _Entries, freedom: sp.csr_array, movable: Vector) -> tuple[Vector, Vector]:
    """The exponents of the rows and of the columns, with the entries that count near to one."""
    weights = np.ones(len(entries.logs))
    logs, row, column, degree = entries
    unknowns = np.zeros(freedom.shape[1] + len(movable))
    for _ in range(_MOST_FITS):
        unknowns = _fit(entries, weights, freedom, movable, unknowns)
        parameters, columns = np.split(unknowns, [freedom.shape[1]])
        scaled = logs + (freedom @ parameters)[row] + degree * columns[column]
        tops = [np.full(size, -np.inf) for size in (freedom.shape[0], len(movable))]
        np.maximum.at(tops[0], row, scaled)
        np.maximum.at(tops[1], column, scaled)
        depth = np.minimum(tops[0][row], tops[1][column]) - scaled
        last, weights = weights, np.square(np.square(_NEGLIGIBLE / np.maximum(depth, _NEGLIGIBLE)))
        if (np.abs(weights - last) < last / 2).all():
            break
    # Moving b is the same as moving every row one way and every variable the other.
    m, shift = freedom.shape[0] - 1, columns[-1]
    parameters[:m] += shift
    columns = np.round(columns - shift)
    rows = freedom @ np.round(parameters)
    costs = (logs + degree * columns[column])[row == m]
    rows[m] = -np.round(np.average(costs, weights=weights[row == m])) if len(costs) else 0.0
    return rows, columns


def _fit(
    entries: _Entries, weights: Vector, freedom: sp.csr_array, movable: Vector, start: Vector
) -> Vector:
    """Least squares by conjugate gradients, which spreads a unit along a chain of rows quickly.

    The unknowns are the parameters of the rows, and then the exponents of the columns.
    """
    logs, row, column, degree = entries
    (height, split), width, weighted = freedom.shape, len(movable), weights * degree
    coupling = sp.coo_array((weighted, (row, column)), shape=(height, width))
    of_rows = np.bincount(row, weights, height)
    of_columns = np.bincount(column, weighted * degree, width)
    gather, back = freedom.T.tocsr(), coupling.T

    def normal_times(unknowns: Vector) -> Vector:
        rows, columns = freedom @ unknowns[:split], unknowns[split:]
        upper = gather @ (of_rows * rows + coupling @ columns)
        return np.concatenate([upper, (back @ rows + of_columns * columns) * movable])

    target = -np.append(
        gather @ np.bincount(row, weights * logs, height),
        np.bincount(column, weighted * logs, width) * movable,
    )
    diagonal = np.maximum(np.append(gather.power(2) @ of_rows, of_columns), 1e-9)
    unknowns, residual = start.copy(), target - normal_times(start)
    direction = scaled = residual / diagonal
    size = residual @ scaled
    for _ in range(_MOST_SWEEPS):
        if largest(np.abs(scaled)) < _SETTLED:
            break
        product = normal_times(direction)
        step = size / (direction @ product)
        unknowns += step * direction
        residual -= step * product
        scaled = residual / diagonal
        size, previous = residual @ scaled, size
        direction = scaled + size / previous * direction
    return unknowns
