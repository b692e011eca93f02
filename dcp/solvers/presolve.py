"""The form in which a program is solved and checked, whatever way it was written."""

from __future__ import annotations

import operator
from collections.abc import Callable
from typing import Any

import numpy as np

from dcp.cone_program import Cone, ConeProgram, Indices, Vector
from dcp.solvers.checks.offsets import origin_near
from dcp.solvers.checks.optimality import OptimalityCheck
from dcp.solvers.checks.restoration import chained_inequalities
from dcp.solvers.magnitudes import Magnitudes, largest_of_each, spread
from dcp.solvers.matrices import column_blocks, entry_columns, is_polyhedral, largest
from dcp.solvers.rewrites.balancing import Units, balance, uniform_units
from dcp.solvers.rewrites.base import Chain, Rewrite
from dcp.solvers.rewrites.collinearity import (
    Basis,
    Orthogonalise,
    basis_despite_bounds,
    orthogonal_basis,
)
from dcp.solvers.rewrites.equations import (
    OrthogonaliseEquations,
    are_consistent,
    equation_basis,
    has_dependent_link_equations,
)
from dcp.solvers.rewrites.links import FlattenLinks
from dcp.solvers.rewrites.loose_rows import LOOSE, DropRows, loose_rows
from dcp.solvers.rewrites.scaling import Rescale
from dcp.solvers.rewrites.translation import Translate, consistent_point

# Clarabel, OSQP and SCS even out rows and columns by factors of at most 1e4 each way.
_UNEVEN = 1e5
# The check sees the units of a continuous program's rows directly, so less of a margin is needed.
_UNEVEN_ROWS = 1e6
# A row is met to 1e-8 of its largest entry, which is the check's 1e-5 of entries this much smaller.
_DOMINANT = 1e3
# Solvers' absolute tolerances are 1e-8 to 1e-6. Data below this range is met to fewer digits than
# the check asks for, and data above it cannot be met to those tolerances in double precision.
_ORDINARY = (1e-2, 1e7)
# The duals of second differences grow as the square of their number, here to 1e5.
_LONG_CHAIN = 500
# Each move of the origin gains at least the four digits of a first-order solver.
_MOST_ORIGINS = 3


class Presolve(Chain):
    """Drops loose bounds, orthogonalises collinear columns and balances units, where data needs it.

    An ordinary program passes through untouched, at the cost of a look at what has changed.

    Attributes:
        given: the sizes of the program before any step but a move of the origin.
        check: measures points of the program that `apply` last returned.
        dropping: the step that left out loose bounds, if one did.
        units: those that the program was put into, if it was.
        bases: those that collinear columns and nearly dependent equations were put into.
    """

    def __init__(self, *, keeps_links: bool) -> None:
        super().__init__()
        self._keeps_links = keeps_links
        self.given, self._reduced, self._final = Magnitudes(), Magnitudes(), Magnitudes()
        self._origins: list[Vector] = []
        self._may_rescale, self._despite_bounds = True, False
        self._kept: dict[type[Rewrite], Any] = {Rescale: Rescale(_units)}
        self._memos: dict[str, tuple[tuple[object, ...], Any]] = {}
        self._needed = np.zeros(1, bool)
        # The last programs whose rows needed nothing, so that a re-solve need not look again.
        self._with_no_steps: ConeProgram | None = None
        self._with_ordinary_rows: ConeProgram | None = None
        self._without_wider_basis: ConeProgram | None = None
        self.check = OptimalityCheck()
        self.dropping: DropRows | None = None
        self.units: Units | None = None
        self.bases: list[Basis] = []

    @property
    def has_long_chains(self) -> bool:
        """Whether thousands of inequalities each tie a few neighbours together."""
        sizes = self.check.magnitudes
        if sizes.program.cones.nonnegative < _LONG_CHAIN:
            return False
        return self._memo("chains", (sizes.program.A,), chained_inequalities, sizes) >= _LONG_CHAIN

    @property
    def is_centred(self) -> bool:
        """Whether the origin has been moved."""
        return bool(self._origins)

    def begin(self, *, may_rescale: bool) -> None:
        """Forget what the answers to the last program showed, but for the bounds that they need.

        Args:
            may_rescale: whether the objective may be multiplied by a factor or shifted.
        """
        self._origins, self._may_rescale, self._despite_bounds = [], may_rescale, False

    def centre(self, x: Vector) -> bool:
        """From now on measure the variables from near a point. False if it has no offset left."""
        if not self._may_rescale or len(self._origins) == _MOST_ORIGINS:
            return False
        origin = origin_near(self.given, x - sum(self._origins))
        if origin is not None:
            self._origins.append(consistent_point(self.given.program, origin))
        return origin is not None

    def drop_constant(self, parts: Vector | None = None) -> bool:
        """From now on leave the constant out of the objective. False if it is out, or must stay.

        Args:
            parts: constant parts of the variables, which are left out with it.
        """
        if self._origins or not self._may_rescale:
            return False
        program = self.given.program
        origin = np.zeros(len(program.c)) if parts is None else consistent_point(program, parts)
        self._origins.append(origin)
        return True

    def orthogonalise(self) -> bool:
        """From now on take bounded columns into the basis too. False if that changes nothing."""
        if self._despite_bounds or self._without_wider_basis is self._in_given_basis:
            return False
        if (basis := self._basis(basis_despite_bounds)) is None:
            self._without_wider_basis = self._in_given_basis
            return False
        used = self._basis(orthogonal_basis)
        self._despite_bounds = used is None or not np.isin(basis.indices, used.indices).all()
        return self._despite_bounds

    def put_back(self, x: Vector | None) -> bool:
        """From now on keep the loose rows that a point breaks, or with no point the nearest.

        Rows about as far away come back with them. False if none had been left out.
        """
        if self.dropping is None:
            return False
        dropped, distances = self.dropping.dropped, self._distances(self.given)
        if x is None:
            self._needed = dropped & (distances <= distances[dropped].min()) | self._needed
        else:
            self._needed = self.broken_at(x) | self._needed
        return True

    def broken_at(self, x: Vector) -> np.ndarray:
        """Which of the rows that were left out a point of the given program breaks."""
        assert self.dropping is not None
        return self.dropping.broken_at(x - sum(self._origins))

    def apply(self, program: ConeProgram) -> ConeProgram:
        self.steps, self.dropping, self.units, self.bases = [], None, None, []
        if self._origins:
            self.steps.append(Translate(np.sum(self._origins, axis=0)))
            program = self.steps[0].apply(program)
        sizes = self.given
        sizes.load(program)
        # A solver that takes links scales for itself, and keeps its state while the rows stay.
        hands_off = self._keeps_links and bool(program.links)
        last = self._with_no_steps
        if last is None or self._despite_bounds or not _have_same_rows(last, program):
            program, sizes = self._with_plain_rows(program, keeps_rows=hands_off)
        if self._may_rescale and not (hands_off and program.links) and not self._is_ordinary(sizes):
            program, sizes = self._step(Rescale, self._flattened(program)), self._final
            sizes.load(program)
            units = self.units = self._kept[Rescale].units
            self.check.load(sizes, 1 / float(np.median(units.columns)), units.cost)
        else:
            self.check.load(sizes)
        return program

    def _with_plain_rows(
        self, program: ConeProgram, *, keeps_rows: bool
    ) -> tuple[ConeProgram, Magnitudes]:
        """The program without loose rows or nearly dependent data, and its sizes."""
        sizes = self.given
        may_be_loose = not keeps_rows and self._may_be_loose(sizes)
        if may_be_loose and (dropped := self._loose(sizes)) is not None:
            last = self._kept.get(DropRows)
            if last is None or not np.array_equal(last.dropped, dropped):
                self._kept[DropRows] = DropRows(dropped)
            program, sizes = self._step(DropRows, program), self._reduced
            self.dropping = self._kept[DropRows]
            sizes.load(program)
        self._in_given_basis = program
        if basis := self._basis(basis_despite_bounds if self._despite_bounds else orthogonal_basis):
            program = self._in_basis(Orthogonalise, basis, self._flattened(program))
        if program.cones.zero > 1 and not len(program.integers):
            program = self._with_orthogonal_equations(program)
        if program is not sizes.program:
            sizes = self._reduced
            sizes.load(program)
        self._with_no_steps = None if self.steps or may_be_loose else program
        return program, sizes

    def _basis(self, find: Callable[[ConeProgram], Basis | None]) -> Basis | None:
        return self._of_matrices(find, self._in_given_basis)

    def _of_matrices(self, find: Callable[[ConeProgram], Any], program: ConeProgram) -> Any:
        structure = (program.A, program.P is None, *[link.matrix for link in program.links])
        return self._memo(find.__name__, structure, find, program)

    def _with_orthogonal_equations(self, program: ConeProgram) -> ConeProgram:
        if program.links and self._of_matrices(has_dependent_link_equations, program):
            program = self._flattened(program)
        basis = self._of_matrices(equation_basis, program)
        if basis and are_consistent(basis, program.b):
            return self._in_basis(OrthogonaliseEquations, basis, program)
        return program

    def _in_basis(self, kind: Any, basis: Basis, program: ConeProgram) -> ConeProgram:
        if kind not in self._kept or self._kept[kind].basis is not basis:
            self._kept[kind] = kind(basis)
        self.bases.append(basis)
        return self._step(kind, program)

    def _step(self, kind: type[Rewrite], program: ConeProgram) -> ConeProgram:
        if kind not in self._kept:
            self._kept[kind] = kind()
        self.steps.append(self._kept[kind])
        return self.steps[-1].apply(program)

    def _flattened(self, program: ConeProgram) -> ConeProgram:
        return self._step(FlattenLinks, program) if program.links else program

    def _memo(self, name: str, data: tuple[object, ...], compute: Any, argument: object) -> Any:
        """`compute(argument)`, which is kept for as long as the data is the very same."""
        old = self._memos.get(name)
        if old is None or len(old[0]) != len(data) or not all(map(operator.is_, old[0], data)):
            old = self._memos[name] = data, compute(argument)
        return old[1]

    def _may_be_loose(self, sizes: Magnitudes) -> bool:
        is_even = self._memo("even as given", (sizes.program.A,), _is_even, sizes)
        return not is_even or sizes.largest_constant > LOOSE * min(sizes.least_constant, 1.0)

    def _loose(self, sizes: Magnitudes) -> np.ndarray | None:
        program = sizes.program
        if len(self._needed) != len(program.b):
            self._needed = np.zeros(len(program.b), bool)
        dropped = loose_rows(program, self._distances(sizes), self._needed)
        return dropped if dropped.any() else None

    def _distances(self, sizes: Magnitudes) -> Vector:
        """Each constant, in the units of the variables."""
        program = sizes.program
        if program.links or self._memo("even as given", (program.A,), _is_even, sizes):
            return sizes.constants / np.where(sizes.row_largest > 0, sizes.row_largest, 1.0)
        return sizes.constants * self._memo("rows", (program.A,), _row_factors, program)

    def _is_ordinary(self, sizes: Magnitudes) -> bool:
        program, (low, high) = sizes.program, _ORDINARY
        last = self._with_ordinary_rows
        if last is None or not _have_same_rows(last, program):
            if not self._has_ordinary_rows(sizes):
                return False
            self._with_ordinary_rows = program
        if not low <= (max(sizes.largest_cost, sizes.curvature) or 1.0) <= high:
            return False
        return not _has_uneven_objective(sizes) or not _has_uneven_blocks(
            sizes, self._memo("blocks", (program.A,), _several_blocks, program)
        )

    def _has_ordinary_rows(self, sizes: Magnitudes) -> bool:
        program, low = sizes.program, _ORDINARY[0]
        linear = program.cones.zero + program.cones.nonnegative
        if linear < len(program.b):
            # The ones in the cones of squares and logarithms say nothing about the model's units.
            magnitude = largest((sizes.constants / sizes.row_units)[:linear]) or 1.0
            if magnitude < low or _has_uneven_logarithms(program):
                return False
            if magnitude > LOOSE and (program.cones.exponential or len(program.cones.power)):
                return False
        if not low <= (sizes.largest_constant or 1.0) <= _largest_ordinary_constant(program):
            return False
        matrices = (program.A, *(link.matrix for link in program.links))
        return self._memo("even", matrices, _is_even_with_links, sizes)


def _have_same_rows(first: ConeProgram, second: ConeProgram) -> bool:
    """Whether two programs differ at most in the numbers of their objectives."""
    same_matrices = first.A is second.A and first.links is second.links
    return same_matrices and first.b is second.b and (first.P is None) == (second.P is None)


def _largest_ordinary_constant(program: ConeProgram) -> float:
    """Squares and cones multiply constants together, so theirs must be smaller."""
    is_linear = program.P is None and is_polyhedral(program)
    return _ORDINARY[1] if is_linear or len(program.integers) else LOOSE


def _several_blocks(program: ConeProgram) -> Indices | None:
    blocks = column_blocks(program)
    return blocks if blocks.any() else None


def _has_uneven_objective(sizes: Magnitudes) -> bool:
    top = max(sizes.largest_cost, sizes.curvature)
    return top > LOOSE * sizes.least_cost or sizes.curvature > LOOSE**2 * sizes.least_curvature


def _has_uneven_blocks(sizes: Magnitudes, blocks: Indices | None) -> bool:
    """Whether variables that share no row, so that `A` cannot compare their units, cost unlike."""
    if blocks is None:
        return False
    program, count = sizes.program, len(blocks)
    costs = largest_of_each(blocks, sizes.costs, count)
    if program.P is not None:
        curvatures = largest_of_each(blocks, program.P.diagonal(), count)
        if spread(curvatures) > LOOSE**2:
            return True
        costs = np.append(costs[curvatures == 0], max(sizes.largest_cost, sizes.curvature))
    return spread(costs) > LOOSE


def _has_uneven_logarithms(program: ConeProgram) -> bool:
    """Whether constants under logarithms differ widely, as the tails of a distribution do."""
    constants = program.b[program.cones.rows().get(Cone.EXPONENTIAL, slice(0))][2::3]
    return spread(np.abs(constants)) > _UNEVEN**2


def _is_even(sizes: Magnitudes) -> bool:
    """Whether the rows and columns of `A` are in like units.

    The ones of bounds and of auxiliary variables are the same in any units, and must not hide them.
    """
    (low, high), A = _ORDINARY, sizes.program.A
    if not low <= (sizes.largest_entry or 1.0) <= high:
        return False
    if sizes.largest_entry <= _DOMINANT * sizes.least_entry:
        return True
    uneven_rows = _UNEVEN if len(sizes.program.integers) else _UNEVEN_ROWS
    if spread(sizes.row_largest) > uneven_rows or spread(sizes.column_largest) > _UNEVEN:
        return False
    entries, (m, n) = np.abs(A.data), A.shape
    is_shared = np.bincount(A.indices, entries > 0, m) > 1
    if spread(largest_of_each(entry_columns(A), entries * is_shared[A.indices], n)) > _UNEVEN:
        return False
    others = np.bincount(A.indices, entries, m) - sizes.row_largest
    dominated = is_shared & (sizes.row_largest > _DOMINANT * others)
    return bool(4 * np.count_nonzero(dominated) <= np.count_nonzero(is_shared))


def _is_even_with_links(sizes: Magnitudes) -> bool:
    links = sizes.program.links
    means = [sizes.of_link(link).column_sums / link.matrix.shape[0] for link in links]
    return _is_even(sizes) and all(spread(np.append(each, 1.0)) <= _UNEVEN for each in means)


def _units(program: ConeProgram) -> Units:
    """Balanced units. An even matrix is left alone, as a fit along a chain of rows can drift."""
    sizes, low, high = Magnitudes(), _ORDINARY[0], _largest_ordinary_constant(program)
    sizes.load(program)
    if len(program.integers) or not (is_polyhedral(program) and _is_even(sizes)):
        return balance(program)
    if _has_uneven_objective(sizes) and _has_uneven_blocks(sizes, _several_blocks(program)):
        return balance(program)
    magnitude = sizes.largest_constant
    if sizes.curvature and magnitude < low:
        magnitude = max(
            magnitude, min(sizes.largest_cost / sizes.curvature, 1.0 if magnitude else np.inf)
        )
    return uniform_units(program, 1.0 if low <= (magnitude or 1.0) <= high else magnitude)


def _row_factors(program: ConeProgram) -> Vector:
    return balance(program, matrix_only=True).rows
