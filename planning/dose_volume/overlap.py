"""Telling when a goal is missed because its structure overlaps one that is asked the opposite."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from planning.model.goals.judged import GoalResult
from planning.model.results.record import RunRecord
from planning.model.structures import PlannedStructure
from planning.model.values import Vector

# The overlap is named if it holds this share of the dose that is on the wrong side of the goal.
_CAUSE = 0.25


def with_overlaps(run: RunRecord, structures: Sequence[PlannedStructure]) -> RunRecord:
    """The record, with the overlap in each conflict that it explains."""
    if run.dose is None:
        return run
    goals = {f"{goal.structure}: {goal.goal}": goal for goal in run.goals}
    conflicts = (
        replace(each, overlap=_overlap(goals[each.goal], structures, run.dose))
        for each in run.conflicts
    )
    return replace(run, conflicts=tuple(conflicts))


def _overlap(
    goal: GoalResult, structures: Sequence[PlannedStructure], dose: Vector
) -> tuple[str, float] | None:
    own = next(each for each in structures if each.name == goal.structure)
    others = [each for each in structures if each is not own and _opposes(each, goal)]
    inside = {each.name: np.isin(own.voxels, each.voxels) for each in others}
    inside = {name: marks for name, marks in inside.items() if marks.any()}
    if not inside:
        return None
    is_shared, shares = np.any(list(inside.values()), axis=0), own.shares[: len(own.voxels)]
    wrong = shares * np.maximum((dose[own.voxels] - goal.dose) * (1 if goal.upper else -1), 0.0)
    if wrong[is_shared].sum() <= _CAUSE * wrong.sum():
        return None
    return " and ".join(inside), 100 * float(shares[is_shared].sum())


def _opposes(other: PlannedStructure, goal: GoalResult) -> bool:
    if goal.upper:
        return other.is_target and other.wanted_dose > goal.dose
    return not other.is_target and any(b.upper and b.dose < goal.dose for _, b in other.goals)
