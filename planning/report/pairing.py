"""The goals of two plans, matched up for comparison."""

from __future__ import annotations

from collections import Counter
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from planning.course.record import CourseRecord
from planning.errors import InputError
from planning.model.goals.judged import GoalResult
from planning.model.goals.parser import parse_goal
from planning.model.names import fold
from planning.model.results.record import RunRecord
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
    pairs = list(zip(own, runs, strict=True))
    for goals, owner in pairs:
        for key, goal in goals.items():
            under = [mine.get(key) or _judge(run, goal, owner) for mine, run in pairs]
            rows.setdefault(key, GoalRow(goal, under, [key not in mine for mine in own]))
    return list(rows.values())


def guard_rows(runs: list[RunRecord]) -> list[GoalRow]:
    """The planner's own goals, under each run that had them."""
    own = [{(g.structure, g.goal): g for g in run.guards} for run in runs]
    every = {key: guard for guards in own for key, guard in guards.items()}
    return [
        GoalRow(guard, [mine.get(key) for mine in own], [False] * len(runs))
        for key, guard in every.items()
    ]


def unjudged_goals(runs: list[RunRecord]) -> list[tuple[str, str]]:
    """The structure and text of each goal that a run skipped and no other judged."""
    judged = {(fold(g.structure), g.goal) for run in runs for g in run.goals}
    skipped = dict.fromkeys((g.structure, g.goal) for run in runs for g in run.not_judged)
    return [(name, goal) for name, goal in skipped if (fold(name), goal) not in judged]


def quality_rows(runs: list[RunRecord]) -> list[tuple[str, list[str | None]]]:
    """Each figure of quality that any run has, under each run."""
    figures = [run.quality.figures() if run.quality else {} for run in runs]
    names = dict.fromkeys(name for own in figures for name in own)
    return [(name, [own.get(name) for own in figures]) for name in names]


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
    """The goals and quality of two static runs, or the goals of two adaptive ones, as text."""
    rows: list[CheckRow]
    quality = []
    if isinstance(runs[0], RunRecord):
        rows = [(row.goal.structure, row.goal.goal, row.under) for row in goal_rows(runs)]
        rows += [(r.goal.structure, f"{r.goal.goal} (guard)", r.under) for r in guard_rows(runs)]
        rows += [(name, goal, [None, None]) for name, goal in unjudged_goals(runs)]
        quality = [[name, *(text or "-" for text in texts)] for name, texts in quality_rows(runs)]
    else:
        rows = paired_checks(runs)
    cells = [[name, goal, *_outcome(a), *_outcome(b)] for name, goal, (a, b) in rows]
    goals = format_table(["Structure", "Goal", "A", "Met", "B", "Met"], cells, right=(2, 4))
    return f"{goals}\n\n{format_table(['Quality', 'A', 'B'], quality)}" if quality else goals


def _outcome(result: Any) -> tuple[str, str]:
    if result is None or result.achieved is None:
        return "-", "-"
    return f"{result.achieved:z.3f}", "yes" if result.met else "NO"


def _judge(run: RunRecord, goal: GoalResult, owner: RunRecord) -> GoalResult | None:
    """Judge a run on a goal of `owner`, and on its contour if overlap priority cropped one."""
    structure, meant = (
        next((s for s in each.structures if fold(s.name) == fold(goal.structure)), None)
        for each in (run, owner)
    )
    if structure is None or run.dose is None:
        return None
    same_case = all(run.provenance.get(k) == owner.provenance.get(k) for k in ("case", "voxels"))
    if meant is not None and same_case and run.provenance.get("case"):
        part, whole = sorted((structure.voxels, meant.voxels), key=len)
        if np.isin(part, whole).all():
            structure = replace(meant.under(run.dose), prescribed=structure.prescribed)
    try:
        result = structure.check(parse_goal(goal.goal, goal.priority))
    except InputError:  # A goal in cc or relative to rx, where this plan knows neither.
        return None
    return result if result.dose == goal.dose else None
