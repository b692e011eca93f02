"""The one kind of term that the solver knows, and a cone program written as a sum of them.

A term is a function of one residual `r = a'x - b`:

    phi(r) = max of (m r - compliance m^2 / 2) over multipliers m from low to high

An inequality has the range (0, inf) and an equality (-inf, inf). A hinge of slope `c` has (0, c),
an absolute value (-c, c). A positive compliance rounds the kink: it turns these four into a squared
hinge, a square, and the one-sided and the usual Huber function.
"""

from __future__ import annotations

from dataclasses import dataclass, fields, replace
from functools import cached_property

import numpy as np
import scipy.sparse as sp

from dcp.cone_program import ConeProgram, Indices, Vector
from dcp.solvers.dense import sparse
from dcp.solvers.dense.blas import dot


@dataclass(frozen=True, eq=False)
class Terms:
    """Many terms, one for each row."""

    rows: sp.csr_array
    b: Vector
    low: Vector
    high: Vector
    compliance: Vector

    def __len__(self) -> int:
        return len(self.b)

    def __getitem__(self, chosen: Indices) -> Terms:
        return Terms(*(getattr(self, field.name)[chosen] for field in fields(self)))

    def __add__(self, other: Terms) -> Terms:
        pairs = [(getattr(self, f.name), getattr(other, f.name)) for f in fields(self)]
        return Terms(sp.vstack(pairs[0], "csr"), *map(np.concatenate, pairs[1:]))

    def slopes(self, residuals: Vector) -> Vector:
        """The multipliers that attain the maximum; infinite where a constraint is broken."""
        with np.errstate(divide="ignore", invalid="ignore"):
            free = np.where(residuals == 0, 0.0, residuals / self.compliance)
        return np.clip(free, self.low, self.high)

    def values(self, residuals: Vector) -> Vector:
        """The value of each term, and zero for a constraint whether or not it holds."""
        slopes = np.nan_to_num(self.slopes(residuals), posinf=0.0, neginf=0.0)
        return slopes * (residuals - self.compliance * slopes / 2)


@dataclass(frozen=True, eq=False)
class PiecewiseQuadratic:
    """Minimise `x'Px / 2 + c'x + offset` plus the terms."""

    P: sp.csr_array
    c: Vector
    offset: float
    terms: Terms

    @classmethod
    def of(cls, program: ConeProgram) -> PiecewiseQuadratic:
        """The rows of the program come first. Each lone diagonal entry of `P` is a term too."""
        size, height = len(program.c), len(program.b)
        rows = sp.csr_array(program.A)
        rows.eliminate_zeros()
        low = np.where(np.arange(height) < program.cones.zero, -np.inf, 0.0)
        terms = Terms(rows, program.b, low, np.full(height, np.inf), np.zeros(height))
        P = sp.csr_array((size, size) if program.P is None else program.P)
        diagonal = P.diagonal()
        P = sparse.keep_entries(P, P.data != 0)
        is_coupled = sparse.counts(P) > (diagonal != 0)
        lone = np.flatnonzero((diagonal > 0) & ~is_coupled)
        ones = np.ones(len(lone))
        picks = sparse.one_per_row(ones, lone, size)
        terms += Terms(picks, 0 * ones, -np.inf * ones, np.inf * ones, 1 / diagonal[lone])
        return cls(sparse.keep_entries(P, is_coupled[P.indices]), program.c, program.offset, terms)


@dataclass(frozen=True, eq=False)
class Smoothed:
    """Terms as the augmented Lagrangian has them at one point, each with a continuous slope.

    The slope is `unclipped`, cut off at `low` and `high`. It grows by `weights` for each unit of
    the residual.
    """

    unclipped: Vector
    weights: Vector
    low: Vector
    high: Vector

    def __getitem__(self, chosen: Indices) -> Smoothed:
        return Smoothed(*(getattr(self, field.name)[chosen] for field in fields(self)))

    @cached_property
    def multipliers(self) -> Vector:
        """The slope of each term."""
        return np.clip(self.unclipped, self.low, self.high)

    @cached_property
    def sides(self) -> Indices:
        """-1 for a term that is cut off at its low end, 1 at its high end, and 0 in between."""
        return np.where(self.unclipped <= self.low, -1, self.unclipped >= self.high)

    def moved(self, change: Vector) -> Smoothed:
        """The same terms after a change in their residuals."""
        return replace(self, unclipped=self.unclipped + self.weights * change)

    def remainder(self, moved: Smoothed) -> float:
        """How far the sum of the terms lies above its tangent, after a move."""
        before, after = self.multipliers, moved.multipliers
        return dot((after - before) / self.weights, moved.unclipped - (after + before) / 2)
