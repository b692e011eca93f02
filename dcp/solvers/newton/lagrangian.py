"""The method of multipliers: minimise, move the multipliers, and raise the penalties that lag."""

from __future__ import annotations

import time
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from dcp.cone_program import Vector
from dcp.solvers.dense.blas import dot, largest
from dcp.solvers.interface import Claim
from dcp.solvers.newton import assessment
from dcp.solvers.newton.assessment import Errors, Iterate, Tolerances
from dcp.solvers.newton.block import OutOfTime
from dcp.solvers.newton.core import CoreProgram
from dcp.solvers.newton.minimiser import Minimiser
from dcp.solvers.newton.scaling import Scaling

# A penalty is a term's weight times its squared length. A soft start lets many terms change sides
# in one step; the largest leaves double precision a few digits for the rest of the Hessian.
FIRST_PENALTY, _LARGEST_PENALTY = 0.3, 1e10
# A penalty grows by this factor if its term's error fell by less than the next since the last
# update, unless that error is below a share of the worst.
_GROWTH, _EXPECTED_FALL, _NEGLIGIBLE = 5.0, 0.25, 0.01
# Minimising stops once what is left to gain is this share of what an update gains in the dual
# (Rockafellar's relative criterion), or is a share of the gap that is asked for.
_INEXACTNESS, _SHARE_OF_GAP = 0.3, 1e-4
_MOST_STEPS_AN_UPDATE = 50
# The proximal term keeps rounding from driving the point along flat directions. It starts at the
# square root of the precision, and is eased whenever it holds the method back.
_FIRST_PROXIMITY, _LEAST_PROXIMITY, _EASING = 1e-8, 1e-14, 0.03
# Updates without progress before giving up; enough to take a penalty from first to largest.
_PATIENCE = 25
# A few are usual while multipliers build up. After that each minimisation is made more exact, and
# after as many again every penalty grows and the factor is taken in double precision.
_USUAL_STALLS = 3
# Below this penalty a slow fall in the residuals is usual, and not worth testing as a certificate.
_SUSPICIOUS_PENALTY = 1e4


@dataclass(frozen=True, eq=False)
class Start:
    """A point, and for each term a multiplier and a penalty."""

    x: Vector
    multipliers: Vector
    penalties: Vector


class AugmentedLagrangian:
    """One solve. A term with a kink is smoothed by a penalty, and corrected by a multiplier.

    Attributes:
        best: the iterate to report, with its errors.
        certificate: a ray over the core, or for an infeasible program a change of multipliers.
    """

    def __init__(
        self, core: CoreProgram, scaling: Scaling, start: Start, tolerances: Tolerances
    ) -> None:
        self._core, self._scaling, self._tolerances = core, scaling, tolerances
        self._x, self.penalties = start.x, start.penalties.copy()
        self._centres = np.clip(start.multipliers, core.terms.low, core.terms.high)
        self._centres[core.is_smooth] = 0.0
        self._last_errors = np.full(len(core.terms), np.inf)
        self._proximity = _FIRST_PROXIMITY
        self.updates = self._stalls = 0

    def run(self, most_steps: int, deadline: float, report: Callable[[int, Errors], None]) -> Claim:
        """Iterate until the tolerances or a limit are reached, and say which."""
        self.minimiser = minimiser = Minimiser(self._core, self._scaling, self._x, deadline)
        minimiser.aim(self._centres, self._weights, self._proximity)
        self.best = self._assessed()
        least = np.inf
        while True:
            limit = self._minimise(most_steps, deadline)
            iterate, errors = self._assessed()
            report(minimiser.steps, errors)
            if errors.excess <= least or limit:
                self.best = iterate, errors
            if self._proves_unboundedness(iterate):
                return Claim.UNBOUNDED
            if errors.excess <= 1:
                return Claim.SOLVED
            if limit:
                return limit
            self._stalls = 0 if errors.excess < 0.9 * least else self._stalls + 1
            least, change = min(least, errors.excess), self._change(iterate)
            if self._proves_infeasibility(change, errors):
                return Claim.INFEASIBLE
            if self._stalls > _PATIENCE:
                return Claim.STALLED
            self._update(iterate, change, errors)
            minimiser.aim(self._centres, self._weights, self._proximity)

    @property
    def _weights(self) -> Vector:
        core = self._core
        return np.where(core.is_smooth, core.curvatures, self.penalties / self._scaling.lengths)

    def _change(self, iterate: Iterate) -> Vector:
        return np.where(self._core.is_smooth, 0.0, iterate.multipliers - self._centres)

    def _moves(self, iterate: Iterate) -> tuple[float, float]:
        """The squared distances of the point and of the multipliers from the last update."""
        move, change = iterate.x - self._x, self._change(iterate)
        primal = self._proximity * dot(move, self._scaling.metric * move)
        return primal, dot(change, change / self._weights)

    def _assessed(self) -> tuple[Iterate, Errors]:
        self.minimiser.verify(afresh=self._stalls > _USUAL_STALLS)
        iterate = self.minimiser.iterate
        return iterate, assessment.assess(self._core, self._scaling, iterate, self._tolerances)

    def _minimise(self, most_steps: int, deadline: float) -> Claim | None:
        minimiser = self.minimiser
        inexactness = _INEXACTNESS ** max(1, self._stalls - _USUAL_STALLS)
        for _ in range(_MOST_STEPS_AN_UPDATE):
            if minimiser.steps >= most_steps:
                return Claim.ITERATION_LIMIT
            if time.perf_counter() > deadline:
                return Claim.TIME_LIMIT
            try:
                left = minimiser.step()
            except OutOfTime:
                return Claim.TIME_LIMIT
            if left <= inexactness * sum(self._moves(minimiser.iterate)):
                break
            size = assessment.objective_and_size(self._core, self._scaling, minimiser.iterate)[1]
            if left <= _SHARE_OF_GAP * self._tolerances.gap * size:
                break
        return None

    def _proves_infeasibility(self, change: Vector, errors: Errors) -> bool:
        is_broken = errors.primal > self._tolerances.feasibility
        if not is_broken or largest(self.penalties) < _SUSPICIOUS_PENALTY:
            return False
        if (proof := assessment.farkas_direction(self._core, self._scaling, change)) is not None:
            self.certificate = proof
        return proof is not None

    def _proves_unboundedness(self, iterate: Iterate) -> bool:
        primal, dual = self._moves(iterate)
        self.certificate = iterate.x - self._x
        return primal > dual and assessment.is_ray(self._core, self._scaling, self.certificate)

    def _update(self, iterate: Iterate, change: Vector, errors: Errors) -> None:
        primal, dual = self._moves(iterate)
        if primal > dual:
            self._proximity = max(_EASING * self._proximity, _LEAST_PROXIMITY)
        self._x, self._centres = iterate.x, self._centres + change
        self.updates += 1
        distances = np.abs(change) / self._weights / np.sqrt(self._scaling.lengths)
        # When only the dual residual is left, a stiffer penalty would add to it.
        if np.isnan(errors.dual):
            is_slow = distances > _EXPECTED_FALL * self._last_errors
            is_slow &= distances > _NEGLIGIBLE * largest(distances)
            is_slow |= self._stalls > 2 * _USUAL_STALLS
            self.penalties[is_slow] = np.minimum(
                _GROWTH * self.penalties[is_slow], _LARGEST_PENALTY
            )
        else:
            self.minimiser.hessian.undamp()
        if self._stalls > 2 * _USUAL_STALLS and self.minimiser.hessian.is_single:
            self.minimiser.hessian.discard(to_double=True)
        self._last_errors = np.where(distances > 0, distances, np.inf)
