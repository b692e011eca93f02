"""pyRadPlan on the TG-119 C-shape. Run by `benchmarks.files`, with pyRadPlan's own Python.

python files_peer.py export CASE.mat       write the case, with its dose matrix, for matRad
python files_peer.py protons CASE.mat      the same phantom under two proton fields
python files_peer.py optimise RESULT.npz   weights and seconds, for each formulation and solver
"""

from __future__ import annotations

import sys
import time
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
import pyRadPlan
import scipy.io
from pyRadPlan.optimization import objectives
from pyRadPlan.optimization.solvers import get_available_solvers

CUT_OFF_SECONDS = 300  # Only IPOPT obeys it; both solvers stop after 500 iterations.


def nine_fields() -> dict[str, Any]:
    """The phantom under nine photon beams of 5 mm beamlets, under matRad's variable names."""
    beams = {"gantry_angles": 40.0 * np.arange(9), "couch_angles": np.zeros(9), "bixel_width": 5.0}
    return with_dose(pyRadPlan.PhotonPlan(machine="Generic", prop_stf=beams))


def proton_fields() -> dict[str, Any]:
    """The phantom under two opposed fields of proton spots, 8 mm apart."""
    beams = {"gantry_angles": [90.0, 270.0], "couch_angles": np.zeros(2), "bixel_width": 8.0}
    return with_dose(pyRadPlan.IonPlan(radiation_mode="protons", machine="Generic", prop_stf=beams))


def with_dose(pln: Any) -> dict[str, Any]:
    """The phantom, and its dose matrix under a plan."""
    ct, cst = pyRadPlan.load_tg119()
    stf = pyRadPlan.generate_stf(ct, cst, pln)
    dij = pyRadPlan.calc_dose_influence(ct, cst, stf, pln)
    return {"ct": ct, "cst": cst, "stf": stf, "dij": dij, "pln": pln}


def export(path: str, fields: Callable[[], dict[str, Any]] = nine_fields) -> None:
    """Save all but the steering information, which pyRadPlan 0.5 cannot export."""
    case = fields()
    scipy.io.savemat(path, {name: case[name].to_matrad() for name in case if name != "stf"})


def aim_at_goals(cst: Any) -> None:
    """Add heavy dose-volume objectives, each a little inside its goal, as a planner would."""
    added = {
        "OuterTarget": [
            objectives.MinDVH(d=50.5, v_min=97.0, priority=1e4),
            objectives.MaxDVH(d=54.5, v_max=8.0, priority=1e4),
        ],
        "Core": [objectives.MaxDVH(d=24.5, v_max=8.0, priority=1e4)],
    }
    for structure in cst.vois:
        structure.objectives = [*structure.objectives, *added.get(structure.name, [])]


def optimise(path: str) -> None:
    """Time the optimiser alone, with the dose matrix already in memory."""
    case, results = nine_fields(), {}
    for formulation in ("stored objectives", "TG-119 goals"):
        if formulation == "TG-119 goals":
            aim_at_goals(case["cst"])
        for solver in get_available_solvers():
            case["pln"].prop_opt = {"solver": {"name": solver, "max_time": CUT_OFF_SECONDS}}
            start = time.perf_counter()
            weights = pyRadPlan.fluence_optimization(*case.values())
            results[f"{formulation}, {solver}"] = np.append(weights, time.perf_counter() - start)
    np.savez(path, **results)


if __name__ == "__main__":
    protons = partial(export, fields=proton_fields)
    {"export": export, "protons": protons, "optimise": optimise}[sys.argv[1]](sys.argv[2])
