"""Telling variables with a large offset, such as times since 1970, from those in large units.

In large units the rows whose terms cancel are those that bind, and there are no more of them than
variables. With an offset the terms cancel in the other rows too.
"""

from __future__ import annotations

import numpy as np

from dcp.cone_program import ConeProgram, Vector
from dcp.solvers.magnitudes import Magnitudes, largest_of_each
from dcp.solvers.matrices import entry_columns, largest, with_values
from dcp.solvers.rewrites.balancing import without_big_m

# An offset this many times the room turns a search's gap of 1e-4 into 1 % of what can be gained.
LARGE = 1e2
# A search's gap is relative to its objective, constant included. A constant that loosens it by less
# than this factor is not worth a second search.
LARGE_CONSTANT = 5.0
# Links go to interior-point and Newton methods, which have this many digits to spare.
_LARGE_WITH_LINKS = 1e4
# Slack below this share of the terms is rounding error in a row that binds.
_ROUNDING = 1e-13
# Moving the origin rounds each constant by 1e-16 of its terms, which is 1e-8 of this much room.
_LEAST_EXTENT = 1e-8


def relative_extent(data: Magnitudes, x: Vector, slack: Vector, terms: Vector, one: float) -> float:
    """The room that a point has to move in, as a share of its size; one if it has no offset.

    Args:
        one: the user's unit of the variables, in the program's.
    """
    if len(data.program.integers):
        slack, terms = _slack_and_terms(data, x)
    return _cancellation(data, slack, terms, one)[0]


def origin_near(data: Magnitudes, x: Vector) -> Vector | None:
    """Round numbers near to the entries of a point that have an offset; None if none has one.

    They are rounded to the room that the point has, so the new origin is no special point.
    """
    program, A = data.program, data.program.A
    if largest(np.abs(x)) <= LARGE:
        return None
    slack, terms = _slack_and_terms(data, x)
    extent, cancels = _cancellation(data, slack, terms, 1.0)
    if extent == 1:
        return None
    shares = np.abs(A.data) * (cancels / np.where(cancels, terms, 1.0))[A.indices]
    shares = largest_of_each(entry_columns(A), shares, len(x))
    for link in program.links:
        if shares[link.outputs].any():
            shares[link.inputs] = 1 / np.maximum(np.abs(x[link.inputs]), 1.0)
    extent = max(extent, _LEAST_EXTENT)
    moved = np.abs(x) * shares > 10 * extent
    moved[program.integers] &= np.abs(x[program.integers]) > LARGE
    origin, steps = np.zeros(len(x)), np.exp2(np.floor(np.log2(extent / shares[moved])))
    origin[moved] = np.round(x[moved] / steps) * steps
    return origin if origin.any() else None


def constant_parts(program: ConeProgram, x: Vector) -> Vector:
    """The part of each priced real variable that is a constant, as in `profit == 1e7 + sales`.

    That is a row which nearly binds at `x`, and whose constant the one variable all but cancels.
    """
    A, columns, parts = program.A, entry_columns(program.A), np.zeros(len(x))
    b, terms = program.b[A.indices], A.data * x[columns]
    others = np.bincount(A.indices, np.abs(terms), A.shape[0])[A.indices] - np.abs(terms)
    cancels = LARGE_CONSTANT * (np.abs(b - terms) + others) < np.abs(b)
    cancels &= (np.bincount(A.indices)[A.indices] > 1) & (program.c[columns] != 0)
    parts[columns[cancels]] = b[cancels] / A.data[cancels]
    parts[program.integers] = 0.0
    return parts


def _slack_and_terms(data: Magnitudes, x: Vector) -> tuple[Vector, Vector]:
    """Those of each row. The room that a big M gives would hide an offset, and is left out."""
    A, (entries, b) = data.program.A, without_big_m(data.program)
    return b - with_values(A, entries) @ x, with_values(A, np.abs(entries)) @ np.abs(x) + np.abs(b)


def _cancellation(
    data: Magnitudes, slack: Vector, terms: Vector, one: float
) -> tuple[float, np.ndarray]:
    """The relative extent, and the rows whose terms cancel."""
    program, cones = data.program, data.program.cones
    ratio = _LARGE_WITH_LINKS if program.links else LARGE
    large = terms > ratio * one * data.row_units
    room = np.abs(slack) / np.where(large, terms, 1.0)
    cancels = large & (room < 1 / ratio)
    count = np.count_nonzero(cancels)
    # In a sign constraint or a loose bound nothing cancels, with or without an offset.
    if 4 * np.count_nonzero(large & ~cancels & (room < 0.5)) >= count:
        return 1.0, cancels
    # A row of a curved cone does not bind by itself, so it has no other reason to cancel.
    if not cancels[cones.zero + cones.nonnegative :].any():
        touched = np.bincount(entry_columns(program.A), cancels[program.A.indices])
        if count <= np.count_nonzero(touched):
            return 1.0, cancels
    rooms = np.sort(room[cones.zero :][cancels[cones.zero :]])
    # The upper quartile passes over the rows that bind, and the odd row with a small variable.
    extent = float(rooms[3 * len(rooms) // 4]) if len(rooms) else 0.0
    return extent if extent > _ROUNDING else 1.0, cancels
