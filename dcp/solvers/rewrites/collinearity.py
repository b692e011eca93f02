"""Nearly collinear columns, such as the powers of a date, replaced by orthogonal ones.

Along the combination that nearly vanishes, a gradient too small for any solver or check to see is
worth much of the objective. In orthogonal columns it is of ordinary size.
"""

from __future__ import annotations

from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
import scipy.sparse as sp

from dcp.cone_program import ConeProgram, Indices, Vector
from dcp.solvers.magnitudes import spread
from dcp.solvers.matrices import entry_columns, variable_bounds
from dcp.solvers.rewrites.assembly import into_columns
from dcp.solvers.rewrites.base import Rewrite

# At this condition number a residual of 1e-8, which solvers aim for, can hide an error of 1e-4.
_COLLINEAR = 1e-4
# Singular values below ten units in the last place are rounding: such columns are dependent.
_ROUNDING = 2e-15
# The limits of a block that is factorised: a second or two, and 400 MB.
_MOST_COLUMNS = 1000
_MOST_ENTRIES = 50_000_000
# At this condition number a residual of 1e-8 can hide an error of 1 %, which is worth a second run.
_VERY_COLLINEAR = 1e-6
# More than any polynomial has. In a wider block, as of a deconvolution, bounds are there to bind.
_MOST_BOUNDED_COLUMNS = 50


class Basis(NamedTuple):
    """`matrix` combines the columns, or rows, at `indices` into orthogonal ones.

    Attributes:
        dependent: how many combinations vanish. They come last.
        truncated: whether those may be independent after all, in a way that rounding has hidden.
    """

    indices: Indices
    matrix: Vector
    dependent: int
    truncated: bool


def orthogonal_basis(program: ConeProgram) -> Basis | None:
    """A basis for the dense free columns, if they are nearly collinear."""
    return _basis(program, _dense_free_columns(program), _COLLINEAR)


def basis_despite_bounds(program: ConeProgram) -> Basis | None:
    """A basis for a few dense columns that are very nearly collinear, bounded or penalised or not.

    A bound that binds is hard to meet in that basis, so it is only fit for a second run.
    """
    counts = _heights(program)
    half = counts.max(initial=0) / 2
    columns = np.flatnonzero(counts > half)
    if len(columns) > min(_MOST_BOUNDED_COLUMNS, half):
        return None
    if len(columns) < 2 or _cannot_cancel(program, columns):
        return None
    return _basis(program, columns, _VERY_COLLINEAR)


def _cannot_cancel(program: ConeProgram, columns: Indices) -> bool:
    """Whether nonnegative weights multiply data of one sign, as in a mixture.

    Collinearity can only hide a better point that is far away, where large terms cancel.
    """
    if not (variable_bounds(program)[0][columns] >= 0).all():
        return False
    block = _block(program, columns, _MOST_ENTRIES // len(columns))
    return bool(((block >= 0).all(axis=1) | (block <= 0).all(axis=1)).all())


def _basis(program: ConeProgram, columns: Indices, limit: float) -> Basis | None:
    if len(columns) < 2 or len(columns := _sharing_rows(program, columns)) < 2:
        return None
    # Columns that are far from collinear in some of the rows are so in all.
    if _is_well_conditioned(_block(program, columns, most_rows=max(2 * len(columns), 100))):
        return None
    return basis_of(_block(program, columns, _MOST_ENTRIES // len(columns)), columns, limit)


def basis_of(block: Vector, indices: Indices, limit: float = _COLLINEAR) -> Basis | None:
    """A basis for the columns of a dense block, if its condition number is above `1 / limit`."""
    if len(block) < len(indices) or _is_well_conditioned(block):
        return None
    block, factors = _equilibrated(block)
    _, values, vectors = np.linalg.svd(np.linalg.qr(block, mode="r"))
    kept = values[values > _ROUNDING * values[0]]
    if len(kept) < 2 or kept[-1] > limit * kept[0]:
        return None
    dependent = len(values) - len(kept)
    # The values of a polynomial basis fall geometrically, which shows where the next would be.
    truncated = dependent > 0 and kept[-1] ** 2 / kept[-2] < 100 * _ROUNDING * kept[0]
    lengths = np.append(kept / np.sqrt(len(block)), np.ones(dependent))
    return Basis(indices, factors[:, None] * vectors.T / lengths, dependent, bool(truncated))


def _sharing_rows(program: ConeProgram, columns: Indices) -> Indices:
    """Those that meet another of them in a row. The bound of a p-norm is dense, and meets none."""
    A, owners, chosen = program.A, entry_columns(program.A), np.zeros(len(program.c), bool)
    chosen[columns] = True
    is_shared = np.bincount(A.indices, chosen[owners], A.shape[0]) > 1
    meets = np.bincount(owners, is_shared[A.indices], len(chosen)) > 0
    for link in program.links:
        meets[link.inputs] = True
    return columns[meets[columns]]


def _heights(program: ConeProgram) -> Indices:
    """The number of entries in each column that may be changed, links included."""
    counts = (program.A.indptr[1:] - program.A.indptr[:-1]).astype(np.intp)
    for link in program.links:
        counts[link.inputs] += link.matrix.shape[0]
        counts[link.outputs] = 0
    counts[program.integers] = 0
    return counts


def _dense_free_columns(program: ConeProgram) -> Indices:
    """The columns of a tall block that no bound, penalty or other row holds one by one."""
    A, counts = program.A, _heights(program)
    free = counts > 2
    if program.P is not None:
        free &= program.P.indptr[1:] == program.P.indptr[:-1]
    if np.count_nonzero(free) < 2:
        return counts[:0]
    owners = entry_columns(A)
    entries = free[owners]
    alone = np.bincount(A.indices[entries], minlength=A.shape[0]) == 1
    held = np.bincount(owners[entries & alone[A.indices]], minlength=len(free))
    # A row of data may have a single entry too, as where a polynomial is evaluated at zero.
    has_bound = np.bincount(A.indices, minlength=A.shape[0])[A.indices] == 1
    free[owners[has_bound]] = False
    free &= (held == 0) | (held < counts / 2) & (np.count_nonzero(held) <= 1)
    columns = np.flatnonzero(free)
    columns = columns[np.argsort(-counts[columns], kind="stable")]
    fitting = np.count_nonzero(counts[columns] > np.arange(len(columns)))
    if fitting < len(columns):
        # A few columns of a wide block are no block of their own.
        columns = columns[counts[columns] > counts[columns[fitting]]]
    is_dense = len(columns) and counts[columns].sum() >= counts[columns[0]] * len(columns) / 10
    is_whole = len(columns) and counts[columns[-1]] >= np.count_nonzero(free) / 10
    return (
        np.sort(columns) if is_dense and is_whole and len(columns) <= _MOST_COLUMNS else counts[:0]
    )


def _block(program: ConeProgram, columns: Indices, most_rows: int) -> Vector:
    """Evenly spaced rows that have two or more of those columns, from `A` and from each link."""
    position = np.full(len(program.c), -1)
    position[columns] = np.arange(len(columns))
    A = program.A
    owners = position[entry_columns(A)]
    rows = np.flatnonzero(np.bincount(A.indices[owners >= 0], minlength=A.shape[0]) > 1)
    rows = rows[_evenly(len(rows), most_rows)]
    place = np.full(A.shape[0], -1)
    place[rows] = np.arange(len(rows))
    taken = (owners >= 0) & (place[A.indices] >= 0)
    parts = [np.zeros((len(rows), len(columns)))]
    parts[0][place[A.indices[taken]], owners[taken]] = A.data[taken]
    for link in program.links:
        if (inside := position[link.inputs] >= 0).any():
            some: Any = link.matrix[_evenly(link.matrix.shape[0], most_rows)][:, inside]
            parts.append(np.zeros((some.shape[0], len(columns))))
            parts[-1][:, position[link.inputs[inside]]] = (
                some.toarray() if sp.issparse(some) else some
            )
    return np.concatenate(parts)


def _evenly(count: int, most: int) -> Indices:
    return np.arange(count) if count <= most else np.arange(most) * (count - 1) // (most - 1)


def _equilibrated(block: Vector) -> tuple[Vector, Vector]:
    """The block with columns of length one, and their factors. Rows in odd units are evened out."""
    sizes = np.abs(block)
    if spread((sizes / np.maximum(sizes.max(axis=0), 1e-300)).max(axis=1)) > 1 / _COLLINEAR:
        given = sizes > 0
        logs, columns = np.log(np.where(given, sizes, 1.0)), np.zeros(block.shape[1])
        for _ in range(10):
            rows = ((logs - columns) * given).sum(axis=1) / np.maximum(given.sum(axis=1), 1)
            columns = ((logs.T - rows) * given.T).sum(axis=1) / np.maximum(given.sum(axis=0), 1)
        block = block / np.maximum((sizes / np.exp(columns)).max(axis=1), 1e-300)[:, None]
    lengths = np.sqrt(np.einsum("ij,ij->j", block, block))
    factors = 1 / np.where(lengths > 0, lengths, 1.0)
    return block * factors, factors


def _is_well_conditioned(block: Vector) -> bool:
    gram = block.T @ block
    try:
        # This fails if the least eigenvalue, with a unit diagonal, is below the limit squared.
        np.linalg.cholesky(gram - np.diag(_COLLINEAR**2 * gram.diagonal()))
    except np.linalg.LinAlgError:
        return False
    return True


class Orthogonalise(Rewrite):
    """Change to a basis. The program has no links."""

    def __init__(self, basis: Basis) -> None:
        self.basis = basis
        self._last: ConeProgram | None = None

    def apply(self, program: ConeProgram) -> ConeProgram:
        (columns, matrix, dependent, _), old = self.basis, self._last
        independent = len(columns) - dependent
        if old is None or old.A is not program.A:
            block = program.A[:, columns] @ matrix
            # The dependent combinations vanish in the data, but not in a bound.
            is_data = np.bincount(program.A[:, columns].indices, minlength=len(block)) > 1
            block[is_data, independent:] = 0.0
            others = np.ones(len(program.c))
            others[columns] = 0.0
            rest = sp.csc_array(program.A @ sp.diags_array(others))
            self._A = rest + into_columns(sp.csc_array(block), columns, len(others))
            self._A.sort_indices()
        if old is None or old.c is not program.c:
            self._c, costs = program.c.copy(), program.c[columns] @ matrix
            rounding = 100 * _ROUNDING * (np.abs(program.c[columns]) @ np.abs(matrix))
            costs[independent:] *= (np.abs(costs) > rounding)[independent:]
            self._c[columns] = costs
        if old is None or old.P is not program.P:
            self._P = program.P
            if program.P is not None and np.diff(program.P.indptr)[columns].any():
                others = sp.diags_array(1.0 - np.isin(np.arange(len(program.c)), columns))
                rows = into_columns(sp.csc_array(matrix.T), columns, len(program.c))
                change = others + into_columns(sp.csc_array(rows.T), columns, len(program.c))
                self._P = sp.csc_array(change.T @ program.P @ change).sorted_indices()
        self.original = self._last = program
        self.rewritten = replace(program, A=self._A, c=self._c, P=self._P)
        return self.rewritten

    def forward(self, start: Vector) -> Vector:
        start = start.copy()
        start[self.basis.indices] = np.nan
        return start

    def primal(self, x: Vector) -> Vector:
        x = x.copy()
        x[self.basis.indices] = self.basis.matrix @ x[self.basis.indices]
        return x

    def dual(self, y: Vector) -> Vector:
        return y
