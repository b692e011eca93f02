"""Polishing: the optimality conditions of an LP or QP, solved on the rows that bind."""

from __future__ import annotations

import numpy as np
import scipy.sparse as sp

from dcp.cone_program import ConeProgram, Vector
from dcp.solvers.matrices import is_polyhedral, largest
from dcp.solvers.rewrites.balancing import balance
from dcp.solvers.rewrites.scaling import Rescale

# SuperLU takes up to a few seconds on a system of this many entries, and cannot be interrupted.
_MOST_ENTRIES = 200_000
# A guess at the active set that this many corrections do not mend was not close.
_MOST_ROUNDS = 8
# The shift that makes dependent rows solvable. Each refinement then removes its bias again.
_SHIFT = 1e-14
# Each gains several digits, so these reach the sixteen of a double.
_REFINEMENTS = 5
# Errors below this share of their terms are the rounding of the solve, and change no row's side.
_ROUNDING = 1e-11


def can_polish(program: ConeProgram) -> bool:
    """Whether the program is a continuous LP or QP of a size that can be factorised quickly."""
    entries = program.A.nnz + (0 if program.P is None else program.P.nnz)
    return (
        is_polyhedral(program)
        and not (program.links or len(program.integers))
        and entries <= _MOST_ENTRIES
    )


def polished(program: ConeProgram, x: Vector, y: Vector) -> tuple[Vector, Vector] | None:
    """An exact pair near the given one, if the active set that it suggests leads to one."""
    units = balance(program, matrix_only=True)
    curvature = 0.0 if program.P is None else largest(program.P.diagonal() * units.columns**2)
    cost = curvature or largest(np.abs(program.c * units.columns)) or 1.0
    scaling = Rescale(units._replace(cost=1 / cost))
    program, x, y = scaling.apply(program), scaling.forward(x), y / units.rows / cost
    A, zero = program.A.tocsr(), program.cones.zero
    slack = program.b - A @ x
    # An interior point has a small slack or a small dual in each row, each on its own scale.
    balance_point = (largest(np.abs(x)) or 1.0) / (largest(np.abs(y)) or 1.0)
    active = slack <= y * min(balance_point, largest(np.abs(slack)) / (largest(y) or 1.0))
    active[:zero] = True
    for _ in range(_MOST_ROUNDS):
        if (pair := _on_active_set(program, A, active, x, y)) is None:
            return None
        new_x, new_y = pair
        terms = abs(A) @ np.abs(new_x) + np.abs(program.b)
        enters = ~active & (program.b - A @ new_x < -_ROUNDING * terms)
        leaves = active & (new_y < -_ROUNDING * largest(np.abs(new_y)))
        leaves[:zero] = False
        if not (enters.any() or leaves.any()):
            return scaling.primal(new_x), scaling.dual(new_y)
        active = (active | enters) & ~leaves
    return None


def _on_active_set(
    program: ConeProgram, A: sp.csr_array, active: np.ndarray, x: Vector, y: Vector
) -> tuple[Vector, Vector] | None:
    from scipy.sparse.linalg import splu

    n, rows = len(x), A[active]
    P = sp.csc_array((n, n)) if program.P is None else program.P
    system = sp.block_array([[P, rows.T], [rows, None]], format="csc") if active.any() else P
    signs = np.append(np.ones(n), -np.ones(rows.shape[0]))
    try:
        factors = splu(sp.csc_array(system + sp.diags_array(_SHIFT * signs)))
    except RuntimeError:
        return None
    point, target = np.append(x, y[active]), np.append(-program.c, program.b[active])
    for _ in range(_REFINEMENTS):
        point += factors.solve(target - system @ point)
    if not np.abs(point).max() < 1e100:
        return None
    duals = np.zeros(len(y))
    duals[active] = point[n:]
    # A variable that a row pins to zero is zero, and not the rounding error of the others.
    pinned = np.flatnonzero((np.diff(rows.indptr) == 1) & (program.b[active] == 0))
    point[rows.indices[rows.indptr[pinned]]] = 0.0
    return point[:n], duals
