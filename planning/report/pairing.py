"""The goals of two plans, matched up for comparison."""

from __future__ import annotations

from collections import Counter
from dataclasses import dataclass
from typing import Any

from planning.course.record import CourseRecord
from planning.errors import InputError
from planning.model.goals.parser import parse_goal
from planning.model.names import fold
from planning.model.results import GoalResult, RunRecord
from planning.progress import format_table

CheckRow = tuple[str, str, list[Any]]


@dataclass(frozen=True)
class GoalRow:
    """One goal under each plan. `borrowed` marks a plan that was not asked to meet it."""

    goal: GoalResult
    under: list[GoalResult | None]
    borrowed: list[bool]

    @property
    def change(self) -> float | None:
        """What the last plan achieves, less what the first does."""
        first, last = (goal.achieved if goal else None for goal in (self.under[0], self.under[-1]))
        return None if first is None or last is None else last - first


def goal_rows(runs: list[RunRecord]) -> list[GoalRow]:
    """Every goal of any run. A run that lacks one is judged on it too, where it can be."""
    if len(runs) == 1:
        return [GoalRow(goal, [goal], [False]) for goal in runs[0].goals]
    own = [{(fold(g.structure), g.goal, g.dose): g for g in run.goals} for run in runs]
    rows: dict[tuple[str, str, float], GoalRow] = {}
    for key, goal in (item for goals in own for item in goals.items()):
        if key not in rows:
            under = [
                mine.get(key) or _judge(run, goal) for mine, run in zip(own, runs, strict=True)
            ]
            rows[key] = GoalRow(goal, under, [key not in mine for mine in own])
    return list(rows.values())


def paired_checks(runs: list[CourseRecord]) -> list[CheckRow]:
    """Each structure and goal of any run, with its check under each run, or None."""
    rows: dict[tuple[str, str, int], list[Any]] = {}
    for position, run in enumerate(runs):
        # One text can stand for two goals, such as one per session and one over the course.
        seen: Counter[tuple[str, str]] = Counter()
        for check in run.goals:
            key = check.structure, check.goal
            seen[key] += 1
            rows.setdefault((*key, seen[key]), [None] * len(runs))[position] = check
    return [(structure, goal, checks) for (structure, goal, _), checks in rows.items()]


def comparison_text(runs: list[Any]) -> str:
    """The goals of two static or two adaptive runs, as a table for a terminal."""
    if isinstance(runs[0], RunRecord):
        rows = [(row.goal.structure, row.goal.goal, row.under) for row in goal_rows(runs)]
    else:
        rows = paired_checks(runs)
    cells = [[name, goal, *_outcome(a), *_outcome(b)] for name, goal, (a, b) in rows]
    return format_table(["Structure", "Goal", "A", "Met", "B", "Met"], cells, right=(2, 4))


def _outcome(result: Any) -> tuple[str, str]:
    if result is None or result.achieved is None:
        return "-", "-"
    return f"{result.achieved:z.3f}", "yes" if result.met else "NO"


def _judge(run: RunRecord, goal: GoalResult) -> GoalResult | None:
    for structure in run.structures:
        if fold(structure.name) == fold(goal.structure):
            try:
                result = structure.check(parse_goal(goal.goal, goal.priority))
            except InputError:  # A goal in cc or relative to rx, where this plan knows neither.
                return None
            return result if result.dose == goal.dose else None
    return None
