"""Evidence that a solver left out, supplied by the built-in solvers and checked like any other."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace
from functools import cached_property

import numpy as np

from dcp.cone_program import ConeProgram, Vector
from dcp.solvers import status
from dcp.solvers.checks.optimality import OptimalityCheck
from dcp.solvers.interface import Answer, Claim
from dcp.solvers.options import Tolerances
from dcp.solvers.rewrites.fixing import FixIntegers
from dcp.solvers.verdict import Verdict, judge_infeasible, judge_point, judge_ray


class AuxiliarySolves:
    """Completes the answers to one program that lack duals, a bound, a certificate or a ray.

    Args:
        solve: solves a program automatically; gives None if it cannot, or if time has run out.
    """

    def __init__(
        self, check: OptimalityCheck, solve: Callable[[ConeProgram], Verdict | None]
    ) -> None:
        self._check, self._program, self.solve = check, check.program, solve
        self._second_answer: Verdict | None = None

    @cached_property
    def relaxed(self) -> Verdict | None:
        """The verdict on the program without its integrality."""
        return self.solve(replace(self._program, integers=self._program.integers[:0]))

    @property
    def relaxation(self) -> str | None:
        """The status of that."""
        return None if self.relaxed is None else self.relaxed.status

    def complete(self, answer: Answer) -> Verdict | None:
        """Add duals or a bound to a bare point. Returns a verdict only if there is no optimum."""
        other, answer.bound = self._solve_again(), None
        if other is None or not other.proven:
            return None
        if other.status != status.OPTIMAL:
            answer.x, answer.y = None, other.answer.y
            answer.message += f", but the problem is {other.status}"
            return Verdict(other.status, answer)
        answer.y, answer.bound = other.answer.y, other.answer.bound
        answer.dual_x = other.answer.x if other.answer.dual_x is None else other.answer.dual_x
        return None

    def settle_infeasible(self, doubted: Verdict) -> Verdict:
        """Settle a claim of infeasibility that came with no certificate."""
        other = self._solve_again()
        if other is None or not other.proven:
            return doubted
        if other.status != status.INFEASIBLE:
            return Verdict(
                status.SOLVER_ERROR, doubted.answer, np.inf, "but a feasible point exists"
            )
        doubted.answer.y = other.answer.y
        return Verdict(status.INFEASIBLE, doubted.answer)

    def settle_unbounded(
        self, answer: Answer, limits: Tolerances, run: Callable[[ConeProgram], Answer]
    ) -> Verdict:
        """Unbounded takes a ray and a feasible point; `run` is the solver that made the claim."""
        bare = answer.x is None or answer.claim is Claim.INFEASIBLE_OR_UNBOUNDED
        verdict = judge_ray(self._check, answer)
        has_ray = verdict.status == status.INFEASIBLE_OR_UNBOUNDED
        if not has_ray and not bare:
            return verdict
        feasibility = self._feasibility(limits, run)
        if feasibility.status == status.INFEASIBLE:
            return feasibility
        if not has_ray and feasibility.proven:
            if self.relaxation == status.OPTIMAL:
                return Verdict(status.SOLVER_ERROR, answer, np.inf, "but the objective is bounded")
            has_ray = self.relaxation == status.UNBOUNDED
        if has_ray and feasibility.proven:
            return Verdict(status.UNBOUNDED, answer)
        if answer.claim is Claim.INFEASIBLE_OR_UNBOUNDED and not feasibility.proven:
            verdict.status = status.INFEASIBLE_OR_UNBOUNDED
        return verdict

    def with_integers_fixed(self, x: Vector) -> Vector:
        """Keep the integers of a point, rounded, and solve again for the other variables.

        A search meets curved constraints only roughly, and lets a large coefficient leak through
        an integer that is not quite whole. The point is given back as it is if that fails.
        """
        if len(self._program.integers) == len(x):
            return x
        fixing = FixIntegers(x)
        other = self.solve(fixing.apply(self._program))
        if other is None or other.status != status.OPTIMAL or other.answer.x is None:
            return x
        return fixing.primal(other.answer.x)

    def _solve_again(self) -> Verdict | None:
        if self._second_answer is None:
            self._second_answer = self.solve(self._program)
        return self._second_answer

    def _feasibility(self, limits: Tolerances, run: Callable[[ConeProgram], Answer]) -> Verdict:
        program = replace(self._program, c=np.zeros_like(self._program.c), P=None, offset=0.0)
        check, answer = OptimalityCheck.of(program), run(program)
        if answer.claim is Claim.INFEASIBLE:
            found = judge_infeasible(check, answer)
        else:
            answer.y, answer.bound = None, 0.0
            found = judge_point(check, answer, limits, None)
        return found if found.proven else self.solve(program) or found
