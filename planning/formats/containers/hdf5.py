"""HDF5 datasets read within limits, and MATLAB's version 7.3 format, which is built on them."""

from __future__ import annotations

from collections.abc import Callable
from functools import partial
from typing import Any

import h5py
import numpy as np

from planning.errors import InputError
from planning.formats.containers import limits
from planning.formats.containers.matvalues import (
    MatObject,
    Struct,
    Variables,
    cells,
    check_depth,
    sparse_columns,
)
from planning.memory import check_memory, size_text
from planning.model.values import shape_text

_OBJECT_STORE = "#subsystem#/MCOS"
_UNSTORED_BYTES = 128_000_000  # A dataset that is all fill value needs no storage.


def member(group: h5py.Group, name: str, what: str) -> Any:
    """A member of a group. Links are not followed, since they can lead to other files."""
    for step in name.strip("/").split("/"):
        link = group.get(step, getlink=True) if isinstance(group, h5py.Group) else None
        if not isinstance(link, h5py.HardLink):
            raise InputError(f"{what} has no dataset {name!r}")
        group = group[step]
    return group


def read_dataset(dataset: h5py.Dataset, what: str) -> np.ndarray:
    """All of a dataset, unless it claims more than the file can hold or memory allows."""
    if dataset.external or dataset.is_virtual:
        raise InputError(f"{what} keeps its values in another file, which is not supported")
    size = dataset.size * dataset.dtype.itemsize
    if size > 1_000_000:  # A smaller one is harmless, and a file may have thousands.
        check_memory(size, f"{what}, of {shape_text(dataset.shape)},")
        if size > _UNSTORED_BYTES + dataset.id.get_storage_size() * limits.MAX_DEFLATE_RATIO:
            raise InputError(f"{what} claims {size_text(size)} that the file does not hold")
    return np.asarray(dataset[()])


def read_variables(file: h5py.File, source: str) -> Variables:
    """The variables of an open MAT file of version 7.3."""
    decoder = _Decoder(file, source)
    return Variables(decoder.loaders(file, 0), decoder.object_store)


class _Decoder:
    def __init__(self, file: h5py.File, source: str) -> None:
        self.file = file
        self.source = source
        self.references = 0

    def object_store(self) -> Any:
        if _OBJECT_STORE not in self.file:
            return None
        return self.dataset(member(self.file, _OBJECT_STORE, self.source), 0)

    def loaders(self, group: h5py.Group, depth: int) -> dict[str, Callable[[], Any]]:
        names = [name for name in group if not name.startswith("#")]
        return {name: partial(self.child, group, name, depth + 1) for name in names}

    def child(self, group: h5py.Group, name: str, depth: int) -> Any:
        return self.value(member(group, name, self.source), depth)

    def follow(self, reference: h5py.Reference, depth: int) -> Any:
        return self.value(self.file[reference], depth)

    def array(self, dataset: h5py.Dataset) -> np.ndarray:
        if dataset.dtype == object:
            self.references += dataset.size
            if self.references > limits.MAX_VALUES:
                raise InputError(f"{self.source} is past the limit of {limits.MAX_VALUES:,} cells")
        return read_dataset(dataset, f"{self.source}: an array").T  # HDF5 reverses the axes.

    def value(self, node: Any, depth: int) -> Any:
        check_depth(depth, self.source)
        if "MATLAB_object_decode" in node.attrs:
            content = tuple if isinstance(node, h5py.Group) else partial(self.array, node)
            return MatObject(_class_of(node), content)
        if isinstance(node, h5py.Group):
            return self.sparse(node) if "MATLAB_sparse" in node.attrs else self.structs(node, depth)
        return self.dataset(node, depth)

    def dataset(self, node: h5py.Dataset, depth: int) -> Any:
        kind = _class_of(node)
        if node.attrs.get("MATLAB_empty"):
            return "" if kind == "char" else np.empty((0, 0))
        array = self.array(node)
        if array.dtype == object:
            return cells([self.follow(r, depth + 1) for r in array.ravel(order="F")], array.shape)
        if kind == "char":
            rows = [r.astype("<u2").tobytes().decode("utf-16-le") for r in np.atleast_2d(array)]
            return rows[0] if len(rows) == 1 else cells([r.rstrip() for r in rows], (len(rows), 1))
        if array.dtype.kind not in "biuf":
            return MatObject("complex")
        return array.astype(bool) if kind == "logical" else array

    def sparse(self, group: h5py.Group) -> Any:
        values, rows, starts = (
            self.array(member(group, name, self.source)).ravel() if name in group else np.zeros(0)
            for name in ("data", "ir", "jc")
        )
        shape = (int(group.attrs["MATLAB_sparse"]), len(starts) - 1)
        limits.check_shape(shape, f"{self.source}: a sparse matrix")
        if len(rows) and rows.max() >= shape[0]:
            raise ValueError("a sparse matrix's row index is out of range")
        index = np.int32 if len(rows) < 2**31 else np.int64
        return sparse_columns(values, rows.astype(index), starts.astype(index), shape)

    def structs(self, group: h5py.Group, depth: int) -> Any:
        # A struct array holds each field as references which, unlike a cell, have no class.
        nodes = {name: member(group, name, self.source) for name in group}
        if not nodes or any(_class_of(n) or _is_plain(n) for n in nodes.values()):
            return Struct(self.loaders(group, depth))
        columns = {name: self.array(node) for name, node in nodes.items()}
        shape = next(iter(columns.values())).shape
        structs = [
            Struct({name: partial(self.follow, ref, depth + 1) for name, ref in row})
            for references in zip(*(c.ravel(order="F") for c in columns.values()), strict=True)
            for row in [zip(columns, references, strict=True)]
        ]
        return cells(structs, shape)


def _is_plain(node: Any) -> bool:
    return isinstance(node, h5py.Group) or node.dtype != object


def _class_of(node: Any) -> str:
    kind = node.attrs.get("MATLAB_class", b"")
    return kind.decode() if isinstance(kind, bytes) else str(kind)
