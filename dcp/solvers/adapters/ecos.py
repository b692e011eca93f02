"""ECOS: an interior-point method for second-order and exponential cones."""

from __future__ import annotations

from collections.abc import Collection
from time import perf_counter
from typing import Any

import numpy as np
import scipy.sparse as sp

from dcp.cone_program import Cone, ConeProgram, Indices, Vector
from dcp.solvers.adapters.shared import LINEAR, given, iteration_limit
from dcp.solvers.errors import SetUpError
from dcp.solvers.interface import Answer, Claim, Settings, Solver
from dcp.solvers.interrupts import deferred_errors

_INTERRUPTED = -4
# The solver's own default.
_USUAL_ITERATIONS = 100
_CLAIMS = {
    0: Claim.SOLVED,
    10: Claim.STALLED,
    1: Claim.INFEASIBLE,
    11: Claim.INFEASIBLE,
    2: Claim.UNBOUNDED,
    12: Claim.UNBOUNDED,
    -1: Claim.ITERATION_LIMIT,
    -2: Claim.STALLED,
    -3: Claim.STALLED,
}


class Ecos(Solver):
    """Has no clock, so a time limit is turned into the number of iterations that fit in it."""

    name = "ECOS"
    package = "ecos"
    cones = LINEAR | {Cone.SECOND_ORDER, Cone.EXPONENTIAL}

    def option_names(self) -> Collection[str]:
        return ("feastol_inacc", "abstol_inacc", "reltol_inacc", "nitref")

    def data(self, program: ConeProgram) -> dict[str, Any]:
        """The arguments of `ecos.solve`."""
        cones, rows = program.cones, program.A.tocsr()
        equal, conic = _row_order(program)
        dims = {"l": cones.nonnegative, "q": cones.second_order.tolist(), "e": cones.exponential}
        G, h = rows[conic], program.b[conic]
        if not len(conic):
            G, h, dims["l"] = sp.csr_array((1, len(program.c))), np.ones(1), 1
        data = {"c": program.c.copy(), "G": _with_an_entry(G), "h": h, "dims": dims}
        return data | (
            {"A": _with_an_entry(rows[equal]), "b": program.b[equal]} if cones.zero else {}
        )

    def solve(self, program: ConeProgram, settings: Settings, start: Vector | None) -> Answer:
        options, limit = self._options(settings), iteration_limit(settings)
        affordable, result = None, None
        if settings.time_limit is not None:
            result, affordable = self._probe(program, settings.time_limit)
            options["max_iters"] = min(affordable, limit or _USUAL_ITERATIONS)
        if result is None or options["max_iters"] > 1:
            result = self._call(program, options)
        info = result["info"]
        claim = _CLAIMS.get(info["exitFlag"], Claim.FAILED)
        if claim in (Claim.ITERATION_LIMIT, Claim.STALLED):
            if affordable is not None and info["iter"] >= affordable:
                claim = Claim.TIME_LIMIT
            elif info["iter"] == limit:
                claim = Claim.ITERATION_LIMIT
        equal, conic = _row_order(program)
        y = np.empty(len(program.b))
        y[equal], y[conic] = result["y"], result["z"][: len(conic)]
        return Answer(claim, result["x"], y, info["iter"], message=info["infostring"], extra=info)

    def _options(self, settings: Settings) -> dict[str, Any]:
        tolerances = given(feastol=settings.feastol, reltol=settings.reltol, abstol=settings.abstol)
        options = given(verbose=bool(settings.verbose), max_iters=iteration_limit(settings))
        return options | {k: max(v, 1e-16) for k, v in tolerances.items()} | dict(settings.native)

    def _probe(self, program: ConeProgram, time_limit: float) -> tuple[dict[str, Any], int]:
        """The result of one iteration, and how many a second run could make in the time left."""
        began = perf_counter()
        result = self._call(program, {"verbose": False, "max_iters": 1})
        spent, iterating = perf_counter() - began, result["info"]["timing"]["tsolve"]
        # Finding the starting point costs as much as an iteration.
        step = max(iterating / 2, 1e-6)
        return result, max(int((time_limit - 2 * spent) / step) + 1, 1)

    def _call(self, program: ConeProgram, options: dict[str, Any]) -> dict[str, Any]:
        import ecos

        with deferred_errors():
            try:
                result = ecos.solve(**self.data(program), **options)
            except (TypeError, ValueError, RuntimeError) as error:
                raise SetUpError(self.name, error) from None
        if result["info"]["exitFlag"] == _INTERRUPTED:
            raise KeyboardInterrupt
        return result


def _with_an_entry(block: sp.csr_array) -> sp.csc_matrix:
    """ECOS cannot set up a block that stores nothing, but accepts a stored zero."""
    return sp.csc_matrix(block if block.nnz else ([0.0], ([0], [0])), shape=block.shape)


def _row_order(program: ConeProgram) -> tuple[Indices, Indices]:
    """The equality rows, and the others with each exponential triple as `(x, z, y)`."""
    rows, first = np.arange(len(program.b)), len(program.b) - 3 * program.cones.exponential
    rows[first:] = rows[first:].reshape(-1, 3)[:, [0, 2, 1]].ravel()
    return rows[: program.cones.zero], rows[program.cones.zero :]
