"""Semismooth Newton steps on the augmented Lagrangian, for fixed multipliers and penalties."""

from __future__ import annotations

import numpy as np

from dcp.cone_program import Vector
from dcp.solvers.dense import sparse
from dcp.solvers.dense.blas import Array, dot
from dcp.solvers.newton.assessment import Iterate
from dcp.solvers.newton.core import CoreProgram
from dcp.solvers.newton.hessian import Hessian
from dcp.solvers.newton.line_search import step_length
from dcp.solvers.newton.scaling import Scaling
from dcp.solvers.newton.terms import Smoothed

# A review costs a product with every row; this many steps on the rows awake cost about as much.
_STEPS_BETWEEN_REVIEWS = 4
# With no term changing sides one exact step would do. After two the lag is to blame, and after
# six it is single precision.
_STEPS_WITH_LAG, _STEPS_IN_SINGLE = 2, 6
# A step whose length is off by more than this factor shows that the Hessian was a poor model.
_FAIR_STEP = 2.0


class Minimiser:
    """Holds the point, and moves it downhill. Rows that are far from their kinks are left out."""

    _outputs: Vector
    _residuals: Vector
    _gradient: Vector
    _last: tuple[Vector, float]

    def __init__(self, core: CoreProgram, scaling: Scaling, x: Vector, deadline: float) -> None:
        self._core, self._scaling = core, scaling
        self.hessian = Hessian(core, scaling, deadline)
        self.steps = 0
        self._x = x
        self._measure()
        self._watched, self._sides = np.zeros(len(core.terms), bool), np.zeros(0, np.intp)
        self._has_strayed = np.zeros(len(core.block.outputs), bool)
        self._length = 1.0

    def aim(self, centres: Vector, weights: Vector, proximity: float) -> None:
        """Take new multipliers and penalties, and a proximal term about the present point."""
        self._centres, self._weights = centres, weights
        self._anchor, self._proximal = self._x, proximity * self._scaling.metric
        self.hessian.set_proximity(proximity)
        self._steady = 0
        self._evaluate()

    def step(self) -> float:
        """Take one step, and give an estimate of what the next would gain."""
        core, terms, gradient = self._core, self._terms, self._gradient
        switched = terms.sides != self._sides if len(self._sides) else self._watched
        self._sides = terms.sides
        self._steady = 0 if switched.any() or self._watched.any() else self._steady
        if self._steady == _STEPS_WITH_LAG:
            self.hessian.undamp()
        if self._steady == _STEPS_IN_SINGLE and self.hessian.is_single:
            self.hessian.discard(to_double=True)
            self._steady = 0
        direction = self._direction((self._watched | switched) & ~core.is_smooth)
        if not (decrement := -dot(gradient, direction)) > 0:
            return 0.0
        if self._steady:
            # On one quadratic piece, conjugate directions make up for an inexact factor.
            conjugate = direction + decrement / self._last[1] * self._last[0]
            direction = conjugate if dot(gradient, conjugate) < 0 else direction
        self._last, self._steady = (direction, decrement), self._steady + 1

        outputs = core.block.times(direction[core.inputs])
        rates = core.times(direction, outputs)
        curvature = dot(direction, core.P @ direction + self._proximal * direction)
        self._length = step_length(dot(gradient, direction), curvature, terms, rates)
        self.hessian.damp(
            self._length, decrement / dot(direction, self._scaling.metric * direction)
        )
        self._watched = terms.moved(rates).sides != terms.sides
        self._x = self._x + self._length * direction
        self._outputs = self._outputs + self._length * outputs
        self._residuals = self._residuals + self._length * rates
        self.steps += 1
        if self.steps % _STEPS_BETWEEN_REVIEWS == 0:
            self._review(reselect=True)
        self._evaluate()
        return decrement * min(1.0, abs(1 - self._length) + 0.1)

    def verify(self, afresh: bool) -> None:
        """Make the iterate true of every row, also of those that are asleep.

        Args:
            afresh: compute the residuals again, without the rounding that the steps have added up.
        """
        if afresh:
            self._measure()
        if self._review(reselect=False) or afresh:
            self._evaluate()

    def _direction(self, watched: Array) -> Vector:
        terms, gradient = self._terms, self._gradient
        active = self._weights * (terms.sides == 0)
        may_lag = self._steady < _STEPS_WITH_LAG and 1 / _FAIR_STEP < self._length < _FAIR_STEP
        correction = self.hessian.fitted(active, self._weights * watched, may_lag)
        for direction in correction.directions(gradient, terms):
            if dot(gradient, direction) < 0 or not len(correction.rows):
                return direction
        self.hessian.discard()
        return next(self.hessian.fitted(active, 0 * active, False).directions(gradient, terms))

    def _measure(self) -> None:
        core = self._core
        self._outputs = core.block.times(self._x[core.inputs], whole=True)
        self._residuals = core.times(self._x, self._outputs) - core.terms.b

    def _smoothed(self) -> Smoothed:
        unclipped, terms = self._centres + self._weights * self._residuals, self._core.terms
        return Smoothed(unclipped, self._weights, terms.low, terms.high)

    def _evaluate(self) -> None:
        core, x = self._core, self._x
        self._terms = self._smoothed()
        multipliers = self._terms.multipliers
        gradient = core.P @ x + core.c + core.transposed_times(multipliers)
        self.iterate = Iterate(x, self._outputs, self._residuals, multipliers, gradient)
        self._gradient = gradient + self._proximal * (x - self._anchor)

    def _review(self, reselect: bool) -> bool:
        """Wake the outputs that pull, and as many again that are near to it. True if any slept."""
        core, is_awake = self._core, self._core.block.is_awake
        if was_screened := not is_awake.all():
            self._measure()
        elif not reselect or not len(is_awake):
            return False
        terms = self._smoothed()
        is_idle = (terms.multipliers == 0) & (self._centres == 0)
        distances = is_idle * np.abs(self._residuals) / np.sqrt(self._scaling.lengths)
        nearest = np.full(len(is_awake), np.inf)
        np.minimum.at(nearest, core.Y.indices, distances[sparse.counts(core.Y) > 0])
        strayed = (nearest == 0) & ~is_awake
        # An output that began to pull in its sleep stays awake, so that the sets cannot cycle.
        self._has_strayed |= strayed
        if reselect or strayed.any():
            count = int(np.count_nonzero(nearest == 0))
            count = min(count + max(count, core.order), len(nearest) - 1)
            core.block.wake((nearest <= np.partition(nearest, count)[count]) | self._has_strayed)
        return was_screened
