"""Limits on what a file may ask of us, and the guard that turns a damaged file into one line."""

from __future__ import annotations

import math
import os
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path

from planning.errors import InputError
from planning.memory import check_memory
from planning.model.values import shape_text

# Each is many times what a real case needs, and little enough for a laptop to refuse at once.
MAX_DOCUMENT_BYTES = 2_000_000
MAX_TEXT_MATRIX_BYTES = 2_000_000_000
MAX_UNPACKED_WORKBOOK_BYTES = 50_000_000
MAX_DEPTH = 32
MAX_VALUES = 200_000
MAX_TABLE_ROWS = 10_000
MAX_TABLE_COLUMNS = 200
MAX_AXIS = 200_000_000
MAX_EMPTY_AXIS = 20_000_000
MAX_STRUCTURES = 1000

# Deflate, which zip, HDF5 and MAT files all use, cannot pack tighter than this.
MAX_DEFLATE_RATIO = 1032

FilePath = str | os.PathLike[str]


def check_shape(shape: Sequence[int], what: str) -> None:
    """Refuse a shape that no real case has. A sparse matrix can claim one in a few bytes."""
    if any(not 0 <= length <= MAX_AXIS for length in shape):
        raise InputError(
            f"{what} claims a size of {shape_text(shape)}, "
            f"past the limit of {MAX_AXIS:,} rows or columns"
        )


def check_sparse(shape: Sequence[int], entries: int) -> None:
    """Refuse a matrix so empty that its size must be wrong; indexing it would take much memory."""
    if max(shape) > MAX_EMPTY_AXIS + 100 * entries:
        raise InputError(
            f"the matrix claims a size of {shape_text(shape)} but has only {entries:,} entries; "
            "check its header"
        )


def check_grid(shape: Sequence[int], what: str) -> None:
    """Refuse a grid, which a few numbers can describe, before it is laid out."""
    count = math.prod(shape)
    if min(shape) < 1 or count > MAX_AXIS:
        raise InputError(f"{what} claims {shape_text(shape)} voxels; a grid has 1 to {MAX_AXIS:,}")
    check_memory(8 * count, f"{what}, a grid of {shape_text(shape)} voxels,")


def check_structures(count: int, what: str) -> None:
    """Refuse more structures than any patient has."""
    if count > MAX_STRUCTURES:
        raise InputError(f"{what} has {count:,} structures, past the limit of {MAX_STRUCTURES:,}")


def existing_file(path: FilePath) -> Path:
    """`path` with `~` expanded, if it is a file with something in it."""
    file = Path(os.path.expanduser(path))
    with reading(file, "file"):
        if file.is_dir():
            raise InputError(f"{file} is a folder, where a file is needed")
        if not file.exists():
            raise InputError(f"{file}: no such file")
        if not file.is_file():
            raise InputError(f"{file} is not an ordinary file; save its content to one")
        if file.stat().st_size == 0:
            raise InputError(f"{file} is empty")
    return file


def first_bytes(path: Path, count: int = 520) -> bytes:
    """The start of a file, by which its format is known."""
    with reading(path, "file"), path.open("rb") as stream:
        return stream.read(count)


@contextmanager
def reading(path: FilePath, kind: str) -> Iterator[None]:
    """Report whatever a parser raises on a damaged file as one line that names the file."""
    try:
        yield
    except InputError:
        raise
    except PermissionError as error:
        raise InputError(f"{path}: no permission to read it") from error
    except MemoryError as error:
        raise InputError(f"{path}: not enough memory to read this {kind}") from error
    except Exception as error:  # Parsers raise nearly every built-in type on corrupt bytes.
        detail = " ".join(str(error).split())[:120] or type(error).__name__
        raise InputError(
            f"{path} is truncated or not a valid {kind} ({detail}); save or copy it again"
        ) from error
