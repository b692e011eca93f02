"""Model predictive control (section 3.5): plan the rest of the course, and deliver one session."""

from __future__ import annotations

import time
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from planning.course.admm import plan_by_admm
from planning.course.course import Array, Course
from planning.course.descent import Outcome, Start
from planning.course.judging import judge
from planning.course.options import SILENT, Options
from planning.course.record import RunRecord
from planning.course.response import respond
from planning.course.sequential import plan_sequentially
from planning.progress import Progress


@dataclass(frozen=True)
class Step:
    """One delivered session: the health before it, its beams, and how they were found."""

    health: Array
    beams: Array
    slacks: Array
    objective: float = 0.0
    is_optimal: bool = True
    limit_reached: bool = False
    iterations: int = 0
    solve_time: float = 0.0
    total_time: float = 0.0


@dataclass(frozen=True)
class Controller:
    """A course part of the way through. Each step makes a new one, so a failure loses nothing."""

    course: Course
    options: Options
    start: Start | None = None
    steps: tuple[Step, ...] = field(default=())

    def expected_health(self, health_map: Any = None) -> Array:
        """The health after the latest session, by the model and the map."""
        if not self.steps:
            return self.course.health_init
        t, last = len(self.steps) - 1, self.steps[-1]
        dose = self.course.deliveries[t].dose(last.beams)
        return respond(self.course, health_map, last.health, dose, t)

    def stepped(self, health: Array, executor: Any = None) -> Controller:
        """Solve (3.11) from the observed health, and keep its first session."""
        began, start = time.perf_counter(), self.start
        rest = self.course.window(len(self.steps), health=health)
        if rest.is_treated[0]:
            outcome = self._plan(rest, executor)
            start = outcome.restart
            step = Step(
                health,
                outcome.beams[0].copy(),
                outcome.slacks[0].copy(),
                outcome.history[-1],
                outcome.optimality != "none",
                outcome.limit_reached,
                outcome.iterations,
                outcome.solve_time,
                time.perf_counter() - began,
            )
        else:
            step = Step(health, np.zeros_like(rest.deliveries[0].lower), np.zeros_like(health))
        return Controller(
            self.course, self.options, start and start.advanced(), (*self.steps, step)
        )

    def record(self, health: Array) -> RunRecord:
        """The sessions so far, given the health observed after the last of them."""
        steps = self.steps
        outcome = Outcome(
            np.array([step.beams for step in steps]),
            np.array([step.slacks for step in steps]),
            "local" if all(step.is_optimal for step in steps) else "none",
            Start(np.zeros(0)),
            any(step.limit_reached for step in steps),
            sum(step.iterations for step in steps),
            sum(step.solve_time for step in steps),
            [step.objective for step in steps if step.iterations],
            notes=["Each session was planned on what was known that day; health is as observed."],
        )
        return judge(
            self.course.window(0, len(steps)),
            outcome,
            f"mpc/{self.options.method}",
            self.options,
            sum(step.total_time for step in steps),
            np.array([*(step.health for step in steps), health]),
        )

    def _plan(self, rest: Course, executor: Any) -> Outcome:
        if self.options.method == "admm":
            return plan_by_admm(rest, self.options, self.start, soft=True, executor=executor)
        start = self.start or Start(np.zeros(rest.shape))
        return plan_sequentially(rest, self.options, start, soft=True)


def simulate(
    controller: Controller, health_map: Any, progress: Progress = SILENT, executor: Any = None
) -> RunRecord:
    """Treat a simulated patient from the first session to the last."""
    sessions = controller.course.shape[0]
    for t in range(sessions):
        progress.update(f"session {t + 1} of {sessions}")
        controller = controller.stepped(controller.expected_health(health_map), executor)
    return controller.record(controller.expected_health(health_map))
