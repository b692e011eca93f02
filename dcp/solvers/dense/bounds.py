"""The simple bounds on the inputs of a QP."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from dcp.cone_program import Indices, Vector
from dcp.solvers.dense import sparse
from dcp.solvers.dense.blas import Array
from dcp.solvers.dense.linked_qp import LinkedQP
from dcp.solvers.dense.links import Links

NONE = -1


@dataclass(frozen=True, eq=False)
class InputBounds:
    """The rows whose only entry is on an input.

    Attributes:
        rows: those rows, and `inputs` the input of each.
        sides: for each input, the rows of its tightest lower and upper bounds. `NONE` stands for
            a side that is open, and for both where the bounds leave no room between them.
    """

    rows: Indices
    inputs: Indices
    sides: Indices

    @classmethod
    def of(cls, qp: LinkedQP[Links]) -> InputBounds:
        """Find them."""
        A, count = qp.A, qp.B.shape[1]
        rows = np.flatnonzero(sparse.counts(A) == 1)
        rows = rows[A.indices[A.indptr[rows]] < count]
        inputs, entries = A.indices[A.indptr[rows]], A.data[A.indptr[rows]]
        values = qp.b[rows] / entries
        sides, limits = np.full((2, count), NONE), np.outer([-np.inf, np.inf], np.ones(count))
        for side, sign in enumerate((-1, 1)):
            at = np.flatnonzero(sign * entries > 0)
            at = at[np.argsort(sign * values[at])]
            at = at[np.unique(inputs[at], return_index=True)[1]]
            sides[side, inputs[at]], limits[side, inputs[at]] = rows[at], values[at]
        sides[:, limits[0] >= limits[1]] = NONE
        sides[:, inputs[rows < qp.equalities]] = NONE
        return cls(rows, inputs, sides)

    def nearest(self, distances: Vector) -> Indices:
        """For each input, the row of the side that has the lesser of these values, or `NONE`."""
        lower, upper = np.append(distances, np.inf)[self.sides]
        return np.where(lower <= upper, self.sides[0], self.sides[1])

    def rows_of(self, chosen: Array) -> Indices:
        """The rows of the inputs marked true."""
        return self.rows[chosen[self.inputs]]
