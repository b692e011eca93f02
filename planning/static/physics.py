"""The dose matrix, and what is known of the voxels and beams behind it."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field
from numbers import Integral
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import ArrayLike, NDArray
from scipy import sparse

from dcp import Message
from planning.errors import InputError
from planning.static.dvh import Indices, Vector

# An array, or a sparse array in compressed rows or columns; SciPy ships no types for those.
Matrix: TypeAlias = Any

_BATCH_ENTRIES = 300_000


@dataclass(frozen=True, eq=False)
class VoxelGrid:
    """The centres of a box of voxels, in mm, in DICOM's patient axes. Cubes are [z, y, x].

    Attributes:
        rows: for each voxel its row of the dose matrix, or -1. `None` means that the rows are
            the voxels in C order, x fastest.
    """

    x: Vector
    y: Vector
    z: Vector
    rows: NDArray[np.integer[Any]] | None = None

    @property
    def shape(self) -> tuple[int, int, int]:
        """The number of voxels along z, y and x."""
        return len(self.z), len(self.y), len(self.x)

    def cube(self, values: NDArray[Any]) -> NDArray[Any]:
        """Place one value per matrix row on the grid, with zero where there is no row."""
        if self.rows is None:
            return values.reshape(self.shape)
        return np.where(self.rows >= 0, values[self.rows], np.zeros((), values.dtype))


@dataclass(frozen=True, eq=False)
class Image:
    """A CT scan in Hounsfield units, [z, y, x], with any DICOM identifiers by keyword."""

    grid: VoxelGrid
    values: NDArray[Any]
    dicom: Mapping[str, str] = field(default_factory=dict)


@dataclass(frozen=True, eq=False)
class BeamSet:
    """Where each column of the dose matrix comes from.

    Attributes:
        beam: for each column, its beam, counted from 0.
        positions: for each column, its place in the beam's eye view (across, up), in mm.
        gantry_angles, couch_angles: for each beam, in degrees.
    """

    beam: Indices
    positions: NDArray[np.float64] | None = None
    gantry_angles: Vector | None = None
    couch_angles: Vector | None = None


class Physics:
    """The map from beam weights to dose: `fractions * rbe * dose_matrix @ weights`.

    Args:
        dose_matrix: Gy per fraction and unit weight, voxels by beams, dense or sparse.
        voxel_labels: for each row, the label of its structure. Structures that list their own
            voxels do not use it.
        voxel_volumes: in cc, one for all rows or one each. Goals in cc need it.
        max_weight: an upper bound on the beam weights, one for all or one each.
        rbe: a constant relative biological effectiveness.
    """

    def __init__(
        self,
        dose_matrix: Any = None,
        voxel_labels: ArrayLike | None = None,
        *,
        voxel_volumes: ArrayLike | None = None,
        fractions: int = 1,
        rbe: float = 1.0,
        max_weight: ArrayLike | None = None,
        grid: VoxelGrid | None = None,
        ct: Image | None = None,
        beamlets: BeamSet | None = None,
    ) -> None:
        self.dose_matrix = dose_matrix
        self.voxel_labels = voxel_labels
        self.voxel_volumes = voxel_volumes
        self.fractions = fractions
        self.rbe = rbe
        self.max_weight = max_weight
        self.grid = grid
        self.ct = ct
        self.beamlets = beamlets

    @property
    def dose_matrix(self) -> Matrix | None:
        """The matrix, dense or in compressed rows or columns. It is checked when it is set."""
        return self._matrix

    @dose_matrix.setter
    def dose_matrix(self, matrix: Any) -> None:
        self._matrix = None if matrix is None else _checked_matrix(matrix)

    @property
    def matrix(self) -> Matrix:
        """The dose matrix, which must be there."""
        if self._matrix is None:
            raise InputError(
                "the case has no dose matrix; compute one (with matRad or pyRadPlan, for "
                "example) and set case.physics.dose_matrix"
            )
        return self._matrix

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
        if not isinstance(self.fractions, Integral) or self.fractions < 1:
            raise InputError(f"fractions must be a whole number from 1; got {self.fractions!r}")
        if not 0 < self.rbe < np.inf:
            raise InputError(f"the RBE must be a positive number; got {self.rbe!r}")
        return float(self.fractions * self.rbe)

    def dose(self, weights: ArrayLike) -> Vector:
        """The dose of the whole course to every voxel, in Gy."""
        weights = per_entry(weights, self.beams, "beam weights", broadcast=False)
        matrix = self.matrix
        if matrix.dtype == float:
            return self.scale * (matrix @ weights)
        if sparse.issparse(matrix) and matrix.format == "csc":
            parts = (_major(matrix.T, s).T @ weights[s] for s in batches(matrix.T))
            return self.scale * sum(parts, np.zeros(self.voxels))
        return self.scale * np.concatenate([_major(matrix, s) @ weights for s in batches(matrix)])

    def weight_limits(self) -> Vector:
        """The upper bound on each beam weight, infinite where there is none."""
        limit = np.inf if self.max_weight is None else self.max_weight
        return per_entry(limit, self.beams, "max_weight", finite=False)


def batches(matrix: Matrix, rows: int | None = None) -> list[slice]:
    """Runs of rows that fit in cache. A float32 matrix times doubles is otherwise copied whole."""
    step = max(1, _BATCH_ENTRIES * matrix.shape[0] // max(matrix.size, 1))
    return [slice(start, start + step) for start in range(0, rows or matrix.shape[0], step)]


def _major(matrix: Matrix, rows: slice) -> Matrix:
    """A run of rows of a dense or row-compressed matrix, in double precision."""
    if not sparse.issparse(matrix):
        return matrix[rows].astype(float)
    starts = matrix.indptr[rows.start : rows.stop + 1]
    span = slice(starts[0], starts[-1])
    parts = matrix.data[span].astype(float), matrix.indices[span], starts - starts[0]
    return sparse.csr_array(parts, shape=(len(starts) - 1, matrix.shape[1]))


def per_entry(
    values: ArrayLike, size: int, name: str, *, broadcast: bool = True, finite: bool = True
) -> Vector:
    """Check `size` numbers that are not negative; with `broadcast`, one may stand for all."""
    try:
        array = np.asarray(values, dtype=float)
    except (TypeError, ValueError):
        raise InputError(f"{name} must be numbers") from None
    if broadcast and array.size == 1:
        array = np.full(size, array.item())
    if array.size != size or array.squeeze().ndim > 1:
        raise InputError(f"{name}: expected {size:,} values, got shape {array.shape}")
    array = array.ravel()
    bad = np.flatnonzero(~(array >= 0) | (finite & np.isinf(array)))
    if bad.size:
        kind = "finite and not negative" if finite else "zero or more"
        raise InputError(
            Message(
                "{name}: entry {at:index} is {value:g}; each must be {kind}",
                name=name,
                at=int(bad[0]),
                value=array[bad[0]],
                kind=kind,
            )
        )
    return array


def _checked_matrix(given: Any) -> Matrix:
    try:
        matrix: Matrix = given if sparse.issparse(given) else np.asarray(given)
    except ValueError:
        raise InputError("the dose matrix has rows of different lengths") from None
    if matrix.ndim != 2 or 0 in matrix.shape:
        raise InputError(f"the dose matrix must be voxels by beams; got shape {matrix.shape}")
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
