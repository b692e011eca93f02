"""Health maps: how a simulated patient departs from the model."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from planning.errors import InputError
from planning.model.course import Course
from planning.model.names import checked_keys
from planning.model.values import Array, finite_array, whole_number


@dataclass(frozen=True)
class HealthNoise:
    """A simulated patient whose health departs from the model by Gaussian noise in each session.

    The noise depends only on the seed and the session, so every plan meets the same noise.

    Attributes:
        sigma, mean: one number, or one for each structure.
        clip: whether a target's health then stays at 0 or above, and any other's at 0 or below.
    """

    sigma: ArrayLike = 0.1
    seed: int = 0
    mean: ArrayLike = field(default=0.0, kw_only=True)
    clip: bool = field(default=True, kw_only=True)

    def __post_init__(self) -> None:
        object.__setattr__(self, "seed", whole_number(self.seed, "seed", least=0))
        finite_array(self.mean, "mean")
        finite_array(self.sigma, "sigma", nonnegative=True)

    def _applied(self, health: Array, is_target: NDArray[np.bool_], session: int) -> Array:
        draws = np.random.default_rng([self.seed, session]).standard_normal(len(health))
        noisy = health + np.asarray(self.mean) + np.asarray(self.sigma) * draws
        return np.where(is_target, noisy.clip(min=0), noisy.clip(max=0)) if self.clip else noisy


def respond(course: Course, health_map: Any, health: Array, dose: Array, t: int) -> Array:
    """The health after session `t`, given the health before it.

    The map is a `HealthNoise`, a function `f(health, dose, t)` of all the structures, a function
    for each of `"target"` and `"organ"`, or a list with a function or `None` for each structure.
    """
    predicted = health + course.window(t, t + 1).change(dose)[0]
    if isinstance(health_map, HealthNoise):
        return health_map._applied(predicted, course.is_target, t)
    parts: list[tuple[Any, Any]]
    if isinstance(health_map, Mapping):
        given = checked_keys(health_map, ("target", "organ"), "health_map")
        parts = [(course.is_target, given.get("target")), (~course.is_target, given.get("organ"))]
    elif isinstance(health_map, list) and len(health_map) == len(predicted):
        parts = list(enumerate(health_map))
    else:
        parts = [(slice(None), health_map)]
    for where, function in parts:
        if function is None:
            continue
        if not callable(function):
            raise InputError("health_map: give a HealthNoise or a function f(health, dose, t).")
        place = f"health_map in session {t + 1}"
        mapped = finite_array(function(predicted[where].copy(), dose[where].copy(), t), place)
        if mapped.size != np.size(predicted[where]):
            raise InputError(f"{place}: it must return as many numbers as it is given.")
        predicted[where] = mapped.reshape(np.shape(predicted[where]))
    return predicted


def mapped_health(course: Course, health_map: Any, doses: Array) -> Array:
    """The health that fixed doses lead to."""
    health = [course.health_init]
    for t, dose in enumerate(doses):
        health.append(respond(course, health_map, health[-1], dose, t))
    return np.array(health)
