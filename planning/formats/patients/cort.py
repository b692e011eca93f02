"""Folders of the CORT data set: a matrix for each beam and a voxel list for each structure."""

from __future__ import annotations

import math
import re
from dataclasses import replace
from pathlib import Path

import numpy as np
from scipy import sparse

from planning.errors import InputError
from planning.formats.containers import limits
from planning.formats.containers.arrays import load_array, load_arrays, load_dense
from planning.formats.containers.text import read_text
from planning.formats.patients.case_file import (
    CaseFile,
    folder_entries,
    influence_of,
    one_based_rows,
)
from planning.memory import check_memory
from planning.model.patient.geometry import BeamSet, column_major_grid
from planning.model.patient.influence import Influence
from planning.model.patient.record import Contour, Patient
from planning.model.values import shape_text, to_integer, to_number

_BEAM = re.compile(r"gantry(-?\d+(?:\.\d+)?)_couch(-?\d+(?:\.\d+)?)_d\.mat", re.IGNORECASE)
_STRUCTURE = re.compile(r"(.+)_voilist\.mat", re.IGNORECASE)
_INFO = re.compile(r"ctvoxel_info.*\.txt", re.IGNORECASE)
_MM_PER_CM = 10
_HOW_TO_GET = (
    "add the Gantry<angle>_Couch<angle>_D.mat file of each beam to use, "
    "from the CORT data set (doi 10.5524/100110)"
)


def read_cort(folder: Path) -> CaseFile | None:
    """Every beam and structure of a CORT folder, the beams in order of gantry, then couch angle."""
    files = folder_entries(folder) if folder.is_dir() else []
    if not any(p.fullmatch(file.name) for file in files for p in (_BEAM, _STRUCTURE, _INFO)):
        return None
    beams = sorted((float(m[1]), float(m[2]), f) for f in files if (m := _BEAM.fullmatch(f.name)))
    info = next((_Info(file) for file in files if _INFO.fullmatch(file.name)), None)
    patient = _on_grid(info) if info else Patient()
    count = patient.rows if info else limits.MAX_AXIS
    if beams:
        influence, beamlets = _beams(folder, beams, info.beamlet_size() if info else None)
        if info and influence.voxels != count:
            raise InputError(
                f"{info.file} describes {count:,} voxels but the beams' matrices have "
                f"{influence.voxels:,} rows; do they belong to one patient?"
            )
        patient, count = replace(patient, influence=influence, beamlets=beamlets), influence.voxels
    patient = patient.adding(
        _contour(named[1], file, count)
        for file in files
        if (named := _STRUCTURE.fullmatch(file.name))
    )
    if beams and not patient.contours:
        raise InputError(f"{folder} has no structures; add a <name>_VOILIST.mat file for each")
    return CaseFile(folder, "CORT", patient, "" if beams else _HOW_TO_GET)


def _contour(name: str, file: Path, count: int) -> Contour:
    rows = one_based_rows(load_dense(file, ("v",)), count, str(file))
    return Contour(name, name, rows if (np.diff(rows) > 0).all() else np.unique(rows))


class _Info:
    """The `description = value` lines of a CTVOXEL_INFO file. Lengths are in cm."""

    def __init__(self, file: Path) -> None:
        self.file = file
        pairs = (line.lower().partition("=") for line in read_text(file).split("\n"))
        self.lines = [(" ".join(key.split()), value.strip()) for key, _, value in pairs if value]

    def along_axes(self, words: str) -> list[tuple[str, str]]:
        """The values for x, y and z of the lines with these words, each with its place."""
        found = [(re.search(r"\b[xyz]\b", key), v) for key, v in self.lines if words in key]
        values = {axis[0]: value for axis, value in found if axis}
        if len(found) != 3 or len(values) != 3:
            raise InputError(f"{self.file} needs one line with '{words}' for each of x, y and z")
        return [(values[axis], f"{self.file}, {words} in {axis}") for axis in "xyz"]

    def beamlet_size(self) -> list[float] | None:
        sizes = next((value.split("x") for key, value in self.lines if "beamlet size" in key), [])
        where = f"{self.file}, beamlet size"
        return [_MM_PER_CM * to_number(size, where) for size in sizes] if len(sizes) == 2 else None


def _on_grid(info: _Info) -> Patient:
    counts = [to_integer(*pair) for pair in info.along_axes("number of voxels")]
    starts, steps = (
        _MM_PER_CM * np.array([to_number(*pair) for pair in info.along_axes(words)])
        for words in ("position of dose voxel", "voxel size")
    )
    limits.check_grid(counts, str(info.file))
    if not (np.isfinite([starts, steps]).all() and steps.all()):
        raise InputError(f"{info.file} has a position or voxel size that is infinite or zero")
    x, y, z = (starts[at] + steps[at] * np.arange(counts[at]) for at in range(3))
    # CERR's y points to the front and its z to the feet; DICOM's point the other way.
    return Patient(grid=column_major_grid(x, -y, -z), voxel_volumes=abs(math.prod(steps)) / 1000)


def _beams(
    folder: Path, beams: list[tuple[float, float, Path]], beamlet_size: list[float] | None
) -> tuple[Influence, BeamSet]:
    blocks: list[sparse.csc_array] = []
    for _, _, file in beams:
        block = load_array(file, ("D",))
        if block.ndim != 2 or (blocks and block.shape[0] != blocks[0].shape[0]):
            raise InputError(
                f"{file} is {shape_text(block.shape)}, but each beam needs a matrix "
                "with the same number of rows"
            )
        blocks.append(sparse.csc_array(block))
        size = 2 * sum(each.data.nbytes + each.indices.nbytes for each in blocks)
        check_memory(size, f"{folder}: the first {len(blocks)} of {len(beams)} beams")
    influence = influence_of(sparse.hstack(blocks, format="csc"), folder)
    widths = [block.shape[1] for block in blocks]
    gantry, couch, files = zip(*beams, strict=True)
    positions = _positions(files, widths) if beamlet_size else None
    return influence, BeamSet(
        np.repeat(np.arange(len(beams)), widths),
        None if positions is None else positions * beamlet_size,
        np.array(gantry),
        np.array(couch),
    )


def _positions(files: tuple[Path, ...], widths: list[int]) -> np.ndarray | None:
    """Each beamlet's place on its beam's grid, if every beam has a BEAMINFO file."""
    places = []
    for file, width in zip(files, widths, strict=True):
        beside = file.with_name(f"{file.name[: -len('D.mat')]}BEAMINFO.mat")
        arrays = load_arrays(beside) if beside.exists() else {}
        if not all(axis in arrays and arrays[axis].size == width for axis in "xy"):
            return None
        places.append(np.column_stack([arrays[axis].ravel() for axis in "xy"]))
    return np.concatenate(places).astype(float)
