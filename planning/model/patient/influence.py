"""The dose-influence matrix, which takes beam weights to dose."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse

from dcp import Message
from planning.errors import InputError
from planning.model.values import Vector, per_entry, whole_number

# An array, or a sparse array in compressed rows or columns; SciPy ships no types for those.
Matrix: TypeAlias = Any
# Products go by batches of this many entries: 2.4 MB of doubles, which a processor's cache holds.
_BATCH_ENTRIES = 300_000


class DoseMap:
    """The arithmetic of dose, for whatever holds a matrix: `Influence` and `static.Physics`."""

    dose_matrix: Matrix | None
    fractions: int
    rbe: float
    max_weight: ArrayLike | None

    @property
    def matrix(self) -> Matrix:
        """The dose matrix, which must be there."""
        if self.dose_matrix is None:
            raise InputError(
                "the case has no dose matrix; compute one (with matRad or pyRadPlan, for "
                "example) and set case.physics.dose_matrix"
            )
        return self.dose_matrix

    @property
    def voxels(self) -> int:
        """The number of rows."""
        return int(self.matrix.shape[0])

    @property
    def beams(self) -> int:
        """The number of columns: beams, beamlets or apertures."""
        return int(self.matrix.shape[1])

    @property
    def scale(self) -> float:
        """What turns `dose_matrix @ weights` into the dose of the whole course."""
        if not 0 < self.rbe < np.inf:
            raise InputError(f"the RBE must be a positive number; got {self.rbe!r}")
        return float(whole_number(self.fractions, "fractions", least=1) * self.rbe)

    def dose(self, weights: ArrayLike) -> Vector:
        """The dose of the whole course to every voxel, in Gy."""
        weights = per_entry(weights, self.beams, "beam weights", broadcast=False)
        matrix = self.matrix
        if matrix.dtype == float:
            return self.scale * (matrix @ weights)
        if sparse.issparse(matrix) and matrix.format == "csc":
            # Each batch makes a whole dose, which must cost less than its entries do.
            spans = batches(matrix.T, entries=max(_BATCH_ENTRIES, 3 * self.voxels))
            parts = (rows_in_double(matrix.T, s).T @ weights[s] for s in spans)
            return self.scale * sum(parts, np.zeros(self.voxels))
        return self.scale * np.concatenate(
            [rows_in_double(matrix, s) @ weights for s in batches(matrix)]
        )

    def weight_limits(self) -> Vector:
        """The upper bound on each beam weight, infinite where there is none."""
        limit = np.inf if self.max_weight is None else self.max_weight
        return per_entry(limit, self.beams, "max_weight", finite=False)


@dataclass(frozen=True, eq=False)
class Influence(DoseMap):
    """The map from beam weights to dose: `fractions * rbe * dose_matrix @ weights`.

    Attributes:
        dose_matrix: Gy per fraction and unit weight, voxels by beams, from `checked_matrix`.
            `None` if it has not been computed.
        rbe: a constant relative biological effectiveness.
        max_weight: an upper bound on the beam weights, one for all or one each.
        min_weight: a lower bound, for a course. There both may also be sessions by beams.
        session_matrices: for a course, voxels by beams, in place of `dose_matrix`.
        structure_matrices: for a course, the mean dose as structures by beams. Both are one
            matrix or one for each session, and are checked against the schedule.
    """

    dose_matrix: Matrix | None = None
    fractions: int = 1
    rbe: float = 1.0
    max_weight: ArrayLike | None = None
    min_weight: ArrayLike = 0.0
    session_matrices: Any = None
    structure_matrices: Any = None

    def rough_dose(self, weights: Vector) -> Vector:
        """`dose` in the matrix's own precision, which is enough to steer by and much faster."""
        return self.scale * (self.matrix @ weights.astype(self.matrix.dtype)).astype(float)


def batches(matrix: Matrix, rows: int | None = None, entries: int = _BATCH_ENTRIES) -> list[slice]:
    """Runs of rows that fit in cache. A float32 matrix times doubles is otherwise copied whole."""
    step = max(1, entries * matrix.shape[0] // max(matrix.size, 1))
    return [slice(start, start + step) for start in range(0, rows or matrix.shape[0], step)]


def rows_in_double(matrix: Matrix, rows: slice) -> Matrix:
    """A run of rows of a dense or row-compressed matrix, in double precision."""
    if not sparse.issparse(matrix):
        return matrix[rows].astype(float)
    starts = matrix.indptr[rows.start : rows.stop + 1]
    span = slice(starts[0], starts[-1])
    parts = matrix.data[span].astype(float), matrix.indices[span], starts - starts[0]
    return sparse.csr_array(parts, shape=(len(starts) - 1, matrix.shape[1]))


def checked_matrix(given: Any, rows: str = "voxels") -> Matrix:
    """A dose matrix of finite doses that are not negative, dense or compressed."""
    try:
        matrix: Matrix = given if sparse.issparse(given) else np.asarray(given)
    except ValueError:
        raise InputError("the dose matrix has rows of different lengths") from None
    if matrix.ndim != 2 or 0 in matrix.shape:
        raise InputError(f"the dose matrix must be {rows} by beams; got shape {matrix.shape}")
    if matrix.dtype.kind not in "fiub":
        raise InputError(f"the dose matrix must hold real numbers, not {matrix.dtype}")
    if matrix.dtype not in (np.float32, np.float64):
        matrix = matrix.astype(float)
    if sparse.issparse(matrix):
        matrix = (sparse.csc_array if matrix.format == "csc" else sparse.csr_array)(matrix)
    entries = matrix.data if sparse.issparse(matrix) else matrix
    if entries.size and not (entries.min() >= 0 and entries.max() < np.inf):
        first = int(np.argmin((entries >= 0) & (entries < np.inf)))
        if sparse.issparse(matrix):
            row, column = np.searchsorted(matrix.indptr, first, "right") - 1, matrix.indices[first]
            row, column = (column, row) if matrix.format == "csc" else (row, column)
        else:
            row, column = divmod(first, matrix.shape[1])
        value = entries.flat[first]
        kind = "NaN" if np.isnan(value) else "negative" if value < 0 else "infinite"
        raise InputError(
            Message(
                "the dose matrix is {kind} at {at:cell}; doses must be finite and not negative",
                kind=kind,
                at=(row, column),
            )
        )
    return matrix
