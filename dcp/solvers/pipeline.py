"""One solver behind the rewrites that it needs."""

from __future__ import annotations

import math
import threading
from collections.abc import Sequence
from contextlib import nullcontext

import numpy as np

from dcp.cone_program import Cone, ConeProgram, Vector
from dcp.solvers.errors import SetUpError
from dcp.solvers.interface import Answer, Claim, Settings, Solver
from dcp.solvers.interrupts import handler_restored, raised_by_handler
from dcp.solvers.rewrites.base import Rewrite
from dcp.solvers.rewrites.links import FlattenLinks
from dcp.solvers.rewrites.padding import Pad
from dcp.solvers.rewrites.power import PowerToTowers, as_fraction
from dcp.solvers.rewrites.quadratic import QuadraticToCone


def obstacle(solver: Solver, program: ConeProgram) -> str | None:
    """Why no rewrite can fit the program to the solver, if none can."""
    if len(program.integers) and not solver.takes_integers:
        return "it does not take integer variables"
    second_order = Cone.SECOND_ORDER in solver.cones
    if program.P is not None and not (solver.takes_quadratic or second_order):
        return "it does not take a quadratic objective"
    for cone in program.cones.rows():
        if cone in solver.cones:
            continue
        if cone is not Cone.POWER or not second_order:
            return f"it does not take {cone} cones"
        for exponent in np.unique(program.cones.power).tolist():
            if as_fraction(exponent) is None:
                return f"it has no power cones, and the exponent {exponent} is no simple fraction"
    return solver.declines(program)


class Pipeline:
    """A live solver with its rewrites, which all keep their work from one solve to the next.

    Args:
        remedy: rewrites to make first.
    """

    def __init__(self, solver: Solver, remedy: Sequence[Rewrite] = ()) -> None:
        self.solver = solver
        self.remedy = remedy
        self._rewrites: dict[type[Rewrite], Rewrite] = {}
        self._applied: list[Rewrite] = []

    def rewrite(self, program: ConeProgram) -> ConeProgram:
        """The program as the solver takes it."""
        solver, self._applied = self.solver, [*self.remedy]
        for rewrite in self.remedy:
            program = rewrite.apply(program)
        if program.links and not solver.takes_links:
            program = self._apply(FlattenLinks, program)
        if len(program.cones.power) and Cone.POWER not in solver.cones:
            program = self._apply(PowerToTowers, program)
        if program.P is not None and not solver.takes_quadratic:
            program = self._apply(QuadraticToCone, program)
        if not len(program.A.data) and not program.links and Cone.NONNEGATIVE in solver.cones:
            program = self._apply(Pad, program)
        return program

    def solve(self, rewritten: ConeProgram, settings: Settings, start: Vector | None) -> Answer:
        """Solve what `rewrite` last returned. The start and the answer are the original's."""
        if start is not None and math.isnan(start.item(0)) and np.isnan(start).all():
            start = None
        if start is not None:
            for rewrite in self._applied:
                start = rewrite.forward(start)
        try:
            with handler_restored() if threading.active_count() > 1 else nullcontext():
                answer = self.solver.solve(rewritten, settings, start)
        except SetUpError as error:
            if raised_by_handler(error.__context__):
                raise error.__context__ from None  # type: ignore[misc]
            if settings.native:
                raise
            return Answer(Claim.FAILED, message=f"could not be set up: {error.args[1]}")
        except (ArithmeticError, MemoryError, np.linalg.LinAlgError) as error:
            if raised_by_handler(error):
                raise
            return Answer(Claim.FAILED, message=f"{type(error).__name__}: {error}")
        answer.x = _usable(answer.x, len(rewritten.c))
        answer.y = _usable(answer.y, len(rewritten.b))
        for rewrite in reversed(self._applied):
            rewrite.restore(answer)
        return answer

    def _apply(self, kind: type[Rewrite], program: ConeProgram) -> ConeProgram:
        if kind not in self._rewrites:
            self._rewrites[kind] = kind()
        self._applied.append(self._rewrites[kind])
        return self._applied[-1].apply(program)


def _usable(vector: Vector | None, length: int) -> Vector | None:
    """The vector, unless it has the wrong length, a NaN, or entries too large to multiply."""
    if vector is None:
        return None
    vector = np.asarray(vector, float)
    if vector.shape != (length,):
        return None
    return vector if np.vdot(vector, vector) < 1e200 else None
