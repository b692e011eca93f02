import numpy as np
import pytest
import scipy.sparse as sp

from planning.adaptive import Anatomy, Case, Physics, Prescription, Structure, StructureRx
from planning.errors import InputError

TEXT = """\
treatment_length : 3
dose_matrix : dose.npy
beams:
  upper_bound : 5
structures:
  - name : PTV
    is_target : Yes
    alpha : 0.1
    beta : 1e-3
    gamma : [0, 0, 0.1]
    dose : {upper_bound : 20}
    health : {initial : 1, upper_bound : [2, 2, 0.1]}
  - name : Rückenmark
    is_target : No
    alpha : 0.5
    beta : 0.05
    gamma : 0
    health :
      weight : {under : 0.25, over : 0}
      lower_bound : -2
"""
MATRIX = np.array([[1.0, 1.0, 0.5], [0.5, 0.2, 0.0]])


@pytest.fixture
def write(tmp_path):
    np.save(tmp_path / "dose.npy", MATRIX)

    def write(old="", new="", encoding="utf-8"):
        assert old in TEXT
        (tmp_path / "case.yaml").write_text(TEXT.replace(old, new, 1), encoding)
        return tmp_path / "case.yaml"

    return write


def score(path):
    return Case(path).evaluate(np.tile([0.0, 1.0, 0.0], (3, 1))).objective


# Dose costs 3 (1 + 0.04); the target's health and a quarter of the organ's are added.
SCORE = 3.12 + (0.899 + 0.798 + 0.797) + 0.25 * 0.102 * 6


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "cp1252"])
def test_nested_weights_are_honoured_in_any_encoding(write, encoding):
    path = write(encoding=encoding)
    assert score(path) == pytest.approx(SCORE)
    assert Case(path).structures[1].name == "Rückenmark"


@pytest.mark.parametrize(
    ("old", "new"),
    [
        ("weight : {under : 0.25, over : 0}", "under : 0.25"),
        ("alpha : 0.5", "Alpha : 0,5"),
        ("treatment_length", "Treatment Length"),
        ("dose.npy", "~/dose.npy"),
        ("dose.npy", "[dose.npy, sparse.npz, dose.npy]"),
        ("[0, 0, 0.1]", "gamma.npy"),
        ("upper_bound : 5", "upper_bound : limits.npy\n  angles : 3\n  bundles : 1"),
    ],
)
def test_other_spellings_mean_the_same(write, tmp_path, monkeypatch, old, new):
    monkeypatch.setenv("HOME", str(tmp_path))
    sp.save_npz(tmp_path / "sparse.npz", sp.csc_array(MATRIX))
    np.save(tmp_path / "gamma.npy", [0, 0, 0.1])
    np.save(tmp_path / "limits.npy", np.full((3, 3), 5))
    assert score(write(old, new)) == pytest.approx(SCORE)


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        (
            "lower_bound",
            "lower_bond",
            "'Rückenmark', health: unknown key 'lower_bond'.*lower_bound",
        ),
        ("structures", "structure", "unknown key 'structure'"),
        ("[2, 2, 0.1]", "[2, 0.1]", r"'PTV', health.upper_bound.*2 entries.*3 treatment"),
        ("[2, 2, 0.1]", "[0.1]", r"'PTV', health.upper_bound.*1 entries"),
        ("beta : 0.05", "beta : -0.05", "'Rückenmark', beta: -0.05 is negative"),
        ("beta : 0.05", "beta : .nan", "beta"),
        ("alpha : 0.5", "alpha : .inf", "alpha"),
        ("alpha : 0.5", "alpha : lots", "alpha"),
        ("    alpha : 0.5\n", "", "'alpha' is missing"),
        ("under : 0.25", "under : -1", "health.weight.under"),
        ("lower_bound : -2", "under : 1", "health.under repeats"),
        ("is_target : No", "is_target : maybe", "is_target"),
        ("Rückenmark", "ptv", "used twice"),
        ("length : 3", "length : 0", "treatment_length"),
        ("length : 3", "length : 1000000000", "treatment_length"),
        ("length : 3", "length : 3\nrest_sessions : [4]", "rest_sessions"),
        ("{upper_bound : 20}", "{upper_bound : 2, lower_bound : 3}", "dose.lower_bound"),
        ("upper_bound : 5", "upper_bound : [1, 2]", "beams.upper_bound"),
        ("upper_bound : 5", "angles : 7", "beams.*7 beams"),
        ("dose.npy", "absent.npy", "dose_matrix.*absent.npy"),
        ("dose.npy", "transposed.npy", "dose_matrix: is 3 by 2.*transposed"),
        ("dose.npy", "negative.npy", "dose_matrix.*negative"),
        ("dose.npy", "[dose.npy, dose.npy]", "dose_matrix: has 2 entries"),
        ("dose.npy", "7", "dose_matrix"),
    ],
)
def test_a_mistake_is_named_by_file_and_key(write, tmp_path, old, new, message):
    np.save(tmp_path / "transposed.npy", MATRIX.T)
    np.save(tmp_path / "negative.npy", -MATRIX)
    with pytest.raises(InputError, match=f"case.yaml: .*{message}"):
        Case(write(old, new))


def test_a_case_without_a_matrix_says_how_to_give_one(write):
    case = Case(write("dose_matrix : dose.npy\n"))
    np.testing.assert_allclose(case.health_prognosis(4)[:, 0], [1, 1, 1, 1.1, 1.2])
    with pytest.raises(InputError, match="--dose-matrix"):
        case.plan()


def test_a_case_built_in_code_equals_the_file(write):
    anatomy = Anatomy(
        [Structure("PTV", True, 1, 0.1, 1e-3, [0, 0, 0.1]), Structure("Cord", False, 0, 0.5, 0.05)]
    )
    entries = [
        StructureRx("cord", health_lower=-2, health_weights={"under": 0.25}),
        StructureRx("PTV", True, dose_upper=20, health_upper=[2, 2, 0.1]),
    ]
    case = Case(None, anatomy, Physics(MATRIX, beam_upper=5), Prescription(3, entries))
    assert case.plan()[1].objective == pytest.approx(Case(write()).plan()[1].objective)


def test_mistakes_in_code_are_caught(write):
    case = Case(write())
    with pytest.raises(AttributeError, match="dose_uper"):
        case.prescription["PTV"].dose_uper = 10
    with pytest.raises(KeyError, match="did you mean 'PTV'"):
        case.prescription["PTV1"]
    case.prescription["PTV"].dose_upper = [1, 2]
    with pytest.raises(InputError, match="dose_upper"):
        case.plan()
