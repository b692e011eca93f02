"""Symmetry as the domain of the eigenvalue atoms."""

from __future__ import annotations

import numpy as np

from dcp.atoms.assertions import psd_wrap, symmetric_wrap
from dcp.atoms.shaping import diag
from dcp.expressions.arithmetic import Add, Divide, MatMul, Multiply, Negate, Plus
from dcp.expressions.atom import Composite, Elementwise
from dcp.expressions.constant import dense
from dcp.expressions.constraint import Constraint
from dcp.expressions.expression import Expression
from dcp.expressions.leaves import Leaf
from dcp.expressions.linear import Transpose

_ENTRYWISE = (Add, Negate, Multiply, Divide, Elementwise, Composite)


def symmetry_constraints(matrix: Expression) -> list[Constraint]:
    """What makes a square matrix symmetric: nothing, if its form shows that it is."""
    if is_symmetric(matrix):
        return []
    rows, columns = np.triu_indices(matrix.shape[-1], 1)
    return [matrix[..., rows, columns] == matrix[..., columns, rows]]


def is_symmetric(matrix: Expression) -> bool:
    """Whether a matrix is evidently symmetric for all values of its variables and parameters."""
    pending, seen = [matrix], set()
    while pending:
        node = pending.pop()
        if id(node) in seen or set(node.shape[-2:]) <= {1}:
            continue
        seen.add(id(node))
        if node.ndim < 2 or node.shape[-1] != node.shape[-2]:
            return False
        parts = _symmetric_if(node)
        if parts is None:
            return False
        pending += parts
    return True


def _symmetric_if(node: Expression) -> list[Expression] | None:
    """The expressions whose symmetry would prove that of a square `node`, or None."""
    if isinstance(node, symmetric_wrap | psd_wrap) or (isinstance(node, diag) and not node.k):
        return []
    if isinstance(node, Leaf):
        return [] if node.declared.mirrored or node.declared.diag else None
    if _is_data(node):
        return [] if _are_transposes(node, node) else None
    if isinstance(node, Plus) and _are_transposes(*node.args):
        return []
    if isinstance(node, _ENTRYWISE) or (isinstance(node, Transpose) and node.ndim == 2):
        return list(node.args)
    if isinstance(node, MatMul) and isinstance(node.args[0], MatMul):
        (left, middle), right = node.args[0].args, node.args[1]
        return [middle] if _are_transposes(left, right) else None
    return None


def _is_data(node: Expression) -> bool:
    return node.is_constant() and not node.parameters()


def _are_transposes(left: Expression, right: Expression) -> bool:
    if left.ndim < 2 or right.shape != (*left.shape[:-2], left.shape[-1], left.shape[-2]):
        return False
    if _is_data(left) and _is_data(right):
        first, second = dense(left.value), dense(right.value).mT
        # Equal to half the digits of a double, as in the test of definiteness.
        return np.allclose(first, second, 0, 1e-8 * np.abs(first).max(initial=0.0))
    pairs = ((left, right), (right, left))
    return left.ndim == 2 and any(isinstance(a, Transpose) and a.args[0] is b for a, b in pairs)
