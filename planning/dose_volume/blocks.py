"""Parts of a dose matrix, taken in few passes over it: it may have a hundred million entries."""

from __future__ import annotations

from collections.abc import Sequence
from itertools import pairwise
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from planning.model.patient.influence import Influence, Matrix, batches, rows_in_double
from planning.model.values import Indices, Vector


def weighted_sums(
    influence: Influence, sums: Sequence[tuple[Indices, Vector]]
) -> NDArray[np.float64]:
    """For each set of rows and their weights, the weighted dose of a course from each beam."""
    matrix = influence.matrix
    if not (sparse.issparse(matrix) and matrix.format == "csc"):
        return influence.scale * np.array([_weighted_rows(matrix, *each) for each in sums])
    spread = np.zeros((len(sums), influence.voxels))
    for own, (rows, weights) in zip(spread, sums, strict=True):
        own[rows] = weights[: len(rows)]
    beams = (rows_in_double(matrix.T, span) for span in batches(matrix.T))
    return influence.scale * np.hstack([[part @ own for own in spread] for part in beams])


class RoughSums:
    """`weighted_sums` in the matrix's own precision, one at a time. None is computed twice."""

    def __init__(self) -> None:
        self._known: dict[int, Vector] = {}

    def of(self, influence: Influence, rows: Indices, weights: Vector) -> Vector:
        """The weighted dose of a course to some rows, from each beam."""
        spread = np.zeros(influence.voxels, influence.matrix.dtype)
        spread[rows] = weights[: len(rows)]
        if (key := hash(spread.tobytes())) not in self._known:
            self._known[key] = influence.scale * (spread @ influence.matrix).astype(float)
        return self._known[key]


def peak_doses(matrix: Matrix, rows: Indices) -> Vector:
    """The highest entry of each column among some rows."""
    peaks = np.zeros(matrix.shape[1])
    if not (sparse.issparse(matrix) and matrix.format == "csc"):
        for batch in batches(matrix, len(rows)):
            highest = matrix[rows[batch]].max(axis=0)
            highest = highest.toarray() if sparse.issparse(highest) else highest
            np.maximum(peaks, highest.ravel(), out=peaks)
        return peaks
    is_wanted = np.zeros(matrix.shape[0], bool)
    is_wanted[rows] = True
    for column, (start, stop) in enumerate(pairwise(matrix.indptr)):
        counted = is_wanted.take(matrix.indices[start:stop])
        peaks[column] = (matrix.data[start:stop] * counted).max(initial=0.0)
    return peaks


def _weighted_rows(matrix: Matrix, rows: Indices, weights: Vector) -> Any:
    own = weights[: len(rows)]
    return sum(own[batch] @ matrix[rows[batch]] for batch in batches(matrix, len(rows)))


def scaled_block(influence: Influence, rows: Indices, columns: Indices, unit: float) -> Matrix:
    """A new matrix of the dose of a course to some rows, per `unit` weight of some beams."""
    matrix, factor = influence.matrix, unit * influence.scale
    if not sparse.issparse(matrix):
        return np.multiply(matrix[np.ix_(rows, columns)], factor, dtype=float)
    # Picking many rows out of compressed columns is slower than converting them all.
    block = _rows_of(matrix.tocsr(), rows) if 10 * len(rows) > influence.voxels else matrix[rows]
    block = (block[:, columns] if len(columns) < influence.beams else block).tocsr()
    entries = np.multiply(block.data, factor, dtype=float)
    return sparse.csr_array((entries, block.indices, block.indptr), shape=block.shape)


def _rows_of(matrix: Matrix, rows: Indices) -> Matrix:
    """Rows of a row-compressed matrix, which share its arrays if they leave out only empty ones."""
    counts = np.diff(matrix.indptr)[rows]
    if counts.sum() < matrix.nnz or (np.diff(rows) <= 0).any():
        return matrix[rows]
    starts = np.append(matrix.indptr[rows], matrix.indptr[-1:])
    return sparse.csr_array((matrix.data, matrix.indices, starts), (len(rows), matrix.shape[1]))


def bytes_of_rows(matrix: Matrix, rows: Indices) -> float:
    """The memory that `scaled_block` takes for these rows."""
    if not sparse.issparse(matrix):
        return 8.0 * len(rows) * matrix.shape[1]
    if matrix.format == "csr":
        return 12.0 * float(np.diff(matrix.indptr)[rows].sum())
    is_wanted = np.zeros(matrix.shape[0], bool)
    is_wanted[rows] = True
    stride = 1 + matrix.nnz // 1_000_000
    return 12.0 * stride * np.count_nonzero(is_wanted[matrix.indices[::stride]])
