"""Leaving out inequalities that are too far away to bind."""

from __future__ import annotations

from dataclasses import replace

import numpy as np
import scipy.sparse as sp

from dcp.cone_program import Cone, ConeProgram, Cones, Indices, Vector
from dcp.solvers.matrices import (
    cone_of_each_row,
    entry_columns,
    largest,
    rotated_cones,
    turn_rotated,
)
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
    if not len(steps):
        return np.zeros(len(distances), bool)
    loose = roomy & (distances > levels[steps[0]])
    if (binding := _sole_blocking_rows(program, loose, distances)).any():
        return loose_rows(program, distances, binding if needed is None else binding | needed)
    return loose


def _sole_blocking_rows(program: ConeProgram, loose: np.ndarray, distances: Vector) -> np.ndarray:
    """The nearest of the loose rows that alone stop a variable from gaining without end.

    A budget is such a row, however large, if nothing else limits what is bought.
    """
    cones, (m, n) = program.cones, program.A.shape
    heads = rotated_cones(program.A, cones)
    A = sp.csc_array(turn_rotated(m, heads) @ program.A) if len(heads) else program.A
    rows, columns, widens = A.indices, entry_columns(A), _widening_rows(cones, heads)[A.indices]
    is_free = np.ones(n, bool) if program.P is None else program.P.diagonal() == 0
    for link in program.links:
        is_free[link.inputs] = is_free[link.outputs] = False
    owners, blocking = cone_of_each_row(cones)[rows], np.zeros(m, bool)
    is_priced = np.bincount(owners, program.c[columns] != 0, m)[owners] > 0
    is_priced &= rows >= cones.zero + cones.nonnegative
    for sign in (1.0, -1.0):
        helps = widens & (sign * A.data < 0)
        stops = ~helps & (A.data != 0)
        gains = sign * program.c < 0
        gains |= (program.c == 0) & (np.bincount(columns, helps & is_priced, n) > 0)
        escapes = is_free & gains & (np.bincount(columns, stops & ~loose[rows], n) == 0)
        blocking[rows[stops & escapes[columns]]] = True
    return blocking & (distances <= distances.min(initial=np.inf, where=blocking))


def _widening_rows(cones: Cones, rotated_heads: Indices) -> np.ndarray:
    """The rows whose slack can grow without leaving its cone."""
    spans, owners = cones.rows(), cone_of_each_row(cones)
    widens = np.diff(owners, prepend=-1) > 0
    widens[: cones.zero] = False
    widens[rotated_heads + 1] = True
    widens[spans.get(Cone.EXPONENTIAL, slice(0))] = np.tile([False, False, True], cones.exponential)
    widens[spans.get(Cone.POWER, slice(0))][1::3] = True
    if Cone.SEMIDEFINITE in spans:
        diagonals = [np.equal(*np.triu_indices(order)) for order in cones.semidefinite]
        widens[spans[Cone.SEMIDEFINITE]] = np.concatenate(diagonals)
    return widens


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
