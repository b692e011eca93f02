"""A course of treatment as checked arrays, and what follows from them without a solver."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

import dcp as cp
from planning.model.goals.schedule import PER_SESSION, Penalty
from planning.model.patient.influence import Matrix
from planning.model.values import Array


@dataclass(frozen=True, eq=False)
class Delivery:
    """The beams of one treatment session. Sessions that are alike share one of these.

    Attributes:
        per_beam: the transposed dose matrix, so that each beam's doses are contiguous.
    """

    per_beam: Matrix
    lower: Array
    upper: Array

    @cached_property
    def unit_dose(self) -> Array:
        """The dose that one unit of each beam gives, summed over the structures."""
        return np.asarray(self.per_beam.sum(axis=1)).ravel()

    @cached_property
    def is_unbounded(self) -> NDArray[np.bool_]:
        """Which beams have no upper bound."""
        return np.isinf(self.upper) & (self.unit_dose > 0)

    @cached_property
    def span(self) -> Array:
        """Each beam's range: a unit dose's worth if it is unbounded, and none if it is useless."""
        span = np.where(self.unit_dose > 0, self.upper - self.lower, 0.0)
        return np.divide(1.0, self.unit_dose, out=span, where=self.is_unbounded)

    @cached_property
    def least_dose(self) -> Array:
        """The dose with every beam at its lower bound."""
        return self.dose(self.lower)

    def dose(self, beams: Array) -> Array:
        """The dose that these beams give each structure."""
        return self.per_beam.T @ beams

    def __reduce__(self) -> tuple[type, tuple[Any, ...]]:
        # Workers recompute the cached arrays rather than receive them.
        return Delivery, (self.per_beam, self.lower, self.upper)


@dataclass(frozen=True, eq=False)
class Course:
    """A course of treatment. The fields in `PER_SESSION` have one row for each session.

    Attributes:
        first: how many sessions went before this part of the course.
    """

    names: tuple[str, ...]
    is_target: NDArray[np.bool_]
    health_init: Array
    deliveries: tuple[Delivery, ...]
    alpha: Array
    beta: Array
    gamma: Array
    dose_goal: Array
    dose_weight: Array
    dose_linear_weight: Array
    dose_lower: Array
    dose_upper: Array
    health_goal: Array
    weight_under: Array
    weight_over: Array
    health_lower: Array
    health_upper: Array
    dose_penalty: Penalty | None = None
    health_penalty: Penalty | None = None
    first: int = 0

    @property
    def shape(self) -> tuple[int, int]:
        """The number of sessions and of structures."""
        return len(self.deliveries), len(self.names)

    @cached_property
    def is_treated(self) -> NDArray[np.bool_]:
        """The sessions in which any beam may be on."""
        return np.array([delivery.upper.any() for delivery in self.deliveries])

    def window(self, start: int, stop: int | None = None, health: Array | None = None) -> Course:
        """Sessions `start` to `stop`, begun in the given health."""
        return replace(
            self,
            deliveries=self.deliveries[start:stop],
            health_init=self.health_init if health is None else health,
            first=self.first + start,
            **{name: getattr(self, name)[start:stop] for name in PER_SESSION},
        )

    def without_dose_penalty(self) -> Course:
        """The same, with no charge for dose."""
        zero = np.zeros(self.shape)
        return replace(self, dose_weight=zero, dose_linear_weight=zero, dose_penalty=None)

    def without_penalties(self) -> Course:
        """The same bounds with an objective of zero."""
        zero, course = np.zeros(self.shape), self.without_dose_penalty()
        return replace(course, weight_under=zero, weight_over=zero, health_penalty=None)

    def doses(self, beams: Array) -> Array:
        """The dose of each session to each structure."""
        return np.array([each.dose(row) for each, row in zip(self.deliveries, beams, strict=True)])

    def change(self, doses: Array) -> Array:
        """What each session adds to health, by the linear-quadratic model."""
        return self.gamma - self.alpha * doses - self.beta * doses**2

    def health(self, doses: Array) -> Array:
        """Health before the first session and after each one."""
        return np.cumsum(np.vstack([self.health_init, self.change(doses)]), axis=0)

    def health_misses(self, health: Array) -> Array:
        """How far each session's health is past its bounds; zero where it is within them."""
        return np.maximum(health[1:] - self.health_upper, self.health_lower - health[1:]).clip(0)

    def objective(self, doses: Array, health: Array) -> float:
        """The dose and health penalties of a plan."""
        excess = health[1:] - self.health_goal
        built_in = (
            self.dose_weight * (doses - self.dose_goal) ** 2
            + self.dose_linear_weight * doses
            + self.weight_over * excess.clip(0)
            + self.weight_under * (-excess).clip(0)
        )
        own = self.value_of(self.dose_penalty, doses)
        return float(built_in.sum()) + own + self.value_of(self.health_penalty, health[1:])

    def value_of(self, penalty: Penalty | None, rows: Array) -> float:
        """A user's penalty, summed over the sessions."""
        if penalty is None:
            return 0.0
        terms = (penalty(cp.Constant(row), t) for t, row in enumerate(rows, self.first))
        return float(sum(np.sum(getattr(term, "value", term)) for term in terms))
