"""Weights and dose as matRad's `resultGUI`."""

import numpy as np
import scipy.io

from planning.errors import InputError
from planning.formats.containers.folder import atomic_file
from planning.formats.containers.limits import FilePath
from planning.model.patient.cubes import Cube
from planning.model.results.plan import Plan

# A cube with more voxels is stored in single precision, to stay far below MATLAB's 2 GB.
_LARGEST_IN_DOUBLE = 2**24


def write_matrad(path: FilePath, plan: Plan, *, overwrite: bool = False) -> None:
    """Write a MATLAB 5 file whose `resultGUI` has the weights and the dose of one fraction.

    As in matRad, the dose is a cube [y, x, z] on the CT's grid. Without a grid, it is a column
    with one value for each row of the dose matrix.
    """
    run = plan.run
    if run.weights is None or run.dose is None:
        raise InputError(f"cannot write {path} for matRad: there is no plan")
    dose = run.dose / (plan.fractions * plan.rbe)
    if plan.grid is not None:
        shown = plan.ct.grid if plan.ct else plan.grid
        if np.prod(shown.shape) > _LARGEST_IN_DOUBLE:
            dose = dose.astype(np.float32)
        cube = Cube.of_rows(plan.grid).look_up(dose)
        dose = cube.interpolated((shown.z, shown.y, shown.x)).transpose(1, 2, 0)
    result = {"w": run.weights, "wUnsequenced": run.weights, "physicalDose": dose}
    if plan.rbe != 1:
        result["RBExDose"] = plan.rbe * dose
    with atomic_file(path, overwrite) as partial, partial.open("wb") as file:
        scipy.io.savemat(file, {"resultGUI": result}, do_compression=True, oned_as="column")
