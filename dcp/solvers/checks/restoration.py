"""What small violations add up to along a chain of rows.

Thousands of second differences, each wrong by 1e-6, let a concave curve pass for a convex one. Its
duals are those of the perturbed problem and show nothing. The move that restores feasibility does.
"""

from __future__ import annotations

import numpy as np
import scipy.sparse as sp

from dcp.cone_program import Vector
from dcp.solvers.magnitudes import Magnitudes
from dcp.solvers.matrices import entry_columns, largest

# Errors build up where each row ties a few neighbours together. Such rows factorise cheaply.
_LONGEST_LINE = 12
_WIDEST_BAND = 40
# Violations below ten units in the last place cannot be made smaller.
_ROUNDING = 2e-15
# Fewer third differences magnify an error by less than the 1,000 that solvers have to spare.
_SHORTEST_CHAIN = 20


def distance_to_feasible(
    data: Magnitudes,
    x: Vector,
    slack: Vector,
    terms: Vector,
    errors: Vector,
    unit: float,
    tolerance: float,
) -> float:
    """The least move that mends the rows of chains, relative to the range of their variables.

    Zero if there are too few violations, or too small ones, to add up to the tolerance.
    """
    program = data.program
    zero, linear = program.cones.zero, program.cones.zero + program.cones.nonnegative
    broken = errors[:linear] > _ROUNDING
    if not _any_could_add_up(errors, broken, tolerance):
        return 0.0
    chained, movable = _chains(data)
    broken &= chained & (np.bincount(program.A.indices, minlength=len(slack))[:linear] > 1)
    if not _any_could_add_up(errors, broken, tolerance):
        return 0.0
    is_equation = np.arange(linear) < zero
    room = slack[:linear] / (terms[:linear] + unit * data.row_units[:linear])
    # Rows with hardly more room than the others lack are held as they are. But some of them, such
    # as an obstacle under a curve, would give way, so the move is also found without them.
    held = chained & (is_equation | (room <= largest(errors[:linear][broken])))
    needed = chained & (is_equation | broken)
    matrix, distance = sp.csr_array(program.A[:, movable]), 0.0
    for rows in map(np.flatnonzero, [held] if (held == needed).all() else [held, needed]):
        lengths = 1 / data.row_largest[rows]
        wanted = np.where(rows < zero, slack[rows], np.minimum(slack[rows], 0.0)) * lengths
        move = _least_norm(sp.csr_array(sp.diags_array(lengths) @ matrix[rows]), wanted)
        if move is not None and move.any():
            span = float(np.ptp(x[movable][move != 0])) + unit
            distance = max(distance, largest(np.abs(move)) / span)
    return distance


def chained_inequalities(data: Magnitudes) -> int:
    """How many inequalities tie three or more variables into chains, as curvature limits do."""
    program = data.program
    chained = _chains(data)[0]
    chained &= np.bincount(program.A.indices, minlength=len(program.b))[: len(chained)] > 2
    return int(np.count_nonzero(chained[program.cones.zero :]))


def could_add_up(error: float, count: int, tolerance: float) -> bool:
    """Differences of order three along k rows magnify an error by up to `(k / 2)^3`."""
    return count >= _SHORTEST_CHAIN and error * (count / 2) ** 3 > 10 * tolerance


def _any_could_add_up(errors: Vector, broken: np.ndarray, tolerance: float) -> bool:
    among = errors[: len(broken)][broken]
    return could_add_up(largest(among), len(among), tolerance)


def _chains(data: Magnitudes) -> tuple[np.ndarray, np.ndarray]:
    """The short linear rows that no variable can mend by itself, and the short columns.

    An epigraph variable or a named residual absorbs an error in its row, at the price of its dual.
    """
    program = data.program
    A, zero = program.A, program.cones.zero
    (m, n), linear, columns = A.shape, zero + program.cones.nonnegative, entry_columns(A)
    counts, inequality = np.diff(A.indptr), (A.indices >= zero) & (A.indices < linear)
    rises = np.bincount(columns, inequality & (A.data >= 0), n)
    falls = np.bincount(columns, inequality & (A.data <= 0), n)
    absorbs = (counts == 1) | (rises == counts) | (falls == counts)
    for link in program.links:
        absorbs[link.outputs] = True
    movable = counts <= _LONGEST_LINE
    chained = (np.bincount(A.indices, absorbs[columns], m) == 0) & (data.row_largest > 0)
    chained &= np.bincount(A.indices, minlength=m) <= _LONGEST_LINE
    chained &= np.bincount(A.indices, ~movable[columns], m) == 0
    return chained[:linear], movable


def _least_norm(block: sp.csr_array, wanted: Vector) -> Vector | None:
    """The shortest `d` with `block @ d` nearest to `wanted`; None if the rows are no chain."""
    from scipy.linalg import LinAlgError, solveh_banded
    from scipy.sparse.csgraph import reverse_cuthill_mckee

    gram = sp.csr_array(block @ block.T)
    order = reverse_cuthill_mckee(gram, symmetric_mode=True)
    position, entries = np.argsort(order), gram.tocoo()
    rows, columns = position[entries.row], position[entries.col]
    width, lower = int((rows - columns).max(initial=0)), rows >= columns
    if width > _WIDEST_BAND:
        return None
    band = np.zeros((width + 1, len(order)))
    band[(rows - columns)[lower], columns[lower]] = entries.data[lower]
    # Dependent rows make the matrix singular, so the diagonal is raised by as little as will do.
    for shift in (_ROUNDING, 1e-12):
        band[0] *= 1 + shift
        try:
            weights = solveh_banded(band, wanted[order], lower=True, check_finite=False)
        except LinAlgError:
            continue
        return block.T @ weights[position]
    return None
