"""The main loop: revise the working sets, assess the point, and take a step."""

from __future__ import annotations

import time
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from dcp.cone_program import Vector
from dcp.solvers.dense.assessment import Assessment, StoppingRule, assess
from dcp.solvers.dense.blas import Breakdown
from dcp.solvers.dense.linked_qp import LinkedQP, Point
from dcp.solvers.dense.links import Links
from dcp.solvers.dense.newton import NewtonSystem
from dcp.solvers.dense.predictor_corrector import PredictorCorrector
from dcp.solvers.dense.restriction import Restriction
from dcp.solvers.dense.scaling import Units
from dcp.solvers.dense.stalling import StallDetector
from dcp.solvers.dense.starting import cold_point, warm_point
from dcp.solvers.dense.symbolic import SymbolicFactorisation, analyse
from dcp.solvers.dense.working_sets import WorkingSets
from dcp.solvers.interface import Claim


@dataclass(frozen=True, eq=False)
class Iterate:
    """A point on some working sets, and how good it is."""

    restriction: Restriction
    point: Point
    state: Assessment


class PathFollower:
    """Follows the central path of a scaled QP.

    Attributes:
        best: the iterate to report for each of the three ways in which a solve can succeed.
        shapes: the numbers of outputs and inputs, and the order, of each factorisation.
    """

    def __init__(
        self,
        whole: LinkedQP[Links],
        units: Units,
        symbolic: SymbolicFactorisation,
        tolerances: StoppingRule,
        max_iters: int,
        deadline: float,
        report: Callable[[PathFollower, Assessment], None],
    ) -> None:
        self.tolerances, self.max_iters, self.deadline = tolerances, max_iters, deadline
        self.report, self._whole_symbolic = report, symbolic
        self.sets = WorkingSets(whole, units)
        self.best: dict[Claim, Iterate] = {}
        self.shapes: list[tuple[int, int, int]] = []
        self.iterations = self.revisions = 0
        self.dense_seconds, self._clock = 0.0, time.perf_counter()

    def run(self, guess: Vector | None) -> Claim:
        """Try the fast way. If it stalls, start again on the whole QP with every safeguard."""
        self.sets.seed(guess)
        claim = self._follow(guess, safeguarded=False)
        if claim is Claim.STALLED:
            self.sets.include_all()
            claim = self._follow(None, safeguarded=True)
        return claim

    def _follow(self, guess: Vector | None, safeguarded: bool) -> Claim:
        try:
            with np.errstate(all="ignore"):
                return self._iterate(guess, safeguarded)
        except (Breakdown, ZeroDivisionError, OverflowError):
            return self._final_claim()

    def _iterate(self, guess: Vector | None, safeguarded: bool) -> Claim:
        self._restrict(single=not safeguarded)
        if guess is None:
            point = cold_point(self.system)
        else:
            point = warm_point(self.system, self.restriction.restrict_variables(guess))
        kappa = self.system.qp.mean_product(point) if safeguarded else None
        detector, length = StallDetector(), 1.0
        while True:
            iterate = self._assessed(point)
            if not np.isfinite(iterate.state.error):
                return self._final_claim()
            if self.sets.worthwhile and not safeguarded:
                iterate = self._revised(iterate)
            point, state, qp = iterate.point, iterate.state, self.system.qp
            self._remember(iterate)
            self.report(self, state)
            if claim := self._claim(within=1.0) or self._limit():
                return claim

            mu = qp.mean_product(point)
            detector.observe(state, mu, length)
            if detector.is_slow and (claim := self._claim(self.tolerances.relaxation)):
                return claim
            if kappa is None and detector.suggests_no_optimum:
                kappa, detector = mu, StallDetector()
            elif detector.has_stalled:
                return self._final_claim()

            step = PredictorCorrector(self.system, point, kappa, state.residual)
            point, kappa = step.take(self.tolerances.feasibility / 10, state.allowed_gap)
            length = step.length
            self.iterations += 1
            self.dense_seconds += self.system.dense_seconds
            self.shapes.append((*qp.B.shape, self.system.dense.order))

    def _restrict(self, single: bool) -> None:
        self.__dict__.pop("system", None)  # Frees the factors before the next tiles are cut.
        self.restriction = self.sets.restriction()
        qp = self.restriction.qp
        is_whole = qp.A.shape == self.sets.whole.A.shape
        symbolic = self._whole_symbolic if is_whole else analyse(qp)
        self.system = NewtonSystem(qp, symbolic, single)

    def _assessed(self, point: Point) -> Iterate:
        state = assess(self.system.qp, self.restriction.units, self.tolerances, point)
        return Iterate(self.restriction, point, state)

    def _revised(self, iterate: Iterate) -> Iterate:
        """The iterate on new working sets, or itself if what they leave out is no worse than it."""
        mu, whole = (
            self.system.qp.mean_product(iterate.point),
            self.restriction.extend(iterate.point),
        )
        revised = self.sets.revise(whole, mu, iterate.state)
        if revised is None:
            return iterate
        self.revisions += 1
        self._restrict(self.system.single)
        return self._assessed(self.restriction.restrict(revised))

    def _remember(self, iterate: Iterate) -> None:
        for claim, error in iterate.state.errors.items():
            # An iterate keeps its tiles alive, so one that proves nothing is not kept as a proof.
            if claim is not Claim.SOLVED and error > self.tolerances.relaxation:
                continue
            if claim not in self.best or error < self.best[claim].state.errors[claim]:
                self.best[claim] = iterate

    def _claim(self, within: float) -> Claim | None:
        """What has been shown, to this multiple of the tolerance."""
        shown = (c for c, iterate in self.best.items() if iterate.state.errors[c] <= within)
        return next(shown, None)

    def _final_claim(self) -> Claim:
        return self._claim(self.tolerances.relaxation) or Claim.STALLED

    def _limit(self) -> Claim | None:
        # An iteration may take seconds, so none is begun that would end after the deadline.
        last, self._clock = self._clock, time.perf_counter()
        if self._clock + (self._clock - last if self.iterations else 0.0) >= self.deadline:
            return Claim.TIME_LIMIT
        return Claim.ITERATION_LIMIT if self.iterations >= self.max_iters else None
