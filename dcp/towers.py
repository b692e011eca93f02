"""A weighted geometric mean as a tower of geometric means of two things."""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray


class Tower(NamedTuple):
    """Inequalities `mean**2 <= left * right`, each of which is one second-order cone.

    The entries number the nodes. With k factors, nodes 0 to k - 1 are the factors, node k is the
    top, and the others are new variables. The last inequality is that of the top.
    """

    mean: NDArray[np.intp]
    left: NDArray[np.intp]
    right: NDArray[np.intp]

    @property
    def added(self) -> int:
        """The number of new variables."""
        return len(self.mean) - 1

    @property
    def top_is_factor(self) -> bool:
        """Whether the top also stands on a right-hand side, which holds it nonnegative."""
        return self.mean[-1] in self.left or self.mean[-1] in self.right


def tower(weights: Sequence[int]) -> Tower:
    """Bound the top by the geometric mean of two or more factors, with positive whole weights.

    Further factors that equal a mean leave it unchanged, so the top joins the factors, with the
    weight that makes the total a power of two. Each round then pairs off the nodes of odd weight,
    puts a new node below the mean of each pair, and halves all weights, until one pair is left.
    """
    top, total = len(weights), sum(weights)
    left_over = np.array([*weights, (1 << (total - 1).bit_length()) - total])
    paired = []
    while left_over.sum() > 1:
        paired.append(np.flatnonzero(left_over % 2))
        left_over = np.append(left_over // 2, np.ones(len(paired[-1]) // 2, int))
    nodes = np.concatenate(paired)
    return Tower(np.append(np.arange(top + 1, len(left_over) - 1), top), nodes[::2], nodes[1::2])
