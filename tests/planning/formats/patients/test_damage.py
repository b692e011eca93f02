"""Truncated, corrupt and oversized files get one line, and never a crash or a large allocation."""

import io
import struct
import subprocess
import sys
import zipfile
import zlib

import h5py
import numpy as np
import pandas as pd
import pytest
import scipy.io
from scipy import sparse

from planning.readers import read_case
from planning.static import InputError
from tests.planning.formats import builders
from tests.planning.formats.builders import MATRIX, save_mat

CAPPED = """
import resource, sys, psutil, h5py, openpyxl
from planning.errors import InputError
from planning.readers import read_case
cap = psutil.Process().memory_info().vms + 300_000_000
resource.setrlimit(resource.RLIMIT_AS, (cap, cap))
for case, rx in zip(sys.argv[1::2], sys.argv[2::2]):
    try:
        print("accepted", read_case(case, rx or None))
    except InputError as error:
        print(error)
"""


def sample(kind, folder):
    """A sound file of some kind, and the arguments with which `read_case` uses it."""
    file = folder / f"sample.{kind}"
    if kind in ("5", "7", "7.3"):
        return save_mat(file, builders.matrad_variables(), kind), [file]
    if kind in ("yaml", "csv", "xlsx"):
        table = pd.DataFrame({"structure": ["PTV", "Body"], "goal": ["D95 > 57 Gy", "max < 9 Gy"]})
        writers = {"csv": table.to_csv, "xlsx": table.to_excel}
        writers.get(kind, lambda file: file.write_bytes(builders.PRESCRIPTION.encode()))(file)
        return file, [folder, file]
    write = {"npy": np.save, "npz": sparse.save_npz, "mtx": scipy.io.mmwrite}[kind]
    write(file, MATRIX if kind == "npy" else sparse.csc_array(MATRIX))
    return file, [file]


@pytest.mark.parametrize("kind", ["5", "7", "7.3", "npy", "npz", "mtx", "xlsx"])
def test_a_truncated_file_is_refused_by_name(folder, kind):
    file, arguments = sample(kind, folder)
    data = file.read_bytes()
    for length in (0, 3, 9, 60, 130, len(data) // 2, len(data) - 40):
        file.write_bytes(data[:length])
        with pytest.raises(InputError, match=r"^[^\n]*sample[^\n]*$"):
            read_case(*arguments)


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("kind", ["5", "7", "npy", "npz", "mtx", "xlsx", "yaml", "csv"])
def test_corrupt_bytes_give_a_case_or_one_line(folder, kind):
    file, arguments = sample(kind, folder)
    data, rng, refusals = np.fromfile(file, np.uint8), np.random.default_rng(0), []
    for _ in range(120):
        damaged = data.copy()
        damaged[rng.integers(len(data), size=2)] = rng.integers(256, size=2)
        damaged.tofile(file)
        try:
            read_case(*arguments)
        except InputError as error:
            refusals.append(str(error))
    assert refusals
    assert not any("\n" in line for line in refusals)


def vast_npy():
    stream = io.BytesIO()
    header = {"descr": "<f8", "fortran_order": False, "shape": (10**6, 10**6)}
    np.lib.format.write_array_header_1_0(stream, header)
    return stream.getvalue() + bytes(64)


def zipped(name, content):
    stream = io.BytesIO()
    with zipfile.ZipFile(stream, "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr(name, content)
    return stream.getvalue()


def mat_with(element):
    return b"MATLAB 5.0".ljust(124) + b"\0\1IM" + element


def oversized_cases(folder):
    head = struct.pack("<4I4I", 6, 8, 1, 0, 5, 8, 10**8, 10**8) + struct.pack("<HH4s", 1, 1, b"A")
    packed = zlib.compress(struct.pack("<II", 14, 2**32 - 8) + head)
    contents = {
        "vast.npy": vast_npy(),
        "vast.npz": zipped("A.npy", vast_npy()),
        "vast.mtx": b"%%MatrixMarket matrix coordinate real general\n9999999999 9 1\n1 1 1\n",
        "full.mtx": b"%%MatrixMarket matrix array real general\n999999 999999\n1\n",
        "wide.mtx": b"%%MatrixMarket matrix coordinate real general\n190000000 9 1\n1 1 1\n",
        "cells.mat": mat_with(struct.pack("<II", 14, len(head)) + head),
        "packed.mat": mat_with(struct.pack("<II", 15, len(packed)) + packed),
    }
    for name, content in contents.items():
        (folder / name).write_bytes(content)
    with h5py.File(folder / "hollow.mat", "w") as file:
        file.create_dataset("A", (10**5, 10**3 * 3), float, chunks=True)
    with h5py.File(folder / "cycle.mat", "w") as file:
        loop = file.create_dataset("cst", (1, 1), h5py.ref_dtype)
        loop[0, 0] = loop.ref
    variables = builders.matrad_variables()
    variables["dij"]["doseGrid"] = builders.grid_struct([np.arange(5000.0)] * 3)
    save_mat(folder / "grid.mat", variables)
    return [folder / name for name in (*contents, "hollow.mat", "cycle.mat", "grid.mat")]


def oversized_prescriptions(folder):
    aliases = [f"a{n}: &a{n} [{', '.join([f'*a{n - 1}'] * 9)}]" for n in range(1, 12)]
    contents = {
        "aliases.yaml": "\n".join(["a0: &a0 [x]", *aliases]).encode(),
        "deep.yaml": b"- " * 100_000 + b"x",
        "deep.json": b"[" * 100_000,
        "long.csv": b"structure,goal\n" + b"PTV,\n" * 20_000,
        "large.yaml": b"# padding\n" * 300_000,
        "packed.xlsx": zipped("xl/workbook.xml", bytes(60_000_000)),
    }
    for name, content in contents.items():
        (folder / name).write_bytes(content)
    return [folder / name for name in contents]


@pytest.mark.skipif(sys.platform != "linux", reason="the memory cap needs Linux")
def test_files_past_a_limit_are_refused_under_a_memory_cap(folder):
    pairs = [(file, "") for file in oversized_cases(folder)]
    pairs += [(folder, file) for file in oversized_prescriptions(folder)]
    command = [sys.executable, "-c", CAPPED, *(str(part) for pair in pairs for part in pair)]
    result = subprocess.run(command, capture_output=True, text=True, timeout=120, check=True)
    for (case, rx), line in zip(pairs, result.stdout.splitlines(), strict=True):
        assert (rx or case).name in line
        assert any(word in line for word in ("limit", "claims", "not a valid")), line


def test_the_memory_limit_can_be_set(folder, monkeypatch):
    monkeypatch.setenv("DCPLAN_MAX_MEMORY_GB", "1e-7")
    with pytest.raises(InputError, match="past the limit of 100 bytes"):
        read_case(folder)


def test_sparse_indices_outside_the_matrix_are_refused(folder):
    parts = {"data": [1.0], "indices": [10**6], "indptr": [0] + [1] * 12, "shape": [12, 3]}
    np.savez(folder / "bad.npz", format="csr", **parts)
    with pytest.raises(InputError, match=r"bad\.npz is truncated or not a valid"):
        read_case(folder / "bad.npz")
