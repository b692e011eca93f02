"""Model predictive control for a real course of treatment, one day at a time."""

from __future__ import annotations

from dataclasses import replace
from typing import Any

from numpy.typing import ArrayLike

from planning.adaptive.case import Case
from planning.course.mpc import load_controller, save_controller
from planning.course.options import CourseOptions
from planning.course.planner import controller_for
from planning.course.record import CourseRecord
from planning.errors import InputError
from planning.formats.containers.limits import FilePath
from planning.model.goals.schedule import Penalty
from planning.model.values import Array, finite_array


class Treatment:
    """A course in progress. It copies the case, and takes the options of `Case.plan`."""

    def __init__(self, case: Case, **options: Any) -> None:
        self._controller = controller_for(*case._records(), CourseOptions.from_keywords(options))

    @property
    def sessions_done(self) -> int:
        """How many sessions have been given their beams."""
        return len(self._controller.steps)

    @property
    def sessions_left(self) -> int:
        """How many have not."""
        return self._controller.course.shape[0] - self.sessions_done

    @property
    def expected_health(self) -> Array:
        """The health that the model predicts after the latest session."""
        return self._controller.expected_health().copy()

    def next_beams(
        self,
        health: ArrayLike | None = None,
        dose_matrix: Any = None,
        *,
        alpha: ArrayLike | None = None,
        beta: ArrayLike | None = None,
        gamma: ArrayLike | None = None,
        executor: Any = None,
    ) -> Array:
        """Plan the rest of the course, and return today's beams, which then count as delivered.

        Args:
            health: each structure's health as observed today; by default `expected_health`.
            dose_matrix: today's matrix. It stands for the later sessions too.
            alpha, beta, gamma: new values for each structure, from today on.
            executor: where ADMM's beam subproblems run.
        """
        if not self.sessions_left:
            raise InputError("The course is over: every session has had its beams. Call finish().")
        observed = self._observed(health)
        given = {"alpha": alpha, "beta": beta, "gamma": gamma}
        response = {k: self._per_structure(v, k) for k, v in given.items() if v is not None}
        amended = self._controller.amended(response, dose_matrix)
        self._controller = amended.after_session(observed, executor)
        return self._controller.steps[-1].beams.copy()

    def finish(self, health: ArrayLike | None = None) -> CourseRecord:
        """The record of the sessions so far, given the health observed after the latest one."""
        if not self.sessions_done:
            raise InputError("No session has been planned yet. Call next_beams() first.")
        record = self._controller.record(self._observed(health))
        if not self.sessions_left:
            return record
        note = f"Only the first {self.sessions_done} sessions are judged; more are to come."
        return replace(record, optimality="none", notes=(*record.notes, note))

    def save(self, path: FilePath, overwrite: bool = False) -> None:
        """Write all that is needed to go on another day, but for the user's own penalties."""
        save_controller(path, self._controller, overwrite)

    @classmethod
    def load(
        cls,
        path: FilePath,
        *,
        dose_penalty: Penalty | None = None,
        health_penalty: Penalty | None = None,
    ) -> Treatment:
        """Resume a saved course. A file holds no code, so any own penalty must be given again."""
        treatment = cls.__new__(cls)
        treatment._controller = load_controller(
            path, dose_penalty=dose_penalty, health_penalty=health_penalty
        )
        return treatment

    def _observed(self, health: ArrayLike | None) -> Array:
        return self.expected_health if health is None else self._per_structure(health, "health")

    def _per_structure(self, value: ArrayLike, name: str) -> Array:
        array = finite_array(value, name, nonnegative=name == "beta").ravel()
        names = self._controller.course.names
        if len(array) != len(names):
            raise InputError(f"{name}: give {len(names)} numbers, for {', '.join(names)}.")
        return array
