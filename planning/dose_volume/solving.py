"""Calls to the solver inside one time limit, with a count of the work."""

from __future__ import annotations

import math
import time
import warnings
from typing import Any

import dcp as cp
from planning.dose_volume.options import PlanOptions
from planning.errors import InputError

# What may cut planning short, as the verdict names it.
TIME_LIMIT, CTRL_C = "the time limit", "Ctrl-C"


class Solves:
    """The solves of one plan.

    Attributes:
        solver, status: those of the last solve.
        cut_short: `TIME_LIMIT` or `CTRL_C`, once either has stopped a solve.
    """

    def __init__(self, options: PlanOptions) -> None:
        self.options = options
        self.deadline = time.perf_counter() + (options.time_limit or math.inf)
        self.solver = self.status = self.cut_short = ""
        self.iterations = 0
        self.notes: list[str] = []

    @property
    def seconds_left(self) -> float:
        """The time until the limit."""
        return self.deadline - time.perf_counter()

    def run(self, problem: Any, **settings: Any) -> bool:
        """Solve a problem, and say whether its variables now hold a point."""
        if self.seconds_left <= 0:
            self.status, self.cut_short = cp.USER_LIMIT, self.cut_short or TIME_LIMIT
            return False
        if self.deadline < math.inf:
            settings.setdefault("time_limit", self.seconds_left)
        try:
            with warnings.catch_warnings():
                warnings.simplefilter("ignore", cp.AccuracyWarning)
                problem.solve(warm_start=True, progress=self._report, **settings)
        except cp.SolverError as error:
            self.status = cp.SOLVER_ERROR
            self.note(f"the solver failed: {error}")
            return False
        self.status, stats = str(problem.status), problem.solver_stats
        self.solver = stats.solver_name
        self.iterations += stats.num_iters or 0
        if self.status == cp.UNBOUNDED:
            raise InputError("the objective has no minimum; an added term falls without limit")
        if self.status == cp.USER_LIMIT and self._is_out_of_time(settings, stats):
            self.cut_short = TIME_LIMIT
        has_values = all(variable.value is not None for variable in problem.variables())
        return has_values and not self.status.startswith(("infeasible", "unbounded"))

    def _is_out_of_time(self, settings: dict[str, Any], stats: Any) -> bool:
        """A solver may stop early, rather than begin a step that would end after the limit."""
        is_counted_out = (stats.num_iters or 0) >= settings.get("max_iters", math.inf)
        return self.deadline < math.inf and not is_counted_out

    def note(self, line: str) -> None:
        """Tell the user something, once."""
        if line not in self.notes:
            self.notes.append(line)
            self.options.progress.note(line)

    def _report(self, step: Any) -> None:
        self.options.progress.update(f"iteration {step.iteration}, gap {step.gap:.0e}")
