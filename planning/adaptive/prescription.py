"""What a course of treatment should achieve."""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence
from dataclasses import KW_ONLY, dataclass, field
from typing import Any

from numpy.typing import ArrayLike

from planning.adaptive.anatomy import ByName
from planning.course.course import Penalty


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
    prescribed_dose: float | None = None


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
