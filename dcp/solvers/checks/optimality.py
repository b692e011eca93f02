"""How far a point is from feasible and from optimal, whatever the units of the data."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace

import numpy as np

from dcp.cone_program import ConeProgram, Vector
from dcp.solvers.checks.cones import into_cones
from dcp.solvers.checks.offsets import LARGE, LARGE_CONSTANT, relative_extent
from dcp.solvers.checks.operators import Operator, pull_back, pull_back_sizes, share_within_cones
from dcp.solvers.checks.restoration import could_add_up, distance_to_feasible
from dcp.solvers.magnitudes import Magnitudes, largest_of_each
from dcp.solvers.matrices import entry_columns, exponentials, largest
from dcp.solvers.rewrites.base import Rewrite

# The share of a sum's terms that always counts towards its size. At the usual tolerance of 1e-5 it
# allows an error of 1e-14 of the terms, which is the rounding error of a long sum.
_ROUNDING = 1e-9
# Solvers reach three digits more than the check asks for, so a size may be this much below the
# terms that they see, and an ordinary answer still passes.
_HEADROOM = 1e-2
# A variable this far below the largest is what a solver leaves of a zero: the usual tolerance.
_NOISE = 1e-5
# Terms this many times a constant let it be missed by a tenth, at the usual tolerance.
_DIVERGED = 1e4
# Near the least double; it only keeps a size from being zero.
_TINY = 1e-300


@dataclass(slots=True)
class Residuals:
    """Relative errors of a point. Those that need duals or a bound are None without them.

    Attributes:
        distance: how far the point must move to meet long chains of rows exactly.
        scale: the size of the objective, to which `gap` is relative.
        violation_worth: what the violations are worth in the objective, at the prices of the duals.
        dual_worth: what the dual residual is worth in the objective, at this point.
        has_offset: whether the variables are far larger than the room that they have to move in.
    """

    objective: float
    primal: float
    distance: float = 0.0
    dual: float | None = None
    gap: float | None = None
    absolute_gap: float | None = None
    bound: float | None = None
    scale: float = 0.0
    violation_worth: float = 0.0
    dual_worth: float = 0.0
    has_offset: bool = False

    def before(self, rewrite: Rewrite) -> Residuals:
        """The same, in terms of the objective as it was before a rewrite."""
        factor = rewrite.objective_factor
        return replace(
            self,
            objective=rewrite.value(self.objective),
            bound=None if self.bound is None else rewrite.value(self.bound),
            absolute_gap=self.absolute_gap and self.absolute_gap / factor,
            scale=self.scale / factor,
            violation_worth=self.violation_worth / factor,
            dual_worth=self.dual_worth / factor,
        )


class OptimalityCheck:
    """Measures points of one problem, and keeps what does not change between its programs.

    Each row and column is judged against the size of its own terms, plus a floor for terms that
    vanish. Floors come from the point, so a bound that does not bind has no say in them. They never
    exceed what they would be in ordinary units, so an offset has none either.
    """

    def __init__(self) -> None:
        self._last: ConeProgram | None = None

    @classmethod
    def of(cls, program: ConeProgram) -> OptimalityCheck:
        """A check for one program."""
        check, magnitudes = cls(), Magnitudes()
        magnitudes.load(program)
        check.load(magnitudes)
        return check

    def load(self, magnitudes: Magnitudes, x_factor: float = 1.0, cost_factor: float = 1.0) -> None:
        """Take the program whose points come next.

        Args:
            x_factor, cost_factor: what one of the user's units is in the program's, if it has been
                scaled down. Scaling must not hide an offset.
        """
        self.x_one, self._cost_one = min(x_factor, 1.0), min(cost_factor, 1.0)
        old, program = self._last, magnitudes.program
        self.magnitudes, self.program, self._last = magnitudes, program, program
        if old is None or old.A is not program.A:
            self._A, largest_entries = Operator(program.A), magnitudes.column_largest
            self._column_units = np.where(
                largest_entries > 0, np.minimum(largest_entries, 1.0), 1.0
            )
            self._row_units = _continuous_row_units(magnitudes)
            for link in program.links:
                # An input gets its floor through the link, as the mean of its column.
                self._column_units[link.outputs] /= link.matrix.shape[0]
                self._column_units[link.inputs] *= largest_entries[link.inputs] > 0
        if old is None or old.P is not program.P:
            self._P = None if program.P is None else Operator(program.P)

    def measure(
        self,
        x: Vector,
        y: Vector | None = None,
        dual_x: Vector | None = None,
        bound: float | None = None,
        tolerance: float = 0.0,
        radius: Vector | None = None,
    ) -> Residuals:
        """The errors of `x`, with optimality judged by the duals `y` or else by `bound`.

        Args:
            tolerance: errors below this may be overstated, which saves work.
            radius: how far each variable can be from the optimum, if that is less than its size.
        """
        program, data = self.program, self.magnitudes
        x_sizes = np.abs(x)
        magnitude = largest(x_sizes)
        unit = min(max(magnitude, self._least_magnitude()), 1.0)
        slack = program.b - self._A.times(x)
        inside = into_cones(slack, program.cones)
        violation = slack - inside
        terms = self._A.size_times(x_sizes) + data.constants
        extent = 1.0
        if magnitude > LARGE * self.x_one:
            # Where more rows bind than need to, what looks like room is the solver's noise.
            extent = relative_extent(data, x, slack, terms, self.x_one)
            extent = max(extent, self.x_one / magnitude / 10)
            unit = min(unit, max(extent * magnitude, self.x_one))
        row_sizes = self._row_sizes(x, slack, terms, unit, extent)
        if 0 < (most := self._largest_magnitude() / _HEADROOM) < magnitude:
            # Huge terms that cancel are no excuse for missing a constant.
            caps = np.where(data.constants > 0, most * data.row_units, np.inf)
            linear = program.cones.zero + program.cones.nonnegative
            row_sizes[:linear] = np.minimum(row_sizes, caps)[:linear]
        errors = np.abs(violation) / row_sizes
        curved = None if self._P is None else self._P.times(x)
        quadratic = 0.0 if curved is None else float(x.dot(curved)) / 2
        value = quadratic + float(program.c.dot(x))
        found = Residuals(value + program.offset, largest(errors), has_offset=extent < 1)
        is_near = found.primal <= tolerance and not len(program.integers)
        if is_near and could_add_up(found.primal, len(slack), tolerance):
            found.distance = distance_to_feasible(data, x, slack, terms, errors, unit, tolerance)
        for link in program.links:
            error = np.abs(x[link.outputs] - link.matrix @ x[link.inputs])
            if largest(error) > max(found.primal, _HEADROOM * tolerance) * unit:
                sizes = data.of_link(link).times(x_sizes[link.inputs]) + unit
                found.primal = max(found.primal, largest(error / sizes))

        cost_terms = quadratic + float(data.costs.dot(x_sizes))
        size = min(abs(value) * (LARGE_CONSTANT if y is None else 1.0), abs(found.objective))
        size = min(size, extent * cost_terms) if extent < 1 else size
        found.scale = (
            size + min(_HEADROOM * cost_terms, self._cost_one / 10) + _ROUNDING * cost_terms + _TINY
        )
        if y is not None:
            # Duals outside their cone prove nothing, so it is their repair that must pass.
            y = into_cones(y, program.cones, dual=True)
            if dual_x is not None and self._P is not None:
                curved, x_sizes = self._P.times(dual_x), np.abs(dual_x)
                quadratic = float(dual_x.dot(curved)) / 2
            gradient, column_sizes = self._stationarity(y, curved, x_sizes)
            moves = x_sizes * extent if radius is None else np.minimum(x_sizes, radius)
            worth = gradient * moves
            found.dual_worth = math.sqrt(worth.dot(worth))
            found.violation_worth = abs(float(y.dot(violation)))
            bound = program.offset - quadratic - float(program.b.dot(y))
            if radius is not None or extent < 1:
                # The dual objective would charge the residual for the whole way from the origin.
                bound = found.objective - float(y.dot(slack))
            # In the plain gap these three can cancel one another.
            gap = max(abs(float(y.dot(inside))), found.violation_worth, found.dual_worth)
        elif bound is None:
            return found
        else:
            gap = 0.0
        found.bound, found.absolute_gap = bound, max(abs(found.objective - bound), gap)
        gap, is_zero = found.absolute_gap, False
        if gap > tolerance * found.scale:
            if y is not None:
                found.scale += min(_ROUNDING * float(np.abs(y).dot(terms)), found.scale / _HEADROOM)
            # No relative accuracy is possible if the optimum may be zero.
            if is_zero := size <= 10 * gap:
                found.scale += self._size_of_zero(x_sizes, unit)
        found.gap = gap / found.scale
        if y is not None:
            slope = (
                data.largest_cost if curved is None else data.largest_cost + largest(np.abs(curved))
            )
            if is_zero or not slope:
                slope = max(slope, data.curvature * unit) or 1.0
            # A gradient below the floor must not be worth much over the whole size of the point.
            worth_little = found.scale / max(magnitude * extent, unit)
            floor = min(slope, max(min(worth_little / _HEADROOM, 1.0), worth_little))
            column_sizes += floor * self._column_units + _TINY
            pull_back_sizes(data, column_sizes)
            found.dual = largest(np.abs(gradient) / column_sizes)
        if (is_zero or not size) and not data.largest_cost and y is not None:
            self._against_zero(found, value, x_sizes, unit)
        return found

    def has_diverged(self, x: Vector) -> bool:
        """Whether a point is so far beyond the data that no constant could show in its residuals.

        Where nothing is feasible, an iterate that runs off can still make them small.
        """
        data = self.magnitudes
        terms = self._A.size_times(np.abs(x)) / data.row_units
        return not self.program.links and 0 < _DIVERGED * self._largest_magnitude() < largest(terms)

    def _largest_magnitude(self) -> float:
        """The largest scale of a point that the data suggests."""
        data = self.magnitudes
        return max(data.largest_constant, data.largest_cost / (data.curvature or math.inf))

    def _least_magnitude(self) -> float:
        """The scale of a point that is zero but for noise: the least that the data suggests."""
        data = self.magnitudes
        if data.curvature and data.largest_cost:
            return min(data.least_constant, data.largest_cost / data.curvature)
        return data.least_constant

    def _row_sizes(
        self, x: Vector, slack: Vector, terms: Vector, unit: float, extent: float
    ) -> Vector:
        program = self.program
        sizes, floors = terms, unit * self._row_units
        if len(program.integers):
            # Integers are exact, so their terms are part of the constant: a big M cancels.
            whole = np.zeros(len(x))
            whole[program.integers] = x[program.integers]
            sizes = self._A.size_times(np.abs(x - whole)) + np.abs(program.b - self._A.times(whole))
            sizes += _ROUNDING / 10 * terms
        if extent < 1:
            sizes = np.minimum(sizes, max(extent, _ROUNDING) * terms)
        linear = program.cones.zero + program.cones.nonnegative
        if linear == len(slack):
            return sizes + floors
        sizes = share_within_cones(sizes + floors, program.cones)
        # A curved cone has a size of its own, which no offset changes.
        own = np.abs(slack) / _HEADROOM + self.x_one * floors + _ROUNDING * terms
        sizes[linear:] = np.minimum(sizes, share_within_cones(own, program.cones))[linear:]
        return sizes

    def _stationarity(
        self, y: Vector, curved: Vector | None, x_sizes: Vector
    ) -> tuple[Vector, Vector]:
        """The gradient of the Lagrangian, and the size of its terms before links are followed."""
        program = self.program
        gradient = self._A.transpose_times(y) + program.c
        y_sizes = share_within_cones(np.abs(y), program.cones)
        sizes = self._A.size_transpose_times(y_sizes) + self.magnitudes.costs
        if self._P is not None:
            gradient += curved
            sizes += self._P.size_times(x_sizes)
        pull_back(program, gradient)
        return gradient, sizes

    def _size_of_zero(self, x_sizes: Vector, unit: float) -> float:
        """What an objective of zero is compared with: its size if none of its terms cancelled.

        Each variable is taken to be as large as the other terms of the rows that it is in.
        """
        program, data = self.program, self.magnitudes
        significant = x_sizes * (x_sizes > _NOISE * unit)
        for link in program.links:
            significant[link.outputs] = data.of_link(link).times(significant[link.inputs])
        constants = np.minimum(data.constants, self._A.size_times(x_sizes))
        constants *= constants > _NOISE * data.constants
        terms = share_within_cones(self._A.size_times(significant) + constants, program.cones)
        weights = 1 / np.where(data.row_largest > 0, data.row_largest, 1.0) ** 2
        squares = program.A.power(2).T @ weights
        typical = self._A.size_transpose_times(terms * weights) / np.where(
            squares > 0, squares, 1.0
        )
        # Where those vanish too, a variable is as large as the point is.
        typical = np.where(typical > 0, typical, unit)
        # An exponential is never zero, and its size owes nothing to cancellation.
        typical = np.where(exponentials(program), x_sizes, typical)
        linear = float(data.costs.dot(typical))
        quadratic = 0.0 if self._P is None else float(typical.dot(self._P.size_times(typical))) / 2
        if not linear + quadratic:
            return 1.0
        ordinary = min(linear + _HEADROOM * quadratic, self._cost_one) / 10
        return ordinary + 10 * _ROUNDING * linear + _ROUNDING**2 * quadratic / _HEADROOM

    def _against_zero(self, found: Residuals, value: float, x_sizes: Vector, unit: float) -> None:
        """A sum of squares is never negative, which bounds it better than duals that are noise."""
        gap = value / self._size_of_zero(x_sizes, unit)
        if gap < max(found.gap or 0.0, found.dual or 0.0):
            found.gap, found.absolute_gap, found.dual = gap, value, 0.0
            found.bound = self.program.offset


def _continuous_row_units(data: Magnitudes) -> Vector:
    """Units of rows that a large coefficient of an integer, which is exact, has no say in."""
    A, integers = data.program.A, data.program.integers
    if not len(integers):
        return data.row_units
    is_continuous = ~np.isin(entry_columns(A), integers)
    sizes = largest_of_each(A.indices, np.abs(A.data) * is_continuous, A.shape[0])
    return np.where(sizes > 0, np.minimum(sizes, data.row_units), data.row_units)
