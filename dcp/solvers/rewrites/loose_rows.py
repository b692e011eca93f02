"""Leaving out inequalities that are too far away to bind."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from dcp.cone_program import ConeProgram, Vector
from dcp.solvers.matrices import largest
from dcp.solvers.rewrites.base import Rewrite

# A bound this many times beyond all other constants costs a solver that aims for 1e-8 every digit
# that the check can spare.
LOOSE = 1e4
# A constant this far below one is more likely a rounded zero than the scale of the model.
_NOISE = 1e-14


def loose_rows(
    program: ConeProgram, distances: Vector, needed: np.ndarray | None = None
) -> np.ndarray:
    """Which inequalities hold at zero with far more room than the other constants call for.

    Args:
        distances: each constant, in the units of the variables.
        needed: rows that are known to bind.
    """
    cones = program.cones
    roomy = np.zeros(len(distances), bool)
    linear = slice(cones.zero, cones.zero + cones.nonnegative)
    roomy[linear] = program.b[linear] > 0
    if needed is not None:
        roomy &= ~needed
    # The other rows keep the point away from zero, so it is at least as large as they are.
    least = largest(distances[~roomy])
    levels = np.sort(np.append(distances[roomy & (distances > least)], least))
    if least <= _NOISE and program.P is not None:
        levels = np.sort(np.append(levels, _unconstrained_size(program)))
    steps = np.flatnonzero((levels[1:] > LOOSE * levels[:-1]) & (levels[:-1] > _NOISE))
    return roomy & (distances > (levels[steps[0]] if len(steps) else np.inf))


def _unconstrained_size(program: ConeProgram) -> float:
    assert program.P is not None
    return largest(np.abs(program.c)) / (largest(np.abs(program.P.data)) or np.inf)


class DropRows(Rewrite):
    """Leave out some inequalities. A point that meets them anyway is optimal with them too."""

    def __init__(self, dropped: np.ndarray) -> None:
        self.dropped = dropped
        self._last: ConeProgram | None = None

    def apply(self, program: ConeProgram) -> ConeProgram:
        old, kept = self._last, np.flatnonzero(~self.dropped)
        if old is None or old.A is not program.A or old.cones is not program.cones:
            self._A = program.A[kept].sorted_indices()
            count = program.cones.nonnegative - int(self.dropped.sum())
            self._cones = replace(program.cones, nonnegative=count)
        if old is None or old.b is not program.b:
            self._b = program.b[kept]
        self.original = self._last = program
        self.rewritten = replace(program, A=self._A, b=self._b, cones=self._cones)
        return self.rewritten

    def dual(self, y: Vector) -> Vector:
        whole = np.zeros(len(self.dropped))
        whole[~self.dropped] = y
        return whole

    def broken_at(self, x: Vector) -> np.ndarray:
        """Which of the rows that were left out a point breaks."""
        return self.dropped & ~(self.original.A @ x <= self.original.b)
