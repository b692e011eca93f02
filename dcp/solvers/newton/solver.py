"""The NEWTON back end: the programs that it takes, and its answer."""

from __future__ import annotations

import math
import time
from functools import partial
from weakref import WeakKeyDictionary

import numpy as np

from dcp.cone_program import Cone, ConeProgram, Vector
from dcp.solvers.dense.blas import Breakdown, dot
from dcp.solvers.interface import Answer, Claim, Progress, Settings, Solver
from dcp.solvers.memory import machine_memory
from dcp.solvers.newton.assessment import Errors, Tolerances, assess
from dcp.solvers.newton.block import Block
from dcp.solvers.newton.core import CoreProgram
from dcp.solvers.newton.lagrangian import AugmentedLagrangian
from dcp.solvers.newton.presolve import Presolved
from dcp.solvers.newton.scaling import Scaling
from dcp.solvers.newton.sizing import Sizes
from dcp.solvers.newton.warm_start import WarmStart

# A safeguard: problems that suit the method take from 20 to a few hundred steps.
_MAX_STEPS = 2000
# A stall this near to the default tolerances is the limit of the arithmetic, and counts as solved.
_LEEWAY = 100.0
# A program is read once, however many instances are asked about it.
_readings: WeakKeyDictionary[ConeProgram, tuple[Presolved, Sizes]] = WeakKeyDictionary()


class Newton(Solver):
    """An augmented Lagrangian method that keeps its Gram matrix and its multipliers.

    Pass one instance as `solver=` to problems that share an expression `matrix @ x`, and each
    starts from the work of the last.
    """

    name = "NEWTON"
    package = "scipy"
    cones = frozenset({Cone.ZERO, Cone.NONNEGATIVE})
    takes_quadratic = True
    takes_links = True

    def __init__(self) -> None:
        self._block, self._warm = Block(), WarmStart()
        self._scaling: Scaling | None = None

    def suits(self, program: ConeProgram) -> bool:
        """Whether this solver is likely to be faster on the program than DENSE."""
        return Sizes.is_worth_reading(program) and _read(program)[1].beats_interior_point

    def declines(self, program: ConeProgram) -> str | None:
        return _read(program)[1].obstacle(machine_memory()[0])

    def solve(self, program: ConeProgram, settings: Settings, start: Vector | None) -> Answer:
        limit = math.inf if settings.time_limit is None else settings.time_limit
        deadline = time.perf_counter() + limit
        presolved, block = _read(program)[0], self._block
        is_related = block.load(program.links) and settings.warm_start
        rows_before = block.rows_updated
        core = CoreProgram(presolved, block)
        self._scaling = Scaling.of(core, self._scaling if is_related else None)
        guess = None if start is None or not settings.warm_start else start[core.variables]
        guess = None if guess is None or np.isnan(guess).all() else np.nan_to_num(guess)

        tolerances = _tolerances(settings, self.default_tolerance)
        method = AugmentedLagrangian(core, self._scaling, self._warm.start(core, guess), tolerances)
        most_steps = _MAX_STEPS if settings.max_iters is None else settings.max_iters
        try:
            claim = method.run(most_steps, deadline, partial(_report, settings))
        except Breakdown:
            claim = Claim.STALLED
        iterate, errors = method.best
        if claim is Claim.STALLED:
            looser = _tolerances(settings, _LEEWAY * self.default_tolerance)
            if assess(core, self._scaling, iterate, looser).excess <= 1:
                claim = Claim.SOLVED

        answer = Answer(claim, iterations=method.minimiser.steps, warm_started=guess is not None)
        if claim is Claim.INFEASIBLE:
            y = presolved.duals(method.certificate, as_direction=True)
            answer.y = y / abs(dot(program.b, y))
        elif claim is Claim.UNBOUNDED:
            ray = core.embedded(method.certificate, len(program.c))
            ray = presolved.point(ray, as_direction=True)
            answer.x = ray / abs(dot(program.c, ray))
        else:
            self._warm.keep(core, iterate.multipliers, method.penalties)
            answer.x = presolved.point(core.embedded(iterate.x, len(program.c)))
            answer.y = presolved.duals(iterate.multipliers)
            if errors.excess > 1:
                answer.message = f"{claim}, with a relative gap of {errors.gap:.1e}"
        answer.extra = {
            "iterations": method.minimiser.steps,
            "multiplier_updates": method.updates,
            "factorisations": method.minimiser.hessian.factorisations,
            "rows_updated": block.rows_updated - rows_before,
            "block": (len(block.outputs), len(block.inputs)),
            "order": core.order,
        }
        return answer


def _tolerances(settings: Settings, usual: float) -> Tolerances:
    return Tolerances(settings.feastol or usual, settings.reltol or usual, settings.abstol or 0.0)


def _read(program: ConeProgram) -> tuple[Presolved, Sizes]:
    if program not in _readings:
        presolved = Presolved(program)
        _readings[program] = presolved, Sizes.of(program, presolved)
    return _readings[program]


def _report(settings: Settings, steps: int, errors: Errors) -> None:
    if settings.verbose:
        print(
            f"step {steps:4}  objective {errors.objective:14.7e}  primal {errors.primal:7.1e}  "
            f"gap {errors.gap:7.1e}",
            flush=True,
        )
    if settings.progress is not None:
        settings.progress(Progress(steps, errors.objective, errors.gap))
