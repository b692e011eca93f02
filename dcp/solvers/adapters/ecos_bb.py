"""ECOS_BB: the small branch-and-bound search that comes with ECOS."""

from __future__ import annotations

from collections.abc import Collection
from dataclasses import replace
from time import perf_counter
from typing import Any

from dcp.cone_program import ConeProgram, Vector
from dcp.solvers.adapters.ecos import Ecos
from dcp.solvers.adapters.shared import given, iteration_limit
from dcp.solvers.interface import Answer, Claim, Settings

# The solver's own default.
_USUAL_NODES = 1000
_CLAIMS = {
    0: Claim.SOLVED,
    1: Claim.INFEASIBLE,
    2: Claim.UNBOUNDED,
    10: Claim.ITERATION_LIMIT,
    11: Claim.ITERATION_LIMIT,
    12: Claim.ITERATION_LIMIT,
}


class EcosBranchAndBound(Ecos):
    """Reports no bound and is known to stop at wrong points, so another search checks it."""

    name = "ECOS_BB"
    takes_integers = True
    feasibility_options = ("mi_int_tol",)
    gap_options = ("mi_rel_eps",)
    absolute_gap_options = ("mi_abs_eps",)
    limit_options = ("mi_max_iters",)

    def option_names(self) -> Collection[str]:
        search = ("mi_max_iters", "mi_abs_eps", "mi_rel_eps", "mi_int_tol", "mi_verbose")
        return (*super().option_names(), *search)

    def declines(self, program: ConeProgram) -> str | None:
        if len(program.integers) and program.cones.exponential:
            return "its search stops at wrong points when there are exponential cones"
        return None

    def solve(self, program: ConeProgram, settings: Settings, start: Vector | None) -> Answer:
        if not len(program.integers):
            native = {k: v for k, v in settings.native.items() if not k.startswith("mi_")}
            return super().solve(program, replace(settings, native=native), start)
        options = {
            "verbose": False,
            "mi_verbose": bool(settings.verbose),
            "int_vars_idx": sorted(program.integers.tolist()),
            "mi_max_iters": iteration_limit(settings) or _USUAL_NODES,
            "mi_int_tol": 1e-6,
            "mi_rel_eps": settings.reltol or 1e-6,
            **given(mi_abs_eps=settings.abstol),
            **settings.native,
        }
        if settings.time_limit is None:
            result, timed = self._call(program, options), False
        else:
            result, timed = self._search_within(program, options, settings.time_limit)
        info = result["info"]
        claim = _CLAIMS.get(info["exitFlag"], Claim.FAILED)
        if timed and claim is Claim.ITERATION_LIMIT:
            claim = Claim.TIME_LIMIT
        x = result["x"] if info["exitFlag"] in (0, 10) else None
        return Answer(claim, x, None, info.get("mi_iter"), message=info["infostring"], extra=info)

    def _search_within(
        self, program: ConeProgram, options: dict[str, Any], seconds: float
    ) -> tuple[dict[str, Any], bool]:
        """Restart with ever more nodes while they should fit. Also whether time cut that short."""
        deadline, nodes, most = perf_counter() + seconds, 1, options["mi_max_iters"]
        while True:
            began = perf_counter()
            result = self._call(program, options | {"mi_max_iters": nodes})
            if (
                nodes >= most
                or _CLAIMS.get(result["info"]["exitFlag"]) is not Claim.ITERATION_LIMIT
            ):
                return result, False
            now = perf_counter()
            affordable = int(nodes * (deadline - now) / (now - began))
            if affordable <= nodes:
                return result, True
            nodes = min(affordable, 4 * nodes, most)
