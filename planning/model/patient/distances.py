"""How far each voxel is from a structure."""

from __future__ import annotations

import math

import numpy as np

from planning.model.patient.cubes import Cube
from planning.model.patient.masks import bounding_box, depth
from planning.model.patient.record import Patient
from planning.model.values import Indices, Vector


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
