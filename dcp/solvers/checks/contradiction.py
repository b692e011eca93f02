"""The runs of one solve as evidence against each other."""

from __future__ import annotations

from collections.abc import Iterable

from dcp.cone_program import ConeProgram
from dcp.solvers import status
from dcp.solvers.checks.optimality import Residuals
from dcp.solvers.options import Tolerances
from dcp.solvers.verdict import Verdict

# Two answers that both pass can differ by twice the tolerance, and a failed one by somewhat more.
_MARGIN = 10.0
# A point this close to feasible is as close as double precision lets a solver come.
_EXACT = 1e-12


def resolution(found: Residuals, limits: Tolerances) -> float:
    """The least difference in the objective that tolerances cannot account for."""
    return max(_MARGIN * limits.gap * found.scale, limits.absolute_gap)


def disproves(verdict: Verdict, other: Verdict, limits: Tolerances) -> bool:
    """Whether a verdict's point is feasible where the other has none, or is clearly better."""
    if other.status == status.INFEASIBLE:
        return verdict.feasible
    if other.status == status.UNBOUNDED:
        return verdict.status == status.OPTIMAL
    ours, theirs = verdict.residuals, other.residuals
    if ours is None or theirs is None or not verdict.feasible:
        return False
    return ours.objective + ours.violation_worth < theirs.objective - resolution(theirs, limits)


def contradiction(
    program: ConeProgram, verdict: Verdict, earlier: Iterable[Verdict], limits: Tolerances
) -> str | None:
    """How an earlier run disproves a verdict that passed its own check, if one does."""
    ours = verdict.residuals
    for other in earlier:
        if (theirs := other.residuals) is None:
            continue
        if verdict.status == status.INFEASIBLE and len(program.integers) and other.feasible:
            return "an earlier run found a feasible point"
        if ours is None or verdict.answer.x is None:
            continue
        allowed = resolution(ours, limits)
        is_as_feasible = other.feasible and theirs.primal <= max(ours.primal, _EXACT)
        if is_as_feasible and theirs.objective + theirs.violation_worth < ours.objective - allowed:
            return "an earlier run found a better point"
        y = other.answer.y
        if y is None or theirs.bound is None or not (theirs.dual or 0.0) <= limits.feasibility:
            continue
        # Only violations can take a point below a true bound, so they must account for it.
        violations = float(y @ (program.A @ verdict.answer.x - program.b))
        if min(theirs.bound - _MARGIN * theirs.dual_worth - ours.objective, violations) > allowed:
            return "the objective is better than an earlier run proved possible"
    return None
