"""Small operations on sparse matrices that re-solves need to be cheap."""

from __future__ import annotations

import numpy as np

from dcp import lazy_sparse as sp
from dcp.cone_program import Cone, ConeProgram, Cones, Indices, Vector


def entry_columns(matrix: sp.csc_array) -> Indices:
    """The column of each stored entry."""
    return np.repeat(np.arange(matrix.shape[1]), np.diff(matrix.indptr))


def with_values(matrix: sp.csc_array, values: Vector) -> sp.csc_array:
    """The same pattern with other values, without the cost of SciPy's constructor."""
    twin = object.__new__(type(matrix))
    twin.__dict__.update(matrix.__dict__, data=values)
    return twin


def same_pattern(first: sp.csc_array | None, second: sp.csc_array | None) -> bool:
    """Whether two matrices store the same entries, or are both absent."""
    if first is None or second is None or first is second:
        return first is second
    if first.indices is second.indices and first.indptr is second.indptr:
        return True
    return (
        first.shape == second.shape
        and np.array_equal(first.indptr, second.indptr)
        and np.array_equal(first.indices, second.indices)
    )


def same_cones(first: Cones, second: Cones) -> bool:
    """Whether two products of cones are equal."""
    return first is second or all(
        np.array_equal(value, vars(second)[name]) for name, value in vars(first).items()
    )


def upper_triangle(matrix: sp.csc_array | None, order: int) -> tuple[sp.csc_matrix, Indices]:
    """The upper triangle, explicit zeros included, and where its values lie in `matrix.data`."""
    if matrix is None:
        return sp.csc_matrix((order, order)), np.zeros(0, np.intp)
    kept = np.flatnonzero(matrix.indices <= entry_columns(matrix))
    parts = matrix.data[kept], matrix.indices[kept], np.searchsorted(kept, matrix.indptr)
    return sp.csc_matrix(parts, shape=matrix.shape), kept


def enlarged(matrix: sp.csc_array, rows: int, columns: int) -> sp.csc_array:
    """The matrix with empty rows and columns appended, to the given shape."""
    indptr = np.pad(matrix.indptr, (0, columns - matrix.shape[1]), mode="edge")
    return sp.csc_array((matrix.data, matrix.indices, indptr), shape=(rows, columns))


def cone_sizes(cones: Cones) -> Indices:
    """The number of rows of each cone that is not zero or nonnegative."""
    triangles = cones.semidefinite * (cones.semidefinite + 1) // 2
    triples = np.full(cones.exponential + len(cones.power), 3)
    return np.concatenate([cones.second_order, triangles, triples])


def rotated_cones(A: sp.csc_array, cones: Cones) -> Indices:
    """The first rows of the second-order cones that begin `(a + b, a - b)`.

    They are told by their first two rows having fewer entries once turned into `(a, b)`.
    """
    sizes = cones.second_order
    heads = (cones.zero + cones.nonnegative + np.cumsum(sizes) - sizes)[sizes > 2]
    if not len(heads):
        return heads
    rows = A.tocsr()
    first, second = rows[heads], rows[heads + 1]
    before = (first != 0).sum(axis=1) + (second != 0).sum(axis=1)
    after = (first != second).sum(axis=1) + (first != -second).sum(axis=1)
    return heads[(after < before) | (before == 0)]


def mixing(length: int, first: Indices, second: Indices, blocks: Vector) -> sp.csr_array:
    """The identity, but for `blocks[:, :, k]` acting on entries `first[k]` and `second[k]`."""
    others = np.delete(np.arange(length), np.append(first, second))
    rows = np.concatenate([others, first, first, second, second])
    columns = np.concatenate([others, first, second, first, second])
    values = np.append(np.ones(len(others)), np.broadcast_to(blocks, (2, 2, len(first))))
    return sp.csr_array((values, (rows, columns)), shape=(length, length))


def largest(values: Vector) -> float:
    """The largest entry, or zero if there is none. It finds a NaN as `max` does, but faster."""
    return values.item(values.argmax()) if len(values) else 0.0


def is_polyhedral(program: ConeProgram) -> bool:
    """Whether every row is a linear equation or inequality."""
    return program.cones.zero + program.cones.nonnegative == len(program.b)


def cone_of_each_row(cones: Cones) -> Indices:
    """A number for each row, which the rows of one curved cone share."""
    linear, sizes = cones.zero + cones.nonnegative, cone_sizes(cones)
    return np.append(np.arange(linear), linear + np.repeat(np.arange(len(sizes)), sizes))


def turn_rotated(length: int, heads: Indices) -> sp.csr_array:
    """The map between `(a + b, a - b)` and `sqrt(2) (a, b)` at each head. It is its own inverse."""
    half_turn = np.array([[1.0, 1.0], [1.0, -1.0]])[:, :, None] * np.sqrt(0.5)
    return mixing(length, heads, heads + 1, half_turn)


def rotated_parts(length: int, heads: Indices) -> tuple[sp.csr_array, sp.csr_array]:
    """The maps from `(a + b, a - b)` to `(a, b)` at each head, and back."""
    join = np.array([[1.0, 1.0], [1.0, -1.0]])[:, :, None]
    return mixing(length, heads, heads + 1, join / 2), mixing(length, heads, heads + 1, join)


def exponentials(program: ConeProgram) -> np.ndarray:
    """Which variables stand for an exponential in the objective, and for nothing else."""
    A, tops = program.A, np.zeros(len(program.b), bool)
    rows = program.cones.rows().get(Cone.EXPONENTIAL, slice(0))
    counts = np.bincount(A.indices, minlength=len(tops))[rows]
    tops[rows][2::3] = (counts[1::3] == 0) & (counts[2::3] == 1) & (program.b[rows][2::3] == 0)
    found = np.bincount(entry_columns(A), tops[A.indices], len(program.c)) > 0
    return found & (np.diff(A.indptr) == 1) & (program.c > 0)


def column_blocks(program: ConeProgram) -> Indices:
    """A number for each variable, the same for those that rows, cones or links tie together.

    SciPy's graph module would take longer to import than a small model takes to solve.
    """
    A, (m, n) = program.A, program.A.shape
    columns, ties = [entry_columns(A)], [n + cone_of_each_row(program.cones)[A.indices]]
    for number, link in enumerate(program.links):
        columns.append(np.append(link.inputs, np.arange(n)[link.outputs]))
        ties.append(np.full(len(columns[-1]), n + m + number))
    first, second = np.concatenate(columns), np.concatenate(ties)
    roots = np.arange(n + m + len(program.links))
    while len(first):
        # Each root joins its least neighbour, and then every path is shortened to one step.
        np.minimum.at(roots, np.maximum(first, second), np.minimum(first, second))
        while not np.array_equal(shorter := roots[roots], roots):
            roots = shorter
        apart = roots[first] != roots[second]
        first, second = roots[first[apart]], roots[second[apart]]
    return roots[:n]


def variable_bounds(program: ConeProgram) -> tuple[Vector, Vector]:
    """The lower and upper bounds that the inequalities in one variable give."""
    A, cones = program.A, program.cones
    alone = np.bincount(A.indices, minlength=A.shape[0]) == 1
    alone[: cones.zero] = alone[cones.zero + cones.nonnegative :] = False
    entries = np.flatnonzero(alone[A.indices] & (A.data != 0))
    columns = A.indptr.searchsorted(entries, side="right") - 1
    slopes = A.data[entries]
    limits = program.b[A.indices[entries]] / slopes + 0.0
    lower, upper = np.full(A.shape[1], -np.inf), np.full(A.shape[1], np.inf)
    np.maximum.at(lower, columns[slopes < 0], limits[slopes < 0])
    np.minimum.at(upper, columns[slopes > 0], limits[slopes > 0])
    return lower, upper
