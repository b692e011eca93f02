"""Dose-volume goals of an adaptive case, and the voxel doses that they are judged on."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from planning.adaptive.anatomy import Anatomy, Structure
from planning.adaptive.assembly import Schedule, each_session, entries_of
from planning.adaptive.physics import Physics
from planning.adaptive.prescription import Prescription, StructureRx
from planning.course.course import Array, Matrix
from planning.course.record import Check
from planning.errors import InputError, within
from planning.model import prescription as model
from planning.model.goals.bounds import Bound
from planning.model.goals.metrics import Goal
from planning.model.goals.parser import parse_goal
from planning.model.influence import Influence, checked_matrix
from planning.model.patient import Contour, Patient, one_per_row, structure_voxels
from planning.model.results import GoalResult
from planning.model.structures import PlannedStructure, planned_structures


@dataclass(frozen=True, eq=False)
class VoxelGoal:
    """A goal on one structure, over the whole course or in each session with dose."""

    region: PlannedStructure
    goal: Goal
    bound: Bound
    per_session: bool

    @property
    def text(self) -> str:
        """The goal as the user wrote it, and when it applies."""
        return self.goal.text + " per session" * self.per_session

    def check(self, dose: Array, session: int | None) -> Check:
        """Judge a dose to every voxel."""
        name = self.region.name
        result = GoalResult.of(name, self.goal, self.bound, self.region.under(dose).dvh)
        assert result.achieved is not None and result.margin is not None
        return Check(name, self.text, result.achieved, result.met, session, -result.margin)


@dataclass(frozen=True, eq=False)
class Voxels:
    """Each session's matrix of voxels by beams, the structures' voxels, and their goals."""

    matrices: tuple[Matrix, ...]
    sessions: tuple[int, ...]
    regions: tuple[PlannedStructure, ...]
    goals: tuple[VoxelGoal, ...]

    @classmethod
    def of(cls, anatomy: Anatomy, physics: Physics, prescription: Prescription) -> Voxels | None:
        """Check the case's voxels, if it needs any."""
        pairs = list(zip(anatomy, entries_of(anatomy, prescription), strict=True))
        with_goals = [pair for pair in pairs if pair[1].course_goals or pair[1].session_goals]
        if with_goals and physics.voxel_matrix is None:
            raise InputError(
                f"structure {with_goals[0][0].name!r} has dose-volume goals, which need "
                "voxels.dose_matrix and voxels.labels (physics.voxel_matrix and voxel_labels)."
            )
        placed = pairs if physics.dose_matrix is None else with_goals
        if physics.voxel_matrix is None or not placed:
            return None
        schedule = Schedule.of(prescription)
        sessions = tuple(np.flatnonzero(schedule.is_treated).tolist())
        matrices = _matrices(physics.voxel_matrix, schedule)
        patient = Patient(influence=Influence(matrices[0]), voxel_volumes=physics.voxel_volumes)
        labels = None
        if physics.voxel_labels is not None:
            labels = one_per_row(physics.voxel_labels, patient.influence, "voxel_labels")
        contours = tuple(_placed(structure, labels, patient.rows) for structure, _ in placed)
        regions = planned_structures(replace(patient, contours=contours), model.Prescription())
        goals = [
            goal
            for region, (_, entry) in zip(regions, placed, strict=True)
            for goal in _goals(region, entry, len(sessions))
        ]
        return cls(matrices, sessions, regions, tuple(goals))

    def mean_matrices(self) -> list[Array]:
        """For each session, the mean dose to each structure from each beam."""
        shares = np.zeros((len(self.regions), self.matrices[0].shape[0]))
        for row, region in zip(shares, self.regions, strict=True):
            row[region.voxels] = region.shares
        distinct = {id(matrix): matrix for matrix in self.matrices}
        means = {key: shares @ matrix for key, matrix in distinct.items()}
        return [means[id(matrix)] for matrix in self.matrices]

    def check_beams(self, count: int) -> None:
        """Both kinds of matrix must describe the same beams."""
        if (columns := self.matrices[0].shape[1]) != count:
            raise InputError(
                f"voxels.dose_matrix: has {columns} columns, but dose_matrix has {count} beams."
            )

    def checks(self, beams: Array) -> list[Check]:
        """Every goal, judged on every voxel; a goal on sessions in the worst of them."""
        doses = [matrix @ row for matrix, row in zip(self.matrices, beams, strict=True)]
        return [
            max((goal.check(doses[t], t + 1) for t in self.sessions), key=lambda check: check.miss)
            if goal.per_session
            else goal.check(np.sum(doses, axis=0), None)
            for goal in self.goals
        ]


def _matrices(given: Any, schedule: Schedule) -> tuple[Matrix, ...]:
    listed = each_session(given, schedule, "voxels.dose_matrix")
    try:
        distinct = {id(each): each for each in listed}
        checked = {key: checked_matrix(each) for key, each in distinct.items()}
    except InputError as error:
        raise InputError(f"voxels.dose_matrix: {error}") from None
    if len({matrix.shape for matrix in checked.values()}) > 1:
        raise InputError("voxels.dose_matrix: the sessions' matrices must all have one shape.")
    doubles = {key: matrix.astype(float, copy=False) for key, matrix in checked.items()}
    return tuple(doubles[id(each)] for each in listed)


def _placed(structure: Structure, labels: np.ndarray | None, rows: int) -> Contour:
    label = structure.name if structure.label is None else structure.label
    with within(f"structure {structure.name}"):
        return Contour(str(structure.name), label, structure_voxels(None, label, labels, rows))


def _goals(region: PlannedStructure, entry: StructureRx, sessions: int) -> Iterator[VoxelGoal]:
    for key, share in (("course_goals", 1), ("session_goals", sessions)):
        given = getattr(entry, key) or ()
        prescribed = entry.prescribed_dose and entry.prescribed_dose / share
        for each in given if isinstance(given, list | tuple) else [given]:
            try:
                goal = parse_goal(each)
                bound = Bound.of(goal, prescribed, region.cc)
            except InputError as error:
                raise InputError(f"structure {region.name!r}, dose.{key}: {error}") from None
            yield VoxelGoal(region, goal, bound, key == "session_goals")
