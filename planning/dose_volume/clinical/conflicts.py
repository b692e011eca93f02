"""What stood in the way of each missed goal, read from the duals of the solve that chased it."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from planning.dose_volume.clinical.goals import Kind, PursuedGoal
from planning.model.goals.metrics import TOLERANCE
from planning.model.results import Conflict

_MOST_NAMED = 3
# A goal whose dual rose by less than this share of the missed goal's is no real obstacle.
_LEAST_SHARE = 0.02


def conflict_of(goal: PursuedGoal, goals: Sequence[PursuedGoal], miss: float) -> Conflict:
    """The goals against a missed one. Its `move` is the miss of the plan that is given."""
    rises = _rises(goal)
    own = rises.pop(goal.name, 0.0)
    opposed = {g.name for g in goals if g.bound.upper != goal.bound.upper or g.is_guard}
    rivals = [name for name in rises if name in opposed and rises[name] > _LEAST_SHARE * own > 0]
    rivals = sorted(rivals, key=rises.__getitem__, reverse=True)
    proof = _contradiction(goal, goals)
    against = tuple(dict.fromkeys([*([proof.name] if proof else []), *rivals]))[:_MOST_NAMED]
    exchange = tuple(own / rises[name] for name in against) if set(against) <= {*rivals} else ()
    return Conflict(goal.name, miss, against, proof is not None, exchange)


def _rises(goal: PursuedGoal) -> dict[str, float]:
    """How much each goal's dual rose under the chase. What is left is the objective's own pull."""
    if goal.chase is None:
        return {}
    after = goal.chase.duals_after or {}
    return {name: dual - after.get(name, 0.0) for name, dual in goal.chase.duals.items()}


def _contradiction(goal: PursuedGoal, goals: Sequence[PursuedGoal]) -> PursuedGoal | None:
    """A goal of the prescription that no dose at all could meet together with this one."""
    for other in goals:
        if other.bound.upper != goal.bound.upper and not other.is_guard:
            low, high = (other, goal) if goal.bound.upper else (goal, other)
            if _contradict(low, high):
                return other
    return None


def _contradict(low: PursuedGoal, high: PursuedGoal) -> bool:
    """Count the shared voxels that must reach the lower goal's dose, however it spends its spare."""
    floor, cap = low.bound.dose - TOLERANCE, high.bound.dose + TOLERANCE
    rows, at_low, at_high = np.intersect1d(
        low.structure.voxels, high.structure.voxels, assume_unique=True, return_indices=True
    )
    if not rows.size or floor <= cap:
        return False
    if low.bound.percent is None:
        is_same = low.structure is high.structure
        return is_same and (high.bound.percent is None or high.bound.spare == 0)
    own, theirs = low.structure.shares[at_low], high.structure.shares[at_high]
    spare = low.bound.spare if low.bound.spare >= low.structure.shares.min() else 0.0
    forced = theirs.sum() - spare * (theirs / own).max()
    if high.bound.percent is None:
        return bool(forced * floor > cap)
    return bool(forced > high.bound.spare + 1e-9)
