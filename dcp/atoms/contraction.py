"""Einstein summation, as a sequence of matrix products."""

from __future__ import annotations

import math
import re
from collections import Counter
from typing import Any, NamedTuple

import numpy as np

from dcp.atoms.shaping import reshape, transpose
from dcp.expressions import shapes
from dcp.expressions.arithmetic import MatMul, Multiply
from dcp.expressions.atom import composite
from dcp.expressions.constant import as_expression
from dcp.expressions.expression import Expression
from dcp.expressions.linear import Sum
from dcp.messages import Message

__all__ = ["einsum"]

Labels = list[str]


class Operand(NamedTuple):
    """An array with a distinct label on each axis."""

    array: Expression
    labels: Labels

    def arranged(self, *groups: Labels) -> Expression:
        """The array with one axis for each group of labels."""
        order = [self.labels.index(label) for group in groups for label in group]
        lengths = dict(zip(self.labels, self.array.shape, strict=True))
        shape = [math.prod(lengths[label] for label in group) for group in groups]
        return reshape(transpose(self.array, order), shape, "C")

    def summed_to(self, needed: set[str]) -> Operand:
        """The sum over all labels that are not needed."""
        axes = tuple(i for i, label in enumerate(self.labels) if label not in needed)
        kept = [label for label in self.labels if label in needed]
        return Operand(Sum(self.array, axes), kept) if axes else self


@composite
def einsum(subscripts: str, *exprs: Any, optimize: Any = "greedy") -> Expression:
    """`numpy.einsum`, with the order of products chosen by `optimize`. One operand may vary."""
    arrays = [as_expression(each) for each in exprs]
    try:
        stand_ins = [shapes.hollow(array.shape) for array in arrays]
        path = np.einsum_path(subscripts, *stand_ins, optimize=optimize)[0][1:]
        inputs, output = _parse(subscripts, arrays)
    except (ValueError, IndexError, KeyError) as error:
        found = [array.shape for array in arrays]
        raise ValueError(
            Message(
                "Cannot apply einsum {subscripts!r} to {found}: {error}",
                subscripts=subscripts,
                found=found,
                error=error,
            )
        ) from None
    lengths: dict[str, int] = {}
    for labels, array in zip(inputs, arrays, strict=True):
        for label, length in zip(labels, array.shape, strict=True):
            lengths[label] = length if lengths.get(label, 1) == 1 else lengths[label]
    operands = [_operand(*pair, lengths) for pair in zip(arrays, inputs, strict=True)]
    for step in path:
        group = [operands.pop(position) for position in sorted(step, reverse=True)]
        while len(group) > 1:
            needed = set(output).union(*(each.labels for each in operands + group[2:]))
            group[:2] = [_contract(group[0], group[1], needed, lengths)]
        operands += group
    return operands[0].summed_to(set(output)).arranged(*([label] for label in output))


def _parse(subscripts: str, arrays: list[Expression]) -> tuple[list[Labels], Labels]:
    """The labels of each operand and of the result. Axes under `...` are numbered from the end."""
    left, arrow, right = subscripts.replace(" ", "").partition("->")

    def expand(term: str, ndim: int) -> Labels:
        before, _, after = term.partition("...")
        return [*before, *map(str, range(ndim - len(before) - len(after), 0, -1)), *after]

    inputs = [expand(term, a.ndim) for term, a in zip(left.split(","), arrays, strict=True)]
    uses = Counter(label for labels in inputs for label in labels)
    unnamed = sum(label.isdigit() for label in uses)
    if not arrow:
        right = "..." + "".join(sorted(a for a in uses if uses[a] == 1 and a.isalpha()))
    if unnamed and "..." not in right:
        raise ValueError("the result needs a ... for the axes that have no label.")
    return inputs, expand(right, unnamed + len(re.sub(r"\W", "", right)))


def _operand(array: Expression, labels: Labels, lengths: dict[str, int]) -> Operand:
    """Takes the diagonal where a label is repeated, and drops the axes that only broadcast."""
    full = [length == lengths[label] for label, length in zip(labels, array.shape, strict=True)]
    kept = list(dict.fromkeys(label for label, on in zip(labels, full, strict=True) if on))
    if kept == labels:
        return Operand(array, labels)
    grids = dict(zip(kept, np.ix_(*(np.arange(lengths[label]) for label in kept)), strict=True))
    key = tuple(grids[label] if on else 0 for label, on in zip(labels, full, strict=True))
    return Operand(array[key], kept)


def _contract(left: Operand, right: Operand, needed: set[str], lengths: dict[str, int]) -> Operand:
    left, right = left.summed_to(needed | {*right.labels}), right.summed_to(needed | {*left.labels})
    shared = [label for label in left.labels if label in right.labels]
    batch = [label for label in shared if label in needed]
    inner = [label for label in shared if label not in needed]
    rows = [label for label in left.labels if label not in shared]
    columns = [label for label in right.labels if label not in shared]
    stacks = [batch] if batch else []
    factors = left.arranged(*stacks, rows, inner), right.arranged(*stacks, inner, columns)
    product = MatMul(*factors) if inner else Multiply(*factors)
    labels = batch + rows + columns
    return Operand(reshape(product, [lengths[label] for label in labels], "C"), labels)
