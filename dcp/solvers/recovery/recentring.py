"""A form of the program that suits an answer which failed: its origin, rows, cones and units."""

from __future__ import annotations

import numpy as np

from dcp.cone_program import ConeProgram, Vector
from dcp.solvers.matrices import largest
from dcp.solvers.recovery.remedy import Remedy
from dcp.solvers.rewrites.balancing import (
    SLIGHT,
    Units,
    balance,
    cost_unit,
    power_of_two,
    uniform_units,
)
from dcp.solvers.rewrites.base import Chain, Rewrite
from dcp.solvers.rewrites.cone_scaling import cone_scaling
from dcp.solvers.rewrites.links import flattening
from dcp.solvers.rewrites.loose_rows import LOOSE, DropRows
from dcp.solvers.rewrites.scaling import Rescale
from dcp.solvers.rewrites.translation import Translate
from dcp.solvers.runs import Runs
from dcp.solvers.verdict import Verdict

# Clarabel, OSQP and SCS scale an objective down by at most this much.
_LARGEST_COST = 1e4


def recentred(runs: Runs, guide: Verdict) -> Remedy | None:
    """A run around an answer and in units that suit it; None if little would change."""
    check, program, x, found = runs.check, runs.program, guide.answer.x, guide.residuals
    steps: list[Rewrite] = []
    if not len(program.integers) and (cones := cone_scaling(program, guide.answer)) is not None:
        steps.append(Rescale(cones))
    magnitude, radius, is_small = 1.0, None, False
    if x is not None and found is not None and (found.has_offset or guide.usable):
        slack = np.abs(program.b - program.A @ x) / check.magnitudes.row_units
        magnitude = largest(np.abs(x)) or 1.0
        typical = _typical(slack, magnitude)
        cost_terms = float(check.magnitudes.costs @ np.abs(x))
        is_far_out = magnitude > LOOSE * max(typical, check.x_one)
        if found.has_offset or is_far_out or cost_terms > LOOSE * found.scale:
            steps.append(Translate(x))
            magnitude = min(magnitude, max(typical, check.x_one))
            radius = np.full(len(x), magnitude)
        if (far := _inequalities(program) & (slack > LOOSE * magnitude)).any():
            steps.append(DropRows(far))
        is_small = found.scale * SLIGHT < 1
    if not steps and not is_small:
        return None
    steps += flattening(program, runs.solver)
    rewritten = Chain(steps).apply(program)
    if rewritten.links:
        units = uniform_units(rewritten, magnitude)
    else:
        units = balance(rewritten) if radius is None else _around_origin(rewritten)
    if found is not None and guide.usable:
        # A solver's gap is absolute below an objective of one.
        size = max(found.scale, found.absolute_gap or 0.0) * units.cost
        units = units._replace(cost=units.cost * min(max(1 / size, 1.0), _LARGEST_COST))
    plain = Remedy("", runs.candidate.settings)
    return plain.rewritten("recentred", [*steps, Rescale(units)])._replace(radius=radius)


def _inequalities(program: ConeProgram) -> np.ndarray:
    """Those that may be left out. A search needs its bounds, however far from one point."""
    rows, cones = np.zeros(len(program.b), bool), program.cones
    rows[cones.zero : cones.zero + cones.nonnegative] = not len(program.integers)
    return rows


def _typical(slack: Vector, magnitude: float) -> float:
    """The room in the rows that do not bind, loose bounds and sign constraints aside."""
    cancelled = slack[slack < magnitude / 2]
    return float(np.quantile(cancelled, 0.9, method="higher")) if len(cancelled) else magnitude


def _around_origin(program: ConeProgram) -> Units:
    """Units for a translated program, in which the constants of rows that bind are mere noise."""
    units = balance(program, matrix_only=True)
    magnitude = 1.0
    if not len(program.integers) and program.b.any():
        constants = np.abs(units.rows * program.b)
        magnitude = power_of_two(float(np.quantile(constants[constants > 0], 0.9, method="higher")))
    columns = units.columns * magnitude
    return Units(units.rows / magnitude, columns, cost_unit(program, columns))
