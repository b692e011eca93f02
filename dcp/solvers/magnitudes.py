"""How large a program's data is. Presolve and the check both ask, so it is found out once."""

from __future__ import annotations

import math
from typing import Any

import numpy as np

from dcp.cone_program import ConeProgram, Indices, Link, Vector
from dcp.solvers.matrices import entry_columns, largest, with_values

# Entries whose absolute values are taken at a time: 1 MB, which stays in cache.
_CHUNK = 125_000


class Magnitudes:
    """The sizes of the data of one problem. A re-solve measures only what has changed.

    Attributes:
        row_largest, column_largest: the largest entry of each row and column of `A`.
        least_entry, largest_entry: of those in `A` that are not zero.
        row_units: for each row, the number nearest to one within the range of its entries.
        constants: `abs(b)`.
        least_constant, largest_constant: of those that are not zero, each over its row's unit.
        costs: `abs(c)`.
        least_cost, largest_cost: of those that are not zero.
        least_curvature, curvature: the least and the largest size of an entry of `P`.
    """

    def __init__(self) -> None:
        self._last: ConeProgram | None = None
        self._links: dict[int, LinkMagnitudes] = {}

    def load(self, program: ConeProgram) -> None:
        """Take the next program."""
        old, self._last = self._last, program
        if old is program:
            return
        self.program, A, P = program, program.A, program.P
        if old is None or old.A is not A:
            entries, height = np.abs(A.data), A.shape[0]
            self.row_largest = largest_of_each(A.indices, entries, height)
            self.column_largest = largest_of_each(entry_columns(A), entries, A.shape[1])
            least = np.full(height, np.inf)
            np.minimum.at(least, A.indices, np.where(entries > 0, entries, np.inf))
            self.largest_entry = largest(self.row_largest)
            self.least_entry = smallest(least)
            nearest = np.minimum(np.maximum(least, 1.0), self.row_largest)
            self.row_units = np.where(nearest > 0, nearest, 1.0)
        if old is None or old.A is not A or old.b is not program.b:
            self.constants = np.abs(program.b)
            given = self.constants / self.row_units
            self.least_constant, self.largest_constant = smallest(given), largest(given)
        if old is None or old.P is not P:
            entries = program.c[:0] if P is None else np.abs(P.data)
            self.least_curvature, self.curvature = smallest(entries), largest(entries)
        if old is None or old.c is not program.c:
            self.costs = np.abs(program.c)
            self.least_cost, self.largest_cost = smallest(self.costs), largest(self.costs)
        if old is not None and old.links is not program.links:
            kept = {id(link.matrix) for link in program.links}
            self._links = {key: each for key, each in self._links.items() if key in kept}

    def of_link(self, link: Link) -> LinkMagnitudes:
        """Those of a link's matrix."""
        known = self._links.get(id(link.matrix))
        if known is None:
            known = self._links[id(link.matrix)] = LinkMagnitudes(link.matrix)
        return known


class LinkMagnitudes:
    """Products with the absolute values of a large matrix, which is never copied."""

    def __init__(self, matrix: Any) -> None:
        self._matrix = matrix
        self._nonnegative: bool | None = None
        self._column_sums: Vector | None = None

    @property
    def column_sums(self) -> Vector:
        """The sum of the absolute values in each column."""
        if self._column_sums is None:
            self._column_sums = self.times(np.ones(self._matrix.shape[0]), transposed=True)
        return self._column_sums

    def times(self, sizes: Vector, *, transposed: bool = False) -> Vector:
        """`abs(matrix) @ sizes`, or the same with the transpose."""
        matrix = self._matrix.T if transposed else self._matrix
        is_dense = isinstance(matrix, np.ndarray)
        if self._nonnegative is None:
            values = self._matrix if is_dense else self._matrix.data
            self._nonnegative = bool(values[:1].min(initial=0) >= 0 and values.min(initial=0) >= 0)
        if self._nonnegative:
            return matrix @ sizes
        by_columns = matrix.flags.f_contiguous if is_dense else matrix.format == "csc"
        lines = matrix.shape[by_columns]
        # A slice of a sparse matrix costs a vector of the other dimension, so it is made longer.
        chunk = _CHUNK if is_dense else max(8 * _CHUNK, 4 * sum(matrix.shape))
        step = max(1, chunk * lines // max(matrix.size, 1))
        total = np.zeros(matrix.shape[0])
        for first in range(0, lines, step):
            part = slice(first, first + step)
            block = matrix if step >= lines else matrix[:, part] if by_columns else matrix[part]
            block = np.abs(block) if is_dense else with_values(block, np.abs(block.data))
            if by_columns:
                total += block @ sizes[part]
            else:
                total[part] = block @ sizes
        return total


def largest_of_each(owners: Indices, values: Vector, count: int) -> Vector:
    """The largest of the nonnegative values that each of `count` owners has."""
    result = np.zeros(count)
    np.maximum.at(result, owners, values)
    return result


def spread(sizes: Vector) -> float:
    """The ratio of the largest size to the smallest that is not zero."""
    return largest(sizes) / smallest(sizes)


def smallest(sizes: Vector) -> float:
    """The least size that is not zero; infinite if there is none."""
    if not len(sizes):
        return math.inf
    return sizes.item(sizes.argmin()) or smallest(sizes[sizes > 0])
