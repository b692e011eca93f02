import io
import json
import zipfile

import numpy as np
import pytest
import scipy.sparse
from hypothesis import given
from hypothesis import strategies as st

from planning.errors import InputError
from planning.formats.containers.archive import read_archive, write_archive

KNOWN = {"thing": 1}

scalars = st.none() | st.booleans() | st.integers() | st.floats(allow_nan=False) | st.text()
keys = st.text() | st.integers() | st.sampled_from(["$array", "$float", "$pairs"])
trees = st.recursive(
    scalars, lambda tree: st.lists(tree) | st.dictionaries(keys, tree), max_leaves=12
)


def round_trip(path, content):
    write_archive(path, "thing", 1, content, overwrite=True)
    return read_archive(path, KNOWN).content


def forge(path, content, member=b""):
    manifest = {"format": "dcplan", "kind": "thing", "version": 1, "content": content}
    with zipfile.ZipFile(path, "w") as file:
        file.writestr("manifest.json", json.dumps(manifest))
        file.writestr("a.npy", member)
    return path


@given(tree=trees)
def test_any_tree_comes_back(tmp_path_factory, tree):
    path = tmp_path_factory.getbasetemp() / "tree"
    assert round_trip(path, {"tree": tree}) == {"tree": tree}


@pytest.mark.parametrize(
    "array",
    [
        np.asfortranarray(np.arange(6, dtype=np.float32).reshape(2, 3)),
        np.array([np.nan, -np.inf]),
        np.array(3),
        np.zeros((0, 4), dtype=bool),
        np.array(["PTV", "Œil"]),
        np.broadcast_to(1.5, (3, 2)),
    ],
)
def test_arrays_keep_their_values_shape_and_type(tmp_path, array):
    np.testing.assert_array_equal(round_trip(tmp_path / "a", {"a": array})["a"], array, strict=True)


@pytest.mark.parametrize("layout", ["csr", "csc", "coo"])
def test_a_repeated_sparse_matrix_is_stored_once(tmp_path, layout):
    matrix = scipy.sparse.random_array((7, 5), density=0.4, format=layout)
    first, second = round_trip(tmp_path / "a", {"each": [matrix, matrix]})["each"]
    assert first is second
    np.testing.assert_array_equal(first.toarray(), matrix.toarray())
    with np.load(tmp_path / "a", allow_pickle=False) as file:
        assert len(file.files) == 4


@pytest.mark.parametrize("value", [object(), np.array([{}], dtype=object)])
def test_what_needs_pickle_is_not_saved(tmp_path, value):
    with pytest.raises(TypeError, match="pickle"):
        write_archive(tmp_path / "a", "thing", 1, {"value": value})
    assert not list(tmp_path.iterdir())


def test_a_pickled_array_is_not_loaded(tmp_path):
    np.save(member := io.BytesIO(), np.array([{}], dtype=object), allow_pickle=True)
    with pytest.raises(InputError, match="holds pickled objects"):
        read_archive(forge(tmp_path / "a", {"a": {"$array": "a.npy"}}, member.getvalue()), KNOWN)


def test_a_header_that_claims_a_vast_array_is_refused(tmp_path):
    header = {"descr": "<f8", "fortran_order": False, "shape": (10**6, 10**6)}
    np.lib.format.write_array_header_1_0(member := io.BytesIO(), header)
    with pytest.raises(InputError, match="header claims 1,000,000 by 1,000,000"):
        read_archive(forge(tmp_path / "a", {"a": {"$array": "a.npy"}}, member.getvalue()), KNOWN)


def test_deep_nesting_is_refused(tmp_path):
    with pytest.raises(InputError, match="nests more than 64"):
        read_archive(forge(tmp_path / "a", {"a": json.loads("[" * 99 + "]" * 99)}), KNOWN)


@pytest.mark.parametrize(
    ("kind", "version", "message"), [("thing", 2, "Upgrade dcplan"), ("other", 1, "'other'")]
)
def test_an_unknown_kind_or_version_is_named(tmp_path, kind, version, message):
    write_archive(tmp_path / "a", kind, version, {})
    with pytest.raises(InputError, match=message):
        read_archive(tmp_path / "a", KNOWN)


def test_damage_anywhere_gives_one_line_or_the_true_content(tmp_path):
    path = tmp_path / "a"
    write_archive(path, "thing", 1, {"weights": np.arange(40.0)})
    whole = path.read_bytes()
    for at in range(len(whole)):
        for damaged in (whole[:at], whole[:at] + bytes([whole[at] ^ 0x55]) + whole[at + 1 :]):
            path.write_bytes(damaged)
            try:
                content = read_archive(path, KNOWN).content
            except InputError as error:
                assert "\n" not in str(error)
            else:
                np.testing.assert_array_equal(content["weights"], np.arange(40.0))
