"""Setting aside percentile goals that are far from binding, which spares the solver their rows."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from planning.dose_volume.options import PlanOptions
from planning.dose_volume.problem import PlanningProblem
from planning.dose_volume.program import GoalProgram, Limit
from planning.dose_volume.subproblems import Subproblems
from planning.model.values import Vector

# A solver step with fewer operations is too quick for a trial to save anything.
_FLOPS_WORTH_A_TRIAL = 2e9
# A rule of thumb for how far a rough plan must stay under a goal. A wrong guess costs only time.
_FAR = 0.8


def without_idle_goals(problem: PlanningProblem, options: PlanOptions) -> GoalProgram:
    """The model less the goals that a rough plan, made without them, meets with much room.

    The trial is made only where it is cheap beside the whole. The caller must check the goals
    that were set aside on the final plan.
    """
    program = problem.program
    optional = [k for k in program.limits if k.bound.upper and not k.is_convex]
    optional = [k for k in optional if not problem.penalises_voxels_of(k)]
    rows = sum({problem.structure_of(k): len(k.shares) for k in optional}.values())
    whole, rest = (_flops(problem.penalised_rows + r, problem.columns) for r in (rows, 0))
    if whole < max(3 * rest, _FLOPS_WORTH_A_TRIAL):
        return program
    options.progress.stage("Finding the goals that bind")
    trial = Subproblems(_less(program, optional), options)
    if trial.priced(None, rough=True) is None:
        return program
    return _less(program, [k for k in optional if tail_mean(k) < _FAR * k.bound.dose])


def tail_mean(limit: Limit) -> float:
    """The mean dose, now, of the hottest voxels that a goal may spare: what restricts it."""
    doses: Vector = np.ravel(limit.doses.value)
    order = np.argsort(-doses)
    within = np.diff(np.minimum(np.cumsum(limit.shares[order]), limit.bound.spare), prepend=0)
    return float(np.average(doses[order], weights=within))


def _less(program: GoalProgram, limits: list[Limit]) -> GoalProgram:
    return replace(program, limits=[limit for limit in program.limits if limit not in limits])


def _flops(rows: int, columns: int) -> float:
    return float(rows) * columns * min(rows, columns)
