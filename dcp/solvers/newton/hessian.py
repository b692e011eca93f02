"""The Hessian, `P` plus `weight * a a'` for each term between its kinks, and when to factorise it.

Between factorisations, the rows `a` whose weight has changed are carried in a `Correction`.
"""

from __future__ import annotations

import time

import numpy as np
import scipy.sparse as sp

from dcp.cone_program import Indices, Vector
from dcp.solvers.dense import sparse
from dcp.solvers.dense.blas import Array, Breakdown, Cholesky, add_gram
from dcp.solvers.newton.block import OutOfTime
from dcp.solvers.newton.core import CoreProgram
from dcp.solvers.newton.correction import Correction
from dcp.solvers.newton.scaling import Scaling

# Below this order a factorisation is too quick to be worth putting off or single precision.
_CHEAP_ORDER = 400
# A correction by k rows costs k n^2 flops once and some k^3 at each step; a factor costs n^3 / 3.
_RANK_SHARE, _LEAST_RANK = 0.2, 40
# A row's stiffness is its weight times its squared length: about 1 if it doubles a curvature.
# Changes to softer rows of the block may wait, until together they reach a share of the order.
_SOFT, _LAG_SHARE, _TOO_FEW_TO_LAG = 0.5, 0.02, 30
# Rows below this share of the mean stiffness are sampled, while the active set is in turmoil.
_SAMPLED_BELOW, _SAMPLE_RATE = 0.6, 0.25
# Taking a row this stiff out of the kept Gram matrix would cost the rest three of its digits.
_TOO_STIFF_TO_KEEP = 1e3
# The diagonal is raised by this many rounding errors, and by more each time that is too few.
_ROUNDING_MARGIN, _MARGIN_GROWTH, _MOST_TRIES = 16.0, 30.0, 5
# A sparse product of a row with itself is about 100 times slower for each entry than BLAS.
_LONG_SHARE = 0.1
# With fewer active terms than variables, Newton's step runs far along flat directions and the line
# search cuts it short. A share of the metric is then added to the diagonal (Levenberg's method).
# The figures are empirical: a flat direction, a short and a full step, the least share, the factors
# by which it grows at most and falls, and the change that is worth a new factorisation.
_FLAT, _SHORT_STEP, _FULL_STEP, _LEAST_DAMPING = 2e-3, 0.5, 0.85, 1e-3
_DAMPING_GROWTH, _DAMPING_FALL, _DAMPING_CHANGE = 30.0, 4.0, 100.0


class Hessian:
    """Keeps a factor, with its correction, fit for weights that change from step to step.

    Its rows are the outputs, each of which pools the terms of that output alone, and then one for
    each other term.
    """

    def __init__(self, core: CoreProgram, scaling: Scaling, deadline: float) -> None:
        self._core, self._metric, self._deadline = core, scaling.metric, deadline
        self.is_single = core.order >= _CHEAP_ORDER
        self.factorisations, self._is_sampled = 0, False
        self.damping = self._factored_damping = 0.0
        self._correction: Correction | None = None
        self._last_factored: Vector | None = None
        self._margin, self._proximity, self._seconds = _ROUNDING_MARGIN, 0.0, 0.0

        has_output, lengths = sparse.counts(core.Y) > 0, sparse.counts(core.R)
        is_plain = has_output & (lengths == 0)
        self._mixed = np.flatnonzero(has_output & ~is_plain)
        self._is_long = lengths > max(_LONG_SHARE * core.order, 8)
        self._outputs, self._others = len(core.block.outputs), np.flatnonzero(~is_plain)
        self._height = self._outputs + len(self._others)
        plain = core.Y[np.flatnonzero(is_plain)]
        self._row_of, self._factors = np.empty(len(is_plain), np.intp), np.ones(len(is_plain))
        self._row_of[is_plain], self._factors[is_plain] = plain.indices, plain.data
        self._row_of[self._others] = np.arange(self._outputs, self._height)
        self._lengths = np.zeros(self._height)
        self._lengths[self._row_of] = scaling.lengths / self._factors**2

    def discard(self, *, to_double: bool = False) -> None:
        """Factorise afresh at the next step."""
        self._correction = None
        if to_double:
            self.is_single, self.damping = False, 0.0

    def set_proximity(self, proximity: float) -> None:
        """Take the weight of the proximal term. In single precision the margin dwarfs it."""
        if proximity != self._proximity and not self.is_single:
            self.discard()
        self._proximity = proximity

    def undamp(self) -> None:
        """Go back to Newton's own step, which is exact once no term changes sides."""
        self.damping = 0.0
        if self._factored_damping:
            self.discard()

    def damp(self, length: float, curvature: float) -> None:
        """Adjust the damping to the last step's length, and to the curvature along it."""
        if self.is_single and length < _SHORT_STEP and curvature < _FLAT + self._factored_damping:
            growth = _SHORT_STEP / max(length, _SHORT_STEP / _DAMPING_GROWTH)
            self.damping = min(growth * max(self._factored_damping, _LEAST_DAMPING), 1.0)
        elif length > _FULL_STEP:
            self.damping = self.damping / _DAMPING_FALL * (self.damping > _LEAST_DAMPING)
        low, high = sorted((self.damping, self._factored_damping))
        if high > _DAMPING_CHANGE * max(low, _LEAST_DAMPING):
            self.discard()

    def fitted(self, weights: Vector, watched: Vector, may_lag: bool) -> Correction:
        """The factor and its correction for these weights of the terms.

        Args:
            watched: the weight of each term that is likely to change sides soon, else zero.
            may_lag: whether slight changes of curvature may be left out.
        """
        pooled, needed = self._pooled(weights), np.zeros(self._height, bool)
        if (correction := self._correction) is not None:
            change = np.abs(pooled - correction.weights) * self._lengths
            change[correction.rows] = 0.0
            needed = change > 0
            is_soft = needed & (change < _SOFT) & (np.arange(self._height) < self._outputs)
            is_slight = change[is_soft].sum() < _LAG_SHARE * self._core.order
            if may_lag and is_slight and is_soft.sum() > _TOO_FEW_TO_LAG:
                needed &= ~is_soft
        is_cheap = self._core.order < _CHEAP_ORDER and needed.any()
        if correction is None or is_cheap or needed.sum() > correction.room:
            self._correction = correction = None
            self._correction = correction = self._factorised(weights, pooled)
            needed[:] = False
        stiffness = np.where(needed, 0.0, self._pooled(watched) * self._lengths)
        stiffness[correction.rows] = 0.0
        wanted = np.flatnonzero(stiffness)
        room = min(correction.room - needed.sum(), correction.capacity // 2)
        needed[wanted[np.argsort(-stiffness[wanted])[:room]]] = True
        if len(rows := np.flatnonzero(needed)):
            correction.extend(rows, self._written_out(rows))
        return correction

    def _pooled(self, weights: Vector) -> Array:
        return np.bincount(self._row_of, weights * self._factors**2, self._height)

    @property
    def _dtype(self) -> type:
        return np.float32 if self.is_single else np.float64

    def _written_out(self, rows: Indices) -> Array:
        core, count = self._core, np.count_nonzero(rows < self._outputs)
        values: Array = np.zeros((len(rows), core.order), self._dtype)
        values[:count, core.inputs] = core.block.rows(rows[:count], self._dtype)
        values[count:] = core.dense_rows(self._others[rows[count:] - self._outputs])
        return values

    def _factorised(self, weights: Vector, pooled: Vector) -> Correction:
        sampling = self._sampling(pooled)
        weights, pooled = weights * sampling[self._row_of], pooled * sampling
        self.factorisations += 1
        self._factored_damping = self.damping
        for tries in range(_MOST_TRIES):
            matrix = self._assembled(weights)
            if (began := time.perf_counter()) + self._seconds > self._deadline:
                raise OutOfTime
            margin = self._margin * float(np.finfo(matrix.dtype).eps)
            raised = (
                margin * matrix.diagonal()
                + max(margin, self._proximity, self.damping) * self._metric
            )
            try:
                factor = Cholesky(matrix, raised, overwrite=True)
            except Breakdown:
                self._margin *= _MARGIN_GROWTH
                if tries:
                    # Rows that were added and taken away again have left their rounding behind.
                    self._core.block.gram = None
                continue
            self._seconds = time.perf_counter() - began
            capacity = max(int(_RANK_SHARE * len(matrix)), min(_LEAST_RANK, len(matrix)))
            return Correction(factor, len(matrix), capacity, pooled, self._row_of, self._factors)
        raise Breakdown

    def _sampling(self, pooled: Vector) -> Vector:
        """What to multiply each row's weight by, if a sample of the rows will do for now."""
        last, self._last_factored = self._last_factored, pooled
        sampling = np.ones(self._height)
        changed = 0 if last is None else np.count_nonzero(pooled != last)
        if changed > self._core.order:
            stiffness = (pooled * self._lengths)[: self._outputs]
            is_soft = stiffness * np.count_nonzero(stiffness) < _SAMPLED_BELOW * stiffness.sum()
            is_drawn = self._core.block.tags < _SAMPLE_RATE
            sampling[: self._outputs][is_soft] = is_drawn[is_soft] / _SAMPLE_RATE
        kept = np.count_nonzero(pooled * sampling)
        # From a whole Gram matrix, the rows that changed may be fewer than a sample.
        is_quicker = 2 * kept < np.count_nonzero(pooled) and (self._is_sampled or kept < changed)
        self._is_sampled = bool(self.is_single and is_quicker)
        return sampling if self._is_sampled else np.ones(self._height)

    def _assembled(self, weights: Vector) -> Array:
        core, deadline = self._core, self._deadline
        kept = core.Y_squared.T @ weights
        stiff = np.where(kept * self._lengths[: self._outputs] > _TOO_STIFF_TO_KEEP, kept, 0.0)
        gram = core.block.weigh(kept - stiff, self._dtype, deadline)
        if len(gram) == core.order:
            matrix = gram.copy(order="F")
        else:
            matrix = np.zeros((core.order,) * 2, gram.dtype, order="F")
            matrix[core.inputs, core.inputs] = gram
        core.block.add(matrix, stiff, deadline)
        long, short = (np.flatnonzero((weights > 0) & (self._is_long == k)) for k in (True, False))
        scaled = core.R[long].toarray() * np.sqrt(weights[long, None])
        add_gram(matrix, scaled.astype(gram.dtype))
        rows = core.R[short]
        rest = core.P + rows.T @ sparse.scale_rows(rows, weights[short])
        if len(mixed := self._mixed[weights[self._mixed] > 0]):
            outputs = sparse.scale_rows(core.Y[mixed], weights[mixed])
            cross = core.block.combined(sp.csr_array(core.R[mixed].T @ outputs))
            cross.resize(matrix.shape)
            rest = rest + cross + cross.T
        entries = sp.tril(rest, format="coo")
        matrix[entries.row, entries.col] += entries.data
        return matrix
