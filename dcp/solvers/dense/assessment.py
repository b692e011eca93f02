"""How near a point is to an optimum, or to a proof that there is none."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np

from dcp.cone_program import Vector
from dcp.solvers.dense.blas import dot, largest
from dcp.solvers.dense.linked_qp import LinkedQP, Point, Residual
from dcp.solvers.dense.scaling import Units
from dcp.solvers.interface import Claim, Settings

# The default of Clarabel and ECOS, so that naming another solver does not change the accuracy.
_TOLERANCE = 1e-8
# Stricter, since a nearly infeasible QP has rays that pass a loose test.
_CERTIFICATE_TOLERANCE = 1e-10
# A loose `reltol` loosens feasibility no further than this, well inside the language's own check.
_ROUGH_FEASIBILITY = 3e-7
# 100 times the default tolerance is 1e-6, which that check still passes.
_RELAXATION = 100.0


@dataclass(frozen=True)
class StoppingRule:
    """When to stop. Once progress has ended, `relaxation` times the tolerances will do."""

    feasibility: float
    relative: float
    absolute: float
    relaxation: float

    @classmethod
    def of(cls, settings: Settings) -> StoppingRule:
        """The tolerances that the settings ask for."""
        asked = settings.feastol, settings.reltol, settings.abstol
        feasibility, relative, absolute = (_TOLERANCE if t is None else t for t in asked)
        if settings.feastol is None:
            feasibility = max(feasibility, min(relative, _ROUGH_FEASIBILITY))
        relaxation = _RELAXATION if asked == (None, None, None) else 1.0
        return cls(feasibility, relative, absolute, relaxation)


@dataclass(frozen=True, eq=False)
class Assessment:
    """The residuals of a point, and what they amount to.

    Attributes:
        objective: in the program's units, with its constant.
        primal: the relative error in the rows and links.
        dual: the relative error in stationarity.
        gap: the relative duality gap.
        allowed_gap: the gap that would do, in the QP's units.
        error: the worst of those three, as a multiple of its tolerance.
        infeasibility: the error of the duals as a proof that there is no feasible point.
        unboundedness: the error of the variables as a ray of descent.
    """

    residual: Residual
    objective: float
    primal: float
    dual: float
    gap: float
    allowed_gap: float
    error: float
    infeasibility: float
    unboundedness: float

    @property
    def errors(self) -> dict[Claim, float]:
        """How far the point is from supporting each claim, as a multiple of the tolerance."""
        return {
            Claim.SOLVED: self.error,
            Claim.INFEASIBLE: self.infeasibility / _CERTIFICATE_TOLERANCE,
            Claim.UNBOUNDED: self.unboundedness / _CERTIFICATE_TOLERANCE,
        }


def assess(qp: LinkedQP[Any], units: Units, tolerances: StoppingRule, point: Point) -> Assessment:
    """Measure a point. Errors must be small both in the scaled units and in the program's own."""
    Ax, Px = qp.A @ point.x, qp.quadratic_times(point.x)
    dual_terms, link_error = qp.dual_terms(point.z, point.link), qp.link_error(point.x)
    residual = Residual(Px + qp.c + dual_terms, Ax + point.s - qp.b, link_error)

    outputs = point.x[qp.outputs]
    primal = max(
        _relative(residual.primal, np.maximum(np.abs(Ax), np.abs(qp.b)), units.rows),
        _relative(link_error, np.abs(outputs), units.variables[qp.outputs]),
    )
    gradient = np.maximum(np.abs(Px), np.abs(qp.c))
    gradient[qp.outputs] = np.maximum(gradient[qp.outputs], np.abs(point.link))
    dual = _relative(residual.dual, gradient, units.objective / units.variables)

    quadratic, slope, dual_cost = dot(point.x, Px), dot(qp.c, point.x), dot(qp.b, point.z)
    value = (quadratic / 2 + slope) * units.objective
    gap = max(abs(quadratic + slope + dual_cost), dot(point.s, point.z)) * units.objective
    size = min(abs(value), abs(value + qp.offset * units.objective))
    small = min(1.0, units.objective, units.typical)
    allowed = max(tolerances.relative * size, tolerances.absolute * small, 1e-300)
    error = max(max(primal, dual) / max(tolerances.feasibility, 1e-300), gap / allowed)

    ray_error = max(largest(Ax + point.s), largest(link_error), largest(Px))
    return Assessment(
        residual,
        value + qp.offset * units.objective,
        primal,
        dual,
        gap / max(size, small),
        allowed / units.objective,
        error,
        _certificate_error(largest(dual_terms), -dual_cost, largest(point.z)),
        _certificate_error(ray_error, -slope, largest(point.x)),
    )


def _relative(errors: Vector, sizes: Vector, units: Vector) -> float:
    scaled = largest(errors) / (1 + largest(sizes))
    return max(scaled, largest(errors * units) / (1 + largest(sizes * units)))


def _certificate_error(error: float, gain: float, size: float) -> float:
    """A ray proves something when its error is small beside both its gain and its own size."""
    return error / min(gain, size) if gain > 1e-11 * size else np.inf
