"""ConRad's `Physics`: the matrix and the geometry of a patient, to edit."""

from __future__ import annotations

from typing import Any

from numpy.typing import ArrayLike

from planning.model.patient.geometry import BeamSet, Image, VoxelGrid
from planning.model.patient.influence import DoseMap, Influence, Matrix, checked_matrix


class Physics(DoseMap):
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
        self._matrix = None if matrix is None else checked_matrix(matrix)

    @property
    def _influence(self) -> Influence:
        return Influence(self._matrix, self.fractions, self.rbe, self.max_weight)
