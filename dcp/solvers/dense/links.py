"""All the links of a program as one scaled matrix, without copying any of them."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import scipy.sparse as sp

from dcp.cone_program import Indices, Vector
from dcp.solvers.dense import sparse
from dcp.solvers.dense.blas import Array, Matrix, times, written_out
from dcp.solvers.dense.ordering import order_by_pattern

# Empirical: above this share of non-zeros, skipping zeros saves less than sparse storage costs.
DENSE_ENOUGH = 0.35


@dataclass(frozen=True, eq=False)
class Piece:
    """A matrix, and the rows and columns of the whole that it fills."""

    matrix: Matrix
    rows: slice
    columns: Indices


@dataclass(frozen=True, eq=False)
class Links:
    """The matrix `diag(row_scale) @ pieces @ diag(column_scale)`, from inputs to outputs."""

    pieces: tuple[Piece, ...]
    row_scale: Vector
    column_scale: Vector

    @property
    def shape(self) -> tuple[int, int]:
        """The numbers of outputs and of inputs."""
        return len(self.row_scale), len(self.column_scale)

    def scaled(self, rows: Vector, columns: Vector) -> Links:
        """The same matrix with its rows and columns multiplied."""
        return replace(
            self, row_scale=self.row_scale * rows, column_scale=self.column_scale * columns
        )

    def times(self, inputs: Vector, wanted: Array | None = None) -> Vector:
        """The product with a vector of inputs, right at least in the rows marked as wanted."""
        inputs, outputs = inputs * self.column_scale, np.zeros(self.shape[0])
        for piece in self.pieces:
            if wanted is None or wanted[piece.rows].any():
                outputs[piece.rows] = times(piece.matrix, inputs[piece.columns])
        return outputs * self.row_scale

    def transposed_times(self, outputs: Vector) -> Vector:
        """The product of the transpose with a vector of outputs."""
        outputs, inputs = outputs * self.row_scale, np.zeros(self.shape[1])
        for piece in self.pieces:
            matrix, part = piece.matrix, outputs[piece.rows]
            used = np.flatnonzero(part)
            if 8 * len(used) < len(part):
                matrix, part = matrix[used], part[used]
            inputs[piece.columns] += times(matrix.T, part)
        return inputs * self.column_scale

    def combined(self, weights: sp.csr_array) -> sp.csr_array:
        """`weights @ self`: combinations of outputs, as combinations of inputs."""
        total = sp.csr_array((weights.shape[0], self.shape[1]))
        weights = sparse.scale_columns(weights, self.row_scale)
        for piece in self.pieces:
            if (part := weights[:, piece.rows]).nnz:
                product = sp.csr_array(part @ piece.matrix)
                total = total + _widened(product, piece.columns, self.shape[1])
        return sparse.scale_columns(total, self.column_scale)

    def submatrix(self, rows: Indices, columns: Indices) -> Array | sp.csr_array:
        """A copy of some rows and columns, both in rising order, stored as suits its density."""
        place = np.full(self.shape[1], -1)
        place[columns] = np.arange(len(columns))
        parts = []
        for piece in self.pieces:
            first, last = np.searchsorted(rows, [piece.rows.start, piece.rows.stop])
            if first < last:
                wanted = np.flatnonzero(place[piece.columns] >= 0)
                values = _taken(piece.matrix, rows[first:last] - piece.rows.start, wanted)
                parts.append((slice(first, last), place[piece.columns[wanted]], values))

        row_scale, column_scale = self.row_scale[rows], self.column_scale[columns]
        if sum(values.size for *_, values in parts) < DENSE_ENOUGH * len(rows) * len(columns):
            blocks = [_widened(sp.csr_array(values), at, len(columns)) for _, at, values in parts]
            matrix = sp.vstack(blocks, "csr")
            matrix.data = matrix.data * column_scale[matrix.indices]
            matrix.data *= np.repeat(row_scale, sparse.counts(matrix))
            return matrix
        block = np.zeros((len(rows), len(columns)))
        for span, at, values in parts:
            in_order = np.array_equal(at, np.arange(len(columns)))
            block[span, slice(None) if in_order else at] = written_out(values)
        block *= row_scale[:, None]
        block *= column_scale
        return block

    @cached_property
    def entries(self) -> Vector:
        """How many numbers are stored in each row."""
        entries = np.zeros(self.shape[0])
        for piece in self.pieces:
            dense = isinstance(piece.matrix, np.ndarray)
            entries[piece.rows] = len(piece.columns) if dense else sparse.counts(piece.matrix)
        return entries

    @cached_property
    def likeness_rank(self) -> Indices:
        """The place of each row in an order that keeps rows of like pattern together."""
        rank = np.arange(self.shape[0])
        for piece in self.pieces:
            if not isinstance(piece.matrix, np.ndarray):
                rank[piece.rows.start + order_by_pattern(piece.matrix)] = rank[piece.rows].copy()
        return rank


def _taken(matrix: Matrix, rows: Indices, columns: Indices) -> Matrix:
    if len(rows) < matrix.shape[0]:
        matrix = matrix[rows]
    if len(columns) < matrix.shape[1]:
        matrix = matrix.take(columns, 1) if isinstance(matrix, np.ndarray) else matrix[:, columns]
    return matrix


def _widened(matrix: sp.csr_array, columns: Indices, width: int) -> sp.csr_array:
    if np.array_equal(columns, np.arange(width)):
        return matrix
    indices = columns.astype(matrix.indices.dtype)[matrix.indices]
    return sp.csr_array((matrix.data, indices, matrix.indptr), shape=(matrix.shape[0], width))
