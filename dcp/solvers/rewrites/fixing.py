"""The continuous program that is left once the integers are given."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from dcp.cone_program import ConeProgram, Vector
from dcp.solvers.rewrites.base import Chain, Rewrite
from dcp.solvers.rewrites.links import FlattenLinks
from dcp.solvers.rewrites.loose_rows import DropRows


class FixIntegers(Rewrite):
    """Put in the integers of a point, rounded. Rows with nothing else in them are left out."""

    def __init__(self, x: Vector) -> None:
        self._x = x

    def apply(self, program: ConeProgram) -> ConeProgram:
        self._links = Chain([FlattenLinks()] if program.links else [])
        program = self._links.apply(program)
        self._whole = np.zeros(len(program.c))
        self._whole[program.integers] = np.round(self._links.forward(self._x)[program.integers])
        self._free = np.delete(np.arange(len(program.c)), program.integers)
        A, b, P = program.A[:, self._free], program.b - program.A @ self._whole, program.P
        slope = program.c if P is None else program.c + P @ self._whole
        offset = program.offset + float((program.c + slope) @ self._whole) / 2
        P = None if P is None else P[self._free][:, self._free].sorted_indices()
        zero, linear = program.cones.zero, program.cones.zero + program.cones.nonnegative
        empty = np.bincount(A.indices, A.data != 0, len(b)) == 0
        b[:zero] *= ~empty[:zero]
        empty[:zero] = empty[linear:] = False
        fixed = replace(
            program, c=slope[self._free], A=A, b=b, P=P, offset=offset, integers=self._free[:0]
        )
        return DropRows(empty).apply(fixed)

    def primal(self, x: Vector) -> Vector:
        whole = self._whole.copy()
        whole[self._free] = x
        return self._links.primal(whole)

    def dual(self, y: Vector) -> Vector:
        raise NotImplementedError("A mixed-integer program has no duals.")
