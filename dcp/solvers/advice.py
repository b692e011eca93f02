"""What a doubtful status means for the user, and how to restate the model."""

from __future__ import annotations

from dcp.cone_program import ConeProgram
from dcp.solvers import status
from dcp.solvers.interface import Claim, Solver
from dcp.solvers.magnitudes import spread
from dcp.solvers.matrices import is_polyhedral
from dcp.solvers.options import CHECK_TOLERANCE
from dcp.solvers.recovery.big_m import BIG, BigM
from dcp.solvers.verdict import COLLINEAR, Verdict

_UNITS = "choose units in which the data and the variables are near to one"
# A hundred times the accuracy that interior-point solvers aim for.
_LEAST_MARGIN = 1e-6


def advice(verdict: Verdict, program: ConeProgram, solver: Solver) -> str:
    """Two sentences: what is in doubt, and what to do about it."""
    found = verdict.residuals
    if verdict.status == status.INFEASIBLE_INACCURATE:
        return f"The constraints may have a solution after all. Give tight ones room, or {_UNITS}."
    if verdict.status == status.UNBOUNDED_INACCURATE or found is None:
        return "The objective may be bounded after all. Bound the variables to see where they go."
    if verdict.feasible:
        doubt = "The constraints hold, but a better point may exist."
    else:
        doubt = "The point may break the constraints, and its objective may be too good to be true."
    # An interior-point method that has not converged by its limit will not do so later.
    is_slow = len(program.integers) or solver.default_tolerance >= CHECK_TOLERANCE
    if verdict.answer.claim is Claim.ITERATION_LIMIT and is_slow:
        fix = "Raise max_iters, or leave the choice of solver open."
    elif COLLINEAR in verdict.fault:
        fix = "Centre and scale the predictors before taking powers, or use an orthogonal basis."
    elif len(program.integers) and BigM(program).ratio > BIG:
        fix = "Use the smallest big M that is valid, or bound the variables that it switches."
    elif found.distance > CHECK_TOLERANCE:
        fix = "Use a coarser grid, or an interior-point solver such as CLARABEL."
    elif found.has_offset:
        fix = "Measure the variables from a nearby origin, such as times from the start."
    elif not verdict.feasible and _has_small_margin(program):
        fix = "Give strict matrix inequalities a larger margin, such as 1e-6 of the other data."
    elif not is_polyhedral(program):
        fix = (
            "See that the optimum is attained and that some point meets the nonlinear constraints "
            f"strictly, and {_UNITS}."
        )
    else:
        fix = f"Leave out bounds that cannot bind, and {_UNITS}."
    return f"{doubt} {fix}"


def _has_small_margin(program: ConeProgram) -> bool:
    return bool(len(program.cones.semidefinite)) and spread(abs(program.b)) > 1 / _LEAST_MARGIN
