"""The MAT-file format of MATLAB 5 to 7.2.

`scipy.io.loadmat` trusts the sizes and type codes in a file, so a damaged one can crash the
process or exhaust its memory. Here each is checked against the bytes that are really there, and
a variable or field is decoded only when it is used.
"""

from __future__ import annotations

import math
import struct
import zlib
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any, BinaryIO

import numpy as np

from planning.formats.containers import limits
from planning.formats.containers.matvalues import (
    MatObject,
    Struct,
    Variables,
    cells,
    check_depth,
    field,
    sparse_columns,
)
from planning.memory import check_memory, size_text

# The sizes and codes are those of MathWorks' "MAT-File Format".
_HEADER_BYTES = 128
_MATRIX, _COMPRESSED = 14, 15
_CELL, _STRUCT, _CHAR, _SPARSE, _OPAQUE = 1, 2, 4, 5, 17
_STORED = {1: "i1", 2: "u1", 3: "i2", 4: "u2", 5: "i4", 6: "u4", 7: "f4", 9: "f8", 12: "i8"}
_STORED |= {13: "u8", 16: "u1", 17: "u2", 18: "u4"}
_UTF8 = 16
_NUMERIC = dict(enumerate(["f8", "f4", "i1", "u1", "i2", "u2", "i4", "u4", "i8", "u8"], start=6))
_LOGICAL, _COMPLEX = 0x200, 0x800
_CHUNK = 1 << 20


@dataclass(frozen=True)
class _Element:
    kind: int
    data: memoryview
    order: str

    def numbers(self) -> np.ndarray:
        if self.kind not in _STORED:
            raise ValueError(f"unknown data type {self.kind}")
        return np.frombuffer(self.data, self.order + _STORED[self.kind])

    def children(self, whole: bool = True) -> Iterator[_Element]:
        """The elements inside this one. Unless `whole`, its data may stop early."""
        at = 0
        while at + 8 <= len(self.data):
            kind, size = struct.unpack_from(self.order + "II", self.data, at)
            if kind >> 16:  # Up to four bytes share the tag's eight.
                kind, size, start, at = kind & 0xFFFF, kind >> 16, at + 4, at + 8
            else:
                start, at = at + 8, at + 8 + size + -size % 8
            if whole and start + size > len(self.data):
                raise ValueError("an element claims more bytes than there are")
            yield _Element(kind, self.data[start : start + size], self.order)


def read_variables(stream: BinaryIO, file: Path) -> Variables:
    """The variables of an open file, which must stay open while they are used."""
    order = "<" if stream.read(_HEADER_BYTES)[-2:] == b"IM" else ">"
    end, at = file.stat().st_size, _HEADER_BYTES
    loaders: dict[str, Callable[[], Any]] = {}
    while at < end:
        stream.seek(at)
        kind, size = struct.unpack(order + "II", stream.read(8))
        if kind not in (_MATRIX, _COMPRESSED):
            raise ValueError(f"no variable starts at byte {at}")
        if at + 8 + size > end:
            raise ValueError(f"the file ends {size_text(at + 8 + size - end)} early")
        start = stream.read(min(size, 4096))
        if kind == _COMPRESSED:
            start = zlib.decompressobj().decompress(start, 1024)[8:]
        name = _name(_Element(_MATRIX, memoryview(start), order))
        loaders[name] = partial(_load, stream, at, order, f"{file}: the variable {name!r}")
        at += 8 + size
    nameless = loaders.pop("", None)
    return Variables(loaders, partial(_object_store, nameless, order, str(file)))


def _object_store(load: Callable[[], Any] | None, order: str, what: str) -> Any:
    """The nameless variable's bytes are a short header and a struct, with the store in a field."""
    if load is None:
        return None
    inner = next(_Element(_MATRIX, memoryview(load().tobytes())[8:], order).children())
    wrapper = field(_value(inner, what, 0), "MCOS")
    return wrapper.content() if isinstance(wrapper, MatObject) else None


def _name(matrix: _Element) -> str:
    parts = matrix.children(whole=False)
    if next(parts).numbers()[0] & 0xFF != _OPAQUE:
        next(parts)
    return bytes(next(parts).data).decode("latin-1")


def _load(stream: BinaryIO, at: int, order: str, what: str) -> Any:
    stream.seek(at)
    kind, size = struct.unpack(order + "II", stream.read(8))
    if kind == _COMPRESSED:
        data = _inflate(stream, size, order, what)
    else:
        check_memory(size, what)
        data = np.fromfile(stream, np.uint8, size).data
    return _value(_Element(_MATRIX, data, order), what, 0)


def _inflate(stream: BinaryIO, packed: int, order: str, what: str) -> memoryview:
    start, inflater = stream.tell(), zlib.decompressobj()
    tag = zlib.decompressobj().decompress(stream.read(min(packed, 4096)), 8)
    size = 8 + struct.unpack(order + "II", tag)[1]
    if size > packed * limits.MAX_DEFLATE_RATIO:
        raise ValueError("a variable claims more bytes than there are")
    check_memory(size, what)
    buffer, filled = np.empty(size, np.uint8).data, 0
    stream.seek(start)
    for offset in range(0, packed, _CHUNK):
        piece = inflater.decompress(stream.read(min(_CHUNK, packed - offset)), size - filled + 1)
        if filled + len(piece) > size:
            raise ValueError("a variable is longer than it claims")
        buffer[filled : filled + len(piece)] = piece
        filled += len(piece)
    if filled < size or not inflater.eof:
        raise ValueError("a variable is shorter than it claims")
    return buffer[8:]


def _value(matrix: _Element, what: str, depth: int) -> Any:
    check_depth(depth, what)
    if matrix.kind != _MATRIX:
        raise ValueError("an array is missing")
    if not matrix.data:
        return np.empty((0, 0))
    parts = matrix.children()
    flags = int(next(parts).numbers()[0])
    kind = flags & 0xFF
    if kind == _OPAQUE:
        _, _, name, content, *_ = parts
        return MatObject(bytes(name.data).decode("latin-1"), partial(_value, content, what, depth))
    shape = tuple(int(length) for length in next(parts).numbers()[:64])
    limits.check_shape(shape, what)
    next(parts)  # The name, which only variables have.
    if flags & _COMPLEX:
        return MatObject("complex")
    if kind in _NUMERIC:
        stored = next(parts).numbers().reshape(shape, order="F")
        dtype = np.dtype(bool if flags & _LOGICAL else _NUMERIC[kind])
        if stored.size > _CHUNK:
            check_memory(stored.size * dtype.itemsize, what)
        return stored.astype(dtype, copy=False)
    if kind == _SPARSE:
        return _sparse(list(parts), shape, bool(flags & _LOGICAL))
    if kind == _CHAR:
        return _text(next(parts, None), shape)
    if kind == _CELL:
        return cells([_value(part, what, depth + 1) for part in _counted(parts)], shape)
    if kind == _STRUCT:
        return _structs(parts, shape, what, depth)
    return MatObject("object")


def _counted(parts: Iterator[_Element]) -> Iterator[_Element]:
    for count, part in enumerate(parts):
        if count == limits.MAX_VALUES:
            raise ValueError(f"a cell or struct array is past the limit of {count:,} values")
        yield part


def _sparse(parts: list[_Element], shape: tuple[int, ...], logical: bool) -> Any:
    rows, starts = parts[0].numbers(), parts[1].numbers()
    # MATLAB tags the one-byte values of a logical matrix as doubles, so they are not read.
    values = np.ones(len(rows), bool) if logical else parts[2].numbers()
    return sparse_columns(values, rows, starts, shape)


def _text(part: _Element | None, shape: tuple[int, ...]) -> Any:
    if part is None or not part.data:
        return ""
    if part.kind == _UTF8:
        text = bytes(part.data).decode("utf-8", "replace")
    else:
        text = part.numbers().astype("<u2").tobytes().decode("utf-16-le", "replace")
    if not 1 < shape[0] <= len(text):
        return text
    return cells([text[row :: shape[0]].rstrip() for row in range(shape[0])], (shape[0], 1))


def _structs(parts: Iterator[_Element], shape: tuple[int, ...], what: str, depth: int) -> Any:
    width = max(int(next(parts).numbers()[0]), 1)
    packed = bytes(next(parts).data)
    starts = range(0, min(len(packed), width * limits.MAX_VALUES), width)
    names = [packed[at : at + width].split(b"\0")[0].decode("latin-1") for at in starts]
    if not names:
        return Struct({})
    loaders = [partial(_value, part, what, depth + 1) for part in _counted(parts)]
    if len(loaders) != math.prod(shape) * len(names):
        raise ValueError("a struct has the wrong number of fields")
    structs = [
        Struct(dict(zip(names, loaders[at : at + len(names)], strict=True)))
        for at in range(0, len(loaders), len(names))
    ]
    return structs[0] if len(structs) == 1 else cells(structs, shape)
