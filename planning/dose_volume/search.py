"""The passes: the convex restriction, then better and better choices of the voxels to bound."""

from __future__ import annotations

import time
from dataclasses import dataclass, replace

import numpy as np

import dcp as cp
from planning.dose_volume.options import PlanOptions
from planning.dose_volume.program import Candidate, GoalProgram, Limit
from planning.dose_volume.subproblems import Selection, Solution, Subproblems
from planning.model.goals.metrics import HARD, TOLERANCE
from planning.model.values import Indices

_SOFTENED = "softened bounds"
_MOST_PASSES = 30  # A safeguard: the passes normally end when they stop gaining.
# Gains shrink about tenfold from one round of softening to the next.
_LEAST_GAIN = 0.05
# Prices are multiples of what the objective charges for 1 Gy. They are rules of thumb: each half a
# decade above the last, and never so high that the objective is lost in the solver's tolerance.
_PRICE_GROWTH, _HIGHEST_PRICE = 10.0, 1000.0
_SOFT_PRICES = (1.0, 1.0, 3.0, 10.0, 30.0, 100.0)
# Softening stops once misses are this share of the dose; the exact pass that follows closes them.
_NEARLY_MET = 0.005


@dataclass(frozen=True)
class SearchPass:
    """The best plan after one pass, and what the pass cost."""

    method: str
    best: Candidate
    seconds: float
    solver: str
    iterations: int


class Search:
    """Plans a model pass by pass. A pass that does not beat the best plan is discarded.

    Attributes:
        best: the best plan so far, even if it misses a hard goal.
        solution: the slacks and duals that came with it.
        is_diagnostic: whether the plan took slack that was not allowed, and so only explains.
    """

    def __init__(self, program: GoalProgram, options: PlanOptions) -> None:
        self.program, self.options = program, options
        self.problems = Subproblems(program, options)
        self.steps: list[SearchPass] = []
        self.best: Candidate | None = None
        self.solution = Solution({}, {})
        self._choices = [limit for limit in program.limits if not limit.is_convex]
        self._selection: Selection = None
        self._is_settled = self._pricing_suffices = True
        self.is_diagnostic = False
        self._clock, self._iterations = time.perf_counter(), 0

    def run(self, resume: bool = False) -> Candidate | None:
        """Leave the variables at the best plan; give `None` if none meets the hard goals.

        With `resume`, the variables hold an earlier plan, whose voxels replace the restriction.
        """
        if resume and self._choices:
            self._resume()
        else:
            self._pass("restriction", None)
            self._refine()
        priced = self.best
        self._settle()
        if priced and self.best and 0 < self.best.miss() < (1 - _LEAST_GAIN) * priced.miss():
            self._pricing_suffices = False
            self._refine()
        if self.best:
            self.best.restore()
        return self.plan

    @property
    def plan(self) -> Candidate | None:
        """The best plan, if it may be given."""
        if self.best is None or self.best.misses_hard_goal or self.is_diagnostic:
            return None
        return self.best

    def adopt(self, method: str, selection: Selection) -> None:
        """Add a pass on voxels that were chosen elsewhere."""
        self.problems.allow(1.0)
        self._pass(method, selection)
        self._settle()

    def _resume(self) -> None:
        earlier = Candidate(self.program)
        if self.program.is_satisfied:
            self.best = earlier
        self._pass("last plan's voxels", self._select(earlier))
        self._refine()

    def _refine(self) -> None:
        """Choose again plainly, then by softening; go on with either for as long as it helps."""
        if not self._may_go_on():
            return
        if len(self.steps) == 1 and self.steps[0].method == "restriction":
            self._pass("voxel bounds", self._reselect())
        while self._may_go_on():
            before = self.best
            self._pass(_SOFTENED, self._soften())
            while self._may_go_on() and self._misses and self._frees_voxels():
                earlier = self.best
                self._pass("voxel bounds", self._reselect())
                if not self._gained_on(earlier):
                    break
            has_just_met = before is not None and before.miss() > 0 and not self._misses
            has_yet_to_raise_prices = self._misses and self._rounds == 1
            if has_just_met or not (has_yet_to_raise_prices or self._gained_on(before)):
                return

    @property
    def _rounds(self) -> int:
        return sum(step.method == _SOFTENED for step in self.steps)

    @property
    def _misses(self) -> bool:
        return self.best is not None and self.best.miss() > 0

    def _gained_on(self, earlier: Candidate | None) -> bool:
        return self.best is not None and self.best.beats(earlier, by=_LEAST_GAIN)

    def _may_go_on(self) -> bool:
        return self._wants_a_pass() and self.problems.has_time()

    def _wants_a_pass(self) -> bool:
        asked = self.options.passes
        if self.best is None or not self._choices:
            return False
        if self.is_diagnostic or len(self.steps) >= (asked or _MOST_PASSES):
            return False
        if self.best.miss() or (asked and len(self.steps) == 1) or not self.solution.duals:
            return True
        # A plan on which no percentile goal binds is optimal without them, and so with them.
        at_stake = sum(self.solution.shadow_price(k) * max(k.bound.dose, 1) for k in self._choices)
        return at_stake > 1e-4 * abs(self.best.objective)

    def _pass(self, method: str, selection: Selection) -> None:
        """Solve on one choice of voxels, and keep the plan if it is the best so far."""
        self.options.progress.stage(f"Pass {len(self.steps) + 1}: {method}")
        if method == _SOFTENED or not self._solve_without_slack(selection):
            self._solve_with_slack(selection)
        if self.best is None:
            return
        self.steps.append(self._step(method))
        missed = f", goals missed by {self.best.miss():.3f} Gy" if self.best.miss() else ""
        self.options.progress.note(
            f"pass {len(self.steps)} ({method}, {self.problems.solver}): "
            f"objective {self.best.objective:.6g}{missed}"
        )

    def _solve_without_slack(self, selection: Selection) -> bool:
        """Try the problem as it stands, where that is likely to do; say whether it did."""
        is_two_pass_method = self.options.passes in (1, 2)
        if self.best.miss() if self.best else not is_two_pass_method:
            return False
        solution = self.problems.strict(selection)
        self._offer(solution, selection, settled=True)
        only_hard = all(limit.priority == HARD for limit in self.program.limits)
        if (
            is_two_pass_method
            and only_hard
            and self.problems.status == cp.INFEASIBLE
            and not self.best
        ):
            self.is_diagnostic = True
            self.problems.note("the convex restriction, stricter than the goals, is infeasible")
        return solution is not None

    def _solve_with_slack(self, selection: Selection) -> None:
        solution = self.problems.priced(selection)
        if solution is not None:
            self._offer(solution, selection, settled=not solution.needs_slack(self.program.limits))
            # Prices cannot rank priorities. If only the last is moved, the check can wait.
            urgent = self.program.levels[:-1] if self._pricing_suffices else self.program.levels
            if any(map(solution.needs_slack, urgent)):
                least = self.problems.lexicographic(selection, solution)
                self._offer(least, selection, settled=True)

    def _offer(self, solution: Solution | None, selection: Selection, settled: bool) -> None:
        if solution is None:
            return
        candidate = Candidate(self.program)
        if candidate.beats(self.best) or not self.solution.slacks:
            self.solution, self._selection, self._is_settled = solution, selection, settled
        if candidate.beats(self.best):
            self.best = candidate

    def _settle(self) -> None:
        """Make sure that no slack was bought with objective, however high its price was."""
        if self.best is None or not self.best.miss() or self._is_settled:
            return
        self.options.progress.stage("Finding the least slack")
        self.best.restore()
        solution = self.problems.lexicographic(self._selection, self.solution)
        self._offer(solution, self._selection, settled=True)
        self.solution, self._is_settled = solution or self.solution, True
        last = self.steps[-1]
        extra = self._step(last.method)
        self.steps[-1] = replace(
            extra,
            seconds=last.seconds + extra.seconds,
            iterations=last.iterations + extra.iterations,
        )

    def _step(self, method: str) -> SearchPass:
        assert self.best is not None
        now, work = time.perf_counter(), self.problems.iterations
        step = SearchPass(
            method, self.best, now - self._clock, self.problems.solver, work - self._iterations
        )
        self._clock, self._iterations = now, work
        return step

    def _select(self, plan: Candidate) -> dict[Limit, Indices]:
        return {k: k.aim.voxels_to_bound(plan.doses[k], k.shares) for k in self._choices}

    def _reselect(self) -> dict[Limit, Indices]:
        """The voxels with most margin. Of those that sit on the bound, the dearest go free."""
        assert self.best is not None
        self.best.restore()
        selection = {}
        for limit in self._choices:
            doses = self.best.doses[limit].copy()
            if self._selection is not None and self.solution.shadow_price(limit) > 0:
                duals = self.solution.duals[limit]
                nudge = 0.1 * TOLERANCE * duals / duals.max()
                doses[self._selection[limit]] += limit.bound.sign * nudge
            selection[limit] = limit.aim.voxels_to_bound(doses, limit.shares)
        return selection

    def _frees_voxels(self) -> bool:
        """Whether choosing again would free voxels that hold the plan back."""
        if self._selection is None or not self.solution.duals:
            return True
        freed = sum(
            self.solution.duals[limit][~np.isin(self._selection[limit], voxels)].sum()
            for limit, voxels in self._reselect().items()
            if limit in self.solution.duals  # A lower priority has none while a higher is missed.
        )
        return bool(freed > 0.02 * sum(map(self.solution.shadow_price, self._choices)))

    def _soften(self) -> dict[Limit, Indices]:
        """Choose voxels under bounds that harden step by step.

        When the chosen voxels must obey the bound exactly, choosing again by dose gives the same
        voxels, and the search stalls. When they may cross it at a price, they can change places
        with voxels that were left free.
        """
        assert self.best is not None
        self.options.progress.stage(f"Pass {len(self.steps) + 1}: choosing voxels")
        selection = self._reselect()
        # If softening has left misses before, raise the prices of those goals.
        factors = {
            k: _PRICE_GROWTH**self._rounds if miss else 1.0 for k, miss in self.best.misses.items()
        }
        for price in _SOFT_PRICES:
            prices = {k: min(price * factor, _HIGHEST_PRICE) for k, factor in factors.items()}
            if not self.problems.softened(selection, prices):
                break
            rough = Candidate(self.program)
            selection = self._select(rough)
            if all(rough.misses[k] <= _NEARLY_MET * k.bound.dose for k in self.program.limits):
                break
        return selection
