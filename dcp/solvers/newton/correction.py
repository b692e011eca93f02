"""A step from an older Cholesky factor `L`, with a few rows `U` of the Hessian treated exactly.

With `L V = U` and `L h = gradient`, the step is `inverse(L') (V z - h)`, and the rows move by
`V'V z - V'h`. So the terms of those rows can change sides, and `z` be found again, in a space of
their own that costs no product with the block. When none changes side, this is Woodbury's formula.
"""

from __future__ import annotations

import math
from collections.abc import Iterator

import numpy as np

from dcp.cone_program import Indices, Vector
from dcp.solvers.dense.blas import Array, Cholesky, Pivoted, dot, times
from dcp.solvers.newton.terms import Smoothed

# The sides settle in about five rounds, or else begin to cycle.
_MOST_ROUNDS = 8


class Correction:
    """A factor and the rows that correct it.

    Args:
        weights: the weight that each row has in the factor.
        row_of, factors: for each term, its row and the multiple of that row that it takes.
    """

    def __init__(
        self,
        factor: Cholesky,
        order: int,
        capacity: int,
        weights: Vector,
        row_of: Indices,
        factors: Vector,
    ) -> None:
        self._factor, self.capacity, self.weights = factor, capacity, weights
        self._row_of, self._factors = row_of, factors
        self.rows: Indices = np.zeros(0, np.intp)
        self._V = np.empty((order, capacity), order="F")
        self._products = np.empty((capacity, capacity), order="F")

    @property
    def room(self) -> int:
        """How many more rows it can take."""
        return self.capacity - len(self.rows)

    def extend(self, rows: Indices, values: Array) -> None:
        """Take on more rows."""
        start, stop = len(self.rows), len(self.rows) + len(rows)
        self._V[:, start:stop] = self._factor.forward(values.T)
        products = times(self._V[:, :stop].T, self._V[:, start:stop])
        self._products[:stop, start:stop], self._products[start:stop, :stop] = products, products.T
        self.rows = np.append(self.rows, rows)

    def directions(self, gradient: Vector, terms: Smoothed) -> Iterator[Vector]:
        """The most promising direction, and then Newton's if that is another."""
        h = self._factor.forward(gradient)
        V = self._V[:, : len(self.rows)]
        for z in self._settled(-times(V.T, h), terms):
            yield self._factor.backward(times(V, z) - h)

    def _settled(self, drift: Vector, terms: Smoothed) -> list[Vector]:
        """The primal-dual active-set method on the rows' own terms. `drift` is their move at 0."""
        if not (count := len(self.rows)):
            return [np.zeros(0)]
        places = np.full(len(self.weights), -1)
        places[self.rows] = np.arange(count)
        own = np.flatnonzero(places[self._row_of] >= 0)
        at, a, terms = places[self._row_of[own]], self._factors[own], terms[own]
        products, factored = (
            np.asfortranarray(self._products[:count, :count]),
            self.weights[self.rows],
        )
        sides, trials = terms.sides, []
        for _ in range(_MOST_ROUNDS):
            pulls = np.choose(sides + 1, (terms.low, terms.unclipped, terms.high))
            z: Array = -np.bincount(at, a * (pulls - terms.multipliers), count)
            change = np.bincount(at, terms.weights * (sides == 0) * a**2, count) - factored
            used = np.flatnonzero(change)
            right, z[used] = z[used] / change[used], 0.0
            right -= (drift + times(products, z))[used]
            z[used] = Pivoted(products[np.ix_(used, used)] + np.diag(1 / change[used])).solve(right)
            moves = drift + times(products, z)
            moved = terms.moved(a * moves[at])
            value = dot(z, moves - drift) / 2 - dot(factored * moves, moves) / 2
            value += terms.remainder(moved)
            trials.append((value if math.isfinite(value) else math.inf, z))
            # A term that jumps right across its range most likely belongs inside it.
            last, sides = sides, np.where(moved.sides * sides < 0, 0, moved.sides)
            if np.array_equal(sides, last):
                break
        best, newton = min(trials, key=lambda trial: trial[0])[1], trials[0][1]
        return [best] if best is newton else [best, newton]
