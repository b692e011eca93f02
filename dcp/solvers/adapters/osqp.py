"""OSQP: a first-order method for linear and quadratic programs, quick at re-solves."""

from __future__ import annotations

from collections.abc import Collection
from typing import Any

import numpy as np
import scipy.sparse as sp

from dcp.cone_program import ConeProgram, Vector
from dcp.solvers.adapters.shared import (
    LINEAR,
    first_order_tolerances,
    iteration_limit,
    same_structure,
)
from dcp.solvers.errors import SetUpError
from dcp.solvers.interface import Answer, Claim, Settings, Solver
from dcp.solvers.matrices import upper_triangle

# What OSQP takes for no bound.
_INFINITY = 1e30
_SOLVED, _INTERRUPTED = 1, 10
_RETUNED = (
    "verbose",
    "eps_abs",
    "eps_rel",
    "eps_prim_inf",
    "eps_dual_inf",
    "max_iter",
    "time_limit",
    "polishing",
    "check_termination",
)
_CLAIMS = {
    1: Claim.SOLVED,
    2: Claim.ITERATION_LIMIT,
    3: Claim.INFEASIBLE,
    4: Claim.INFEASIBLE,
    5: Claim.UNBOUNDED,
    6: Claim.UNBOUNDED,
    7: Claim.ITERATION_LIMIT,
    8: Claim.TIME_LIMIT,
}


class Osqp(Solver):
    """Updates its data in place, refactors only if a matrix changed, and starts warm."""

    name = "OSQP"
    package = "osqp"
    cones = LINEAR
    takes_quadratic = True
    default_tolerance = 1e-5
    feasibility_options = gap_options = ("eps_abs", "eps_rel")
    _learns_from_stalls = True

    def __init__(self) -> None:
        self._program: ConeProgram | None = None
        self._settings = Settings()
        self._tuned_for_resolves = self._polish_later = self._has_stalled = False

    def option_names(self) -> Collection[str]:
        import osqp

        names = [name for name in dir(osqp.OSQP().ext.OSQPSettings) if not name.startswith("_")]
        return [*names, "polish", "solver_type", "cg_preconditioner"]

    def data(self, program: ConeProgram) -> dict[str, Any]:
        """The arguments of `osqp.OSQP().setup`."""
        P = upper_triangle(program.P, len(program.c))[0]
        A = _short_indices(program.A)
        return {
            "P": _short_indices(P),
            "q": program.c,
            "A": A,
            "l": _lower(program),
            "u": program.b,
        }

    def solve(self, program: ConeProgram, settings: Settings, start: Vector | None) -> Answer:
        old, self._program = self._program, None
        same_options = settings is self._settings or settings.native == self._settings.native
        warm = settings.warm_start and same_options and old is not None
        if warm and old is not None and same_structure(old, program):
            self._update(old, program, settings)
        else:
            warm = self._set_up(program, settings, start if settings.warm_start else None)
        # The wrapper's own update and solve cost more than a small re-solve does.
        core = self._core
        core.solve()
        if self._polish_later and core.info.status_val == _SOLVED:
            iterations = core.info.iter + self._polish(program)
        else:
            iterations = core.info.iter
        info, solution = core.info, core.solution
        code = info.status_val
        if code == _INTERRUPTED:
            raise KeyboardInterrupt
        claim = _CLAIMS.get(code, Claim.FAILED)
        if claim is Claim.SOLVED:
            self._program = program
        elif code == 2 and info.run_time >= (settings.time_limit or np.inf):
            claim = Claim.TIME_LIMIT
        self._has_stalled = claim is Claim.ITERATION_LIMIT and settings.max_iters is None
        x = solution.dual_inf_cert if claim is Claim.UNBOUNDED else solution.x
        y = solution.prim_inf_cert if claim is Claim.INFEASIBLE else solution.y
        extra = {"status_polish": info.status_polish, "run_time": info.run_time}
        return Answer(claim, x.copy(), y.copy(), iterations, None, warm, info.status, extra)

    def _set_up(self, program: ConeProgram, settings: Settings, start: Vector | None) -> bool:
        import osqp

        self._wrapper = osqp.OSQP()
        try:
            self._wrapper.setup(
                **self.data(program), **self._options(program, settings, resolve=False)
            )
        except (TypeError, AssertionError) as error:
            raise SetUpError(self.name, error) from None
        except osqp.OSQPException as error:
            reason = osqp.SolverError(error.args[0]).name if error.args else "no reason given"
            raise SetUpError(self.name, reason) from None
        self._core = self._wrapper._solver
        self._settings, self._tuned_for_resolves = settings, False
        self._triangle = upper_triangle(program.P, len(program.c))[1]
        if start is None:
            return False
        self._wrapper.warm_start(x=np.nan_to_num(start))
        return True

    def _update(self, old: ConeProgram, program: ConeProgram, settings: Settings) -> None:
        if settings is not self._settings or not self._tuned_for_resolves:
            options = self._options(program, settings, resolve=True)
            self._wrapper.update_settings(**{k: options[k] for k in _RETUNED})
            self._settings, self._tuned_for_resolves = settings, True
        q = None if program.c is old.c else program.c
        if program.b is not old.b:
            self._core.update_data_vec(q, _lower(program), program.b)
        elif q is not None:
            self._core.update_data_vec(q, None, None)
        P = None if program.P is old.P or program.P is None else program.P.data[self._triangle]
        A = None if program.A is old.A else program.A.data
        if P is not None or A is not None:
            self._core.update_data_mat(P, None, A, None)

    def _polish(self, program: ConeProgram) -> int:
        """Polish if some row is active; if none is, OSQP says so even when told to be quiet."""
        solution = self._core.solution
        slack = program.b - program.A @ solution.x
        if not (solution.y > np.maximum(slack, 1e-9)).any():
            return 0
        self._wrapper.update_settings(polishing=True, check_termination=1)
        self._core.solve()
        self._tuned_for_resolves = False
        return self._core.info.iter

    def _options(
        self, program: ConeProgram, settings: Settings, *, resolve: bool
    ) -> dict[str, Any]:
        absolute, relative = first_order_tolerances(settings, self.default_tolerance)
        limit, certificate = iteration_limit(settings), min(1e-7, max(relative * 1e-2, 1e-14))
        usual = 100_000 if self._has_stalled else 10_000
        options = {
            "verbose": settings.verbose,
            "eps_abs": absolute,
            "eps_rel": relative,
            "eps_prim_inf": certificate,
            "eps_dual_inf": certificate,
            "max_iter": usual if limit is None else max(limit, 1),
            # The usual cause of a stall is a step size that is adapted to and fro.
            "adaptive_rho": int(not self._has_stalled),
            "time_limit": min(settings.time_limit or 1e10, 1e10),
            # Polishing costs a factorisation, which is more than a warm re-solve.
            "polishing": not resolve,
            "check_termination": 5 if resolve else 25,
            **settings.native,
        }
        if "polish" in options:
            options["polishing"] = options.pop("polish")
        self._polish_later = options["polishing"] and not program.cones.zero
        options["polishing"] = options["polishing"] and not self._polish_later
        return options


def _lower(program: ConeProgram) -> Vector:
    lower = program.b.copy()
    lower[program.cones.zero :] = -_INFINITY
    return lower


def _short_indices(matrix: sp.csc_array) -> sp.csc_matrix:
    parts = matrix.data, matrix.indices.astype(np.int32), matrix.indptr.astype(np.int32)
    return sp.csc_matrix(parts, shape=matrix.shape)
