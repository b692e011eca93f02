"""The three forms that a term of the clinical objective takes."""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from planning.model.values import Indices, Vector


@dataclass(frozen=True, eq=False)
class SquaredExcess:
    """The weighted sum of the squares by which some rows pass their levels, in Gy.

    Attributes:
        sign: 1 if a dose above the level is charged, and -1 if one below.
        is_rare: whether most of the rows stay well clear of their levels.
        width: beyond an excess of this many Gy, the square goes on as a straight line.
    """

    structure: str
    name: str
    rows: Indices
    sign: float
    levels: Vector
    weights: Vector
    is_rare: bool
    width: float = math.inf

    def excess(self, dose: Vector) -> Vector:
        """How far each row is on the wrong side of its level."""
        return self.sign * (dose[self.rows] - self.levels)

    def costs(self, dose: Vector) -> Vector:
        """What each row adds to the objective."""
        return self.weights * _squared_up_to(self.excess(dose), self.width)


@dataclass(frozen=True, eq=False)
class WeightedDose:
    """The weighted sum of some rows' doses."""

    structure: str
    name: str
    rows: Indices
    weights: Vector

    def value(self, dose: Vector) -> float:
        """The sum under a dose."""
        return float(self.weights @ dose[self.rows])


@dataclass(frozen=True, eq=False)
class MeanShortfall:
    """The weighted square of the Gy by which a mean dose is short, up to a `width`."""

    mean: WeightedDose
    level: float
    weight: float
    width: float

    def cost(self, dose: Vector) -> float:
        """What it adds to the objective."""
        return self.weight * float(_squared_up_to(self.level - self.mean.value(dose), self.width))


def _squared_up_to(excess: Any, width: float) -> Any:
    """The square of a positive excess, which goes on as a straight line beyond `width`."""
    excess = np.maximum(excess, 0.0)
    squared = np.minimum(excess, width)
    return squared * (2 * excess - squared)
