"""Dose-volume goals of an adaptive case, and the voxel doses that they are judged on."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from planning.course.record import BoundResult
from planning.errors import InputError, within
from planning.model.goals.bounds import Bound
from planning.model.goals.judged import GoalResult
from planning.model.goals.metrics import Goal
from planning.model.goals.prescription import Prescription, StructurePrescription
from planning.model.goals.schedule import Schedule
from planning.model.names import check_distinct
from planning.model.patient.influence import Influence, Matrix, checked_matrix
from planning.model.patient.record import Contour, Patient, structure_voxels
from planning.model.sessions import course_entries, each_session, schedule_of
from planning.model.structures import PlannedStructure, planned_structures
from planning.model.values import Array


@dataclass(frozen=True, eq=False)
class VoxelGoal:
    """A goal on one structure, over the whole course or in each session with dose."""

    structure: PlannedStructure
    goal: Goal
    bound: Bound
    per_session: bool

    @property
    def text(self) -> str:
        """The goal as the user wrote it, and when it applies."""
        return self.goal.text + " per session" * self.per_session

    def check(self, dose: Array, session: int | None) -> BoundResult:
        """Judge a dose to every voxel."""
        name = self.structure.name
        result = GoalResult.of(name, self.goal, self.bound, self.structure.under(dose).dvh)
        assert result.achieved is not None and result.margin is not None
        return BoundResult(name, self.text, result.achieved, result.met, session, -result.margin)


@dataclass(frozen=True, eq=False)
class Voxels:
    """Each session's matrix of voxels by beams, the structures' voxels, and their goals."""

    matrices: Sequence[Matrix]
    sessions: tuple[int, ...]
    structures: Sequence[PlannedStructure]
    goals: tuple[VoxelGoal, ...]

    @classmethod
    def of(cls, patient: Patient, prescription: Prescription) -> Voxels | None:
        """Check the patient's voxels, if the course needs any."""
        pairs = list(zip(patient.contours, course_entries(patient, prescription), strict=True))
        with_goals = [pair for pair in pairs if pair[1].goals or pair[1].session_goals]
        influence = patient.influence
        given = influence.session_matrices
        given = influence.dose_matrix if given is None else given
        if with_goals and given is None:
            raise InputError(
                f"structure {with_goals[0][0].name!r} has dose-volume goals, which need "
                "voxels.dose_matrix and voxels.labels (physics.voxel_matrix and voxel_labels)."
            )
        placed = pairs if influence.structure_matrices is None else with_goals
        if given is None or not placed:
            return None
        schedule = schedule_of(prescription)
        sessions = tuple(np.flatnonzero(schedule.is_treated).tolist())
        matrices = _matrices(given, schedule, influence.rbe)
        structures = _placed(patient, matrices[0], [contour for contour, _ in placed])
        goals = [
            goal
            for structure, (_, entry) in zip(structures, placed, strict=True)
            for goal in _goals(structure, entry, len(sessions))
        ]
        return cls(matrices, sessions, structures, tuple(goals))

    def mean_matrices(self) -> list[Array]:
        """For each session, the mean dose to each structure from each beam."""
        shares = np.zeros((len(self.structures), self.matrices[0].shape[0]))
        for row, structure in zip(shares, self.structures, strict=True):
            row[structure.voxels] = structure.shares
        return _each_once(lambda matrix: shares @ matrix, self.matrices)

    def check_beams(self, count: int) -> None:
        """Both kinds of matrix must describe the same beams."""
        if (columns := self.matrices[0].shape[1]) != count:
            raise InputError(
                f"voxels.dose_matrix: has {columns} columns, but dose_matrix has {count} beams."
            )

    def checks(self, beams: Array) -> list[BoundResult]:
        """Every goal, judged on every voxel; a goal on sessions in the worst of them."""
        doses = [matrix @ row for matrix, row in zip(self.matrices, beams, strict=True)]
        return [
            max((goal.check(doses[t], t + 1) for t in self.sessions), key=lambda check: check.miss)
            if goal.per_session
            else goal.check(np.sum(doses, axis=0), None)
            for goal in self.goals
        ]


def _matrices(given: Any, schedule: Schedule, rbe: float) -> list[Matrix]:
    listed = each_session(given, schedule, "voxels.dose_matrix")
    with within("voxels.dose_matrix"):
        checked = _each_once(lambda m: checked_matrix(m).astype(float, copy=False), listed)
        if len({matrix.shape for matrix in checked}) > 1:
            raise InputError("the sessions' matrices must all have one shape.")
    return checked if rbe == 1 else _each_once(lambda matrix: rbe * matrix, checked)


def _each_once(function: Callable[[Any], Matrix], matrices: Sequence[Any]) -> list[Matrix]:
    """A function of each session's matrix. Sessions that share a matrix share the result."""
    results = {key: function(each) for key, each in {id(m): m for m in matrices}.items()}
    return [results[id(each)] for each in matrices]


def _placed(
    patient: Patient, matrix: Matrix, contours: list[Contour]
) -> Sequence[PlannedStructure]:
    """Some contours with their volumes. One that has no voxels takes those of its label."""
    patient = replace(patient, influence=Influence(matrix))
    labels, placed = patient.labels(), list[Contour]()
    for contour in contours:
        check_distinct(contour.name, contour.label, placed)
        given = contour.voxels if contour.voxels.size else None
        with within(f"structure {contour.name}"):
            voxels = structure_voxels(given, contour.label, labels, patient.rows)
        placed.append(replace(contour, voxels=voxels))
    return planned_structures(replace(patient, contours=tuple(placed)), Prescription())


def _goals(
    structure: PlannedStructure, entry: StructurePrescription, sessions: int
) -> Iterator[VoxelGoal]:
    for per_session, goals in enumerate((entry.goals, entry.session_goals)):
        prescribed = entry.dose and entry.dose / (sessions if per_session else 1)
        key = "session_goals" if per_session else "course_goals"
        for goal in goals:
            with within(f"structure {structure.name!r}, dose.{key}"):
                bound = Bound.of(goal, prescribed, structure.cc)
            yield VoxelGoal(structure, goal, bound, bool(per_session))
