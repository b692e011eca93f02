"""Products with a program's matrices, each beside the size of the terms that it adds up."""

from __future__ import annotations

import numpy as np
import scipy.sparse as sp

from dcp.cone_program import ConeProgram, Cones, Vector
from dcp.solvers.magnitudes import Magnitudes
from dcp.solvers.matrices import cone_sizes, with_values

# Up to this many entries a dense product is quicker than SciPy's dispatch.
_SMALL = 12_000


class Operator:
    """A sparse matrix with its magnitudes and transposes, kept from one re-solve to the next."""

    def __init__(self, source: sp.csc_array) -> None:
        rows, columns = source.shape
        if rows * columns <= _SMALL + 2 * len(source.data):
            is_full = rows * columns == len(source.data)
            matrix = source.data.reshape(columns, rows).T if is_full else source.toarray()
            sizes = np.abs(matrix)
            self.times, self.size_times = matrix.dot, sizes.dot
            self.transpose_times, self.size_transpose_times = matrix.T.dot, sizes.T.dot
        else:
            sizes = with_values(source, np.abs(source.data))
            self.times, self.size_times = source.__matmul__, sizes.__matmul__
            self.transpose_times, self.size_transpose_times = (
                source.T.__matmul__,
                sizes.T.__matmul__,
            )


def share_within_cones(sizes: Vector, cones: Cones) -> Vector:
    """Give, in place, every row of a cone the largest size among them."""
    first = cones.zero + cones.nonnegative
    if first < len(sizes):
        lengths = cone_sizes(cones)
        largest = np.maximum.reduceat(sizes[first:], np.cumsum(lengths) - lengths)
        sizes[first:] = np.repeat(largest, lengths)
    return sizes


def rounding_worth(magnitudes: Magnitudes, x: Vector, y: Vector) -> float:
    """What the rounding in the rows at a point is worth in the objective, at the duals' prices."""
    program, sizes = magnitudes.program, np.abs(x)
    for link in program.links:
        sizes[link.outputs] = magnitudes.of_link(link).times(sizes[link.inputs])
    return float(np.linalg.norm(y * (abs(program.A) @ sizes)) * np.finfo(float).eps / 2)


def pull_back(program: ConeProgram, gradient: Vector) -> None:
    """Move a gradient, in place, from the outputs of links to their inputs.

    Stationarity in an output fixes the dual of its link, so no solver need report that dual.
    """
    for link in program.links:
        gradient[link.inputs] += link.matrix.T @ gradient[link.outputs]
        gradient[link.outputs] = 0.0


def pull_back_sizes(magnitudes: Magnitudes, sizes: Vector) -> None:
    """Add, in place, the size of the terms that `pull_back` adds to each input."""
    for link in magnitudes.program.links:
        sizes[link.inputs] += magnitudes.of_link(link).times(sizes[link.outputs], transposed=True)
