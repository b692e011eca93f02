"""The exact step along a direction, on which the derivative is piecewise linear."""

from __future__ import annotations

import math

import numpy as np

from dcp.cone_program import Vector
from dcp.solvers.dense.blas import dot
from dcp.solvers.newton.terms import Smoothed

# Newton's method ends on the right piece in about five rounds; bisection needs one for each bit.
_MOST_ROUNDS = 60
# The share of the first slope that counts as none.
_FLAT = 1e-6


def step_length(slope: float, curvature: float, terms: Smoothed, rates: Vector) -> float:
    """Where the derivative vanishes.

    Args:
        slope, curvature: the derivative at zero, which is negative, and the slope that it has
            without the terms, which is positive.
        rates: how fast each term's residual grows along the direction.
    """
    # A term that is cut off and moving away from its range stays as it is.
    live = np.flatnonzero(terms.sides * rates <= 0)
    terms, rates = terms[live], rates[live]
    bends = terms.weights * rates**2
    short, long, step = 0.0, math.inf, 1.0
    for _ in range(_MOST_ROUNDS):
        moved = terms.moved(step * rates)
        derivative = slope + step * curvature + dot(rates, moved.multipliers - terms.multipliers)
        if abs(derivative) <= -_FLAT * slope:
            return step
        short, long = (step, long) if derivative < 0 else (short, step)
        second = curvature + dot(bends, moved.multipliers == moved.unclipped)
        step -= derivative / second
        if not short < step < long:
            step = 4 * short if long == math.inf else (short + long) / 2
    return short
