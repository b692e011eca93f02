"""Checks what the user described, and turns it into a `Course`."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import scipy.sparse as sp
from numpy.typing import NDArray

from planning.adaptive.anatomy import Anatomy, Structure
from planning.adaptive.physics import Physics
from planning.adaptive.prescription import Prescription, StructureRx
from planning.course.course import PER_SESSION, Array, Course, Delivery, Matrix
from planning.errors import InputError
from planning.memory import check_memory
from planning.model.influence import checked_matrix
from planning.model.names import checked_keys, fold, match_name
from planning.model.values import finite_array, to_number, whole_number

MOST_SESSIONS = 1000
MOST_STRUCTURES = 200

# How a case file spells each per-session quantity.
KEYS = {
    "alpha": "alpha",
    "beta": "beta",
    "gamma": "gamma",
    "dose_goal": "dose.goal",
    "dose_weight": "dose.weight",
    "dose_linear_weight": "dose.linear_weight",
    "dose_lower": "dose.lower_bound",
    "dose_upper": "dose.upper_bound",
    "health_goal": "health.goal",
    "weight_under": "health.weight.under",
    "weight_over": "health.weight.over",
    "health_lower": "health.lower_bound",
    "health_upper": "health.upper_bound",
}
_NONNEGATIVE = {"beta", "dose_weight", "dose_upper", "weight_under", "weight_over"}
_NO_BOUND = {"dose_upper": np.inf, "health_upper": np.inf}
_NO_BOUND |= {"dose_lower": -np.inf, "health_lower": -np.inf}


@dataclass(frozen=True)
class Schedule:
    """How many sessions are for treatment, and which of all the sessions may have dose."""

    treatment: int
    is_treated: NDArray[np.bool_]

    @classmethod
    def of(cls, prescription: Prescription) -> Schedule:
        """Check the lengths that a prescription gives."""
        count = whole_number(prescription.T_treat, "treatment_length (T_treat)", 1, MOST_SESSIONS)
        recovery = whole_number(prescription.T_recov, "recovery_length (T_recov)", 0, MOST_SESSIONS)
        is_treated = np.arange(count + recovery) < count
        for session in np.ravel(prescription.rest_sessions).tolist():
            is_treated[whole_number(session, "rest_sessions", 1, count) - 1] = False
        if not is_treated.any():
            raise InputError("rest_sessions: every session is at rest. Leave some for treatment.")
        return cls(count, is_treated)

    def __len__(self) -> int:
        return len(self.is_treated)

    def check_length(self, length: int, where: str) -> None:
        """A list covers the treatment, or the recovery too."""
        if length not in (self.treatment, len(self)):
            whole = f" (or {len(self)} with recovery)" if len(self) > self.treatment else ""
            raise InputError(
                f"{where}: has {length} entries, but there are {self.treatment} treatment "
                f"sessions{whole}. Give one entry for each session, or one value for all."
            )


def assemble(anatomy: Anatomy, physics: Physics, prescription: Prescription, matrix: Any) -> Course:
    """The course that these describe, with `matrix` as its dose matrix."""
    tables = session_tables(anatomy, prescription)
    for name in ("dose_penalty", "health_penalty"):
        if (penalty := getattr(prescription, name)) is not None and not callable(penalty):
            raise InputError(f"{name}: give a function f(x, t) that returns a dcp expression.")
    return Course(
        names=tuple(str(structure.name) for structure in anatomy),
        is_target=np.array([bool(structure.is_target) for structure in anatomy]),
        health_init=np.array([_initial_health(structure) for structure in anatomy]),
        deliveries=deliveries(physics, matrix, Schedule.of(prescription), len(anatomy)),
        dose_penalty=prescription.dose_penalty,
        health_penalty=prescription.health_penalty,
        **tables,
    )


def session_tables(anatomy: Anatomy, prescription: Prescription) -> dict[str, Any]:
    """Each per-session quantity, as sessions by structures."""
    entries, schedule = entries_of(anatomy, prescription), Schedule.of(prescription)
    columns = [_columns(*pair, schedule) for pair in zip(anatomy, entries, strict=True)]
    return {name: np.column_stack([each[name] for each in columns]) for name in PER_SESSION}


def entries_of(anatomy: Anatomy, prescription: Prescription) -> list[StructureRx]:
    """The prescription's entry for each structure, or the default one."""
    names = [str(structure.name) for structure in anatomy]
    if not 0 < len(names) <= MOST_STRUCTURES:
        raise InputError(f"structures: a case needs 1 to {MOST_STRUCTURES}, and has {len(names)}.")
    folded = [fold(name) for name in names]
    for name in names:
        if folded.count(fold(name)) > 1:
            raise InputError(f"structures: the name {name!r} is used twice. Give each its own.")
    found: dict[str, StructureRx] = {}
    for entry in prescription:
        name = match_name(str(entry.name), names, "prescription")
        if found.setdefault(name, entry) is not entry:
            raise InputError(f"prescription: {name!r} has two entries. Keep one.")
        if entry.is_target not in (None, bool(anatomy[names.index(name)].is_target)):
            raise InputError(f"structure {name!r}, is_target: prescription and anatomy disagree.")
    return [found.get(name) or StructureRx(name) for name in names]


def deliveries(
    physics: Physics, matrix: Any, schedule: Schedule, structures: int
) -> tuple[Delivery, ...]:
    """Each session's matrix and beam limits."""
    if matrix is None:
        raise InputError(
            "dose_matrix: the case has none. Name a file under that key, pass --dose-matrix FILE, "
            "or set case.physics.dose_matrix to an array of structures by beams."
        )
    given = each_session(matrix, schedule, "dose_matrix")
    checked: dict[int, Matrix] = {}
    count = None
    for t, each in enumerate(given):
        if id(each) not in checked:
            where = "dose_matrix" if each is matrix else f"dose_matrix of session {t + 1}"
            checked[id(each)] = per_beam(each, structures, count, where)
            count = checked[id(each)].shape[0]
    assert count is not None
    check_memory(8 * len(schedule) * count, "the beams of every session")
    if physics.beams is not None and physics.beams.n_beams != count:
        raise InputError(
            f"beams: the angles and bundles make {physics.beams.n_beams} beams, "
            f"but dose_matrix has {count} columns."
        )
    limits, off = _beam_limits(physics, schedule, count), np.zeros(count)
    shared: dict[tuple[int, int], Delivery] = {}
    result = []
    for t, each in enumerate(given):
        lower, upper = limits[t] if schedule.is_treated[t] else (off, off)
        key = id(each), id(upper)
        result.append(shared.setdefault(key, Delivery(checked[id(each)], lower, upper)))
    return tuple(result)


def each_session(matrix: Any, schedule: Schedule, where: str) -> Sequence[Any]:
    """One matrix for each session, from one for all or from a list."""
    is_list = isinstance(matrix, list | tuple) and (not matrix or np.ndim(matrix[0]) == 2)
    if not (is_list or getattr(matrix, "ndim", 2) == 3):
        return [matrix] * len(schedule)
    matrices = list(matrix)
    schedule.check_length(len(matrices), where)
    return matrices + matrices[-1:] * (len(schedule) - len(matrices))


def per_beam(given: Any, structures: int, beams: int | None, where: str) -> Matrix:
    """A checked copy of a dose matrix, transposed."""
    try:
        matrix = checked_matrix(given)
    except InputError as error:
        raise InputError(f"{where}: {error}".replace("voxels by", "structures by")) from None
    rows, columns = matrix.shape
    if rows != structures or beams not in (None, columns):
        hint = " Is it transposed?" if columns == structures else ""
        which = f"of the {beams} beams" if beams else "beam"
        raise InputError(
            f"{where}: is {rows} by {columns}, but needs a row for each of the {structures} "
            f"structures and a column for each {which}.{hint}"
        )
    if sp.issparse(matrix):
        return sp.csr_array(matrix.T, dtype=float, copy=True)
    return np.array(matrix.T, dtype=float, order="C")


def _initial_health(structure: Structure) -> float:
    where = f"structure {structure.name!r}, health.initial"
    return float(finite_array(to_number(structure.health_init, where), where))


def _columns(structure: Structure, entry: StructureRx, schedule: Schedule) -> dict[str, Array]:
    place = f"structure {structure.name!r}"
    _initial_health(structure)
    weights = {"under": float(not structure.is_target), "over": float(bool(structure.is_target))}
    weights |= checked_keys(entry.health_weights or {}, weights, f"{place}, health_weights")
    columns = {}
    for name, key in KEYS.items():
        if name.startswith("weight_"):
            value, attribute = weights[name.removeprefix("weight_")], "health_weights"
        else:
            value, attribute = getattr(structure if name == key else entry, name), name
        where = f"{place}, {key}" + (f" ({attribute})" if name != key else "")
        columns[name] = _column(name, value, schedule, where)
    for name in ("dose_lower", "dose_weight", "dose_linear_weight"):
        columns[name][~schedule.is_treated] = 0.0
    # Doses are never negative, so a lower bound of zero or less says nothing.
    columns["dose_lower"] = columns["dose_lower"].clip(0)
    for kind in ("dose", "health"):
        if (crossed := columns[f"{kind}_lower"] > columns[f"{kind}_upper"]).any():
            raise InputError(
                f"{place}, {kind}.lower_bound: is above {kind}.upper_bound in session "
                f"{np.argmax(crossed) + 1}."
            )
    return columns


def _column(name: str, value: Any, schedule: Schedule, where: str) -> Array:
    if value is None and name in _NO_BOUND:
        value = _NO_BOUND[name]
    array = finite_array(value, where, _NO_BOUND.get(name))
    if name in _NONNEGATIVE and (array < 0).any():
        raise InputError(f"{where}: {array.min():g} is negative. It must be zero or more.")
    if array.ndim == 0:
        # One bound holds throughout; penalties stop with the treatment.
        array = np.full(len(schedule) if name in _NO_BOUND else schedule.treatment, array)
    elif array.size != max(array.shape):
        raise InputError(f"{where}: give a number or a flat list, not a table of {array.shape}.")
    array = array.ravel()
    schedule.check_length(len(array), where)
    later = 0.0 if "weight" in name else _NO_BOUND.get(name, array[-1])
    return np.append(array, np.full(len(schedule) - len(array), later))


def _beam_limits(physics: Physics, schedule: Schedule, count: int) -> list[tuple[Array, Array]]:
    """Each treatment session's limits. Sessions with equal limits get the very same arrays."""
    sides = []
    for key, value, infinity in (
        ("beams.lower_bound", physics.beam_lower, None),
        ("beams.upper_bound", physics.beam_upper, np.inf),
    ):
        array = finite_array(value, key, infinity)
        if (array < 0).any():
            raise InputError(f"{key}: {array.min():g} is negative. It must be zero or more.")
        try:
            sides.append(np.broadcast_to(array, (schedule.treatment, count)))
        except ValueError:
            raise InputError(
                f"{key}: has shape {array.shape}. Give one number, one for each of the {count} "
                f"beams, or {schedule.treatment} sessions by {count} beams (or by 1)."
            ) from None
    limits: list[tuple[Array, Array]] = []
    for t, (lower, upper) in enumerate(zip(*sides, strict=True)):
        if (lower > upper).any():
            raise InputError(f"beams.lower_bound: is above beams.upper_bound in session {t + 1}.")
        same = t > 0 and (lower == limits[-1][0]).all() and (upper == limits[-1][1]).all()
        limits.append(limits[-1] if same else (lower.copy(), upper.copy()))
    return limits
