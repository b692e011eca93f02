"""MATLAB's values in Python, the same for every version of its file format.

Numbers are arrays in MATLAB's shape, text is `str`, a sparse matrix is CSC, a struct is a
`Struct`, and cell and struct arrays are object arrays.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import cache
from typing import Any

import numpy as np
from scipy import sparse

from planning.errors import InputError
from planning.formats.containers import limits


class Struct(Mapping[str, Any]):
    """Fields that are decoded when first used."""

    def __init__(self, loaders: Mapping[str, Callable[[], Any]]) -> None:
        self._loaders = loaders
        self._values: dict[str, Any] = {}

    def __getitem__(self, name: str) -> Any:
        if name not in self._values:
            self._values[name] = self._loaders[name]()
        return self._values[name]

    def __contains__(self, name: object) -> bool:
        return name in self._loaders

    def __iter__(self) -> Iterator[str]:
        return iter(self._loaders)

    def __len__(self) -> int:
        return len(self._loaders)

    def get(self, name: str, default: Any = None) -> Any:
        # The inherited one would take a KeyError from a damaged field for an absent field.
        if name not in self._loaders:
            return default
        return self[name]


class Variables(Struct):
    """A file's variables, and a function that loads the store of its objects' properties."""

    def __init__(
        self, loaders: Mapping[str, Callable[[], Any]], object_store: Callable[[], Any]
    ) -> None:
        super().__init__(loaders)
        self.object_store = cache(object_store)


@dataclass(frozen=True)
class MatObject:
    """An instance of a class, or another value that is not plain data."""

    class_name: str
    content: Callable[[], Any] = tuple


def check_depth(depth: int, what: str) -> None:
    """Refuse nesting past the limit, which also ends a cycle of references."""
    if depth > limits.MAX_DEPTH:
        raise InputError(f"{what} is nested past the limit of {limits.MAX_DEPTH} levels")


def cells(values: Sequence[Any], shape: Sequence[int]) -> np.ndarray:
    """An object array from values in MATLAB's order."""
    return np.fromiter(values, object, len(values)).reshape(shape, order="F")


def sparse_columns(
    values: np.ndarray, rows: np.ndarray, starts: np.ndarray, shape: Sequence[int]
) -> sparse.csc_array:
    """A CSC matrix whose indices have been checked, since SciPy's kernels trust them."""
    count = int(starts[-1])
    if values.dtype not in (np.bool_, np.float32):
        values = values.astype(np.float64, copy=False)
    matrix = sparse.csc_array((values[:count], rows[:count], starts), shape=tuple(shape))
    check_indices(matrix)
    return matrix


def check_indices(matrix: Any) -> None:
    """Raise ValueError if a compressed sparse matrix points outside itself."""
    if np.any(matrix.indptr[1:] < matrix.indptr[:-1]):
        raise ValueError("a sparse matrix's index pointers are out of order")
    matrix.check_format(full_check=True)


def items(value: Any) -> list[Any]:
    """The members of a cell or struct array; a lone value as a list of one; [] for nothing."""
    if isinstance(value, np.ndarray) and (value.dtype == object or value.size == 0):
        return list(value.ravel(order="F"))
    return [] if value is None else [value]


def first(value: Any) -> Any:
    """The first member of a cell, however nested, or the value itself. None if it is empty."""
    while isinstance(value, np.ndarray) and (value.dtype == object or value.size == 0):
        value = value.flat[0] if value.size else None
    return value


def field(value: Any, *names: str) -> Any:
    """`value.a.b`, or None if any step is missing or empty."""
    for name in names:
        value = first(value)
        value = value.get(name) if isinstance(value, Struct) else None
    return None if isinstance(value, np.ndarray) and value.size == 0 else value


def vector(value: Any) -> np.ndarray | None:
    """A numeric value, or the first one in a cell, as flat doubles. None if it is not numeric."""
    value = first(value)
    if not isinstance(value, np.ndarray):
        return None
    return value.ravel(order="F").astype(np.float64, copy=False)


def number(value: Any) -> float | None:
    """The first number of a numeric value, or None."""
    values = vector(value)
    return None if values is None else float(values[0])


def string(value: Any) -> str:
    """A text value, or '' if it is not text."""
    value = first(value)
    return value.strip() if isinstance(value, str) else ""
