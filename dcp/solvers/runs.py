"""Running one solver on one presolved program, and judging and recording what comes back."""

from __future__ import annotations

import math
from dataclasses import replace
from functools import cached_property, partial
from time import perf_counter

import numpy as np

from dcp.cone_program import ConeProgram, Vector
from dcp.solvers import status
from dcp.solvers.attempts import Attempts, Candidate
from dcp.solvers.checks.contradiction import contradiction, disproves, has_settled, resolution
from dcp.solvers.checks.operators import rounding_worth
from dcp.solvers.interface import Answer, Claim, Progress, Settings
from dcp.solvers.matrices import is_polyhedral
from dcp.solvers.options import for_scaled_objective
from dcp.solvers.outcome import Attempt
from dcp.solvers.pipeline import Pipeline
from dcp.solvers.presolve import Presolve
from dcp.solvers.recovery.auxiliary import AuxiliarySolves
from dcp.solvers.recovery.remedy import Remedy
from dcp.solvers.rewrites.base import Chain
from dcp.solvers.verdict import COLLINEAR, Verdict, judge_infeasible, judge_point

# A few units in the last place of a double.
_ROUNDING = 1e-15


class Runs:
    """The runs of one solver on one presolved program, in whose terms they are judged.

    Attributes:
        is_over: the last verdict ends the solve.
        revision: how presolve has changed in the light of the last run, which calls for new runs.
    """

    def __init__(self, attempts: Attempts, candidate: Candidate, presolve: Presolve) -> None:
        self.attempts, self.candidate, self.presolve = attempts, candidate, presolve
        self.check, self.program = presolve.check, presolve.check.program
        self.solver, self.start = candidate.pipeline.solver, attempts.start
        self.verdicts: list[Verdict] = []
        self.is_over, self.revision = False, ""
        self._limits, self._audit = candidate.limits, attempts.audit
        self._audited: tuple[Vector, Vector] | None = None
        self._seconds = 0.0
        # A solver that takes links, and was named for them, gets them as they are.
        keeps_links = candidate.is_named and self.solver.takes_links and self.program.links
        self._may_change_basis = not (keeps_links or len(self.program.integers))
        if presolve.steps:
            gap = self._limits.absolute_gap * presolve.objective_factor
            self._limits = self._limits._replace(absolute_gap=gap)
            self.start = None if self.start is None else presolve.forward(self.start)
            self._audit = self._audit and self._audit_as_given

    @cached_property
    def auxiliary(self) -> AuxiliarySolves:
        """The source of evidence that the solver leaves out."""
        return AuxiliarySolves(self.check, self.attempts.solve_auxiliary)

    def attempt(self, remedy: Remedy) -> bool:
        """Run, judge and record. True if no other run on this program is called for."""
        if _is_curved_search(self.program) and self.auxiliary.relaxation == status.UNBOUNDED:
            # A search by cutting planes would follow the ray for ever.
            answer = Answer(Claim.UNBOUNDED, message="the continuous relaxation is unbounded")
        else:
            answer = self.run(remedy, self.program, self.start)
        return self.record(self.judge(answer, remedy), remedy)

    def run(self, remedy: Remedy, program: ConeProgram, start: Vector | None) -> Answer:
        """The solver's answer to the program, or to a variant with the same variables."""
        if remedy.settings.verbose:
            reason = remedy.name or self.candidate.reason
            print(f"dcp: running {self.solver.name} ({reason})", flush=True)
        rewrites = remedy.rewrites
        pipeline = Pipeline(self.solver, rewrites) if rewrites else self.candidate.pipeline
        return self._through(pipeline, remedy.settings, start, program)

    def judge(self, answer: Answer, remedy: Remedy) -> Verdict:
        """The verdict on an answer, completed by auxiliary solves if it lacks evidence."""
        if answer.claim is Claim.INFEASIBLE:
            is_bare = answer.y is None
            verdict = judge_infeasible(self.check, answer)
            is_open = is_bare and not verdict.proven
            return self.auxiliary.settle_infeasible(verdict) if is_open else verdict
        if answer.claim in (Claim.UNBOUNDED, Claim.INFEASIBLE_OR_UNBOUNDED):
            return self._judge_unbounded(answer, remedy)
        if answer.claim is not Claim.SOLVED or answer.x is None:
            return self.judge_point(answer, remedy)
        is_search = bool(len(self.program.integers))
        is_bare = (answer.bound if is_search else answer.y) is None
        if is_bare and (no_optimum := self.auxiliary.complete(answer)):
            return no_optimum
        if is_search:
            x, is_curved = answer.x, _is_curved_search(self.program)
            if not is_curved and (verdict := self.judge_point(answer, remedy)).proven:
                return verdict
            answer.x = self.auxiliary.with_integers_fixed(x)
        return self.judge_point(answer, remedy)

    def judge_point(self, answer: Answer, remedy: Remedy) -> Verdict:
        """The verdict on an answer's point, just as it is."""
        return judge_point(self.check, answer, self._limits, self._audit, remedy.radius)

    def record(self, verdict: Verdict, remedy: Remedy) -> bool:
        """Log a verdict. True if no other run on this program is called for."""
        attempts, presolve = self.attempts, self.presolve
        if not (verdict.proven or is_polyhedral(self.program)):
            self._pass_if_settled(verdict)
        self.verdicts.append(verdict)
        stopped = not verdict.proven and self._stopped_by_user(verdict.answer.claim)
        if verdict.status == status.USER_LIMIT and not stopped and verdict.usable:
            verdict.status = status.OPTIMAL_INACCURATE
        given = self._as_given(verdict) if presolve.steps else verdict
        is_final = given.proven or stopped
        if presolve.bases and given.status == status.OPTIMAL and self._is_lost_in_rounding(given):
            given.reject(COLLINEAR)
        if attempts.verdicts:
            is_final = self._weigh_against_earlier(verdict, given) or stopped
        if remedy.settings.verbose:
            print(f"dcp: {given.status} ({given.message})", flush=True)
        seconds, self._seconds = self._seconds, 0.0
        attempts.log.append(
            Attempt(self.solver.name, remedy.name, given.status, given.message, seconds)
        )
        attempts.verdicts.append((given, self.candidate))
        if not (stopped or self.revision):
            x = given.answer.x
            has_moved = not is_final and x is not None and self.revise_around(x)
            if not has_moved and self._may_change_basis and presolve.orthogonalise():
                self.revision = "orthogonalised"
        self.is_over = stopped or (is_final and not self.revision)
        return self.is_over or bool(self.revision)

    def revise_around(self, x: Vector) -> bool:
        """Have presolve centre a point of the given program. False if it has no offset."""
        if self.presolve.centre(x):
            self.revision = "centred"
        return bool(self.revision)

    def drop_constant(self, parts: Vector | None = None) -> bool:
        """Have presolve leave out the objective's constant, and those parts of the variables."""
        if self.presolve.drop_constant(parts):
            self.revision = "without its constant"
        return bool(self.revision)

    def put_back(self, x: Vector | None) -> bool:
        """Have presolve keep loose rows that a point, or a ray if there is none, may break."""
        if self.presolve.put_back(x):
            self.revision = "with its loose bounds"
        return bool(self.revision)

    def _pass_if_settled(self, verdict: Verdict) -> None:
        found = verdict.residuals
        if found and found.bound is not None and has_settled(verdict, self.verdicts, self._limits):
            found.absolute_gap = abs(found.objective - found.bound)
            found.gap = found.absolute_gap / found.scale
            verdict.status, verdict.excess, verdict.fault = status.OPTIMAL, 1.0, ""

    def _weigh_against_earlier(self, verdict: Verdict, given: Verdict) -> bool:
        """Withdraw whichever pass another run disproves. True if the matter is settled."""
        program, limits = self.attempts.program, self.candidate.limits
        earlier = [each for each, _ in self.attempts.verdicts]
        if standing := next((each for each in earlier if each.proven), None):
            if not disproves(given, standing, limits):
                given.reject("it is no better than the earlier answer")
                return True
            standing.reject(f"{COLLINEAR}, and a later run found a better point")
        if given.proven and (fault := contradiction(program, given, earlier, limits)):
            verdict.reject(fault)
            given.reject(fault)
        return given.proven or given.fault == COLLINEAR

    def _is_lost_in_rounding(self, given: Verdict) -> bool:
        """Whether a point that passed in an orthogonal basis is spoilt by the way back."""
        x, y = given.answer.x, given.answer.y
        truncated = any(basis.truncated for basis in self.presolve.bases)
        if truncated or x is None or y is None or given.residuals is None:
            return truncated
        rounding = rounding_worth(self.presolve.given, x, y)
        return rounding > resolution(given.residuals, self.candidate.limits)

    def _through(
        self, pipeline: Pipeline, settings: Settings, start: Vector | None, program: ConeProgram
    ) -> Answer:
        rewritten = pipeline.rewrite(program)
        if (remaining := self.attempts.remaining()) is not None:
            # Some solvers read a limit of zero as no limit.
            settings = replace(settings, time_limit=max(remaining, 1e-6))
        if self.presolve.steps or pipeline.remedy:
            settings = self._in_solver_units(settings, Chain([self.presolve, *pipeline.remedy]))
        began = perf_counter()
        answer = pipeline.solve(rewritten, settings, start)
        seconds = perf_counter() - began
        self._seconds += seconds
        self.attempts.solve_time += seconds
        return answer

    def _in_solver_units(self, settings: Settings, rewrites: Chain) -> Settings:
        if self.candidate.limits.absolute_gap and rewrites.objective_factor != 1:
            settings = for_scaled_objective(settings, self.solver, rewrites.objective_factor)
        if (report := settings.progress) is None:
            return settings

        def report_as_given(step: Progress) -> None:
            report(replace(step, objective=rewrites.value(step.objective)))

        return replace(settings, progress=report_as_given)

    def _judge_unbounded(self, answer: Answer, remedy: Remedy) -> Verdict:
        if self.put_back(None):
            fault = "without the bounds that seemed too loose to bind"
            return Verdict(status.SOLVER_ERROR, replace(answer, x=None), math.inf, fault)
        cold = replace(remedy.settings, warm_start=False)
        run = partial(self._through, Pipeline(self.solver), cold, None)
        return self.auxiliary.settle_unbounded(answer, self._limits, run)

    def _audit_as_given(self, x: Vector, tolerance: float) -> str | None:
        assert self.attempts.audit is not None
        self._audited = x, self.presolve.primal(x)
        return self.attempts.audit(self._audited[1], tolerance)

    def _as_given(self, verdict: Verdict) -> Verdict:
        """A verdict on the presolved program as one on the program that was given."""
        presolve, answer, found = self.presolve, replace(verdict.answer), verdict.residuals
        presolve.restore(answer)
        if self._audited is not None and self._audited[0] is verdict.answer.x:
            # The caller knows the point that it has audited by its identity.
            answer.x = self._audited[1]
        if verdict.status == status.INFEASIBLE and answer.y is not None:
            b = self.attempts.program.b
            excess, terms = -float(b @ answer.y), float(np.abs(b) @ np.abs(answer.y))
            if (presolve.is_centred or presolve.bases) and excess <= _ROUNDING * terms:
                verdict.status, verdict.excess = status.INFEASIBLE_INACCURATE, math.inf
                verdict.fault = "the constraints conflict by no more than their rounding"
            elif excess > 0:
                answer.y = answer.y / excess
        found = found and found.before(presolve)
        given = replace(verdict, answer=answer, residuals=found)
        if presolve.dropping and answer.x is not None and presolve.broken_at(answer.x).any():
            self.put_back(answer.x)
            given.feasible = False
            given.reject("the point is not feasible: it breaks a bound that seemed too loose")
            if verdict.status == status.USER_LIMIT:
                given.status, given.residuals = verdict.status, None
                answer.x = None if len(self.program.integers) else answer.x
        return given

    def _stopped_by_user(self, claim: Claim) -> bool:
        settings, solver = self.candidate.settings, self.solver
        if claim is Claim.ITERATION_LIMIT:
            limited = any(name in settings.native for name in solver.limit_options)
            # Of options that we cannot read, any may be a limit.
            unread = bool(settings.native) and solver.option_names() is None
            if limited or unread or settings.max_iters is not None:
                return True
        return claim is Claim.TIME_LIMIT or self.attempts.remaining() == 0.0


def _is_curved_search(program: ConeProgram) -> bool:
    return bool(len(program.integers)) and (program.P is not None or not is_polyhedral(program))
