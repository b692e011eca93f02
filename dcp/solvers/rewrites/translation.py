"""Moving the origin, so that a large offset in the variables takes none of a solver's digits."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from dcp.cone_program import ConeProgram, Vector
from dcp.solvers.rewrites.base import Rewrite


def consistent_point(program: ConeProgram, point: Vector) -> Vector:
    """The point with its integers whole and its links met, as a new origin must be."""
    origin = point.copy()
    origin[program.integers] = np.round(origin[program.integers])
    for link in program.links:
        origin[link.outputs] = link.matrix @ origin[link.inputs]
    return origin


class Translate(Rewrite):
    """Measure the variables from `origin`, rounded where they are integers, and the cost likewise.

    A search measures its gap against the objective, so the value at the origin is kept from it.
    """

    def __init__(self, origin: Vector) -> None:
        self._origin = origin

    def apply(self, program: ConeProgram) -> ConeProgram:
        origin = self._origin = consistent_point(program, self._origin)
        slope = program.c if program.P is None else program.c + program.P @ origin
        self._constant = program.offset + float((program.c + slope) @ origin) / 2
        self.original = program
        self.rewritten = replace(program, c=slope, b=program.b - program.A @ origin, offset=0.0)
        return self.rewritten

    def forward(self, start: Vector) -> Vector:
        return start - self._origin

    def primal(self, x: Vector) -> Vector:
        return x + self._origin

    def ray(self, direction: Vector) -> Vector:
        return direction

    def dual(self, y: Vector) -> Vector:
        return y

    def value(self, objective: float) -> float:
        return objective + self._constant
