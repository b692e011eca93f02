"""The presolved program over its core: the links' inputs, then any other variable that is left."""

from __future__ import annotations

from functools import cached_property

import numpy as np
import scipy.sparse as sp

from dcp.cone_program import Indices, Vector
from dcp.solvers.dense import sparse
from dcp.solvers.dense.blas import Array
from dcp.solvers.newton.block import Block
from dcp.solvers.newton.presolve import Presolved


class CoreProgram:
    """Minimise `x'Px / 2 + c'x + offset` plus terms of the residuals `R x + Y (B x) - b`.

    Each row of `Y` has at most one entry: a term of several outputs, such as a bound on their
    mean, is written out in `R`.
    """

    def __init__(self, presolved: Presolved, block: Block) -> None:
        reduced = presolved.reduced
        self.block, self.terms, self.offset = block, reduced.terms, reduced.offset
        self.variables = np.append(block.inputs, presolved.remaining)
        self.order, self.inputs = len(self.variables), slice(0, len(block.inputs))
        self.P = reduced.P[self.variables][:, self.variables]
        self.c = reduced.c[self.variables]
        self.c[self.inputs] += block.transposed_times(reduced.c[block.outputs])
        self.R, self.Y = (self.terms.rows[:, each] for each in (self.variables, block.outputs))
        is_long = np.repeat(sparse.counts(self.Y) > 1, sparse.counts(self.Y))
        if is_long.any():
            written_out = block.combined(sparse.keep_entries(self.Y, is_long))
            written_out.resize(self.R.shape)
            self.R, self.Y = self.R + written_out, sparse.keep_entries(self.Y, ~is_long)
        self.is_smooth = self.terms.compliance > 0
        self.curvatures = np.divide(
            1, self.terms.compliance, out=np.zeros(len(self.terms)), where=self.is_smooth
        )
        self._Rt, self._Yt = self.R.T, self.Y.T
        self.Y_squared = sparse.with_data(self.Y, self.Y.data**2)

    def times(self, x: Vector, outputs: Vector) -> Vector:
        """The terms' rows times a point whose outputs are known."""
        return self.R @ x + self.Y @ outputs

    def transposed_times(self, multipliers: Vector) -> Vector:
        """What multipliers add to the gradient."""
        gradient = self._Rt @ multipliers
        gradient[self.inputs] += self.block.transposed_times(self._Yt @ multipliers)
        return gradient

    def transposed_sizes(self, multipliers: Vector) -> Vector:
        """The same without cancellation."""
        R, Y = self.magnitudes
        sizes = R.T @ np.abs(multipliers)
        sizes[self.inputs] += self.block.transposed_times(Y.T @ np.abs(multipliers), np.abs)
        return sizes

    @cached_property
    def magnitudes(self) -> tuple[sp.csr_array, sp.csr_array]:
        """`abs(R)` and `abs(Y)`."""
        return abs(self.R), abs(self.Y)

    def dense_rows(self, terms: Indices) -> Array:
        """Some terms' rows over the core, written out."""
        rows, Y = self.R[terms].toarray(), self.Y[terms]
        if Y.nnz:
            linked = Y.data[:, None] * self.block.rows(Y.indices, float)
            rows[sparse.entry_rows(Y), self.inputs] += linked
        return rows

    def embedded(self, x: Vector, size: int) -> Vector:
        """A point or a direction among all the variables, with zero for those eliminated."""
        whole = np.zeros(size)
        whole[self.variables] = x
        whole[self.block.outputs] = self.block.times(x[self.inputs], whole=True)
        return whole

    @cached_property
    def keys(self) -> Vector:
        """A number for each term that depends on its row and its bound, and not on its place."""
        tags = np.random.default_rng(0).random(self.order + 1)
        return self.times(tags[1:], self.block.tags) + tags[0] * self.terms.b
