"""Calls to the solver inside one time limit, with a count of the work."""

from __future__ import annotations

import math
import time
import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import replace
from typing import Any

import dcp as cp
from planning.dose_volume.options import PlanOptions
from planning.errors import InputError
from planning.model.results.record import RunRecord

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

    def has_time(self) -> bool:
        """Whether work that is wanted may begin. If not, the plan counts as cut short."""
        if is_late := self.seconds_left <= 0:
            self.cut_short = self.cut_short or TIME_LIMIT
        return not is_late

    def run(self, problem: Any, **settings: Any) -> bool:
        """Solve a problem, and say whether its variables now hold a point."""
        if not self.has_time():
            self.status = cp.USER_LIMIT
            return False
        is_timed = self.deadline < math.inf and "time_limit" not in settings
        if is_timed:
            settings["time_limit"] = self.seconds_left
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
        # A solver may stop early, rather than begin a step that would end after the limit.
        has_steps_left = (stats.num_iters or 0) < settings.get("max_iters", math.inf)
        if self.status == cp.USER_LIMIT and is_timed and has_steps_left:
            self.cut_short = TIME_LIMIT
        has_values = all(variable.value is not None for variable in problem.variables())
        return has_values and not self.status.startswith(("infeasible", "unbounded"))

    @contextmanager
    def until_ctrl_c(self, has_plan: Callable[[], bool]) -> Iterator[None]:
        """Make Ctrl-C end the planning as the time limit does, if there is a plan to offer."""
        try:
            yield
        except KeyboardInterrupt:
            if not has_plan():
                raise
            self.cut_short, self.deadline = CTRL_C, -math.inf

    def signed(self, run: RunRecord, method: str, warm_start: bool) -> RunRecord:
        """A record that says how these solves made it."""
        provenance = {
            "notes": self.notes + ["the time limit was reached"] * (self.cut_short == TIME_LIMIT),
            "method": method,
            "solver": run.passes[0].solver if run.passes else self.solver,
            "iterations": self.iterations,
            "warm_start": warm_start,
        }
        return replace(run, cut_short=self.cut_short, provenance=provenance)

    def note(self, line: str) -> None:
        """Tell the user something, once."""
        if line not in self.notes:
            self.notes.append(line)
            self.options.progress.note(line)

    def _report(self, step: Any) -> None:
        self.options.progress.update(f"iteration {step.iteration}, gap {step.gap:.0e}")
