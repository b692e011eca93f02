"""SCIP: branch and cut for mixed-integer programs with any cone but the semidefinite."""

from __future__ import annotations

import math
import signal
import threading
from collections.abc import Collection, Iterator
from itertools import pairwise
from time import perf_counter
from typing import Any

import numpy as np
import scipy.sparse as sp

from dcp.cone_program import Cone, ConeProgram, Vector
from dcp.messages import Message
from dcp.solvers.adapters.shared import LINEAR, given, iteration_limit
from dcp.solvers.errors import SetUpError
from dcp.solvers.interface import Answer, Claim, Settings, Solver
from dcp.solvers.interrupts import deferred_errors, user_handlers
from dcp.solvers.rewrites.bounds import Bounds
from dcp.solvers.rewrites.quadratic import square_root

_CLAIMS = {
    "optimal": Claim.SOLVED,
    "gaplimit": Claim.SOLVED,
    "infeasible": Claim.INFEASIBLE,
    "unbounded": Claim.UNBOUNDED,
    "inforunbd": Claim.INFEASIBLE_OR_UNBOUNDED,
    "timelimit": Claim.TIME_LIMIT,
}


class Scip(Solver):
    """Starts from a given point or its last answer. It gives a bound, and no duals."""

    name = "SCIP"
    package = "pyscipopt"
    cones = LINEAR | {Cone.SECOND_ORDER, Cone.EXPONENTIAL}
    takes_quadratic = True
    takes_integers = True
    default_tolerance = 1e-6
    feasibility_options = ("numerics/feastol",)
    gap_options = ("limits/gap",)
    absolute_gap_options = ("limits/absgap",)
    limit_options = tuple(
        f"limits/{name}"
        for name in ("nodes", "totalnodes", "stallnodes", "solutions", "bestsol", "memory")
    )

    def __init__(self) -> None:
        self._incumbent: Vector | None = None

    def option_names(self) -> Collection[str]:
        import pyscipopt

        return pyscipopt.Model().getParams()

    def declines(self, program: ConeProgram) -> str | None:
        if not _exponential_constants(program)[:, 1:].any(axis=1).all():
            return "it takes exp, log and entropy, but no relative entropy of two variables"
        return None

    def solve(self, program: ConeProgram, settings: Settings, start: Vector | None) -> Answer:
        import pyscipopt

        began, model = perf_counter(), pyscipopt.Model()
        model.hideOutput(not settings.verbose)
        variables = _add_linear_part(model, program)
        _add_cones(model, program, variables)
        unit = _set_objective(model, program, variables)
        guess = self._incumbent if start is None else start
        warm = settings.warm_start and _suggest(model, program, variables, guess)
        for name, value in _options(settings, perf_counter() - began, unit).items():
            try:
                model.setParam(name, value)
            except (TypeError, ValueError, LookupError):
                raise SetUpError(
                    self.name, Message("{given:setting}", given=(name, value))
                ) from None
        polls = bool(user_handlers().keys() - {signal.SIGINT})
        with deferred_errors() as errors:
            try:
                if polls:
                    _stop_on_errors(model, errors)
                    model.optimize()
                else:
                    model.optimizeNogil()
            except Exception as error:  # PySCIPOpt raises nothing more specific.
                return Answer(Claim.FAILED, message=str(error))
        answer = _answer(model, variables, unit)
        answer.warm_started, self._incumbent = warm, answer.x
        return answer


def _stop_on_errors(model: Any, errors: list[BaseException]) -> None:
    """Return to Python after each node, so that signal handlers run. SCIP sees only to Ctrl-C."""
    from pyscipopt import SCIP_EVENTTYPE

    def poll(model: Any, event: Any) -> None:
        if errors:
            model.interruptSolve()

    model.attachEventHandlerCallback(poll, [SCIP_EVENTTYPE.NODESOLVED])


def _rows(matrix: sp.sparray, variables: list[Any]) -> Iterator[Any]:
    """Each row times the variables."""
    from pyscipopt.scip import Expr, Term

    matrix, terms = sp.csr_array(matrix), [Term(variable) for variable in variables]
    columns, values, ends = matrix.indices.tolist(), matrix.data.tolist(), matrix.indptr.tolist()
    for first, last in pairwise(ends):
        yield Expr({terms[columns[k]]: values[k] for k in range(first, last)})


def _add_linear_part(model: Any, program: ConeProgram) -> list[Any]:
    bounds, integers = Bounds(program), set(program.integers.tolist())
    variables = [
        model.addVar(vtype="I" if column in integers else "C", lb=lower, ub=upper)
        for column, (lower, upper) in enumerate(zip(bounds.lower, bounds.upper, strict=True))
    ]
    limits = zip(bounds.row_lower.tolist(), bounds.row_upper.tolist(), strict=True)
    for row, (lower, upper) in zip(_rows(bounds.A, variables), limits, strict=True):
        model.addCons(row == upper if lower == upper else row <= upper)
    return variables


def _add_cones(model: Any, program: ConeProgram, variables: list[Any]) -> None:
    from pyscipopt import exp, log, quicksum, sqrt

    first = program.cones.zero + program.cones.nonnegative
    rows = zip(_rows(program.A[first:], variables), program.b[first:].tolist(), strict=True)

    def slack(lower: float | None = None) -> Any:
        (row, constant), variable = next(rows), model.addVar(lb=lower)
        model.addCons(row + variable == constant)
        return variable

    for size in program.cones.second_order.tolist():
        head, tail = slack(0.0), [slack() for _ in range(size - 1)]
        if tail:
            # With the root, SCIP's tolerance applies to the norm and not to its square. Its cuts
            # meet each entry only to that tolerance, and asked for more it would branch for ever.
            norm = sqrt(quicksum(entry * entry for entry in tail))
            model.addCons(norm / len(tail) <= head / len(tail))
    for _, fixed_y, fixed_z in _exponential_constants(program).tolist():
        x, y, z = slack(), slack(0.0), slack(0.0)
        if fixed_y:
            model.addCons(fixed_y * exp(x / fixed_y) <= z)
        else:
            model.addCons(x + y * log(y) <= math.log(fixed_z) * y)


def _exponential_constants(program: ConeProgram) -> Vector:
    """For each exponential triple, the entries that are positive constants; zero for the others."""
    rows = program.cones.rows().get(Cone.EXPONENTIAL, slice(0))
    varies = np.bincount(program.A.indices, np.abs(program.A.data), len(program.b))[rows] > 0
    return np.where(varies, 0.0, np.maximum(program.b[rows], 0.0)).reshape(-1, 3)


def _set_objective(model: Any, program: ConeProgram, variables: list[Any]) -> float:
    """Set the objective in units that suit SCIP's absolute tolerances, and return that unit."""
    curvature = 0.0 if program.P is None else float(program.P.diagonal().max(initial=0.0))
    unit = min(max(curvature, float(np.abs(program.c).max(initial=0.0))), 1.0) or 1.0
    objective = next(_rows(sp.csr_array(program.c[None]), variables)) + program.offset
    if program.P is not None and curvature:
        scale, epigraph = min(curvature, 1.0), model.addVar(lb=0.0)
        model.addCons(_quadratic(model, program.P / scale, variables) <= epigraph)
        objective += scale / 2 * epigraph
    model.setObjective(objective / unit)
    return unit


def _quadratic(model: Any, P: sp.csc_array, variables: list[Any]) -> Any:
    """`x'Px`. SCIP can miss that a singular `P` is convex, so that one becomes a sum of squares."""
    from pyscipopt import quicksum

    factor = square_root(P)[0]
    pivots = np.asarray(factor.power(2).sum(axis=1))
    if len(pivots) == np.count_nonzero(P.diagonal()) and pivots.min() > 1e-9 * pivots.max():
        return quicksum(x * row for x, row in zip(variables, _rows(P, variables), strict=True))
    terms = [model.addVar(lb=None) for _ in pivots]
    for term, row in zip(terms, _rows(factor, variables), strict=True):
        model.addCons(row == term)
    return quicksum(term * term for term in terms)


def _suggest(model: Any, program: ConeProgram, variables: list[Any], guess: Vector | None) -> bool:
    """Offer the known integers of a guess, for SCIP to complete."""
    if guess is None or len(guess) != len(variables):
        return False
    known = program.integers[~np.isnan(guess[program.integers])]
    if not len(known):
        return False
    model.setParam("heuristics/completesol/maxunknownrate", 1.0)
    partial = model.createPartialSol()
    for column in known.tolist():
        model.setSolVal(partial, variables[column], round(guess[column]))
    model.addSol(partial)
    return True


def _options(settings: Settings, spent: float, unit: float) -> dict[str, Any]:
    left = None if settings.time_limit is None else min(max(settings.time_limit - spent, 0.0), 1e20)
    options: dict[str, Any] = {
        # Its local NLP solves cost more than they save, as the continuous part is polished anyway.
        "nlp/disable": True,
        "misc/catchctrlc": threading.current_thread() is threading.main_thread(),
        # Its LP solver cannot follow, and complains on standard error each time.
        "constraints/nonlinear/tightenlpfeastol": False,
        "limits/time": left,
        "limits/totalnodes": iteration_limit(settings),
        "limits/gap": 1e-6 if settings.reltol is None else settings.reltol,
        "limits/absgap": settings.abstol,
        # Below this its LP solver needs exact arithmetic, and complains on standard error.
        "numerics/feastol": None if settings.feastol is None else max(settings.feastol, 1e-7),
    }
    options = given(**options) | dict(settings.native)
    if "limits/absgap" in options:
        options["limits/absgap"] /= unit
    return options


def _answer(model: Any, variables: list[Any], unit: float) -> Answer:
    state = model.getStatus()
    if state == "userinterrupt":
        raise KeyboardInterrupt
    claim = _CLAIMS.get(state, Claim.ITERATION_LIMIT if "limit" in state else Claim.FAILED)
    answer = Answer(claim, iterations=model.getNTotalNodes(), message=state)
    answer.extra = {"solutions": model.getNSols(), "solving_time": model.getSolvingTime()}
    bound = model.getDualbound()
    answer.bound = math.copysign(math.inf, bound) if model.isInfinity(abs(bound)) else bound * unit
    if claim is Claim.INFEASIBLE:
        answer.bound = math.inf
    elif model.getNSols() and claim not in (Claim.UNBOUNDED, Claim.INFEASIBLE_OR_UNBOUNDED):
        best = model.getBestSol()
        answer.x = np.array([best[variable] for variable in variables])
    return answer
