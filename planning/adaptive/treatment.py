"""Model predictive control for a real course of treatment, one day at a time."""

from __future__ import annotations

from dataclasses import asdict, replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from planning.adaptive.assembly import per_beam
from planning.adaptive.case import Case
from planning.course.course import Array, Course, Delivery, Penalty
from planning.course.descent import Start
from planning.course.mpc import Controller, Step
from planning.course.options import Options
from planning.course.record import RunRecord
from planning.errors import InputError
from planning.formats.containers.archive import (
    field_values,
    read_archive,
    reporting_damage,
    write_archive,
)
from planning.formats.containers.limits import FilePath
from planning.model.values import finite_array

_KIND, _VERSION = "treatment course", 1


class Treatment:
    """A course in progress. It copies the case, and takes the options of `Case.plan`."""

    def __init__(self, case: Case, **options: Any) -> None:
        self._controller = Controller(case._course_for_mpc(), Options.from_keywords(options))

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
        course = self._with_dynamics({"alpha": alpha, "beta": beta, "gamma": gamma})
        if dose_matrix is not None:
            course = replace(course, deliveries=self._with_matrix(dose_matrix))
        self._controller = replace(self._controller, course=course).stepped(observed, executor)
        return self._controller.steps[-1].beams.copy()

    def finish(self, health: ArrayLike | None = None) -> RunRecord:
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
        controller = self._controller
        course = field_values(controller.course)
        course["deliveries"] = [field_values(each) for each in course["deliveries"]]
        for name in ("dose_penalty", "health_penalty"):
            course[name] = course[name] is not None
        content = {
            "course": course,
            "options": asdict(controller.options),
            "start": controller.start and field_values(controller.start),
            "steps": [field_values(step) for step in controller.steps],
        }
        write_archive(path, _KIND, _VERSION, content, overwrite=overwrite)

    @classmethod
    def load(
        cls,
        path: FilePath,
        *,
        dose_penalty: Penalty | None = None,
        health_penalty: Penalty | None = None,
    ) -> Treatment:
        """Resume a saved course. A file holds no code, so any own penalty must be given again."""
        content = read_archive(path, {_KIND: _VERSION}).content
        penalties = {"dose_penalty": dose_penalty, "health_penalty": health_penalty}
        treatment = cls.__new__(cls)
        with reporting_damage(path):
            course, start = content["course"], content["start"]
            missing = [name for name, given in penalties.items() if course[name] and not given]
            course["names"] = tuple(course["names"])
            course["deliveries"] = tuple(Delivery(**each) for each in course["deliveries"])
            treatment._controller = Controller(
                Course(**course | penalties),
                Options(**content["options"]),
                start and Start(**start),
                tuple(Step(**step) for step in content["steps"]),
            )
        for name in missing:
            raise InputError(f"{path}: the course has a {name}. Pass the same function to load().")
        return treatment

    def _observed(self, health: ArrayLike | None) -> Array:
        return self.expected_health if health is None else self._per_structure(health, "health")

    def _per_structure(self, value: ArrayLike, name: str) -> Array:
        array, names = finite_array(value, name).ravel(), self._controller.course.names
        if len(array) != len(names):
            raise InputError(f"{name}: give {len(names)} numbers, for {', '.join(names)}.")
        if name == "beta" and (array < 0).any():
            raise InputError(f"beta: {array.min():g} is negative. It must be zero or more.")
        return array

    def _with_dynamics(self, given: dict[str, ArrayLike | None]) -> Course:
        course, tables = self._controller.course, dict[str, Any]()
        for name, value in given.items():
            if value is not None:
                tables[name] = np.array(getattr(course, name))
                tables[name][self.sessions_done :] = self._per_structure(value, name)
        return replace(course, **tables)

    def _with_matrix(self, dose_matrix: Any) -> tuple[Delivery, ...]:
        deliveries, done = self._controller.course.deliveries, self.sessions_done
        beams, structures = deliveries[0].per_beam.shape
        matrix = per_beam(dose_matrix, structures, beams, "dose_matrix")
        changed = {each: replace(each, per_beam=matrix) for each in deliveries[done:]}
        return (*deliveries[:done], *(changed[each] for each in deliveries[done:]))
