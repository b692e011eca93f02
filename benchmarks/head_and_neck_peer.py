"""pyRadPlan on OpenKBP's patients. Run by `benchmarks.head_and_neck`, with pyRadPlan's own Python.

python head_and_neck_peer.py export PATIENT MM CASE.mat       the case, with its dose matrix
python head_and_neck_peer.py optimise PATIENT MM RESULT.npy   weights, and then the seconds
"""

from __future__ import annotations

import sys
import time
from pathlib import Path
from typing import Any

import numpy as np
import pyRadPlan
import scipy.io
import SimpleITK
from pyRadPlan.cst import create_voi
from pyRadPlan.optimization.objectives import SquaredDeviation, SquaredOverdosing

FRACTIONS, SIDE = 35, 128
TARGETS = {"PTV70": 70.0, "PTV63": 63.0, "PTV56": 56.0}
# A planner's first guess at each weight, and at the Gy above which it applies.
ORGANS = {
    "Brainstem": (300, 35),
    "SpinalCord": (300, 32),
    "LeftParotid": (30, 15),
    "RightParotid": (30, 15),
    "Mandible": (300, 68),
    "Larynx": (20, 35),
    "Esophagus": (20, 35),
    "BODY": (100, 30),
}


def cube(file: Path) -> np.ndarray:
    """OpenKBP lists places in a cube [y, x, z], head first, with a value or for a mask none."""
    values = np.zeros((SIDE,) * 3)
    for line in file.read_text().splitlines()[1:]:
        place, value = line.split(",")
        values.flat[int(place)] = float(value or 1)
    return np.moveaxis(values, 2, 0)[::-1]


def nine_fields(folder: Path, width: float) -> tuple[dict[str, Any], np.ndarray]:
    """A patient under nine photon beams, by matRad's names, and the data set's own dose."""
    files = {name: folder / f"{name}.csv" for name in (*TARGETS, *ORGANS)}
    masks = {name: cube(file) > 0 for name, file in files.items() if file.exists()}
    masks["BODY"] = sum(masks.values(), cube(folder / "possible_dose_mask.csv")) > 0
    inside = np.argwhere(masks["BODY"])
    crop = tuple(map(slice, (inside.min(axis=0) - 2).clip(0), inside.max(axis=0) + 3))
    spacing = np.loadtxt(folder / "voxel_dimensions.csv")[[1, 0, 2]]

    def placed(values: np.ndarray) -> Any:
        image = SimpleITK.GetImageFromArray(values[crop].copy())
        image.SetSpacing(spacing)
        image.SetOrigin(-spacing * image.GetSize() / 2)
        return image

    ct = pyRadPlan.validate_ct(cube_hu=placed(cube(folder / "ct.csv").clip(0, 4095) - 1024))
    structures = []
    for name, mask in masks.items():
        if name in TARGETS:
            kind, objective = "TARGET", SquaredDeviation(priority=1000, d_ref=TARGETS[name])
        else:
            weight, dose = ORGANS[name]
            kind, objective = "OAR", SquaredOverdosing(priority=weight, d_max=dose)
        drawn = {"ct_image": ct, "mask": placed(mask.astype(np.uint8)), "objectives": [objective]}
        rank = 1 + (name == "BODY")
        structures.append(create_voi(name=name, voi_type=kind, overlap_priority=rank, **drawn))
    cst = pyRadPlan.StructureSet(vois=structures, ct_image=ct)
    beams = {"gantry_angles": 40.0 * np.arange(9), "couch_angles": np.zeros(9)}
    pln = pyRadPlan.PhotonPlan(
        machine="Generic",
        num_of_fractions=FRACTIONS,
        prop_stf=beams | {"bixel_width": width},
        prop_dose_calc={"dose_grid": ct.grid},
        prop_opt={"solver": "scipy"},
    )
    stf = pyRadPlan.generate_stf(ct, cst, pln)
    dij = pyRadPlan.calc_dose_influence(ct, cst, stf, pln)
    case = {"ct": ct, "cst": cst, "stf": stf, "dij": dij, "pln": pln}
    return case, cube(folder / "dose.csv")[crop]


def export(case: dict[str, Any], reference: np.ndarray, path: str) -> None:
    """Save for matRad, without objectives. pyRadPlan 0.5 cannot export the beamlets' positions."""
    for structure in case["cst"].vois:
        structure.objectives = []
    case["pln"].prop_dose_calc = {}
    fields = ("gantryAngle", "couchAngle", "bixelWidth", "ray")
    stf = np.empty(len(case["stf"].beams), [(field, object) for field in fields])
    for number, beam in enumerate(case["stf"].beams):
        rays = np.empty(len(beam.rays), [("rayPos_bev", object)])
        for place, ray in enumerate(beam.rays):
            rays[place] = (np.array(ray.ray_pos_bev, float),)
        stf[number] = beam.gantry_angle, beam.couch_angle, beam.bixel_width, rays
    content = {name: case[name].to_matrad() for name in case if name != "stf"}
    scipy.io.savemat(path, content | {"stf": stf, "referenceDose": np.moveaxis(reference, 0, 2)})


def optimise(case: dict[str, Any], _: np.ndarray, path: str) -> None:
    """Time the optimiser alone, with the dose matrix already in memory."""
    start = time.perf_counter()
    weights = np.maximum(pyRadPlan.fluence_optimization(*case.values()), 0) / FRACTIONS
    np.save(path, np.append(weights, time.perf_counter() - start))


if __name__ == "__main__":
    action, patient, width, out = sys.argv[1:]
    {"export": export, "optimise": optimise}[action](*nine_fields(Path(patient), float(width)), out)
