import csv

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

from planning.outputs import write_results
from planning.report.tables import write_csv
from tests.planning.report.cases import FORMULA, SCRIPT, WEIGHTS, points, ramp_case, true_dose


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    case, out = ramp_case(names=(FORMULA, SCRIPT)), tmp_path_factory.mktemp("tables")
    write_results(out, case, case.evaluate(WEIGHTS))
    return out


@pytest.fixture(scope="module")
def target_doses():
    x, y, z = points()
    return true_dose(x, y, z)[(x >= 4) & (y <= 29)]


def test_the_goal_table_has_numbers_as_numbers_and_names_as_text(folder, target_doses):
    table = pd.read_csv(folder / "goal_table.csv")
    assert list(table.structure) == ["'=1+1", "'=1+1", SCRIPT, SCRIPT]
    assert list(table.met) == [True, False, True, True]
    assert table.achieved[1] == pytest.approx(target_doses.max())
    assert table.margin_gy[1] == pytest.approx(45 - target_doses.max())


def test_the_dvh_table_counts_voxels(folder, target_doses):
    table = pd.read_csv(folder / "dvh.csv", index_col="dose_gy")
    doses = table.index.to_numpy()[:, None]
    # Some voxels lie on a tabulated dose, where rounding may put them either side.
    fewest, most = (100 * (target_doses >= doses + shift).mean(axis=1) for shift in (1e-9, -1e-9))
    assert ((fewest - 1e-6 <= table["'=1+1"]) & (table["'=1+1"] <= most + 1e-6)).all()
    assert list(table.iloc[0]) == [100, 100]
    assert list(table.iloc[-1]) == [0, 0]


def test_one_spike_leaves_the_dvh_table_its_fine_steps(tmp_path):
    case = ramp_case()
    case.physics.dose_matrix[case.regions()[1].voxels[0]] = 5400 / (10 * WEIGHTS.sum())
    write_results(tmp_path / "out", case, case.evaluate(WEIGHTS))
    table = pd.read_csv(tmp_path / "out/dvh.csv", index_col="dose_gy")
    assert np.diff(table.index[table.index < 60]).max() < 0.21
    assert table.index[-1] > 5400 and table.Cord[5000] > 0 and not table.iloc[-1].any()


def test_the_summary_describes_each_structure(folder, target_doses):
    target = pd.read_csv(folder / "dose_summary.csv").iloc[0]
    expected = [0.03 * target_doses.size, target_doses.mean(), target_doses.min()]
    assert list(target[["volume_cc", "mean_gy", "min_gy"]]) == pytest.approx(expected)


@given(name=st.text(alphabet='=+-@;,"\t\r\n a\0'))
def test_no_cell_starts_a_formula_whatever_the_separator(tmp_path_factory, name):
    path = tmp_path_factory.getbasetemp() / "names.csv"
    write_csv(path, [[name, name]])
    for separator in ",;\t":
        with path.open(newline="") as file:
            cells = [cell for row in csv.reader(file, delimiter=separator) for cell in row]
        assert not [cell for cell in cells if cell.lstrip().startswith(tuple("=+-@"))]


def test_accents_survive_and_missing_bounds_are_empty(tmp_path):
    write_csv(tmp_path / "t.csv", [["Rückenmark", -np.inf, None, np.float64(-1.5), np.True_]])
    assert (tmp_path / "t.csv").read_bytes() == "\ufeffRückenmark,,,-1.5,true\r\n".encode()
