"""The hybrid's beam variables, and the doses to structures and voxels that follow from them."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Callable
from functools import cache
from typing import Any

import numpy as np

import dcp as cp
from planning.course.program import CourseProgram
from planning.course.voxels import VoxelGoal, Voxels
from planning.model.course import Course
from planning.model.structures import PlannedStructure
from planning.model.values import Array

# Where chords of the square meet it, as multiples of the present dose.
_KNOTS = np.array([0, 1 / 8, 1 / 4, 0.5, 0.7, 0.85, 0.95, 1, 1.05, 1.15, 1.4, 2, 3, 5, 10])


def by_matrix(matrices: Any, sessions: Any) -> list[tuple[Any, list[int]]]:
    """Each distinct matrix, and which of the sessions use it."""
    groups: dict[int, list[int]] = defaultdict(list)
    for t in sessions:
        groups[id(matrices[t])].append(t)
    return [(matrices[group[0]], group) for group in groups.values()]


class MapPerSession:
    """Every session has beams of its own."""

    def __init__(self, course: Course, voxels: Voxels, scales: Array) -> None:
        self._course, self._voxels = course, voxels
        self._beams = {t: cp.Variable(voxels.matrices[0].shape[1]) for t in voxels.sessions}

        @cache
        def dose(structure: PlannedStructure, t: int) -> cp.Expression:
            return cp.matmul(voxels.matrices[t][structure.voxels], self._beams[t])

        self._dose: Callable[[PlannedStructure, int], cp.Expression] = dose

    def link(self, program: CourseProgram, doses: Array) -> None:
        for t, delivery in enumerate(self._course.deliveries):
            if t not in self._beams:
                program.constraints.append(program.doses[t] == 0)
                continue
            program.constraints.append(program.doses[t] == delivery.per_beam.T @ self._beams[t])
            program.constraints += _within(self._beams[t], delivery.lower, delivery.upper)

    def voxel_doses(self, goal: VoxelGoal) -> list[cp.Expression]:
        each = [self._dose(goal.structure, t) for t in self._beams]
        return each if goal.per_session else [sum(each[1:], each[0])]

    def assign(self, beams: Array) -> None:
        for t, variable in self._beams.items():
            variable.value = beams[t]

    def values(self) -> Array:
        beams = np.zeros((self._course.shape[0], self._voxels.matrices[0].shape[1]))
        for t, variable in self._beams.items():
            beams[t] = variable.value
        return beams


class SharedMap:
    """Session `t` delivers `scales[t]` times one map. The model has no cones, which suits DENSE."""

    def __init__(self, course: Course, voxels: Voxels, scales: Array) -> None:
        self._course, self._scales = course, scales
        self._map = cp.Variable(voxels.matrices[0].shape[1])
        self._groups = groups = by_matrix(voxels.matrices, voxels.sessions)

        @cache
        def dose(structure: PlannedStructure, group: int | None) -> cp.Expression:
            """The map's dose under one matrix, or under their mean weighted by use."""
            if group is not None:
                return groups[group][0][structure.voxels] @ self._map
            if len(groups) == 1:
                return dose(structure, 0)
            parts = [
                scales[ts].sum() / scales.sum() * each[structure.voxels] for each, ts in groups
            ]
            return sum(parts[1:], parts[0]) @ self._map

        self._dose: Callable[[PlannedStructure, int | None], cp.Expression] = dose

    def link(self, program: CourseProgram, doses: Array) -> cp.Expression:
        """Tie the doses to the map, and return an upper bound on their squares, made of chords."""
        scales, deliveries = self._scales, self._course.deliveries
        groups = by_matrix([each.per_beam for each in deliveries], range(len(scales)))
        unit, squares = (cp.Variable((len(groups), doses.shape[1])) for _ in range(2))
        member = np.zeros((len(scales), len(groups)))
        for g, (per_beam, sessions) in enumerate(groups):
            member[sessions, g] = 1.0
            now = doses[sessions].sum(axis=0) / (scales[sessions].sum() or 1.0)
            knots = _KNOTS[:, None] * np.maximum(now, 0.05 * now.max() or 1.0)
            left, right = knots[:-1], knots[1:]
            program.constraints += [
                unit[g] == per_beam.T @ self._map,
                squares[g : g + 1] >= cp.multiply(left + right, unit[g : g + 1]) - left * right,
                squares[g] <= 1e3 * knots[-1] ** 2,  # Bounded, but far from binding.
            ]
        program.constraints.append(program.doses == (scales[:, None] * member) @ unit)
        used = np.flatnonzero(scales)
        lower = np.max([deliveries[t].lower / scales[t] for t in used], axis=0)
        upper = np.min([deliveries[t].upper / scales[t] for t in used], axis=0)
        program.constraints += _within(self._map, lower, upper)
        return cp.matmul(scales[:, None] ** 2 * member, squares)

    def voxel_doses(self, goal: VoxelGoal) -> list[cp.Expression]:
        """A goal on sessions binds in the heaviest of them, or in the lightest."""
        if not goal.per_session:
            return [self._scales.sum() * self._dose(goal.structure, None)]
        worst = np.max if goal.bound.upper else np.min
        return [
            worst(self._scales[sessions]) * self._dose(goal.structure, g)
            for g, (_, sessions) in enumerate(self._groups)
        ]

    def assign(self, beams: Array) -> None:
        self._map.value = beams.sum(axis=0) / self._scales.sum()

    def values(self) -> Array:
        return np.outer(self._scales, np.clip(self._map.value, 0, None))


def _within(beams: cp.Variable, lower: Array, upper: Array) -> list[cp.Constraint]:
    bounded = np.flatnonzero(np.isfinite(upper))
    return [beams >= lower, *([beams[bounded] <= upper[bounded]] if bounded.size else [])]
