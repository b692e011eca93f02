"""Telling variables with a large offset, such as times since 1970, from those in large units."""

from __future__ import annotations

import numpy as np

from dcp.cone_program import Vector
from dcp.solvers.magnitudes import Magnitudes

# An offset below this costs no more digits than solvers reach beyond what the check asks for.
LARGE = 1e4
# Slack below this share of the terms is rounding error in a row that binds.
_ROUNDING = 1e-13


def relative_extent(data: Magnitudes, slack: Vector, terms: Vector, one: float) -> float:
    """The room that a point has to move in, as a share of its size; one if it has no offset.

    In large units the rows whose terms cancel are those that bind, and there are no more of them
    than variables. With an offset the terms cancel in the other rows too.

    Args:
        one: the user's unit of the variables, in the program's.
    """
    program = data.program
    linear = program.cones.zero + program.cones.nonnegative
    large = terms > LARGE * one * data.row_units
    large[linear:] = False
    room = np.abs(slack) / np.where(large, terms, 1.0)
    cancels = large & (room < 1 / LARGE)
    count = np.count_nonzero(cancels)
    # In a sign constraint or a loose bound nothing cancels, with or without an offset.
    if 4 * np.count_nonzero(large & ~cancels & (room < 0.5)) >= count:
        return 1.0
    A = program.A
    touched = np.diff(np.append(0, np.cumsum(cancels[A.indices]))[A.indptr]) > 0
    inequalities = room[program.cones.zero :][cancels[program.cones.zero :]]
    extent = float(inequalities.max(initial=0.0))
    return extent if count > np.count_nonzero(touched) and extent > _ROUNDING else 1.0
