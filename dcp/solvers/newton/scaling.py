"""Units for the penalties, so that the method does not depend on those of rows or variables."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from dcp.cone_program import Vector
from dcp.solvers.dense import sparse
from dcp.solvers.dense.blas import dot
from dcp.solvers.newton.core import CoreProgram

# Rounds of dividing rows and columns by their lengths; more change little.
_BALANCING_ROUNDS = 3
# Penalties grow by such factors anyway, so units that are out by less need not be found again.
_TOLERATED_DRIFT = 4.0


@dataclass(frozen=True, eq=False)
class Scaling:
    """A typical curvature of each variable, and in that metric the squared length of each row.

    Attributes:
        trace: the trace of the smooth terms' Hessian in the metric, when the metric was found.
    """

    metric: Vector
    lengths: Vector
    trace: float

    @classmethod
    def of(cls, core: CoreProgram, last: Scaling | None) -> Scaling:
        """The last program's metric is kept if it still fits: it costs products with the block."""
        if last is not None and len(last.metric) == core.order and last.trace:
            kept = cls._in(core, last.metric)
            if 1 / _TOLERATED_DRIFT < kept.trace / last.trace < _TOLERATED_DRIFT:
                return cls(kept.metric, kept.lengths, last.trace)
        return cls._in(core, _metric(core))

    @classmethod
    def _in(cls, core: CoreProgram, metric: Vector) -> Scaling:
        lengths = _row_lengths(core, metric)
        trace = dot(core.curvatures, lengths) + dot(core.P.diagonal(), 1 / metric)
        return cls(metric, np.where(lengths > 0, lengths, 1.0), trace)


def _metric(core: CoreProgram) -> Vector:
    """The diagonal of the smooth terms' Hessian.

    A variable that they leave flat takes its curvature from the rows that it shares with others,
    and failing that from the costs.
    """
    metric = core.P.diagonal() + _diagonal(core, core.curvatures)
    while not metric.all():
        shared = np.where(metric > 0, 0.0, _diagonal(core, _inverse(_row_lengths(core, metric))))
        if not shared.any():
            return np.where(metric > 0, metric, _from_costs(core))
        metric += shared
    return metric


def _from_costs(core: CoreProgram) -> Vector:
    """Balance rows and columns, and divide a typical force by a typical distance."""
    terms, metric = core.terms, np.ones(core.order)
    for _ in range(_BALANCING_ROUNDS):
        lengths = _row_lengths(core, metric)
        metric = _diagonal(core, _inverse(lengths))
        metric[metric == 0] = 1.0
    spans = np.nan_to_num(terms.high - terms.low, posinf=0.0)
    force = np.sqrt(dot(core.c, core.c / metric) + dot(spans, spans * lengths))
    bounds = np.abs(terms.b) * np.sqrt(_inverse(lengths))
    distance = np.median(bounds[bounds > 0]) * np.sqrt(len(terms)) if bounds.any() else 1.0
    return metric * (force or 1.0) / distance


def _diagonal(core: CoreProgram, weights: Vector) -> Vector:
    """The diagonal of the Hessian that the terms would give with these weights."""
    total = sparse.with_data(core.R, core.R.data**2).T @ weights
    total[core.inputs] += core.block.transposed_times(core.Y_squared.T @ weights, np.square)
    return total


def _row_lengths(core: CoreProgram, metric: Vector) -> Vector:
    inverse = _inverse(metric)
    outputs = core.block.squared_lengths(inverse[core.inputs])
    return sparse.with_data(core.R, core.R.data**2) @ inverse + core.Y_squared @ outputs


def _inverse(values: Vector) -> Vector:
    return np.divide(1, values, out=np.zeros(len(values)), where=values > 0)
