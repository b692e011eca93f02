import json
from dataclasses import replace

import numpy as np
import pytest
from PIL import Image

from planning.cli import main
from planning.model.results.assessment import judge
from planning.outputs import load_plan, write_comparison, write_results
from planning.static import Status
from tests.planning.report.cases import WEIGHTS, ramp_case, ramp_plan
from tests.planning.report.test_adaptive_report import VERSION_1 as ADAPTIVE_PLAN

PRESCRIPTION = """
- {name: PTV, label: 1, is_target: true, dose: 60, constraints: [Dmin >= 50 Gy]}
- {name: Cord, label: 2, is_target: false, constraints: [Dmax <= 20 Gy]}
"""


@pytest.fixture
def dcplan(tmp_path, monkeypatch, capfd):
    """Runs the command in a folder with a case, and weights that meet and miss its goals."""
    monkeypatch.chdir(tmp_path)
    (tmp_path / "case").mkdir()
    np.save("case/dose_matrix.npy", [[1.0, 0.5], [0.5, 1.0], [0.0, 0.5]])
    np.save("case/voxel_labels.npy", [1, 1, 2])
    (tmp_path / "case" / "prescription.yaml").write_text(PRESCRIPTION)
    np.save("good.npy", [50.0, 30.0])
    (tmp_path / "hot.csv").write_text("30\n50\n")

    def run(line):
        status = main(line.split())
        return status, *capfd.readouterr()

    return run


def test_evaluate_judges_weights_from_elsewhere(dcplan):
    status, out, _ = dcplan("evaluate case --weights hot.csv --out hot --json")
    goals = [(goal["achieved"], goal["met"]) for goal in json.loads(out)["goals"]]
    assert (status, goals) == (3, [(55, True), (25, False)])
    np.testing.assert_array_equal(np.load("hot/weights.npy"), [30, 50])
    assert Image.open("hot/dvh.png").width > 500


@pytest.mark.parametrize("file", ["", "plan.dcplan", "weights.npy", "matrad_result.mat"])
def test_evaluate_takes_back_whatever_holds_our_weights(dcplan, file):
    assert dcplan("evaluate case --weights good.npy --out first")[0] == 0
    assert dcplan(f"evaluate case --weights first/{file} --out second")[0] == 0
    np.testing.assert_array_equal(load_plan("second").run.dose, [65, 55, 15])


def test_evaluate_scores_the_weights_stored_in_a_matrad_case(dcplan, data_dir, tmp_path):
    case = data_dir / "matrad" / "photons_testData.mat"
    assert main(["evaluate", str(case), "--out", "stored"]) == 0
    assert (tmp_path / "stored" / "dose.dcm").exists()


def test_evaluate_warns_of_weights_for_the_whole_course(dcplan, tmp_path):
    (tmp_path / "rx.yaml").write_text(f"fractions: 30\nstructures:{PRESCRIPTION}")
    np.save("each.npy", np.load("good.npy") / 30)
    assert "about 30 times" in dcplan("evaluate case --rx rx.yaml --weights good.npy")[2]
    status, _, error = dcplan("evaluate case --rx rx.yaml --weights each.npy")
    assert (status, "times" in error) == (0, False)


def test_compare_puts_both_plans_in_one_table(dcplan, tmp_path):
    dcplan("evaluate case --weights good.npy --out good")
    dcplan("evaluate case --weights hot.csv --out hot")
    status, out, _ = dcplan("compare good hot/plan.dcplan --out both")
    assert status == 0
    assert "Cord Dmax <= 20 Gy 15.000 yes 25.000 NO" in " ".join(out.split())
    table = (tmp_path / "both" / "goal_table.csv").read_text()
    assert "Cord,Dmax <= 20 Gy,Gy,15,5,true,25,-5,false" in table
    document = json.loads(dcplan("compare good hot --json")[1])
    assert [document[plan]["status"] for plan in "ab"] == ["met", "missed"]


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("evaluate case --out new", "stores no beam weights"),
        ("evaluate case --weights absent.npy --out new", "absent.npy"),
        ("evaluate case --weights case/voxel_labels.npy --out new", "3 weights but case has 2"),
        ("evaluate case --weights course.dcplan --out new", "is an adaptive plan"),
        ("evaluate case --weights cut.dcplan --out new", "cut.dcplan is damaged"),
        ("evaluate case --weights hot.csv --out good", "already holds a result"),
        ("compare good absent --out new", "Cannot read absent"),
        ("compare good good.npy --out new", "not a file saved by dcplan"),
        ("compare good course.dcplan --out new", "compare two of a kind"),
        ("compare good good --out good --overwrite", "would delete the plan"),
    ],
)
def test_bad_input_gets_one_line_and_changes_nothing(dcplan, tmp_path, line, message):
    ramp_plan(grid=None).save("good/plan.dcplan")
    (tmp_path / "course.dcplan").write_bytes(ADAPTIVE_PLAN.read_bytes())
    (tmp_path / "cut.dcplan").write_bytes(ADAPTIVE_PLAN.read_bytes()[:500])
    (tmp_path / "good" / ".dcplan-files").write_text("plan.dcplan\n")
    before = sorted(tmp_path.rglob("*"))
    status, out, error = dcplan(line)
    assert (status, out, error.count("\n")) == (2, "", 1)
    assert message in error
    assert sorted(tmp_path.rglob("*")) == before


@pytest.mark.parametrize("command", ["evaluate", "compare"])
def test_help_has_an_example(command, capsys):
    with pytest.raises(SystemExit):
        main([command, "--help"])
    assert f"example:\n  dcplan {command} " in capsys.readouterr().out


def test_with_no_plan_the_report_says_so_and_old_weights_go(tmp_path):
    case, out = ramp_case(), tmp_path / "out"
    write_results(out, case, case.evaluate(WEIGHTS))
    nothing = replace(judge(case.regions(), None), status=Status.IMPOSSIBLE)
    files = write_results(out, case, nothing, overwrite=True)
    assert [file.name for file in files] == ["report.html", "goal_table.csv", "plan.dcplan"]
    assert not (out / "weights.npy").exists()
    assert "Proven impossible" in files[0].read_text("utf-8")
    report, *_ = write_comparison(tmp_path / "both", load_plan(out), ramp_plan(names="PQ"))
    assert "No plan" in report.read_text("utf-8")
