"""Pieces that many graph implementations share."""

from __future__ import annotations

import math
from collections.abc import Sequence
from fractions import Fraction
from functools import lru_cache
from typing import Any

import numpy as np

from dcp.atoms.shaping import concatenate, reshape, transpose
from dcp.cone_program import Cone
from dcp.expressions import rules
from dcp.expressions.atom import Reduction
from dcp.expressions.cones import ConeConstraint, PowCone3D
from dcp.expressions.constant import Constant
from dcp.expressions.constraint import Constraint, Placement
from dcp.expressions.expression import Expression
from dcp.expressions.leaves import Variable
from dcp.expressions.shapes import Shape
from dcp.messages import Message
from dcp.towers import Tower, tower


def spread(atom: Reduction, t: Expression) -> Expression:
    """`t`, which has the atom's shape, in a shape that broadcasts against the atom's argument."""
    if atom.keepdims or not t.shape or atom.axes == tuple(range(len(atom.axes))):
        return t
    return reshape(t, atom.kept_shape, "C")


def gathered(atom: Reduction) -> Expression:
    """The argument in shape `(count, *atom.shape)`, with the reduced axes joined by columns."""
    x = atom.args[0]
    order = [*atom.axes[::-1], *(i for i in range(x.ndim) if i not in atom.axes)]
    if order != sorted(order):
        x = transpose(x, order)
    shape = (atom.count, *atom.shape)
    return x if x.shape == shape else reshape(x, shape, "C")


def refuse_empty(atom: Reduction) -> None:
    """For reductions that have no value on no entries."""
    if not atom.count:
        raise ValueError(
            Message(
                "{atom} has no value: there are no entries to reduce in shape "
                "{atom.args[0].shape}.",
                atom=atom,
            )
        )


class RotatedCone(ConeConstraint):
    """`x**2 <= a * b` with `a, b >= 0`; if `summed`, the squares are added along the first axis.

    It is the second-order cone `norm([a - b, 2 * x]) <= a + b`, laid out without further nodes.
    """

    __slots__ = ("length",)
    cone = Cone.SECOND_ORDER
    needs = (rules.AFFINE,) * 5

    def __init__(self, x: Expression, a: Expression, b: Expression, summed: bool = False) -> None:
        self.length = x.shape[0] + 2 if summed else 3
        self._hold(x.shape[1:] if summed else x.shape, a, b, a, b, x)

    def layout(self) -> tuple[int, list[Placement]]:
        return _rotated_layout(self.shape, self.args[4].shape, self.length)

    def cone_data(self) -> list[Any]:
        return [self.length] * self.size


@lru_cache(maxsize=16)
def _rotated_layout(shape: Shape, tails: Shape, length: int) -> tuple[int, list[Placement]]:
    rows = np.arange(math.prod(shape) * length).reshape(-1, length).T
    first, second, rest = rows[0].reshape(shape), rows[1].reshape(shape), rows[2:].reshape(tails)
    return rows.size, [(first, 1.0), (first, 1.0), (second, 1.0), (second, -1.0), (rest, 2.0)]


@lru_cache(maxsize=64)
def _tower_for(weights: tuple[float, ...], max_denom: int) -> Tower | None:
    """The tower for the least whole numbers in the ratios of `weights`, unless they are large."""
    largest, common, ratios = max(weights), 1, {}
    for weight in set(weights):
        ratio = ratios[weight] = Fraction(weight / largest).limit_denominator(max(max_denom, 1))
        common = math.lcm(common, ratio.denominator)
        # The tolerance, 45 units in the last place, allows only for the weights' rounding.
        if common > max_denom or not math.isclose(ratio, weight / largest, rel_tol=1e-14):
            return None
    numbers = {weight: int(ratio * common) for weight, ratio in ratios.items()}
    return tower([numbers[weight] for weight in weights])


def below_mean(
    z: Expression,
    pair: Sequence[Expression],
    weights: Sequence[float],
    max_denom: int,
    signed: bool = False,
) -> list[Constraint]:
    """`z` is at most the weighted geometric mean of two nonnegative factors, entry by entry.

    Args:
        z: if `signed`, its absolute value is bounded; otherwise it may be held nonnegative.
        pair: the factors, which broadcast to `z`.
        weights: positive, one for each factor.
        max_denom: a ratio of weights with no larger denominator gets second-order cones, which
            are then exact. Any other gets a power cone.
    """
    means = _tower_for(tuple(weights), max_denom)
    if means is None:
        return [PowCone3D(pair[0], pair[1], z, weights[0] / sum(weights))]
    top = Variable(z.shape) if signed and means.top_is_factor else z
    cones: list[Constraint] = [] if top is z else [z <= top, -top <= z]
    nodes = [*pair, top, *(Variable(z.shape) for _ in range(means.added))]
    return cones + [RotatedCone(*(nodes[i] for i in cone)) for cone in zip(*means, strict=True)]


def below_mean_of_rows(
    z: Expression, factors: Expression, weights: Any, max_denom: int
) -> list[Constraint]:
    """`below_mean` of any number of factors along the first axis, with all cones in one step."""
    means = _tower_for(tuple(weights.tolist()), max_denom)
    if means is None:
        return power_tree(z, factors, Constant(np.reshape(weights, (-1, *[1] * z.ndim))))
    added = [Variable((means.added, *z.shape))] if means.added else []
    nodes = concatenate([factors, z[None], *added])
    return [RotatedCone(nodes[means.mean], nodes[means.left], nodes[means.right])]


def power_tree(z: Expression, factors: Expression, weights: Expression) -> list[Constraint]:
    """`abs(z)` is at most the weighted geometric mean along the first axis, by power cones."""
    cones: list[Constraint] = []
    while factors.shape[0] > 2:
        half = factors.shape[0] // 2
        means = Variable((half, *z.shape))
        joint = weights[:half] + weights[half : 2 * half]
        alpha = weights[:half] / joint
        cones.append(PowCone3D(factors[:half], factors[half : 2 * half], means, alpha))
        factors = concatenate([means, factors[2 * half :]])
        weights = concatenate([joint, weights[2 * half :]])
    return [*cones, PowCone3D(factors[0], factors[1], z, weights[0] / weights.sum(0))]
