"""The links as one matrix `B`, with a Gram matrix that is updated by the rows that change."""

from __future__ import annotations

import time
from collections.abc import Sequence
from itertools import pairwise
from typing import Any

import numpy as np
import scipy.sparse as sp

from dcp.cone_program import Indices, Link, Vector
from dcp.solvers.dense import sparse
from dcp.solvers.dense.blas import Array, Matrix
from dcp.solvers.dense.links import Links, Piece
from dcp.solvers.dense.tiles import add_gram_skipping_zeros
from dcp.solvers.products import Product

# Enough rows to run `syrk` at full speed, and few enough to have many empty columns in common.
# Neighbouring rows, as voxels are, have them already; a better order costs more than it saves.
_CHUNK_ROWS = 1500


class OutOfTime(Exception):
    """The deadline would pass in the middle of a step."""


class Part:
    """One link's matrix, and all that is remembered about it from one solve to the next.

    Attributes:
        source: the matrix as the program has it, by which it is known again.
        columns: the place of each of its columns among the inputs.
        tags: a random number from 0 to 1 for each row.
        weights: the weight that each row has in the Gram matrix.
        awake, working: the rows that take part in products, and the operator on them.
    """

    def __init__(self, source: Matrix, columns: Indices, tags: Vector) -> None:
        self.source, self.columns, self.tags = source, columns, tags
        self.whole = Product(source if isinstance(source, np.ndarray) else source.tocsr())
        self.weights = np.zeros(len(tags))
        self._lengths = np.zeros(0), np.zeros(0)
        self.wake(None)

    def wake(self, rows: Indices | None) -> None:
        """Confine the products to some rows, or with None to no fewer than all."""
        self.awake = slice(None) if rows is None else rows
        self.working = self.whole if rows is None else Product(self.whole.matrix[rows])

    def squared_lengths(self, weights: Vector) -> Vector:
        """The weighted sum of the squares in each row."""
        if not np.array_equal(self._lengths[0], weights):
            self._lengths = weights, self.whole.mapped(np.square, weights)
        return self._lengths[1]

    def rows(self, rows: Indices, width: int, dtype: Any) -> Array:
        """Some rows, written out over all the inputs."""
        values = self.whole.matrix[rows].astype(dtype, copy=False)
        values = values if isinstance(values, np.ndarray) else values.toarray()
        if np.array_equal(self.columns, np.arange(width)):
            return values
        widened = np.zeros((len(rows), width), dtype)
        widened[:, self.columns] = values
        return widened


class Block:
    """Maps the links' inputs to their outputs. It outlives a program, as its matrices may.

    Attributes:
        inputs, outputs: their places among the variables of the program last loaded.
        gram: the lower triangle of `B' diag(weights) B`, once it has been formed.
        rows_updated: how many rows have been put into it or taken out, over all solves.
    """

    def __init__(self) -> None:
        self._parts: list[tuple[Part, slice]] = []
        self._random = np.random.default_rng(0)
        self.gram: Array | None = None
        self.rows_updated = 0

    def load(self, links: Sequence[Link]) -> bool:
        """Take a program's links, and say whether they include all those of the last one."""
        self.inputs = inputs_of(links)
        spans = [np.arange(link.outputs.start, link.outputs.stop) for link in links]
        self.outputs = np.concatenate([np.zeros(0, np.intp), *spans])
        old, self._parts = [part for part, _ in self._parts], []
        ends = np.cumsum([0, *map(len, spans)]).tolist()
        for link, (start, stop) in zip(links, pairwise(ends), strict=True):
            columns = np.searchsorted(self.inputs, link.inputs)
            for part in old:
                if part.source is link.matrix and np.array_equal(part.columns, columns):
                    old.remove(part)
                    part.wake(None)
                    break
            else:
                part = Part(link.matrix, columns, self._random.random(stop - start))
            self._parts.append((part, slice(start, stop)))
        if old or (self.gram is not None and len(self.gram) != len(self.inputs)):
            self.gram = None
        pieces = tuple(Piece(part.whole.matrix, rows, part.columns) for part, rows in self._parts)
        self._links = Links(pieces, np.ones(len(self.outputs)), np.ones(len(self.inputs)))
        return not old

    @property
    def tags(self) -> Vector:
        """A random number for each output, which stays with its matrix and row."""
        return _joined([part.tags for part, _ in self._parts])

    @property
    def is_awake(self) -> Array:
        """Which rows take part in the products."""
        marks = np.zeros(len(self.outputs), bool)
        for part, rows in self._parts:
            marks[rows][part.awake] = True
        return marks

    def wake(self, wanted: Array) -> None:
        """Leave the other rows out of the products, where that halves the work: it takes a copy."""
        is_awake = self.is_awake
        for part, rows in self._parts:
            entries = self._links.entries[rows]
            is_enough = (is_awake[rows] >= wanted[rows]).all()
            if is_enough and 2 * entries[wanted[rows]].sum() > entries[is_awake[rows]].sum():
                continue
            repays = 2 * entries[wanted[rows]].sum() < entries.sum()
            part.wake(np.flatnonzero(wanted[rows]) if repays else None)

    def times(self, inputs: Vector, *, whole: bool = False) -> Vector:
        """`B @ inputs`; zero in the rows that are asleep, unless the `whole` is asked for."""
        outputs = np.zeros(len(self.outputs))
        for part, rows in self._parts:
            awake, product = (slice(None), part.whole) if whole else (part.awake, part.working)
            outputs[rows][awake] = product.times(inputs[part.columns])
        return outputs

    def transposed_times(self, outputs: Vector, function: np.ufunc | None = None) -> Vector:
        """`B' @ outputs`, or `function(B)' @ outputs`, for zero outputs in the rows asleep."""
        inputs = np.zeros(len(self.inputs))
        for part, rows in self._parts:
            if not (own := outputs[rows][part.awake]).any():
                continue
            if function is None:
                inputs[part.columns] += part.working.transposed_times(own)
            else:
                inputs[part.columns] += part.working.mapped(function, own, transposed=True)
        return inputs

    def squared_lengths(self, weights: Vector) -> Vector:
        """The weighted sum of the squares in each row."""
        return _joined([part.squared_lengths(weights[part.columns]) for part, _ in self._parts])

    def rows(self, rows: Indices, dtype: Any) -> Array:
        """Some rows, written out."""
        values = np.empty((len(rows), len(self.inputs)), dtype)
        for part, span in self._parts:
            if (own := (span.start <= rows) & (rows < span.stop)).any():
                values[own] = part.rows(rows[own] - span.start, len(self.inputs), dtype)
        return values

    def combined(self, weights: sp.csr_array) -> sp.csr_array:
        """`weights @ B`."""
        return self._links.combined(sparse.keep_entries(weights, weights.data != 0))

    def weigh(self, weights: Vector, dtype: Any, deadline: float) -> Array:
        """The Gram matrix for these weights, reached from the last one if that is quicker."""
        order, gram = len(self.inputs), self.gram
        change = weights - _joined([part.weights for part, _ in self._parts])
        if gram is None or gram.dtype != dtype or (change != 0).sum() >= (weights != 0).sum():
            gram, change = np.zeros((order, order), dtype, order="F"), weights
        # Until the update is whole, an interruption must leave nothing to be trusted.
        self.gram = None
        self.add(gram, change, deadline)
        for part, span in self._parts:
            part.weights = weights[span]
        self.gram = gram
        return gram

    def add(self, total: Array, weights: Vector, deadline: float) -> None:
        """Add `B' diag(weights) B` to the lower triangle of `total`."""
        for part, span in self._parts:
            for sign in (1.0, -1.0):
                own = sign * weights[span]
                changed = np.flatnonzero(own > 0)
                for start in range(0, len(changed), _CHUNK_ROWS):
                    rows = changed[start : start + _CHUNK_ROWS]
                    if time.perf_counter() > deadline:
                        raise OutOfTime
                    values = part.rows(rows, len(total), total.dtype)
                    values *= np.sqrt(own[rows, None]).astype(total.dtype)
                    add_gram_skipping_zeros(total, values, sign)
                    self.rows_updated += len(rows)


def inputs_of(links: Sequence[Link]) -> Indices:
    """The variables that are an input of any link."""
    return np.unique(np.concatenate([np.zeros(0, np.intp), *(link.inputs for link in links)]))


def _joined(vectors: list[Vector]) -> Vector:
    return np.concatenate([np.zeros(0), *vectors])
