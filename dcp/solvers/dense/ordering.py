"""An order of the rows of a sparse matrix in which neighbours use much the same columns."""

from __future__ import annotations

import numpy as np
import scipy.sparse as sp
from scipy.linalg import eigh, qr

from dcp.cone_program import Indices
from dcp.solvers.dense import sparse
from dcp.solvers.dense.blas import Array, times

# Rules of thumb: the order only decides how many zeros the tiles skip, and never the answer.
# A pattern is summed up in a few numbers, whose directions come from a sample of the rows.
_FEATURES = 8
_SAMPLE_ROWS = 2000
# Half a strip of tiles.py; an order within so few rows would change no tile.
_LEAF_ROWS = 256


def order_by_pattern(matrix: sp.csr_array) -> Indices:
    """Bisect the rows again and again, along the principal axis of their patterns."""
    if matrix.shape[0] <= 2 * _LEAF_ROWS:
        return np.arange(matrix.shape[0])
    features = _features(matrix)
    pending, leaves = [np.arange(matrix.shape[0])], []
    while pending:
        rows = pending.pop()
        if len(rows) <= _LEAF_ROWS:
            leaves.append(rows)
            continue
        centred = features[rows] - features[rows].mean(axis=0)
        axis = eigh(times(centred.T, centred))[1][:, -1]
        pending += np.array_split(rows[np.argsort(times(centred, axis))], 2)
    return np.concatenate(leaves)


def _features(matrix: sp.csr_array) -> Array:
    """Each row's pattern, projected on the leading directions of a sample of them."""
    sample = _pattern(matrix[:: max(1, matrix.shape[0] // _SAMPLE_ROWS)])
    directions = np.random.default_rng(0).normal(size=(matrix.shape[1], _FEATURES))
    for _ in range(3):
        features = sample @ directions
        directions = qr(sample.T @ (features - features.mean(axis=0)), mode="economic")[0]
    starts = range(0, matrix.shape[0], _SAMPLE_ROWS)
    return np.vstack([_pattern(matrix[at : at + _SAMPLE_ROWS]) @ directions for at in starts])


def _pattern(matrix: sp.csr_array) -> sp.csr_array:
    counts = sparse.counts(matrix)
    return sparse.with_data(matrix, np.repeat(1 / np.maximum(counts, 1), counts))
