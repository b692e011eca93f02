"""The runs of one solve as evidence against, or for, each other."""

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


def has_settled(verdict: Verdict, earlier: Iterable[Verdict], limits: Tolerances) -> bool:
    """Whether the bound has stopped moving while the duals grow.

    If no point is strictly inside the cones, as with a PSD matrix whose entries sum to zero, the
    duals grow without end and overstate what a violation is worth. Were it worth that much, larger
    duals would raise the bound.
    """
    if (ours := _bound_and_duals(verdict, limits)) is None or verdict.residuals is None:
        return False
    allowed = limits.gap * verdict.residuals.scale / _MARGIN
    others = filter(None, (_bound_and_duals(each, limits) for each in earlier))
    return any(abs(ours[0] - bound) <= allowed and ours[1] >= 2 * size for bound, size in others)


def _bound_and_duals(verdict: Verdict, limits: Tolerances) -> tuple[float, float] | None:
    """Its bound and its largest dual, if it fails only for what its violations may be worth."""
    found, y = verdict.residuals, verdict.answer.y
    if found is None or y is None or found.bound is None or not verdict.feasible:
        return None
    gap = max(abs(found.objective - found.bound), found.dual_worth)
    if gap > limits.gap * found.scale or (found.dual or 0.0) > limits.feasibility:
        return None
    return found.bound, float(abs(y).max())
