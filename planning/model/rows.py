"""How large each row of the dose matrix is, and where it lies."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from planning.model.patient.cubes import Cube
from planning.model.patient.geometry import VoxelGrid
from planning.model.patient.masks import bounding_box, depth
from planning.model.patient.record import Patient
from planning.model.structures import PlannedStructure
from planning.model.values import Indices, Vector, per_entry


def grid_fault(grid: VoxelGrid, voxels: int) -> str | None:
    """What is wrong, if a grid does not fit a dose matrix of so many rows."""
    if grid.rows is None and np.prod(grid.shape) != voxels:
        return (
            f"the dose grid has shape {grid.shape} but the plan has {voxels:,} voxels; "
            "give the grid the `rows` of its voxels"
        )
    if grid.rows is not None and (grid.rows.shape != grid.shape or grid.rows.max() >= voxels):
        return f"the dose grid's `rows` must be a {grid.shape} cube of rows below {voxels:,}"
    return None


def with_fitting_geometry(patient: Patient) -> Patient:
    """A plan needs no geometry, so one that does not fit is refused only when it is written."""
    if patient.grid is not None and grid_fault(patient.grid, patient.rows):
        patient = replace(patient, grid=None)
    if patient.beamlets is not None and len(patient.beamlets.beam) != patient.influence.beams:
        patient = replace(patient, beamlets=None)
    return patient


def row_volumes(patient: Patient, structures: Sequence[PlannedStructure]) -> tuple[Vector, bool]:
    """The volume of every row, in or out of a structure, and whether that is in cc."""
    if patient.voxel_volumes is not None:
        return per_entry(patient.voxel_volumes, patient.rows, "voxel_volumes"), True
    if (fine := patient.mask_grid) is not None:
        counts = np.bincount(fine.rows[fine.rows >= 0], minlength=patient.rows)
        return _filled(counts * (math.prod(fine.spacing) / 1000)), True
    if patient.grid is not None:
        cube = Cube.of_rows(patient.grid)
        z, y, x = (np.gradient(axis) if len(axis) > 1 else np.ones(1) for axis in cube.axes)
        cells, is_row = z[:, None, None] * y[:, None] * x / 1000, cube.values >= 0
        sums = np.bincount(cube.values[is_row], cells[is_row], patient.rows)
        return _filled(sums), min(cube.values.shape) > 1
    if any(structure.cc is None for structure in structures):
        return np.ones(patient.rows), False
    volumes = np.zeros(patient.rows)
    for each in structures:
        volumes[each.voxels] = np.maximum(volumes[each.voxels], each.volumes[: len(each.voxels)])
    return _filled(volumes), True


def _filled(volumes: np.ndarray) -> Vector:
    """A row of unknown size is taken to be of the usual one, so that its dose still counts."""
    known = volumes[volumes > 0]
    return np.where(volumes > 0, volumes, np.median(known) if known.size else 1.0)


def row_position(patient: Patient, row: int) -> tuple[float, ...] | None:
    """The centre (x, y, z) of one row in mm, if it is on a grid."""
    if patient.grid is None:
        return None
    cube = Cube.of_rows(patient.grid)
    places = np.nonzero(cube.values == row)
    return (
        tuple(float(cube.axes[d][places[d]].mean()) for d in (2, 1, 0)) if places[0].size else None
    )


def distances_to(patient: Patient, voxels: Indices, reach: float) -> Vector:
    """The mm from each row's centre to the nearest of `voxels`; infinite beyond `reach`.

    A row that spans several cells of the grid has their mean distance.
    """
    assert patient.grid is not None
    rows, distances = Cube.of_rows(patient.grid).evenly_spaced(), np.full(patient.rows, np.inf)
    distances[voxels] = 0.0
    inside = rows.look_up(distances == 0).values
    if not inside.any():
        return distances
    box = bounding_box(inside, [math.ceil(reach / step) for step in rows.spacing])
    cells = rows.values[box]
    lengths = depth(~inside[box], rows.spacing)[cells >= 0]
    counts = np.bincount(cells[cells >= 0], minlength=patient.rows)
    sums = np.bincount(cells[cells >= 0], lengths, patient.rows)
    np.divide(sums, counts, out=distances, where=counts > 0)
    return np.where(distances <= reach, distances, np.inf)
