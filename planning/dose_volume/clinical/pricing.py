"""Raising the price of a goal until it is met, and giving it up if it is out of reach."""

from __future__ import annotations

import os
from collections.abc import Sequence

from planning.dose_volume.clinical.goals import Chase, Key, Kind, PursuedGoal
from planning.model.goals.metrics import HARD

# Prices are in units of the objective for each percent of miss. An organ's mean or volume starts at
# the modest one, which bends a plan without spoiling it, and is chased from the fair one upwards.
# Other goals start firm.
MODEST, _FAIR, _FIRM = 0.4, 4.0, 100.0
# They are for an objective that charges this for each percent that a target is short, as the
# clinical one does at 2 %.
TARGET_SLOPE = 8.0
# At this price a miss of the tolerance costs as much as a whole plan, so a higher one buys nothing.
_HIGHEST = 1e4
# A price grows by a factor between these, and stays this far above those of lower rank.
_LEAST_GROWTH, _MOST_GROWTH, _PRECEDENCE = 3.0, 10.0, 10.0
# A goal is out of reach if meeting it is sure to add more than this to the objective. The first
# doubles the unevenness of a good plan; the second is an error of 20 % on every target voxel.
_ORGAN_BUDGET, _BUDGET = float(os.environ.get("B", 10)), 1000.0
# A goal gets a second chance if giving up another took this share off its miss.
_RELIEF = 0.2


class Pricing:
    """Decides, after each solve, what the next one charges for each goal."""

    def __init__(self, goals: Sequence[PursuedGoal]) -> None:
        self.goals = goals
        self.failed: PursuedGoal | None = None
        self._suspended: dict[PursuedGoal, PursuedGoal] = {}
        self._has_suspended: set[PursuedGoal] = set()
        self._retried: set[PursuedGoal] = set()
        self._misses_before: dict[PursuedGoal, float] = {}
        for goal in goals:
            goal.price = goal.price or self.first_price(goal)

    @staticmethod
    def first_price(goal: PursuedGoal) -> float:
        """The price at which a goal starts."""
        return MODEST if goal.rank.kind is Kind.ORGAN_DOSE else _FIRM

    def update(self) -> bool:
        """Change the prices, and say whether that will change the plan."""
        active = [goal for goal in self.goals if not goal.is_given_up]
        for goal in self.goals:
            if goal.chase is not None and goal.chase.duals_after is None:
                goal.chase.duals_after = self._duals()
        for goal in (goal for goal in active if not goal.is_missed):
            goal.was_met, goal.price = True, max(goal.price, _FAIR, _LEAST_GROWTH * goal.dual)
        is_restored = self._restore()
        short = [goal for goal in active if goal.is_missed and goal.is_paying]
        spent = [goal for goal in short if self._is_out_of_reach(goal)]
        # A goal that has never been met may itself be what puts lower ones out of reach.
        doubtful = [goal.rank for goal in short if not goal.was_met]
        if due := [goal for goal in spent if not doubtful or goal.rank <= min(doubtful)]:
            self._yield(max(due, key=lambda goal: (goal.rank, goal.relative_miss)))
        for goal in short:
            if goal not in spent and not goal.is_given_up:
                self._raise(goal)
        return bool(short) or is_restored

    def budget(self, goal: PursuedGoal) -> float:
        """The most that meeting a goal may add to the objective.

        Less dose meets any upper goal, so there is no limit unless a lower goal stands in the way.
        """
        floors = [g for g in self.goals if not (g.bound.upper or g.is_given_up)]
        above = [floor for floor in floors if floor.rank < goal.rank]
        if goal.rank.priority == HARD or (goal.bound.upper and not above):
            return float("inf")
        is_last = goal.rank.kind is Kind.ORGAN_DOSE and len(above) == len(floors)
        return _ORGAN_BUDGET if is_last else _BUDGET

    def _is_out_of_reach(self, goal: PursuedGoal) -> bool:
        is_dear = goal.price >= _FAIR and goal.stake > self.budget(goal)
        return is_dear or goal.price >= _HIGHEST

    def _raise(self, goal: PursuedGoal) -> None:
        """Go straight to a price that settles the matter if the miss stays much as it is."""
        decisive = 1.5 * self.budget(goal) / max(goal.stake, 1e-12)
        growth = min(max(decisive, _LEAST_GROWTH), _MOST_GROWTH)
        goal.price = _FAIR if goal.price < _FAIR else min(growth * goal.price, _HIGHEST)
        for other in self.goals:
            if other.rank < goal.rank and not other.is_given_up:
                other.price = max(other.price, _PRECEDENCE * goal.price)

    def _yield(self, goal: PursuedGoal) -> None:
        """Give up a goal, unless one of lower rank is pulling against it."""
        lower = [g for g in self.goals if g.rank > goal.rank and not g.is_given_up]
        rivals = [other for other in lower if other.dual > MODEST]
        if rivals and goal not in self._has_suspended:
            self._has_suspended.add(goal)
            for rival in rivals:
                self._give_up(rival)
                self._suspended[rival] = goal
        elif rivals:
            self._give_up(max(rivals, key=lambda rival: (rival.rank, rival.dual)))
        elif goal.rank.priority == HARD:
            goal.chase, self.failed = Chase(goal.stake, self._duals()), goal
        else:
            self._misses_before = {g: g.miss for g in self.goals if g.is_given_up and g.is_missed}
            self._give_up(goal)

    def _give_up(self, goal: PursuedGoal) -> None:
        goal.chase, goal.price = Chase(goal.stake, self._duals()), MODEST

    def _restore(self) -> bool:
        """Take up again the goals whose obstacle is settled. True if any of them is missed."""
        settled = [g for g, to in self._suspended.items() if to.is_given_up or not to.is_missed]
        relieved = [
            goal
            for goal, miss in self._misses_before.items()
            if goal.miss < (1 - _RELIEF) * miss and goal not in {*self._retried, *self._suspended}
        ]
        self._misses_before = {}
        self._retried.update(relieved)
        for goal in (*settled, *relieved):
            self._suspended.pop(goal, None)
            goal.chase, goal.price = None, max(self.first_price(goal), _FAIR)
        return any(goal.is_missed for goal in (*settled, *relieved))

    def _duals(self) -> dict[Key, float]:
        return {goal.key: goal.dual for goal in self.goals}
