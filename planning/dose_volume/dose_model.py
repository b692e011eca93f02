"""A case as a model in `dcp`, with only the rows and columns of the dose matrix that matter."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from functools import cached_property
from typing import Any

import numpy as np
from scipy import sparse

import dcp as cp
from planning.dose_volume.blocks import scaled_block, weighted_sums
from planning.model.influence import Influence, Matrix
from planning.model.names import Label, match_structure
from planning.model.structures import PlannedStructure
from planning.model.values import Indices, Vector


class DoseModel:
    """The `dcp` expressions from which users build their own terms and constraints."""

    def __init__(
        self, structures: Sequence[PlannedStructure], influence: Influence, every_beam: bool
    ) -> None:
        self._influence = influence
        self._structures = {structure.name: structure for structure in structures}
        self._columns = np.arange(influence.beams) if every_beam else self._useful_columns()
        self._unit = self._typical_weight()
        self._x = cp.Variable(len(self._columns), nonneg=True, name="weights")
        self._rows = modelled_rows(structures)
        self._doses: dict[str, Any] = {}

    @property
    def weights(self) -> Any:
        """The beam weights of one fraction."""
        return self._unit * self._x

    def dose(self, structure: Label) -> Any:
        """A structure's voxel doses over the whole course, in Gy."""
        found = match_structure(structure, self._structures.values())
        doses = self._voxel_doses(found)
        return doses if doses.size == len(found.voxels) else doses[: len(found.voxels)]

    def mean_dose(self, structure: Label) -> Any:
        """A structure's mean dose, which costs the solver one row."""
        return self._mean(match_structure(structure, self._structures.values()))[0]

    def _mean_row(self, structure: PlannedStructure, penalised: bool = False) -> Vector:
        """The mean dose from each beam, over a structure or over what its objective sees."""
        return self._mean_rows[structure.name, penalised and not structure.is_all_penalised]

    @cached_property
    def _mean_rows(self) -> dict[tuple[str, bool], Vector]:
        structures = self._structures.values()
        means = {(s.name, False): (s.voxels, s.shares) for s in structures}
        means |= {
            (s.name, True): (s.voxels, s.objective_shares)
            for s in structures
            if not s.is_all_penalised
        }
        return dict(zip(means, weighted_sums(self._influence, list(means.values())), strict=True))

    def _mean(self, structure: PlannedStructure, penalised: bool = False) -> Any:
        return (self._unit * self._mean_row(structure, penalised)[None, self._columns]) @ self._x

    @cached_property
    def _wanted(self) -> Vector:
        """For each beam, the mean dose that it gives to the structures that want some."""
        rows = [self._mean_row(s) for s in self._structures.values() if s.wanted_dose]
        return np.mean(rows, axis=0) if rows else np.zeros(self._influence.beams)

    def _useful_columns(self) -> Indices:
        """Other beams can only do harm; left in, one that costs nothing would take any weight."""
        useful = np.flatnonzero((self._wanted > 0) & (self._influence.weight_limits() > 0))
        return useful if useful.size else np.zeros(1, np.intp)

    def _typical_weight(self) -> float:
        """The unit of the variable, so that tolerances do not depend on the matrix's units."""
        open_field = self._wanted[self._columns].sum()
        return (
            max(s.wanted_dose for s in self._structures.values()) / open_field
            if open_field
            else 1.0
        )

    def _block(self, rows: Indices) -> Matrix:
        """Some rows, in Gy per unit of the variable. Row -1 stands for an undosed volume."""
        block = scaled_block(self._influence, rows[rows >= 0], self._columns, self._unit)
        if rows.min() >= 0:
            return block
        if sparse.issparse(block):
            return sparse.vstack([block, sparse.csr_array((1, block.shape[1]))], format="csr")
        return np.vstack([block, np.zeros(block.shape[1])])

    @cached_property
    def _shared(self) -> Any:
        """One product for every structure, so that a shared voxel costs one row."""
        block = self._block(self._rows)
        # `dcp` copies a constant unless it is read-only.
        (block.data if sparse.issparse(block) else block).flags.writeable = False
        return block @ self._x

    def _voxel_doses(self, structure: PlannedStructure) -> Any:
        if structure.name not in self._doses:
            if structure.needs_voxels:
                place = np.empty(self._influence.voxels + 1, np.intp)
                place[self._rows] = np.arange(len(self._rows))
                self._doses[structure.name] = self._shared[place[structure.rows]]
            else:
                self._doses[structure.name] = self._block(structure.rows) @ self._x
        return self._doses[structure.name]


def modelled_rows(structures: Iterable[PlannedStructure]) -> Indices:
    """The rows whose own doses the model needs, with -1 last for any undosed volume."""
    parts = [structure.rows for structure in structures if structure.needs_voxels]
    rows = np.unique(np.concatenate(parts)) if parts else np.zeros(0, np.intp)
    return np.roll(rows, -1) if rows.size and rows[0] < 0 else rows
