"""A change of units inside each curved cone, guided by an answer that failed."""

from __future__ import annotations

import numpy as np

from dcp.cone_program import Cone, ConeProgram, Vector
from dcp.solvers.interface import Answer, Claim
from dcp.solvers.matrices import exponentials, mixing, rotated_cones, rotated_parts
from dcp.solvers.rewrites.balancing import Units

# Natural logarithms of ratios. Beyond 1e13 an answer's small parts are rounding error, and solvers
# cope unaided with a ratio below 7.
_LARGEST_LOG = 30.0
_LEAST_LOG = 2.0


def cone_scaling(program: ConeProgram, answer: Answer) -> Units | None:
    """A linear map of the cones onto themselves that evens out the parts of each slack.

    In `x^2 <= t * 1` or `exp(x) <= t`, a large `t` leaves a solver few digits for the other parts,
    and no scaling of whole cones can help. None if the answer shows nothing to even out.
    """
    cones, length = program.cones, len(program.b)
    if answer.x is not None and answer.claim is not Claim.UNBOUNDED:
        guide, sign = program.b - program.A @ answer.x, 1.0
    elif answer.y is not None:
        # Duals are large where slacks are small.
        guide, sign = answer.y, -1.0
    else:
        return None
    heads, spans = rotated_cones(program.A, cones), cones.rows()
    boosts = sign * _log_ratio(guide[heads] + guide[heads + 1], guide[heads] - guide[heads + 1]) / 2
    (apart, join), factors = rotated_parts(length, heads), np.ones(length)
    factors[heads], factors[heads + 1] = np.exp(-boosts), np.exp(boosts)
    x = np.arange(length)[spans.get(Cone.EXPONENTIAL, slice(0))][::3]
    shifts = sign * _log_ratio(guide[x + 2], guide[x + 1] if sign > 0 else -guide[x])
    # A small exponential harms nothing, unless all those in the objective are as small.
    is_priced = (program.A @ exponentials(program))[x + 2] != 0
    least = min(shifts[is_priced].max(), 0.0) if is_priced.any() and sign > 0 else 0.0
    shifts = np.maximum(shifts, least * is_priced)
    one = np.ones(len(x))
    before = mixing(length, x, x + 1, np.array([[one, -shifts], [0 * one, one]])) @ apart
    factors[x + 2] = np.exp(-shifts)
    x = np.arange(length)[spans.get(Cone.POWER, slice(0))][::3]
    tilts = sign * _log_ratio(guide[x], guide[x + 1])
    factors[x], factors[x + 1] = np.exp((cones.power - 1) * tilts), np.exp(cones.power * tilts)
    if not (boosts.any() or shifts.any() or tilts.any()):
        return None
    return Units(factors, np.ones(len(program.c)), 1.0, before, join)


def _log_ratio(first: Vector, second: Vector) -> Vector:
    with np.errstate(all="ignore"):
        logs = np.nan_to_num(np.log(np.abs(first / second)), nan=0.0)
    return np.where(np.abs(logs) > _LEAST_LOG, np.clip(logs, -_LARGEST_LOG, _LARGEST_LOG), 0.0)
