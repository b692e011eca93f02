"""The runs for a mixed-integer program.

A search's bound cannot be checked, so what would spoil it, an offset or a big M, is mended before
the first run. It is repeated only if it finished, and its tolerances or its origin were to blame.
"""

from __future__ import annotations

from dataclasses import replace

from dcp.solvers import status
from dcp.solvers.checks.offsets import LARGE_CONSTANT, constant_parts
from dcp.solvers.interface import Claim
from dcp.solvers.options import tightening_factor
from dcp.solvers.recovery.big_m import BIG, UNSAFE, BigM
from dcp.solvers.recovery.remedy import Remedy
from dcp.solvers.runs import Runs
from dcp.solvers.verdict import LIMITS

# From the 1e-6 that searches take for feasible and for whole, to the least that they accept.
_TIGHTENING = 1e-3
# An offset beyond this makes a search's gap of 1e-4 a whole unit.
_HUGE_CONSTANT = 1e4


def search(runs: Runs, remedy: Remedy) -> None:
    """Search once, and again if the answer fails for a reason that can be mended."""
    if _revise_by_relaxation(runs):
        return
    big_m = BigM(runs.program) if runs.check.magnitudes.column_largest.max() > BIG else None
    ratio = 0.0 if big_m is None else big_m.ratio
    if ratio <= UNSAFE and (runs.attempt(remedy) or runs.verdicts[-1].answer.claim in LIMITS):
        return
    if big_m is not None and ratio > BIG and _with_smaller_m(runs, big_m, remedy):
        return
    last = runs.verdicts[-1]
    if last.answer.claim is not Claim.SOLVED or last.residuals is None:
        return
    value = last.residuals.objective - runs.program.offset
    hides_gap = last.feasible and LARGE_CONSTANT * abs(value) < abs(last.residuals.objective)
    if not (hides_gap and runs.drop_constant()) and last.answer.bound is not None:
        gap = tightening_factor(last.excess) if last.feasible else 1.0
        runs.attempt(remedy.tightened(runs.solver, _TIGHTENING, gap))


def _revise_by_relaxation(runs: Runs) -> bool:
    """Find an offset, or a loose bound that binds, for the price of a continuous solve."""
    presolve = runs.presolve
    if presolve.dropping is None and presolve.given.largest_constant <= _HUGE_CONSTANT:
        return False
    if (relaxed := runs.auxiliary.relaxed) is None or relaxed.answer.x is None:
        return runs.auxiliary.relaxation == status.UNBOUNDED and runs.put_back(None)
    x = presolve.primal(relaxed.answer.x)
    if presolve.dropping is not None and presolve.broken_at(x).any():
        return runs.put_back(x)
    if runs.revise_around(x) or presolve.is_centred:
        return bool(runs.revision)
    given = presolve.given.program
    parts = constant_parts(given, x)
    if LARGE_CONSTANT * abs(given.c @ (x - parts)) < abs(given.c @ parts):
        runs.drop_constant(parts)
    return bool(runs.revision)


def _with_smaller_m(runs: Runs, big_m: BigM, remedy: Remedy) -> bool:
    """Find a point with a safe M, and from its objective how large an M can be needed."""
    remedy = remedy._replace(name="with a smaller M")
    answer, cutoff = runs.run(remedy, big_m.restricted(), runs.start), None
    if answer.x is not None and answer.claim is not Claim.UNBOUNDED:
        answer.x = runs.auxiliary.with_integers_fixed(answer.x)
        point = runs.judge_point(replace(answer, bound=None), remedy)
        cutoff = point.residuals.objective if point.feasible and point.residuals else None
    excess = big_m.largest_excess(cutoff, runs.attempts.solve_auxiliary)
    if big_m.is_within_restriction(excess):
        return runs.record(runs.judge(answer, remedy), remedy)
    # The bound is that of a smaller set, and proves nothing.
    answer.bound = None
    has_news = cutoff is not None or answer.claim in LIMITS
    if has_news and runs.record(runs.judge_point(answer, remedy), remedy):
        return True
    remedy = remedy._replace(name="with the M that is needed")
    second = runs.run(remedy, big_m.equivalent(excess), answer.x)
    verdict = runs.judge(second, remedy)
    if cutoff is not None and not verdict.proven and second.claim is Claim.SOLVED:
        # This search's bound holds whatever became of its point.
        first_point = runs.judge_point(replace(answer, bound=second.bound), remedy)
        verdict = min(verdict, first_point, key=lambda each: each.badness)
    return runs.record(verdict, remedy)
