"""Open a MAT file of any version from 5 to 7.3."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

import h5py

from planning.errors import InputError
from planning.formats.containers import hdf5, limits, mat5
from planning.formats.containers.matvalues import Variables

_HDF5_MARK = b"\x89HDF\r\n\x1a\n"


def is_mat(start: bytes) -> bool:
    """Whether a file that starts so is a MAT file, or plain HDF5, which reads the same way."""
    return start.startswith((b"MATLAB ", _HDF5_MARK)) or start[124:128] in (b"\0\1IM", b"\1\0MI")


@contextmanager
def open_mat(file: Path) -> Iterator[Variables]:
    """The file's variables. Damage that is met inside the block becomes an `InputError`."""
    start = limits.first_bytes(limits.existing_file(file))
    if not is_mat(start):
        raise InputError(f"{file} is not a MAT file of version 5 to 7.3; save it again with -v7")
    with limits.reading(file, "MAT file"):
        if start.startswith((b"MATLAB 7.3", _HDF5_MARK)) or start[512:] == _HDF5_MARK:
            with h5py.File(file, "r") as container:
                yield hdf5.read_variables(container, str(file))
        else:
            if len(start) < 128:
                raise ValueError("the header is cut short")
            with file.open("rb") as stream:
                yield mat5.read_variables(stream, file)
