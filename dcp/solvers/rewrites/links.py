"""Links as ordinary rows."""

from __future__ import annotations

from dataclasses import replace

import numpy as np
import scipy.sparse as sp

from dcp.cone_program import ConeProgram, Indices, Link, Vector
from dcp.solvers.interface import Solver
from dcp.solvers.matrices import same_pattern, with_values
from dcp.solvers.rewrites.assembly import into_columns, product, total, with_product
from dcp.solvers.rewrites.base import Rewrite


def flattening(program: ConeProgram, solver: Solver) -> list[Rewrite]:
    """The step that writes links out as rows, if there are any and the solver needs it."""
    return [FlattenLinks()] if program.links and not solver.takes_links else []


class FlattenLinks(Rewrite):
    """Put each link's matrix into `A`, once.

    If each output is used in at most one row, and not in `P`, the matrix takes the place of the
    outputs. Otherwise they stay, and the link becomes equality rows after the program's own.
    """

    def __init__(self) -> None:
        self._last: ConeProgram | None = None
        self._P: sp.csc_array | None = None

    def apply(self, program: ConeProgram) -> ConeProgram:
        old = self._last
        if old is None or not _same_matrices(old, program):
            old = None
            self._lay_out(program)
        if old is None or old.c is not program.c:
            c = program.c.copy()
            for link in self._inlined:
                if c[link.outputs].any():
                    c[link.inputs] += link.matrix.T @ c[link.outputs]
            self._c = c[self._columns]
        if old is None or old.b is not program.b:
            zero = program.cones.zero
            self._b = np.concatenate([program.b[:zero], np.zeros(self._added), program.b[zero:]])
        if old is not None and old.P is not program.P and self._P is not None:
            assert program.P is not None
            self._P = with_values(self._P, program.P.data)
        self._last = self.original = program
        self.rewritten = ConeProgram(
            self._c, self._A, self._b, self._cones, self._P, program.offset, (), self._integers
        )
        return self.rewritten

    def forward(self, start: Vector) -> Vector:
        start = start.copy()
        for link in self.original.links:
            start[link.outputs] = link.matrix @ start[link.inputs]
        return start[self._columns]

    def primal(self, x: Vector) -> Vector:
        whole = np.empty(len(self.original.c))
        whole[self._columns] = x
        for link in self._inlined:
            whole[link.outputs] = link.matrix @ whole[link.inputs]
        return whole

    def dual(self, y: Vector) -> Vector:
        zero = self.original.cones.zero
        return np.concatenate([y[:zero], y[zero + self._added :]])

    def _lay_out(self, program: ConeProgram) -> None:
        needed = np.diff(program.A.indptr) > 1
        needed[program.integers] = True
        if program.P is not None:
            needed |= np.diff(program.P.indptr) > 0
        self._inlined = [link for link in program.links if not needed[link.outputs].any()]
        equations = [link for link in program.links if link not in self._inlined]
        stays = np.ones(len(program.c), bool)
        for link in self._inlined:
            stays[link.outputs] = False
        self._columns, position = np.flatnonzero(stays), np.cumsum(stays) - 1
        self._added = sum(link.matrix.shape[0] for link in equations)
        self._cones = replace(program.cones, zero=program.cones.zero + self._added)
        self._integers = position[program.integers]
        self._A = self._assemble(program, equations, position)
        self._P = None
        if (P := program.P) is not None:
            indptr = np.append(P.indptr[self._columns], P.indptr[-1])
            indices = position[P.indices].astype(indptr.dtype)
            self._P = sp.csc_array((P.data, indices, indptr), shape=(len(self._columns),) * 2)

    def _assemble(
        self, program: ConeProgram, equations: list[Link], position: Indices
    ) -> sp.csc_array:
        A, row, width = program.A, program.cones.zero, len(self._columns)
        height = A.shape[0] + self._added
        moved = A.indices + (A.indices >= row) * A.indices.dtype.type(self._added)
        A = sp.csc_array((A.data, moved, A.indptr), shape=(height, A.shape[1]))
        terms = [A[:, self._columns]]
        uses = [(link, A[:, link.outputs]) for link in self._inlined]
        for link in equations:
            count = link.matrix.shape[0]
            parts = np.ones(count), np.arange(row, row + count), np.arange(count + 1)
            uses.append((link, sp.csc_array(parts, shape=(height, count))))
            terms.append(into_columns(-uses[-1][1], position[link.outputs], width))
            row += count
        uses.sort(key=lambda pair: pair[0].matrix.size)
        *others, (largest, its_rows) = uses
        terms += [
            into_columns(product(rows, link.matrix), position[link.inputs], width)
            for link, rows in others
        ]
        return with_product(total(terms), its_rows, largest.matrix, position[largest.inputs])


def _same_matrices(old: ConeProgram, new: ConeProgram) -> bool:
    return (
        old.A is new.A
        and old.cones is new.cones
        and same_pattern(old.P, new.P)
        and (old.integers is new.integers or np.array_equal(old.integers, new.integers))
        and len(old.links) == len(new.links)
        and all(
            one.matrix is other.matrix
            and one.inputs is other.inputs
            and one.outputs == other.outputs
            for one, other in zip(old.links, new.links, strict=True)
        )
    )
