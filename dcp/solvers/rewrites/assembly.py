"""Building a sparse matrix around large blocks, with as few passes over them as possible."""

from __future__ import annotations

from typing import TypeAlias

import numpy as np
import scipy.sparse as sp

from dcp.cone_program import Indices, Vector

Matrix: TypeAlias = Vector | sp.csr_array | sp.csc_array

# Rows transposed at a time, few enough to stay in cache.
_BAND = 128


def product(uses: sp.csc_array, matrix: Matrix) -> sp.csc_array:
    """`uses @ matrix`, where `uses` has at most one entry in each column."""
    if not isinstance(matrix, np.ndarray):
        return sp.csc_array(uses @ matrix)
    rows, width = np.unique(uses.indices), matrix.shape[1]
    index = _index_type(len(rows) * width, *uses.shape)
    values = (uses.tocsr()[rows] @ matrix).ravel("F")
    indptr = np.arange(width + 1, dtype=index) * index(len(rows))
    indices: np.ndarray = np.tile(rows.astype(index), width)
    return sp.csc_array((values, indices, indptr), shape=(uses.shape[0], width))


def with_product(
    rest: sp.csc_array, uses: sp.csc_array, matrix: Matrix, columns: Indices
) -> sp.csc_array:
    """`rest` plus `uses @ matrix` in the given columns.

    Usually the columns are adjacent and alike in what else they hold. A dense matrix can then be
    written straight into its place.
    """
    rows = uses.indices
    in_order = len(rows) == uses.shape[1] and (np.diff(rows) > 0).all()
    if (
        isinstance(matrix, np.ndarray)
        and matrix.size
        and in_order
        and (np.diff(columns) == 1).all()
    ):
        ends = rest.indptr[columns[0] : columns[-1] + 2]
        if np.ptp(np.diff(ends)) == 0:
            neighbours = rest.indices[ends[0] : ends[-1]].reshape(len(columns), -1)
            above = int((neighbours[0] < rows[0]).sum())
            if (neighbours[:, :above] < rows[0]).all() and (neighbours[:, above:] > rows[-1]).all():
                return _insert(rest, uses, matrix, int(columns[0]), above)
    return total([rest, into_columns(product(uses, matrix), columns, rest.shape[1])])


def _insert(
    rest: sp.csc_array, uses: sp.csc_array, matrix: Vector, column: int, above: int
) -> sp.csc_array:
    """Put the scaled matrix after the first `above` entries of each column from `column` on."""
    height, width = matrix.shape
    first, last = int(rest.indptr[column]), int(rest.indptr[column + width])
    index = _index_type(rest.nnz + matrix.size, *rest.shape)

    def around_a_hole(old: np.ndarray, kind: type) -> tuple[np.ndarray, np.ndarray]:
        new: np.ndarray = np.empty(len(old) + matrix.size, kind)
        new[:first], new[last + matrix.size :] = old[:first], old[last:]
        table = new[first : last + matrix.size].reshape(width, -1)
        kept = old[first:last].reshape(width, -1)
        table[:, :above], table[:, above + height :] = kept[:, :above], kept[:, above:]
        return new, table[:, above : above + height]

    indices, hole = around_a_hole(rest.indices, index)
    hole[:] = uses.indices.astype(index)
    values, hole = around_a_hole(rest.data, float)
    band = height if matrix.flags.f_contiguous else _BAND
    for row in range(0, height, band):
        hole[:, row : row + band] = matrix[row : row + band].T
    if (uses.data != 1).any():
        hole *= uses.data
    filled = np.clip(np.arange(len(rest.indptr)) - column, 0, width)
    parts = values, indices, (rest.indptr + height * filled).astype(index)
    whole = sp.csc_array(parts, shape=rest.shape)
    # Solvers would treat stored zeros as entries, in every factorisation.
    if not matrix.all():
        whole.eliminate_zeros()
    return whole


def _index_type(*counts: int) -> type:
    return np.int32 if max(counts) < 2**31 else np.int64


def into_columns(block: sp.csc_array, columns: Indices, width: int) -> sp.csc_array:
    """A matrix of the given width that has the block in the given columns."""
    if (np.diff(columns) < 0).any():
        order = np.argsort(columns)
        block, columns = block[:, order], columns[order]
    indptr = block.indptr[np.searchsorted(columns, np.arange(width + 1))]
    wide = sp.csc_array((block.data, block.indices, indptr), shape=(block.shape[0], width))
    return _narrow(wide)


def _narrow(matrix: sp.csc_array) -> sp.csc_array:
    """Use short indices where they fit, so that a sum does not widen those of a large term."""
    if _index_type(matrix.nnz, *matrix.shape) is np.int32:
        matrix.indices = matrix.indices.astype(np.int32, copy=False)
        matrix.indptr = matrix.indptr.astype(np.int32, copy=False)
    return matrix


def total(terms: list[sp.csc_array]) -> sp.csc_array:
    """The sum, smallest terms first and in pairs, so that a large term is copied few times."""
    terms = [_narrow(term) for term in terms]
    while len(terms) > 1:
        terms.sort(key=lambda term: term.nnz)
        terms = [*terms[2:], terms[0] + terms[1]]
    terms[0].sort_indices()
    return terms[0]
