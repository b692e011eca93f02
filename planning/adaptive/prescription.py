"""AdaRad's `StructureRx` and `Prescription`: what a course should achieve, to edit."""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence
from dataclasses import KW_ONLY, dataclass, field, replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from planning.adaptive.anatomy import ByName
from planning.model.goals import prescription as model
from planning.model.goals.parser import unambiguous_dose
from planning.model.goals.prescription import StructurePrescription
from planning.model.goals.schedule import PER_SESSION, Penalty, Schedule
from planning.model.goals.schema import course_entry, to_role
from planning.model.names import checked_keys
from planning.model.sessions import schedule_of

_SIDES = ("under", "over")


@dataclass(slots=True, eq=False)
class StructureRx:
    """Penalties and bounds for one structure. Each number may be a list, one for each session.

    A session's dose `d` costs `dose_weight (d - dose_goal)^2 + dose_linear_weight d`.

    Attributes:
        is_target: if given, it must agree with the anatomy.
        health_weights: the costs of each unit of health `"under"` and `"over"` `health_goal`. By
            default a target pays 1 for being over, and any other structure 1 for being under.
        course_goals, session_goals: dose-volume goals such as `"D95 >= 50 Gy"`, on the voxels'
            dose over the whole course, and in each session that has any.
        prescribed_dose: the course's dose in Gy that a goal such as `"D95 >= 95%"` refers to. In a
            session's goal it is shared equally among the sessions.
    """

    name: str
    is_target: bool | None = None
    dose_goal: ArrayLike = 0.0
    dose_weight: ArrayLike = 1.0
    dose_lower: ArrayLike = 0.0
    dose_upper: ArrayLike = math.inf
    health_goal: ArrayLike = 0.0
    health_weights: dict[str, ArrayLike] = field(default_factory=dict)
    health_lower: ArrayLike = -math.inf
    health_upper: ArrayLike = math.inf
    _: KW_ONLY
    dose_linear_weight: ArrayLike = 0.0
    course_goals: Sequence[Any] = field(default_factory=list)
    session_goals: Sequence[Any] = field(default_factory=list)
    prescribed_dose: float | str | None = None

    @classmethod
    def _of(cls, entry: StructurePrescription) -> StructureRx:
        given = dict(entry.per_session)
        weights = {s: given.pop(f"weight_{s}") for s in _SIDES if f"weight_{s}" in given}
        return cls(
            entry.name,
            health_weights=weights,
            course_goals=list(map(str, entry.goals)),
            session_goals=list(map(str, entry.session_goals)),
            prescribed_dose=entry.dose and unambiguous_dose(entry.dose),
            **given,
        )

    def _entry(self) -> StructurePrescription:
        where = f"structure {self.name!r}, health_weights"
        weights = checked_keys(self.health_weights or {}, _SIDES, where)
        given = {name: getattr(self, name) for name in PER_SESSION if hasattr(self, name)}
        given |= {f"weight_{side}": weight for side, weight in weights.items()}
        asked = self.course_goals, self.session_goals, self.prescribed_dose
        entry = course_entry(str(self.name), given, *asked)
        if self.is_target is None:
            return entry
        return replace(entry, is_target=to_role(self.is_target, f"{entry.where}, is_target"))


@dataclass(slots=True, eq=False)
class Prescription(ByName[StructureRx]):
    """The length of the course, and an entry for each structure.

    Attributes:
        T_treat: the number of treatment sessions.
        T_recov: the number of sessions without dose that follow them.
        rest_sessions: sessions without dose within the treatment, counted from 1.
        dose_penalty, health_penalty: `f(x, t)`, a convex `dcp` scalar that is added to the
            objective for each session `t`, counted from 0. `x` has an entry for each structure.
    """

    T_treat: int | None = None
    structure_rxs: list[StructureRx] = field(default_factory=list)
    _: KW_ONLY
    T_recov: int = 0
    rest_sessions: Sequence[int] = ()
    dose_penalty: Penalty | None = None
    health_penalty: Penalty | None = None

    def __iter__(self) -> Iterator[StructureRx]:
        return iter(self.structure_rxs)

    @classmethod
    def _of(cls, record: model.Prescription) -> Prescription:
        schedule, entries = schedule_of(record), list(map(StructureRx._of, record.entries))
        count = schedule.treatment
        rest = (np.flatnonzero(~schedule.is_treated[:count]) + 1).tolist()
        return cls(count, entries, T_recov=len(schedule) - count, rest_sessions=rest)

    def _record(self, recovery: int | None = None) -> model.Prescription:
        recovery = self.T_recov if recovery is None else recovery
        return model.Prescription(
            tuple(entry._entry() for entry in self),
            "prescription",
            schedule=Schedule.of(self.T_treat, recovery, self.rest_sessions),
            dose_penalty=self.dose_penalty,
            health_penalty=self.health_penalty,
        )
