"""Making a big M no larger than it needs to be.

A search takes a boolean of 1e-7 for zero, and times an M of 1e7 that switches its row off. But
among the points that are no worse than a known one, a row can only be exceeded by so much.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import replace

import numpy as np
import scipy.sparse as sp

from dcp.cone_program import ConeProgram, Vector
from dcp.solvers import status
from dcp.solvers.magnitudes import largest_of_each
from dcp.solvers.matrices import entry_columns, largest, variable_bounds, with_values
from dcp.solvers.rewrites.balancing import booleans
from dcp.solvers.rewrites.loose_rows import DropRows
from dcp.solvers.rewrites.quadratic import QuadraticToCone
from dcp.solvers.verdict import Verdict

# Searches take 1e-6 for whole, so from this ratio on a leak can exceed the gap of 1e-4.
BIG = 100.0
# From this ratio on a leak is a tenth of the row, and a search with the given M is time lost.
UNSAFE = 1e5
# Each bound costs a continuous solve, and together they should cost no more than a search.
_MOST_BOUNDS = 400
# Those of an absolute value and a sign constraint. Each costs a solve as well.
_MOST_PIECES = 3


class BigM:
    """The inequalities `r(x) <= tight + sum of M (1 if a boolean is on its loose side, else 0)`.

    Attributes:
        ratio: the largest M, over the other terms of its row at the scale of the constants.
    """

    def __init__(self, program: ConeProgram) -> None:
        self._program = program
        A, cones, m = program.A, program.cones, len(program.b)
        sizes, is_boolean = np.abs(A.data), booleans(program)[entry_columns(A)]
        self._others = largest_of_each(A.indices, sizes * ~is_boolean, m)
        self._others[: cones.zero] = self._others[cones.zero + cones.nonnegative :] = 0.0
        others = self._others[A.indices]
        self._switches = is_boolean & (others > 0) & (sizes > BIG * others)
        self._rows = np.bincount(A.indices, self._switches, m) > 0
        self._tight = program.b - np.bincount(A.indices, np.maximum(A.data, 0) * self._switches, m)
        norms = np.where(self._rows, self._others, largest_of_each(A.indices, sizes, m))
        constants = np.abs(self._tight)[norms > 0] / norms[norms > 0]
        self._scale = max(largest(constants), 1.0)
        self.ratio = largest(sizes[self._switches] / others[self._switches]) / self._scale

    def restricted(self) -> ConeProgram:
        """The program with each M cut to a safe size, which may cut off points but adds none."""
        return self._capped(10 * BIG * self._scale * self._others)

    def is_within_restriction(self, excess: Vector) -> bool:
        """Whether `restricted` cuts off no point that exceeds the rows by at most this."""
        return bool((excess <= 10 * BIG * self._scale * self._others)[self._rows].all())

    def equivalent(self, excess: Vector) -> ConeProgram:
        """The program with each M cut to what its row can be exceeded by, with room for error."""
        return self._capped(2 * np.maximum(excess, 0.0) + self._scale * self._others)

    def largest_excess(
        self, cutoff: float | None, solve: Callable[[ConeProgram], Verdict | None]
    ) -> Vector:
        """By how much each row can be exceeded at a point whose objective is at most `cutoff`."""
        program = self._program
        A, columns = program.A, entry_columns(program.A)
        counted = self._rows[A.indices] & ~self._switches & (A.data != 0)
        lower, upper = variable_bounds(program)
        region = _sublevel_set(DropRows(self._rows).apply(program), cutoff)
        wanted = [
            (column, sign, limits)
            for sign, limits in ((1.0, upper), (-1.0, lower))
            for column in np.unique(columns[counted & (sign * A.data > 0)]).tolist()
            if sign * limits[column] > BIG * self._scale
        ]
        for column, sign, limits in wanted if len(wanted) <= _MOST_BOUNDS else ():
            needs = self._needs(column, sign)
            furthest = max(_largest_over(region, slope, solve) + level for slope, level in needs)
            if math.isinf(furthest):
                break
            limits[column] = sign * furthest
        extremes = np.where(A.data > 0, upper[columns], lower[columns])[counted] * A.data[counted]
        return np.bincount(A.indices[counted], extremes, len(program.b)) - self._tight

    def _needs(self, column: int, sign: float) -> list[tuple[Vector, float]]:
        """Affine functions whose maximum `sign` times a variable need not exceed.

        That is the variable itself, unless it only stands above other terms, as `t` does for
        `abs(x)`. Then it could be as large as M allows, but never has to be.
        """
        program, cones = self._program, self._program.cones
        itself = np.zeros(len(program.c))
        itself[column] = sign
        entries = program.A @ itself
        rows, below = np.flatnonzero(entries), np.flatnonzero(entries < 0)
        is_linear = cones.zero <= rows[0] and rows[-1] < cones.zero + cones.nonnegative
        is_free = program.c @ itself >= 0 and (program.P is None or not (program.P @ itself).any())
        is_free &= not any(
            column in link.inputs or itself[link.outputs].any() for link in program.links
        )
        if (
            not (is_linear and is_free and 0 < len(below) <= _MOST_PIECES)
            or self._rows[below].any()
        ):
            return [(itself, 0.0)]
        slopes = program.A[below].toarray() / -entries[below, None] + itself
        return list(zip(slopes, program.b[below] / entries[below], strict=True))

    def _capped(self, caps: Vector) -> ConeProgram:
        A = self._program.A
        limits = np.where(self._switches, caps[A.indices], np.inf)
        data = np.clip(A.data, -limits, limits)
        b = self._tight + np.bincount(A.indices, np.maximum(data, 0) * self._switches, len(caps))
        return replace(self._program, A=with_values(A, data), b=b)


def _largest_over(
    region: ConeProgram, slope: Vector, solve: Callable[[ConeProgram], Verdict | None]
) -> float:
    """The maximum of a linear function; infinite if none can be proved."""
    if not slope.any():
        return 0.0
    found = solve(replace(region, c=np.pad(-slope, (0, len(region.c) - len(slope)))))
    if found is None or found.status != status.OPTIMAL or found.answer.x is None:
        return math.inf
    return float(slope @ found.answer.x[: len(slope)])


def _sublevel_set(program: ConeProgram, cutoff: float | None) -> ConeProgram:
    """The relaxation with no objective, and with the objective as one more inequality."""
    program = replace(program, integers=program.integers[:0])
    if cutoff is None:
        return replace(program, P=None, offset=0.0)
    if program.P is not None:
        program = QuadraticToCone().apply(program)
    zero, rows = program.cones.zero, program.A.tocsr()
    room = cutoff - program.offset
    return replace(
        program,
        A=sp.vstack([rows[:zero], sp.csr_array(program.c[None]), rows[zero:]], format="csc"),
        b=np.insert(program.b, zero, room + abs(room) / BIG),
        cones=replace(program.cones, nonnegative=program.cones.nonnegative + 1),
        offset=0.0,
    )
