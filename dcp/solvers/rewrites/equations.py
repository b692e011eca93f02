"""Nearly dependent equations, such as moments of a date, replaced by orthogonal ones.

A point can meet each of them to eight digits and miss their difference altogether.
"""

from __future__ import annotations

from dataclasses import replace
from typing import Any

import numpy as np
import scipy.sparse as sp

from dcp.cone_program import ConeProgram, Indices, Vector
from dcp.solvers.matrices import entry_columns
from dcp.solvers.rewrites.base import Rewrite
from dcp.solvers.rewrites.collinearity import Basis, basis_of

# The limits of a block that is factorised in under a second.
_MOST_ROWS = 300
_MOST_ENTRIES = 5_000_000
# Dependent equations, such as totals by row and by column, need only agree to the digits that
# solvers meet them to.
_AGREEMENT = 1e-8


def equation_basis(program: ConeProgram) -> Basis | None:
    """A basis for the long equations, if they are nearly dependent. Links are passed over."""
    A, zero = program.A, program.cones.zero
    counts = np.bincount(A.indices, minlength=zero)[:zero]
    rows = np.flatnonzero(counts > counts.max() / 2)
    if not _is_wide(len(rows), int(counts.max())):
        return None
    place = np.full(A.shape[0], -1)
    place[rows] = np.arange(len(rows))
    taken = place[A.indices] >= 0
    used, columns = np.unique(entry_columns(A)[taken], return_inverse=True)
    if not _is_wide(len(rows), len(used)):
        return None
    block = np.zeros((len(used), len(rows)))
    block[columns, place[A.indices[taken]]] = A.data[taken]
    return basis_of(block, rows)


def has_dependent_link_equations(program: ConeProgram) -> bool:
    """Whether equations fix the outputs of a link whose rows are nearly dependent."""
    A, zero = program.A, program.cones.zero
    alone = (A.indices < zero) & (np.bincount(A.indices)[A.indices] == 1)
    fixed = np.bincount(entry_columns(A)[alone], minlength=len(program.c)) > 0
    for link in program.links:
        rows: Indices = np.flatnonzero(fixed[link.outputs])
        if _is_wide(len(rows), len(link.inputs)):
            block: Any = link.matrix[rows]
            if basis_of((block.toarray() if sp.issparse(block) else block).T, rows):
                return True
    return False


def are_consistent(basis: Basis, b: Vector) -> bool:
    """Whether the constants of dependent equations agree. If not, they are best left alone."""
    given, vanishing = b[basis.indices], basis.matrix[:, len(basis.indices) - basis.dependent :]
    return bool((np.abs(given @ vanishing) <= _AGREEMENT * np.abs(given) @ np.abs(vanishing)).all())


def _is_wide(rows: int, columns: int) -> bool:
    return 2 <= rows <= min(columns, _MOST_ROWS) and rows * columns <= _MOST_ENTRIES


class OrthogonaliseEquations(Rewrite):
    """Replace consistent equations by the combinations of them that a basis gives."""

    def __init__(self, basis: Basis) -> None:
        self.basis = basis
        self._last: ConeProgram | None = None

    def apply(self, program: ConeProgram) -> ConeProgram:
        (rows, matrix, dependent, _), old, height = self.basis, self._last, len(program.b)
        independent = len(rows) - dependent
        if old is None or old.A is not program.A:
            combined = sp.csr_array(matrix[:, :independent].T) @ program.A[rows]
            others = sp.diags_array(1.0 - np.isin(np.arange(height), rows))
            places = sp.eye_array(height, format="csc")[:, rows[:independent]]
            self._A = sp.csc_array(others @ program.A + places @ combined).sorted_indices()
        if old is None or old.b is not program.b:
            self._b = program.b.copy()
            self._b[rows] = np.append(
                program.b[rows] @ matrix[:, :independent], np.zeros(dependent)
            )
        self.original = self._last = program
        self.rewritten = replace(program, A=self._A, b=self._b)
        return self.rewritten

    def dual(self, y: Vector) -> Vector:
        y = y.copy()
        y[self.basis.indices] = self.basis.matrix @ y[self.basis.indices]
        return y
