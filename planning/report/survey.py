"""What `dcplan inspect` reports of a case, even one that cannot be planned yet."""

from __future__ import annotations

from dataclasses import asdict, replace
from typing import Any

import numpy as np
from scipy import sparse

from planning.dose_volume.choice import chosen_objective
from planning.dose_volume.memory import memory_needed
from planning.dose_volume.options import CLINICAL, PlanOptions
from planning.errors import InputError
from planning.formats.containers.limits import FilePath
from planning.formats.matching import prescribe
from planning.formats.patients.recognise import read_case_file
from planning.formats.prescriptions.files import given_prescription
from planning.model.goals.prescription import Prescription, StructurePrescription
from planning.model.goals.schema import prescription_from
from planning.model.patient.geometry import grid_spacing
from planning.model.patient.record import Contour, Patient
from planning.model.structures import PlannedStructure, entries_for, planned_structures

_PROGRAM_BYTES = 120e6  # Python, with the libraries that planning and reporting load.


def survey(path: FilePath, rx: FilePath | None = None, skip_absent: bool = False) -> dict[str, Any]:
    """Sizes, structures, goals and memory, with whatever stands in the way of planning."""
    given = None if rx is None else given_prescription(rx)
    case, obstacles, not_judged = read_case_file(path), [], []
    try:
        case.require_matrix()
    except InputError as error:
        obstacles.append(str(error))
    try:
        patient, prescription = prescribe(case, given, skip_absent)
        entries = entries_for(patient, prescription)
        not_judged = [asdict(goal) for goal in prescription.not_judged]
        planned = () if obstacles else planned_structures(patient, prescription)
    except InputError as error:
        if given is not None:
            raise
        obstacles.append(str(error))
        patient = replace(case.patient, contours=case.contours())
        entries = [
            StructurePrescription(c.name, is_target=c.is_target, objective=())
            for c in patient.contours
        ]
        planned = () if case.missing_matrix else _on_every_voxel(patient)
    sizes, memory = _sizes(patient), None
    if not case.missing_matrix:
        asked = Prescription(tuple(structure.asked for structure in planned))
        is_clinical = chosen_objective(patient, asked, PlanOptions()).name == CLINICAL
        planning = memory_needed(planned, patient.influence, is_clinical)
        memory = _PROGRAM_BYTES + sizes["matrix_bytes"] + planning
    pairs = zip(patient.contours, entries, strict=True)
    return {
        "case": str(case.path),
        "format": case.format,
        **sizes,
        "memory_bytes": memory,
        "stored_dose_error": case.stored_dose_error,
        "structures": [_describe(patient, *pair, case.is_numbered) for pair in pairs],
        "not_judged": not_judged,
        "notes": list(patient.notes),
        "obstacles": obstacles,
    }


def _on_every_voxel(patient: Patient) -> tuple[PlannedStructure, ...]:
    """A stand-in for the memory estimate: every structure has a goal on each of its voxels."""
    patient = replace(patient, contours=tuple(c for c in patient.contours if c.voxels.size))
    records = [{"name": name, "constraints": "Dmax <= 1 Gy"} for name in patient.names]
    return planned_structures(patient, prescription_from(records))


def _describe(
    patient: Patient, contour: Contour, entry: StructurePrescription, is_numbered: bool
) -> dict[str, Any]:
    volumes, in_cc = patient.volumes(contour)
    return {
        "name": contour.name,
        "label": contour.label if is_numbered else None,
        "is_target": entry.is_target,
        "voxels": len(contour.voxels),
        "cc": float(volumes.sum() + contour.undosed_volume) if in_cc else None,
        "dose": entry.dose,
        "objective": [type(term).__name__ for term in entry.terms],
        "goals": [str(goal) for goal in entry.goals],
    }


def _sizes(patient: Patient) -> dict[str, Any]:
    influence = patient.influence
    sizes: dict[str, Any] = dict.fromkeys(("voxels", "beamlets", "nonzeros", "matrix_bytes"))
    if (matrix := influence.dose_matrix) is not None:
        parts = (
            (matrix.data, matrix.indices, matrix.indptr) if sparse.issparse(matrix) else [matrix]
        )
        sizes = {
            "voxels": influence.voxels,
            "beamlets": influence.beams,
            "nonzeros": int(np.count_nonzero(parts[0])),
            "matrix_bytes": sum(part.nbytes for part in parts),
        }
    grid, beamlets = patient.grid, patient.beamlets
    return sizes | {
        "beams": None if beamlets is None else int(beamlets.beam.max()) + 1,
        "grid": None if grid is None else list(grid.shape[::-1]),
        "spacing_mm": None if grid is None else grid_spacing(grid)[::-1],
        "has_ct": patient.ct is not None,
        "fractions": influence.fractions,
        "rbe": influence.rbe,
    }
