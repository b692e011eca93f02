"""How far an iterate is from optimal, and whether its moves prove that there is no optimum."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from dcp.cone_program import Vector
from dcp.solvers.dense.blas import dot, largest, mean_size
from dcp.solvers.newton.core import CoreProgram
from dcp.solvers.newton.scaling import Scaling

# An objective that is a small difference of large squares is judged against this part of them.
_CANCELLATION = 1e-4
# A column whose own terms vanish is judged against this part of a typical column's.
_TYPICAL_SHARE = 1e-2
# A tenth of what the check allows a certificate.
_CERTAIN = 1e-8


@dataclass(frozen=True)
class Tolerances:
    """The relative errors, and the absolute gap, at which a solve ends."""

    feasibility: float
    gap: float
    absolute_gap: float


@dataclass(frozen=True, eq=False)
class Iterate:
    """A point, what the rows make of it, and the multipliers and gradient there."""

    x: Vector
    outputs: Vector
    residuals: Vector
    multipliers: Vector
    gradient: Vector


@dataclass(frozen=True)
class Errors:
    """Relative errors. `dual` is NaN where the others are too large for it to matter.

    Attributes:
        size: what the gap is relative to.
        excess: the worst error as a multiple of its tolerance.
    """

    objective: float
    size: float
    primal: float
    dual: float
    gap: float
    excess: float


def objective_and_size(core: CoreProgram, scaling: Scaling, at: Iterate) -> tuple[float, float]:
    """The objective, without the constraints, and what an error in it is measured against."""
    value = dot(at.x, core.P @ at.x / 2 + core.c) + core.offset
    value += float(core.terms.values(at.residuals).sum())
    return value, abs(value) + _CANCELLATION * dot(at.x, scaling.metric * at.x)


def assess(core: CoreProgram, scaling: Scaling, at: Iterate, limits: Tolerances) -> Errors:
    """Measure each row and column against the size of its own terms."""
    terms, (R, Y) = core.terms, core.magnitudes
    objective, size = objective_and_size(core, scaling, at)
    bounds = at.multipliers * (at.residuals - terms.compliance * at.multipliers / 2)
    gap = float(np.abs(terms.values(at.residuals) - bounds).sum())
    gap += math.sqrt(dot(at.gradient * at.x, at.gradient * at.x))
    gap = 0.0 if gap <= limits.absolute_gap else gap / size if size else math.inf

    typical = math.sqrt(dot(at.x, scaling.metric * at.x) / max(core.order, 1))
    sizes = np.abs(terms.b) + R @ np.abs(at.x) + Y @ np.abs(at.outputs)
    broken = np.where(np.isinf(terms.slopes(at.residuals)), at.residuals, 0.0)
    # A row whose own terms vanish is judged by what it would be at a typical point. The metric of
    # a variable without curvature is a guess, so the entries themselves are a second measure.
    entries = mean_size(at.x) * R.sum(axis=1) + mean_size(at.outputs) * Y.sum(axis=1)
    primal = _worst(broken, sizes + np.minimum(typical * np.sqrt(scaling.lengths), entries))
    excess, dual = max(primal / limits.feasibility, gap / limits.gap), math.nan
    if excess <= 1:
        sizes = np.abs(core.c) + abs(core.P) @ np.abs(at.x) + core.transposed_sizes(at.multipliers)
        # At an exact fit every force vanishes, and the size of the squares is all there is.
        sizes += _CANCELLATION * typical * np.sqrt(scaling.metric) * (size > 2 * abs(objective))
        dual = _worst(at.gradient, _with_floor(sizes, scaling))
        excess = max(excess, dual / limits.feasibility)
    return Errors(objective, size, primal, dual, gap, excess)


def farkas_direction(core: CoreProgram, scaling: Scaling, change: Vector) -> Vector | None:
    """The part of a change in the multipliers that proves infeasibility, if it does."""
    terms = core.terms
    is_endless = np.isinf(np.where(change > 0, terms.high, terms.low)) & ~core.is_smooth
    change = change * is_endless
    margin = -dot(terms.b, change) / (dot(np.abs(terms.b), np.abs(change)) or 1.0)
    if margin <= 0:
        return None
    sizes = _with_floor(core.transposed_sizes(change), scaling)
    return change if _worst(core.transposed_times(change), sizes) <= _CERTAIN * margin else None


def is_ray(core: CoreProgram, scaling: Scaling, direction: Vector) -> bool:
    """Whether the objective falls for ever along a direction, but for rounding."""
    terms, length = core.terms, math.sqrt(dot(direction, scaling.metric * direction))
    rates = core.times(direction, core.block.times(direction[core.inputs], whole=True))
    slopes = np.where(rates > 0, terms.high, terms.low)
    blocked = np.where(np.isinf(slopes), rates, 0.0)
    if _worst(blocked, length * np.sqrt(scaling.lengths)) > _CERTAIN:
        return False
    slopes[np.isinf(slopes)] = 0.0
    is_flat = dot(direction, core.P @ direction) <= (_CERTAIN * length) ** 2
    descent = -dot(core.c, direction) - dot(slopes, rates)
    return is_flat and descent > math.sqrt(_CERTAIN) * dot(np.abs(core.c), np.abs(direction))


def _with_floor(sizes: Vector, scaling: Scaling) -> Vector:
    roots = np.sqrt(scaling.metric)
    return sizes + _TYPICAL_SHARE * roots * (sizes / roots).sum() / max(len(sizes), 1)


def _worst(errors: Vector, sizes: Vector) -> float:
    return largest(errors / np.where(sizes > 0, sizes, 1.0))
