"""What one plan leaves for the next, so that an edited goal takes only a few more steps."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from planning.dose_volume.clinical.goals import PursuedGoal
from planning.dose_volume.clinical.model import ClinicalModel, WorkingSet
from planning.dose_volume.clinical.pricing import Pricing
from planning.model.patient.influence import Influence
from planning.model.results.record import RunRecord

# Single precision gives a dose to about this share of the highest.
_SAME_DOSE = 1e-4
# A smaller dual is the solver's rounding. A stake that keeps this share stands as it did.
_NO_DUAL, _SAME_STAKE = 1e-3, 0.8


@dataclass(frozen=True, eq=False)
class _Kept:
    working: WorkingSet
    goals: Sequence[PursuedGoal]
    run: RunRecord


class WarmStart:
    """The working set and the goals of a case's last clinical plan. A copy of it is empty."""

    def __init__(self) -> None:
        self._kept: _Kept | None = None

    def __reduce__(self) -> tuple[Any, ...]:
        return WarmStart, ()

    def keep(self, model: ClinicalModel, goals: Sequence[PursuedGoal], run: RunRecord) -> None:
        """Remember a plan that was settled."""
        self._kept = _Kept(model.working, goals, run)

    def take(
        self, influence: Influence
    ) -> tuple[WorkingSet, Sequence[PursuedGoal], RunRecord] | None:
        """What was kept, if the matrix still gives its dose. It is of no use a second time."""
        kept, self._kept = self._kept, None
        if kept is None or kept.run.weights is None or kept.run.dose is None:
            return None
        dose, weights = kept.run.dose, kept.run.weights
        if (len(dose), len(weights)) != (influence.voxels, influence.beams):
            return None
        is_same = np.abs(influence.rough_dose(weights) - dose).max() <= _SAME_DOSE * dose.max()
        return (kept.working, kept.goals, kept.run) if is_same else None


def resume(
    goals: Sequence[PursuedGoal], last: Sequence[PursuedGoal], same_objective: bool, percent: float
) -> None:
    """Hand on prices and voxels. A goal stays given up if no edit can have brought it in reach."""
    before = {goal.key: goal for goal in last}
    pairs = [(goal, before[goal.key]) for goal in goals if goal.key in before]
    pairs = [(g, old) for g, old in pairs if np.array_equal(g.structure.rows, old.structure.rows)]
    eased = {g.key: g.bound.sign * (g.bound.dose - old.bound.dose) / percent for g, old in pairs}
    for goal, old in pairs:
        goal.resume(old)
    pricing = Pricing(goals)
    for goal, old in pairs:
        if old.chase is None:
            continue
        # By convexity, easing a goal lowers the stake by at most its dual for each percent.
        pulls = {key: dual for key, dual in old.chase.duals.items() if dual > _NO_DUAL}
        relief = sum(dual * eased.get(key, np.inf) for key, dual in pulls.items())
        stake = old.chase.stake - relief
        if same_objective and stake >= min(pricing.budget(goal), _SAME_STAKE * old.chase.stake):
            miss = old.chase.miss - percent * eased[goal.key]
            goal.chase = replace(old.chase, miss=miss, stake=stake)
        else:
            goal.price = Pricing.chasing_price(goal)
