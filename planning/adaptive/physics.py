"""The beams: the dose that they give, their limits and their geometry."""

from __future__ import annotations

import math
from dataclasses import KW_ONLY, dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from planning.course.course import Array
from planning.errors import InputError
from planning.model.values import whole_number

_MOST_BEAMS = 10_000_000


class BeamSet:
    """Parallel beams at several angles in a plane, for plots. Beams are ordered angle by angle.

    Args:
        angles: in radians, or how many to spread evenly over a half circle.
        bundles: the number of parallel beams at each angle.
        offset: the distance between them, in cells of the `StructMap`, or each one's distance
            from the centre.
    """

    def __init__(self, angles: ArrayLike = 10, bundles: int = 1, offset: ArrayLike = 10) -> None:
        if np.ndim(angles) == 0:
            angles = np.linspace(0, np.pi, _count(angles, "beams.angles"), endpoint=False)
        if np.ndim(offset) == 0:
            bundles = _count(bundles, "beams.bundles")
            offset = np.multiply(offset, np.arange(bundles) - bundles // 2)
        self.angles: Array = np.asarray(angles, float).ravel()
        self.offsets: Array = np.asarray(offset, float).ravel()

    @property
    def n_beams(self) -> int:
        """The number of beams."""
        return self.angles.size * self.offsets.size

    def lines(self, cell: float) -> tuple[Array, Array]:
        """For each beam, its point nearest the centre and its direction, given a cell's width."""
        angles = np.repeat(self.angles, self.offsets.size)
        offsets = cell * np.tile(self.offsets, self.angles.size)
        along = np.column_stack([np.cos(angles), np.sin(angles)])
        return offsets[:, None] * np.column_stack([-along[:, 1], along[:, 0]]), along


@dataclass(frozen=True, eq=False)
class StructMap:
    """A picture of the anatomy: the structure, counted from 0, at each point of a regular grid."""

    x: Array
    y: Array
    regions: NDArray[np.integer]

    def __post_init__(self) -> None:
        shapes = {np.shape(self.x), np.shape(self.y), np.shape(self.regions)}
        if len(shapes) > 1 or np.ndim(self.x) != 2:
            raise InputError("StructMap: x, y and regions must be matrices of one shape.")

    @property
    def cell(self) -> float:
        """The distance between neighbouring points."""
        return float(max(np.abs(np.diff(self.x, axis=axis)).max() for axis in (0, 1)))


@dataclass(slots=True, eq=False)
class Physics:
    """The map from beams to dose. A matrix may be dense or sparse, or a list with one per session.

    Attributes:
        dose_matrix: structures by beams. Without it, the structures' mean rows of `voxel_matrix`.
        beam_lower, beam_upper: one number, one for each beam, or sessions by beams.
        voxel_matrix: voxels by beams, for dose-volume goals.
        voxel_labels: for each voxel, the label of its structure.
        voxel_volumes: in cc, one for all voxels or one each. Goals in cc need them.
    """

    dose_matrix: Any = None
    beams: BeamSet | None = None
    beam_lower: ArrayLike = 0.0
    beam_upper: ArrayLike = math.inf
    _: KW_ONLY
    voxel_matrix: Any = None
    voxel_labels: ArrayLike | None = None
    voxel_volumes: ArrayLike | None = None
    struct_map: StructMap | None = None


def _count(value: Any, where: str) -> int:
    return whole_number(value, where, least=1, most=_MOST_BEAMS)
