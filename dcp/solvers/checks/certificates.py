"""Tests of the certificates of infeasibility and unboundedness.

Every sum that should vanish is compared with the size of its own terms, so a change of units
cannot make a false certificate pass. That test leaves no room for the noise that solvers leave in
entries that should be zero, so it is tried with small entries cleared, at several thresholds.

Rows that are parallel to six digits pass it too, though they meet far away. So a certificate that
uses only linear rows must also survive being corrected until it is exact but for rounding.
"""

from __future__ import annotations

from collections.abc import Iterator
from itertools import chain

import numpy as np
import scipy.sparse as sp

from dcp.cone_program import Cone, ConeProgram, Vector
from dcp.solvers.checks.cones import into_cones
from dcp.solvers.checks.operators import pull_back, pull_back_sizes, share_within_cones
from dcp.solvers.magnitudes import Magnitudes
from dcp.solvers.matrices import cone_of_each_row, rotated_cones, turn_rotated

# A hundred times what interior-point solvers ask of their own certificates.
TOLERANCE = 1e-6
# From rounding error up to what a first-order solver leaves.
_NOISE_LEVELS = (0.0, 1e-13, 1e-11, 1e-9, 1e-8, 1e-7, 1e-6, 1e-5, 1e-4, 1e-3, 1e-2)
# A few units in the last place of a double.
_ROUNDING = 1e-15
# The rounding error of a sum of thousands of terms, as in a row that was computed from others.
_EXACT = 1e-13
# The operations of a dense least-squares solve that takes about 50 ms.
_MOST_WORK = 1e8
# Each round of correction clears the entries that were noise, or takes in the rows that now bind.
_MOST_CORRECTIONS = 4


class _RotatedRows:
    """The rows, with each cone `(a + b, a - b, ...)` turned into `(a, b, ...)`.

    Otherwise a small `b` would count as the difference of two large terms, and an epigraph that
    only needs a large `a` could be shown to be empty.
    """

    def __init__(self, program: ConeProgram) -> None:
        self._cones, heads = program.cones, rotated_cones(program.A, program.cones)
        self.turn = turn_rotated(len(program.b), heads)
        self.A = sp.csc_array(self.turn @ program.A) if len(heads) else program.A
        self.b, self.sizes = self.turn @ program.b, abs(self.A)
        owners = cone_of_each_row(program.cones)
        self._rotated = np.isin(owners, owners[heads])
        self._heads, self._owners = heads, np.searchsorted(owners[heads], owners[self._rotated])

    def into_cones(self, vector: Vector, *, dual: bool = False) -> Vector:
        """A rotated cone keeps `a` and `b` and shortens the rest, so a zero stays a zero."""
        inside, heads = into_cones(vector, self._cones, dual=dual), self._heads
        if len(heads):
            a, b, rest = (
                np.maximum(vector[heads], 0),
                np.maximum(vector[heads + 1], 0),
                vector.copy(),
            )
            rest[heads] = rest[heads + 1] = 0.0
            rest = rest[self._rotated]
            squares = np.maximum(np.bincount(self._owners, rest * rest), np.finfo(float).tiny)
            shares = np.sqrt(np.minimum(2 * a * b, squares) / squares)
            inside[self._rotated] = rest * shares[self._owners]
            inside[heads], inside[heads + 1] = a, b
        return inside

    def with_rounding(self, sizes: Vector) -> Vector:
        """Sizes that allow for the rounding which a projection spreads through a cone."""
        spread = share_within_cones(sizes.copy(), self._cones) * ~self._rotated
        return sizes + spread * (_ROUNDING / TOLERANCE)


def farkas(magnitudes: Magnitudes, y: Vector) -> tuple[float, Vector]:
    """The error of `y` as proof that no point is feasible, and `y` cleaned, with `b'y = -1`."""
    program = magnitudes.program
    rows, best = _RotatedRows(program), (np.inf, y)
    weights = share_within_cones(rows.sizes.sum(axis=1) + np.abs(rows.b), program.cones)
    y = rows.into_cones(rows.turn @ y, dual=True)
    on_faces = (_onto_faces(each, program) for each in _thresholded(y, weights))
    projected = (_projected(rows.A.T, each) for each in on_faces if not program.links)
    for vector in chain(_thresholded(y, weights), projected):
        vector = rows.into_cones(vector, dual=True)
        excess = -float(rows.b @ vector)
        if excess <= 0:
            continue
        combination, sizes = rows.A.T @ vector, rows.sizes.T @ rows.with_rounding(np.abs(vector))
        pull_back(program, combination)
        pull_back_sizes(magnitudes, sizes)
        error = _error(_ratio(combination, sizes), excess / (np.abs(rows.b) @ np.abs(vector)))
        if _EXACT < error <= TOLERANCE and not _is_exact_farkas(program, vector):
            continue
        if error < best[0]:
            best = error, rows.turn @ vector / excess
        if error <= TOLERANCE:
            break
    return best


def ray(magnitudes: Magnitudes, direction: Vector) -> float:
    """The error of a direction as proof that a feasible program has no least value."""
    program = magnitudes.program
    rows, best = _RotatedRows(program), np.inf
    weights = rows.sizes.sum(axis=0) + np.abs(program.c)
    weights = np.where(weights > 0, weights, 1.0)
    projected = (
        _projected(
            rows.A[np.abs(rows.A @ each) < _NOISE_LEVELS[-1] * (rows.sizes @ np.abs(each))], each
        )
        for each in _thresholded(direction, weights)
    )
    for vector in chain(_thresholded(direction, weights), projected):
        sizes = np.abs(vector)
        for link in program.links:
            vector[link.outputs] = link.matrix @ vector[link.inputs]
            sizes[link.outputs] = magnitudes.of_link(link).times(sizes[link.inputs])
        descent = -float(program.c @ vector)
        if descent <= 0:
            continue
        slack, row_sizes = -(rows.A @ vector), rows.with_rounding(rows.sizes @ sizes)
        # A projection would move the rounding in these rows on to rows that have no terms.
        flushed = np.where(np.abs(slack) > TOLERANCE * row_sizes, slack, 0.0)
        residual = min(
            _ratio(slack - rows.into_cones(each), row_sizes) for each in (slack, flushed)
        )
        if program.P is not None:
            residual = max(residual, _ratio(program.P @ vector, abs(program.P) @ sizes))
        error = _error(residual, descent / (np.abs(program.c) @ sizes))
        if _EXACT < error <= TOLERANCE and not _is_exact_ray(program, vector):
            continue
        best = min(best, error)
        if best <= TOLERANCE:
            break
    return best


def _is_exact_farkas(program: ConeProgram, y: Vector) -> bool:
    """False if no exact certificate is near to `y`. True if one is, or if that cannot be told."""
    zero = program.cones.zero
    if program.links or y[zero + program.cones.nonnegative :].any():
        return True
    for _ in range(_MOST_CORRECTIONS):
        if (corrected := _corrected(program.A.T, y)) is None:
            return True
        y = np.append(corrected[:zero], np.maximum(corrected[zero:], 0.0))
        if _ratio(program.A.T @ y, abs(program.A.T) @ np.abs(y)) <= _EXACT:
            break
    else:
        return False
    return bool(-program.b @ y > _ROUNDING * (np.abs(program.b) @ np.abs(y)))


def _is_exact_ray(program: ConeProgram, direction: Vector) -> bool:
    """False if no exact ray is near. True if one is, or if that cannot be told."""
    if program.links:
        return True
    zero, linear = program.cones.zero, program.cones.zero + program.cones.nonnegative
    flat = [] if program.P is None else [program.P]
    rows = sp.vstack([program.A[:linear], *flat], format="csr")
    held = np.ones(rows.shape[0], bool)
    held[zero:linear] = False
    for _ in range(_MOST_CORRECTIONS + 1):
        rises = rows @ direction
        broken = np.where(held, np.abs(rises), rises) > _EXACT * (abs(rows) @ np.abs(direction))
        if not broken.any():
            return bool(program.c @ direction < 0)
        held |= broken
        if (corrected := _corrected(rows[held], direction)) is None:
            return True
        direction = corrected
    return False


def _corrected(matrix: sp.sparray, vector: Vector) -> Vector | None:
    """As `_projected`, but by a factorisation, to the last digit. None if that takes too long."""
    support = np.flatnonzero(vector)
    terms = sp.csr_array(sp.csc_array(matrix)[:, support] * vector[support])
    sizes = abs(terms).sum(axis=1)
    short, long = sorted((int(np.count_nonzero(sizes)), len(support)))
    if short**2 * long > _MOST_WORK:
        return None
    terms = terms[sizes > 0].toarray() / sizes[sizes > 0, None]
    factors = 1 - np.linalg.lstsq(terms, terms.sum(axis=1), rcond=_EXACT / 10)[0]
    corrected = np.zeros(len(vector))
    # An entry that all but vanishes was noise.
    corrected[support] = vector[support] * np.where(np.abs(factors) > _NOISE_LEVELS[-1], factors, 0)
    return corrected


def _thresholded(vector: Vector, weights: Vector) -> Iterator[Vector]:
    """The vector without its small entries, small in themselves or in their effect."""
    seen = set()
    for sizes in (np.abs(vector) * weights, np.abs(vector)):
        largest = sizes.max(initial=0.0)
        for level in _NOISE_LEVELS:
            kept = sizes > level * largest
            if (key := kept.tobytes()) not in seen:
                seen.add(key)
                yield np.where(kept, vector, 0.0)


def _onto_faces(y: Vector, program: ConeProgram) -> Vector:
    """Dual exponential triples with no last entry can have no first, however large it came."""
    triples = y[program.cones.rows().get(Cone.EXPONENTIAL, slice(0))].reshape(-1, 3)
    triples[triples[:, 2] == 0, 0] = 0.0
    return y


def _projected(matrix: sp.sparray, vector: Vector) -> Vector:
    """The vector after the least relative change that makes its product with the matrix vanish."""
    from scipy.sparse.linalg import lsqr

    terms = sp.csr_array(matrix * vector)
    sizes = abs(terms).sum(axis=1)
    terms = sp.diags_array(1 / np.where(sizes > 0, sizes, 1.0)) @ terms
    change = lsqr(terms, -terms.sum(axis=1), atol=1e-8, btol=1e-8, iter_lim=50)[0]
    # A large change is a sign that the sum could only vanish along with the certificate itself.
    return vector * (1 + change) if np.abs(change).max(initial=0.0) < 0.9 else vector


def _ratio(errors: Vector, sizes: Vector) -> float:
    return float(np.max(np.abs(errors) / np.where(sizes > 0, sizes, 1.0), initial=0.0))


def _error(residual: float, margin: float) -> float:
    """The residual, counted more heavily when it is within a hundredth of the margin."""
    return (residual + _ROUNDING) * max(1.0, 100 * TOLERANCE / margin)
