"""ADMM (algorithm 3.6.1): beams and health are planned apart, until they agree on the doses."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.linalg import norm

import dcp as cp
from planning.course.beams import AnyDoses, BundledBeams
from planning.course.bundles import BundleNumbers
from planning.course.descent import Accuracy, Descent, Outcome, WarmStart
from planning.course.options import CourseOptions
from planning.course.parallel import Runner, workers
from planning.course.program import CourseProgram
from planning.model.course import Course
from planning.model.goals.metrics import TOLERANCE
from planning.model.values import Array
from planning.progress import Progress

_ITERATIONS = 300  # A safeguard; the result says if it ended the run.
# Boyd et al. (2011, section 3.3.1) suggest the relative tolerance. The absolute one,
# in Gy, is a hundredth of the tolerance on a bound.
_EPS_ABS, _EPS_REL = 1e-5, 1e-3

# Sessions are solved together, up to this many beams, since a small problem is mostly overhead.
# The batches never depend on the executor, and so neither does the result.
_BATCH_BEAMS = 200_000


@dataclass(frozen=True)
class _BeamTask:
    """The beam step for some sessions. Each one's dose may be `error` from the exact one."""

    first: int
    aims: Array
    labels: tuple[BundleNumbers, ...] | None
    rho: float
    error: float


@dataclass(frozen=True)
class _BeamAnswer:
    """The beams stay in bundles, which take an eighth of the room on the way back."""

    doses: Array
    labels: tuple[BundleNumbers, ...]
    amounts: list[Array]
    seconds: float


def plan_by_admm(
    course: Course,
    options: CourseOptions,
    start: WarmStart,
    progress: Progress,
    soft: bool,
    executor: Any,
) -> Outcome:
    """Iterate until the two sets of doses agree. The beams' part runs on `executor`."""
    with workers(executor, (course, options)) as run:
        return _Consensus(course, options, start, soft).run(run, progress)


class _Consensus:
    """The iterates: the `doses` that the beams give, those `wanted` for health, and prices."""

    def __init__(
        self, course: Course, options: CourseOptions, start: WarmStart, soft: bool
    ) -> None:
        self.course, self.options = course, options
        self.doses = self.wanted = start.doses
        # With a given rho, prices begin at zero, as in the text; else at the dose penalty's slope.
        slope = 2 * course.dose_weight * (start.doses - course.dose_goal)
        prices = slope * (options.rho is None) if start.prices is None else start.prices
        curvature = 2 * float(course.dose_weight.max()) or 1.0
        self.rho = options.rho or max(curvature, _stable_rho(course, start.doses, prices))
        self.scaled_prices = prices / self.rho
        self.labels = start.labels
        self.seconds = 0.0
        self.primal: list[float] = []
        self.dual: list[float] = []

        self.program = program = CourseProgram(course.without_dose_penalty())
        self._root, self._aim = cp.Parameter(), cp.Parameter(course.shape)
        program.terms.append(cp.sum_squares(self._root * program.doses - self._aim))
        program.add_health(*options.health_weights(soft))
        self._health = Descent(
            program, AnyDoses(course), replace(options, max_iter=options.ccp_max_iter)
        )

    def run(self, run: Runner, progress: Progress) -> Outcome:
        history: list[float] = []
        converged = False
        while not converged and len(history) < (self.options.max_iter or _ITERATIONS):
            self._tune_rho()
            answers = self._beam_step(run)
            before = self.wanted
            self._health_step()
            self.scaled_prices = self.scaled_prices + self.wanted - self.doses
            self.primal.append(float(norm(self.doses - self.wanted)))
            self.dual.append(self.rho * float(norm(self.wanted - before)))
            history.append(self.course.objective(self.doses, self.course.health(self.doses)))
            (progress.update if len(history) % 20 else progress.note)(
                f"iteration {len(history)}, objective {history[-1]:.6g}, "
                f"residuals {self.primal[-1]:.2g} and {self.dual[-1]:.2g}"
            )
            converged = self._has_converged()

        bundled = BundledBeams(self.course, self.labels)
        outcome = Outcome(
            bundled.beams_of([each for answer in answers for each in answer.amounts]),
            self.program.slacks(),
            "none",
            WarmStart(self.wanted, self.labels, self.rho * self.scaled_prices),
            not converged,
            len(history),
            self.seconds,
            history,
            self.primal,
            self.dual,
        )
        if converged and self._objective_error() <= 2 * _EPS_REL * max(abs(history[-1]), 1.0):
            outcome.optimality = "proven" if self.program.is_convex else "local"
        elif converged:
            outcome.notes.append(
                "ADMM met its stopping rule, but at tolerances too wide to show an optimum."
            )
        return outcome

    def _beam_step(self, run: Runner) -> list[_BeamAnswer]:
        sessions = self.course.shape[0]
        # Early steps need only be small beside the residuals that they are to reduce.
        residual = min(self.primal[-1], self.dual[-1] / self.rho) if self.primal else 0.0
        primal, dual = self._tolerances()
        error = max(residual / 2, min(primal, dual / self.rho) / 4) / np.sqrt(sessions)
        aims, labels = self.wanted + self.scaled_prices, self.labels
        beams = len(self.course.deliveries[0].lower)
        size = max(min(_BATCH_BEAMS // beams, (sessions + 1) // 2), 1)
        tasks = [
            _BeamTask(t, aims[t : t + size], labels and labels[t : t + size], self.rho, error)
            for t in range(0, sessions, size)
        ]
        answers = run(_solve_beams, tasks)
        self.doses = np.vstack([answer.doses for answer in answers])
        self.labels = tuple(each for answer in answers for each in answer.labels)
        self.seconds += sum(answer.seconds for answer in answers)
        return answers

    def _health_step(self) -> None:
        self._root.value = root = np.sqrt(self.rho / 2)
        self._aim.value = root * (self.doses - self.scaled_prices)
        outcome = self._health.run(self.wanted)
        self.wanted = outcome.restart.doses
        self.seconds += outcome.solve_time

    def _tolerances(self) -> tuple[float, float]:
        floor = (self.options.eps_abs or _EPS_ABS) * np.sqrt(self.doses.size)
        relative = self.options.eps_rel or _EPS_REL
        primal = floor + relative * max(norm(self.doses), norm(self.wanted))
        # The text scales by u, which is right for its fixed rho; a tuned rho needs the prices.
        prices = norm(self.scaled_prices) * (1.0 if self.options.rho else self.rho)
        return float(primal), float(floor + relative * prices)

    def _has_converged(self) -> bool:
        """Both residuals are small. Unless the user set the tolerances, health must agree too."""
        primal, dual = self._tolerances()
        if self.primal[-1] > primal or self.dual[-1] > dual:
            return False
        if self.options.eps_abs or self.options.eps_rel:
            return True
        return self._health_error() <= TOLERANCE / 2

    def _health_error(self) -> float:
        return float(np.abs(self.course.health(self.doses) - self.course.health(self.wanted)).max())

    def _objective_error(self) -> float:
        """The usual estimate of how far the objective is from the optimum, given the residuals."""
        prices = self.rho * norm(self.scaled_prices)
        return float(prices * self.primal[-1] + 0.1 * norm(self.doses) * self.dual[-1])

    def _tune_rho(self) -> None:
        """Unless the user fixed it, move rho so that both residuals near their goals together."""
        if self.options.rho or not self.primal or len(self.primal) % 2:
            return
        primal, dual = self._tolerances()
        primal_lag, dual_lag = self.primal[-1] / primal, self.dual[-1] / dual
        # A residual that stands still means that the prices have far to climb.
        is_stuck = len(self.primal) > 4 and 0.8 < self.primal[-1] / (self.primal[-5] or 1.0) < 1
        if dual_lag < 1 or is_stuck:
            primal_lag = max(primal_lag, self._health_error() / (TOLERANCE / 2))
        # Residual balancing (Boyd et al., section 3.4.1), made quicker to raise rho than to cut it.
        factor = 2.0 if primal_lag > 3 * dual_lag else 0.5 if dual_lag > 10 * primal_lag else 1.0
        prices = self.rho * self.scaled_prices
        self.rho = max(factor * self.rho, _stable_rho(self.course, self.doses, prices))
        self.scaled_prices = prices / self.rho


def _stable_rho(course: Course, doses: Array, prices: Array) -> float:
    """Targets' dynamics bend the health step down. ADMM oscillates unless rho outweighs that."""
    slope = np.abs(course.alpha) + 2 * course.beta * doses
    bend = np.divide(2 * course.beta * prices.clip(0), slope, where=slope > 0, out=0 * slope)
    return 4 * float(bend[course.is_treated][:, course.is_target].max(initial=0))


def _solve_beams(shared: tuple[Course, CourseOptions], task: _BeamTask) -> _BeamAnswer:
    course, options = shared
    sessions = course.window(task.first, task.first + len(task.aims))
    program = CourseProgram(sessions)
    program.terms.append(task.rho / 2 * cp.sum_squares(program.doses - task.aims))
    bundled = BundledBeams(sessions, task.labels)
    # The objective is strongly convex, so a gap this small bounds the error in dose.
    gap = len(task.aims) * task.rho / 2 * task.error**2
    outcome = Descent(program, bundled, options, Accuracy(gap, 0.0)).run(task.aims)
    doses = sessions.doses(outcome.beams)
    return _BeamAnswer(doses, bundled.labels(), bundled.amounts(), outcome.solve_time)
