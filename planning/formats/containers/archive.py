"""The container of saved plans: a ZIP file of JSON and ``.npy`` arrays, with no pickle.

docs/outputs.md describes the layout.
"""

import json
import math
import zipfile
import zlib
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass, fields
from pathlib import Path
from typing import Any

import numpy as np
import scipy.sparse

from planning.errors import InputError
from planning.formats.containers.folder import atomic_file
from planning.formats.containers.limits import FilePath
from planning.memory import available_memory

MANIFEST = "manifest.json"
MAX_MANIFEST_BYTES = 64 * 2**20
MAX_DEPTH = 64

_NUMERIC_KINDS = "biuf"
_SPARSE_TYPES = {"csr": scipy.sparse.csr_array, "csc": scipy.sparse.csc_array}
_SPARSE_PARTS = ("data", "indices", "indptr")
_DAMAGE = (
    zipfile.BadZipFile,
    zlib.error,
    AttributeError,
    EOFError,
    LookupError,
    OverflowError,
    RuntimeError,
    TypeError,
    ValueError,
)


@dataclass(frozen=True)
class Archive:
    """What a saved file holds: its kind, the version of that kind's layout, and its content."""

    kind: str
    version: int
    content: dict[str, Any]


def write_archive(
    path: FilePath,
    kind: str,
    version: int,
    content: Mapping[str, Any],
    *,
    overwrite: bool = False,
) -> None:
    """Save a tree of mappings, lists, text, numbers, None and dense or sparse arrays, atomically.

    Tuples come back as lists. An array that occurs several times is stored once.
    """
    with (
        atomic_file(path, overwrite) as partial,
        zipfile.ZipFile(partial, "w", compresslevel=1) as file,
    ):
        tree = _Writer(file).encode(content)
        manifest = {"format": "dcplan", "kind": kind, "version": version, "content": tree}
        file.writestr(
            MANIFEST, json.dumps(manifest, allow_nan=False, indent=1), zipfile.ZIP_DEFLATED
        )


def read_archive(path: FilePath, versions: Mapping[str, int]) -> Archive:
    """Open a saved file.

    ``versions`` gives the newest known version of each acceptable kind.
    """
    path = Path(path).expanduser()
    try:
        with path.open("rb") as stream:
            if stream.read(2) != b"PK":
                raise InputError(f"{path} is not a file saved by dcplan, such as plan.dcplan.")
            with reporting_damage(path), zipfile.ZipFile(stream) as file:
                manifest = _read_manifest(file, path)
                _check_kind(manifest["kind"], manifest["version"], versions, path)
                content = _Reader(file).decode(manifest["content"])
                return Archive(manifest["kind"], manifest["version"], dict(content))
    except OSError as error:
        raise InputError(f"Cannot read {path}: {error.strerror or error}.") from error


def is_archive(path: Path) -> bool:
    """Whether a file is one of ours, and not some other ZIP file such as an ``.npz``."""
    try:
        with zipfile.ZipFile(path) as file:
            return MANIFEST in file.namelist()
    except (OSError, *_DAMAGE):
        return path.suffix == ".dcplan"


@contextmanager
def reporting_damage(path: FilePath) -> Iterator[None]:
    """Turn what goes wrong in rebuilding objects from a saved file into one clear line."""
    try:
        yield
    except InputError:
        raise
    except _DAMAGE as error:
        cause = f"{error} is missing" if isinstance(error, KeyError) else str(error)
        cause = " ".join(cause.split())[:200] or type(error).__name__
        raise InputError(f"{path} is damaged ({cause}). Restore it or save it again.") from error


def _read_manifest(file: zipfile.ZipFile, path: Path) -> dict[str, Any]:
    if MANIFEST not in file.namelist():
        raise InputError(f"{path} is not a file saved by dcplan: it has no {MANIFEST}.")
    if file.getinfo(MANIFEST).file_size > MAX_MANIFEST_BYTES:
        raise InputError(f"{path}: {MANIFEST} is past the limit of {MAX_MANIFEST_BYTES >> 20} MB.")
    needed = sum(member.file_size for member in file.infolist())
    available = available_memory()
    if needed > available:
        raise InputError(
            f"{path} unpacks to {needed / 1e9:.1f} GB, and {available / 1e9:.1f} GB of memory "
            "is free. Open it on a larger machine."
        )
    manifest = json.loads(file.read(MANIFEST))
    if not isinstance(manifest, dict) or manifest.get("format") != "dcplan":
        raise InputError(f"{path} is not a file saved by dcplan, such as plan.dcplan.")
    return manifest


def _check_kind(kind: str, version: int, versions: Mapping[str, int], path: Path) -> None:
    if kind not in versions:
        raise InputError(
            f"{path} is of the kind {kind!r}, but {' or '.join(map(repr, versions))} is needed."
        )
    if not isinstance(version, int) or version < 1:
        raise ValueError(f"{version!r} is not a version")
    if version > versions[kind]:
        raise InputError(
            f"{path} has format version {version}, and this dcplan reads up to version "
            f"{versions[kind]}. Upgrade dcplan to open it."
        )


class _Writer:
    """Turns a tree into JSON values, moving its arrays into the ZIP file."""

    def __init__(self, file: zipfile.ZipFile) -> None:
        self._file = file
        # Holding each array keeps its id from being reused.
        self._stored: dict[int, tuple[Any, Any]] = {}

    def encode(self, value: Any) -> Any:
        if isinstance(value, np.generic):
            value = value.item()
        if isinstance(value, float) and not math.isfinite(value):
            return {"$float": repr(value)}
        if value is None or isinstance(value, str | int | float):
            return value
        if isinstance(value, list | tuple):
            return [self.encode(item) for item in value]
        if isinstance(value, Mapping):
            if all(isinstance(key, str) and not key.startswith("$") for key in value):
                return {key: self.encode(item) for key, item in value.items()}
            return {"$pairs": self.encode(list(value.items()))}
        if id(value) not in self._stored:
            self._stored[id(value)] = value, self._encode_array(value)
        return self._stored[id(value)][1]

    def _encode_array(self, value: Any) -> dict[str, Any]:
        if scipy.sparse.issparse(value):
            matrix = value if value.format in _SPARSE_TYPES else value.tocsr()
            parts = {part: self.encode(getattr(matrix, part)) for part in _SPARSE_PARTS}
            return {"$sparse": matrix.format, "shape": self.encode(matrix.shape), **parts}
        if not isinstance(value, np.ndarray) or value.dtype.kind not in _NUMERIC_KINDS + "U":
            raise TypeError(f"a {type(value).__name__} of this sort cannot be saved without pickle")
        name = f"arrays/{len(self._file.filelist)}.npy"
        self._file.compression = zipfile.ZIP_DEFLATED if _shrinks(value) else zipfile.ZIP_STORED
        with self._file.open(name, "w", force_zip64=True) as stream:
            np.lib.format.write_array(stream, value, allow_pickle=False)
        return {"$array": name}


def _shrinks(array: np.ndarray) -> bool:
    """Whether a sample deflates well. A CT does; a dose matrix would take long and gain little."""
    middle = array.size // 2
    sample = array.flat[max(middle - 20_000, 0) : middle + 20_000].tobytes()
    return len(zlib.compress(sample, 1)) < 0.7 * len(sample)


class _Reader:
    """Rebuilds the tree that `_Writer` took apart."""

    def __init__(self, file: zipfile.ZipFile) -> None:
        self._file = file
        self._loaded: dict[str, Any] = {}

    def decode(self, node: Any, depth: int = 0) -> Any:
        if depth > MAX_DEPTH:
            raise ValueError(f"it nests more than {MAX_DEPTH} deep")
        if isinstance(node, list):
            return [self.decode(item, depth + 1) for item in node]
        if not isinstance(node, dict):
            return node
        if "$float" in node:
            return float(node["$float"])
        if "$pairs" in node:
            return dict(self.decode(node["$pairs"], depth + 1))
        if "$array" in node or "$sparse" in node:
            key = json.dumps(node, sort_keys=True)
            if key not in self._loaded:
                self._loaded[key] = self._array(node) if "$array" in node else self._sparse(node)
            return self._loaded[key]
        return {key: self.decode(item, depth + 1) for key, item in node.items()}

    def _array(self, node: dict[str, Any]) -> np.ndarray:
        name = node["$array"]
        with self._file.open(name) as stream:
            wide_header = np.lib.format.read_magic(stream) != (1, 0)
            formats = np.lib.format
            read = formats.read_array_header_2_0 if wide_header else formats.read_array_header_1_0
            shape, _, dtype = read(stream)
            if dtype.kind not in _NUMERIC_KINDS + "U":
                raise ValueError(f"{name} holds neither numbers nor text")
            # NumPy would allocate whatever the header claims before reading a byte of it.
            if (
                math.prod(shape) * dtype.itemsize
                != self._file.getinfo(name).file_size - stream.tell()
            ):
                raise ValueError(f"{name} does not hold the {shape} array that it claims")
            stream.seek(0)
            return np.lib.format.read_array(stream, allow_pickle=False)

    def _sparse(self, node: dict[str, Any]) -> Any:
        parts = tuple(self.decode({"$array": node[part]["$array"]}) for part in _SPARSE_PARTS)
        matrix = _SPARSE_TYPES[node["$sparse"]](parts, shape=tuple(node["shape"]))
        matrix.check_format(full_check=True)
        return matrix


def field_values(record: Any) -> dict[str, Any]:
    """A dataclass's fields. Unlike `asdict` it copies no array, so a shared one is saved once."""
    return {each.name: getattr(record, each.name) for each in fields(record)}
