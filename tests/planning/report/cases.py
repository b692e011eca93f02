"""A small case with no symmetry, whose dose is a known function of position."""

import os
import shutil

import numpy as np
import pytest

from planning.outputs import SavedPlan
from planning.static import BeamSet, Case, Image, Physics, Structure, VoxelGrid

X, Y, Z = -10 + 2.0 * np.arange(12), 20 + 3.0 * np.arange(9), -40 + 5.0 * np.arange(6)
WEIGHTS = np.array([2.0, 0.1, 0.03, 0.01])
FRACTIONS = 10
SCRIPT, FORMULA = "</script><script>document.title='run'</script><img src=x>", "=1+1"


def influence(x, y, z):
    return np.stack(np.broadcast_arrays(1.0, x - X[0], y - Y[0], z - Z[0]), axis=-1)


def true_dose(x, y, z, weights=WEIGHTS):
    """The dose of the whole course at a point, in Gy."""
    return FRACTIONS * influence(x, y, z) @ weights


def points(x=X, y=Y, z=Z):
    """Cubes [z, y, x] of each voxel's x, y and z."""
    return np.meshgrid(z, y, x, indexing="ij")[::-1]


def ramp_case(names=("PTV", "Cord"), axes=(X, Y, Z), dicom=None, **physics):
    """The target is at the patient's left and front; the rows of the matrix are shuffled."""
    x, y, z = points(*axes)
    rows = np.random.default_rng(0).permutation(x.size).reshape(x.shape)
    matrix = np.empty((x.size, 4))
    matrix[rows] = influence(x, y, z)
    target = Structure(1, names[0], True, dose=40, voxels=rows[(x >= 4) & (y <= 29)])
    target.constraints = ["D95 >= 30 Gy (hard)", "Dmax <= 45 Gy"]
    organ = Structure(2, names[1], False, voxels=rows[(x <= -4) & (y >= 38)], undosed_volume=0.3)
    organ.constraints = ["V30Gy <= 80%", "Dmean <= 35 Gy (priority 2)"]
    fine = VoxelGrid(np.arange(-12.0, 15), np.arange(19.0, 46), np.arange(-40.0, -14, 2.5))
    # Bone in the posterior, superior, right corner.
    ct_x, ct_y, ct_z = points(fine.x, fine.y, fine.z)
    units = np.where((ct_x < 0) & (ct_y > 32) & (ct_z > -27), 1000, -100).astype(np.int16)
    places = np.array([[0, 0], [5, 0], [0, 10], [5, 10]], dtype=float)
    options = {
        "voxel_volumes": 0.03,
        "fractions": FRACTIONS,
        "grid": VoxelGrid(*axes, rows),
        "ct": Image(fine, units, dicom or {}),
        "beamlets": BeamSet(np.array([0, 0, 0, 1]), places, np.array([0.0, 90.0]), np.zeros(2)),
    }
    return Case([target, organ], Physics(matrix, **options | physics), name="Ramp")


def ramp_plan(weights=WEIGHTS, **options):
    case = ramp_case(**options)
    return SavedPlan.of(case, case.evaluate(weights))


def program(*names):
    """The path of a system program. Without it the test is skipped, except in CI."""
    found = next(filter(None, map(shutil.which, names)), None)
    if found is None:
        stop = pytest.fail if os.environ.get("DCPLAN_REQUIRE_ALL") else pytest.skip
        stop(f"{names[0]} is not installed")
    return found
