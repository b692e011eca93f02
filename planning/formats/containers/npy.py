"""NumPy's .npy format, read without trusting its header."""

import math
from typing import IO

import numpy as np
from numpy.lib import format as npy

from planning.errors import InputError
from planning.memory import check_memory, size_text
from planning.model.values import shape_text


def read_npy(stream: IO[bytes], size: int, what: str) -> np.ndarray:
    """The array in a stream of `size` bytes. NumPy would allocate whatever the header claims."""
    is_first = npy.read_magic(stream) == (1, 0)
    shape, _, dtype = (npy.read_array_header_1_0 if is_first else npy.read_array_header_2_0)(stream)
    if dtype.hasobject:
        raise InputError(
            f"{what} holds pickled objects, which are not safe to load; "
            "save plain numbers, and a sparse matrix with scipy.sparse.save_npz"
        )
    claimed = math.prod(shape) * dtype.itemsize
    if claimed > size - stream.tell():
        raise InputError(
            f"{what} is truncated or corrupt: its header claims {shape_text(shape)} values "
            f"({size_text(claimed)}), but it has {size_text(size)}"
        )
    check_memory(claimed, what)
    stream.seek(0)
    array = npy.read_array(stream, allow_pickle=False)
    return array.astype(array.dtype.newbyteorder("="), copy=False)
