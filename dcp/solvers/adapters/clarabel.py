"""Clarabel: an interior-point method for every cone."""

from __future__ import annotations

from collections.abc import Collection
from typing import Any, ClassVar

import numpy as np
import scipy.sparse as sp

from dcp.cone_program import Cone, ConeProgram, Cones, Indices, Vector
from dcp.solvers.adapters.shared import (
    given,
    iteration_limit,
    same_structure,
)
from dcp.solvers.errors import SetUpError
from dcp.solvers.interface import Answer, Claim, Progress, Settings, Solver
from dcp.solvers.interrupts import deferred_errors
from dcp.solvers.matrices import upper_triangle

_CLAIMS = {
    "Solved": Claim.SOLVED,
    "AlmostSolved": Claim.STALLED,
    "PrimalInfeasible": Claim.INFEASIBLE,
    "AlmostPrimalInfeasible": Claim.INFEASIBLE,
    "DualInfeasible": Claim.UNBOUNDED,
    "AlmostDualInfeasible": Claim.UNBOUNDED,
    "MaxIterations": Claim.ITERATION_LIMIT,
    "MaxTime": Claim.TIME_LIMIT,
    "InsufficientProgress": Claim.STALLED,
}


class Clarabel(Solver):
    """Keeps its symbolic factorisation when only `b` and `c` change. It has no warm start."""

    name = "CLARABEL"
    package = "clarabel"
    cones = frozenset(Cone)
    takes_quadratic = True
    feasibility_options = ("tol_feas",)
    gap_options = ("tol_gap_rel",)
    absolute_gap_options = ("tol_gap_abs",)
    # Its regularisation of 1e-8 swamps duals above 1e4, as those of a long chain of rows are.
    _without_regularisation: ClassVar[dict[str, Any]] = {
        "static_regularization_enable": False,
        "dynamic_regularization_enable": False,
    }

    def __init__(self) -> None:
        self._live: Any = None
        self._loaded: tuple[ConeProgram, dict[str, Any]] | None = None

    def option_names(self) -> Collection[str]:
        import clarabel

        return [name for name in dir(clarabel.DefaultSettings()) if not name.startswith("_")]

    def data(self, program: ConeProgram) -> dict[str, Any]:
        """The arguments of `clarabel.DefaultSolver`, but for the settings."""
        A, b = program.A, program.b
        if (order := _row_order(program.cones)) is not None:
            A, b = A[order].sorted_indices(), b[order]
        P = upper_triangle(program.P, len(program.c))[0]
        return {
            "P": P,
            "q": program.c,
            "A": sp.csc_matrix(A),
            "b": b,
            "cones": _cones(program.cones),
        }

    def solve(self, program: ConeProgram, settings: Settings, start: Vector | None) -> Answer:
        order, options = _row_order(program.cones), _options(settings)
        with deferred_errors() as errors:
            self._load(program, options, order, reuse=settings.warm_start)
            try:
                solution = self._run(program, settings, errors)
            except BaseException as error:
                # A panic in Rust arrives as a BaseException of a class that cannot be imported.
                if type(error).__name__ != "PanicException":
                    raise
                self._loaded = None
                return Answer(Claim.FAILED, message=str(error))
        y, message = np.array(solution.z), str(solution.status)
        if order is not None:
            y[order] = y.copy()
        claim = _CLAIMS.get(message, Claim.FAILED)
        if message.startswith("Almost") and solution.solve_time > options.get("time_limit", np.inf):
            claim = Claim.TIME_LIMIT if message == "AlmostSolved" else claim
        elif message == "AlmostSolved" and solution.iterations == options.get("max_iter"):
            claim = Claim.ITERATION_LIMIT
        names = ("obj_val", "obj_val_dual", "r_prim", "r_dual", "solve_time")
        extra = {name: getattr(solution, name) for name in names}
        x = np.array(solution.x)
        return Answer(claim, x, y, solution.iterations, message=message, extra=extra)

    def _run(self, program: ConeProgram, settings: Settings, errors: list[BaseException]) -> Any:
        def should_stop(info: Any) -> bool:
            if settings.progress is not None:
                objective = info.cost_primal + program.offset
                try:
                    settings.progress(Progress(info.iterations, objective, info.gap_rel))
                except BaseException as error:
                    errors.append(error)
            return bool(errors)

        self._live.set_termination_callback(should_stop)
        return self._live.solve()

    def _load(
        self, program: ConeProgram, options: dict[str, Any], order: Indices | None, *, reuse: bool
    ) -> None:
        import clarabel

        loaded, self._loaded = self._loaded, None
        if reuse and loaded and loaded[1] == options and self._can_update(loaded[0], program):
            old, changes = loaded[0], dict[str, Any]()
            if program.c is not old.c:
                changes["q"] = program.c
            if program.b is not old.b:
                changes["b"] = program.b if order is None else program.b[order]
            if program.P is not old.P:
                changes["P"] = upper_triangle(program.P, len(program.c))[0].data
            if program.A is not old.A:
                changes["A"] = self.data(program)["A"].data
            if changes:
                self._live.update(**changes)
        else:
            native = clarabel.DefaultSettings()
            try:
                for name, value in options.items():
                    setattr(native, name, value)
                self._live = clarabel.DefaultSolver(*self.data(program).values(), native)
            except Exception as error:  # Clarabel raises nothing more specific.
                raise SetUpError(self.name, error) from None
        self._loaded = program, options

    def _can_update(self, old: ConeProgram, program: ConeProgram) -> bool:
        return same_structure(old, program) and self._live.is_data_update_allowed()


def _options(settings: Settings) -> dict[str, Any]:
    tight = settings.feastol if settings.feastol is not None and settings.feastol < 1e-8 else None
    unified = given(
        verbose=settings.verbose,
        time_limit=settings.time_limit,
        max_iter=iteration_limit(settings),
        tol_feas=settings.feastol,
        tol_gap_rel=settings.reltol,
        tol_gap_abs=settings.abstol,
        tol_infeas_rel=tight,
    )
    return unified | dict(settings.native)


def _cones(cones: Cones) -> list[Any]:
    import clarabel

    return [
        *([clarabel.ZeroConeT(cones.zero)] if cones.zero else []),
        *([clarabel.NonnegativeConeT(cones.nonnegative)] if cones.nonnegative else []),
        *map(clarabel.SecondOrderConeT, cones.second_order.tolist()),
        *map(clarabel.PSDTriangleConeT, cones.semidefinite.tolist()),
        *[clarabel.ExponentialConeT()] * cones.exponential,
        *map(clarabel.PowerConeT, cones.power.tolist()),
    ]


def _row_order(cones: Cones) -> Indices | None:
    """Our rows in Clarabel's order, which takes the lower triangle by rows."""
    if not len(cones.semidefinite):
        return None
    spans = cones.rows()
    order, first = (
        np.arange(max(span.stop for span in spans.values())),
        spans[Cone.SEMIDEFINITE].start,
    )
    for size in cones.semidefinite.tolist():
        columns, rows = np.triu_indices(size)
        order[first : first + len(rows)] = first + np.lexsort((columns, rows))
        first += len(rows)
    return order
