"""A change of units for every row, every variable and the objective."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np
import scipy.sparse as sp

from dcp.cone_program import ConeProgram, Vector
from dcp.solvers.matrices import entry_columns, largest, with_values
from dcp.solvers.rewrites.balancing import Units
from dcp.solvers.rewrites.base import Rewrite

# Units are kept, and with them a solver's factorisation, until the data has drifted this far.
_DRIFT = 100.0


class Rescale(Rewrite):
    """Put a program into the given units, or into those that a function finds for it."""

    def __init__(self, units: Units | Callable[[ConeProgram], Units]) -> None:
        self._given = units
        self._last: ConeProgram | None = None
        self._sizes: list[float] = []

    @property
    def objective_factor(self) -> float:
        return self.units.cost

    def apply(self, program: ConeProgram) -> ConeProgram:
        old, given, sizes = self._last, self._given, _sizes(program)
        if old is None or old.A is not program.A or _has_drifted(self._sizes, sizes):
            old, self.units, self._sizes = None, given(program) if callable(given) else given, sizes
            self._maps = self.units.row_maps
        columns, cost = self.units.columns, self.units.cost
        changes: dict[str, object] = {"offset": program.offset * cost}
        if old is None:
            A = sp.csc_array(self._in_new_rows(program.A))
            A.sort_indices()
            changes["A"] = with_values(A, A.data * columns[entry_columns(A)])
        if old is None or old.b is not program.b:
            changes["b"] = self._in_new_rows(program.b)
        if old is None or old.c is not program.c:
            changes["c"] = program.c * columns * cost
        if (P := program.P) is not None and (old is None or old.P is not P):
            factors = columns[P.indices] * columns[entry_columns(P)] * cost
            changes["P"] = with_values(P, P.data * factors)
        elif P is None:
            changes["P"] = None
        changes |= {"cones": program.cones, "links": program.links, "integers": program.integers}
        self.rewritten = replace(program if old is None else self.rewritten, **changes)  # type: ignore[arg-type]
        self.original = self._last = program
        return self.rewritten

    def forward(self, start: Vector) -> Vector:
        return start / self.units.columns

    def primal(self, x: Vector) -> Vector:
        return x * self.units.columns

    def dual(self, y: Vector) -> Vector:
        for each in reversed(self._maps):
            y = y @ each
        return y / self.units.cost

    def value(self, objective: float) -> float:
        return objective / self.units.cost

    def _in_new_rows(self, data: Any) -> Any:
        for each in self._maps:
            data = each @ data
        return data


def _sizes(program: ConeProgram) -> list[float]:
    curvature = program.c[:0] if program.P is None else program.P.data
    return [largest(np.abs(data)) for data in (program.b, program.c, curvature)]


def _has_drifted(old: list[float], new: list[float]) -> bool:
    return any(max(pair) > _DRIFT * min(pair) for pair in zip(old, new, strict=True))
