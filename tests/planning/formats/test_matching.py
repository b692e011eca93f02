"""Prescriptions meet patients: overlaps, absent structures and aliases."""

import json

import numpy as np
import pandas as pd
import pytest

from planning.cli import main
from planning.model.names import likely_alias
from planning.outputs import SavedPlan, load_plan, write_comparison
from planning.readers import read_case
from planning.static import InputError
from tests.planning.formats import builders
from tests.planning.formats.builders import TARGET_ROWS, cst_row, ct_box, save_mat, term

WEIGHTS = np.array([1.0, 0.5, 2.0, 0.25])
GLAND = [13, 14, 17, 18]  # Its last two rows are the target's.
PTV = {"name": "PTV", "dose": 60, "constraints": ["D95 >= 1 Gy"]}


def case_file(folder, *gland_terms):
    gland = cst_row("Parotid_L", "OAR", ct_box(slice(0, 4), slice(1, 3), 1), 2, *gland_terms)
    variables = builders.matrad_variables(extra_rows=[gland])
    dose = 30 * variables["dij"]["physicalDose"][0, 0] @ WEIGHTS
    return save_mat(folder / "case.mat", variables), dose


def achieved(case):
    return {(g.structure, g.goal): g.achieved for g in case.evaluate(WEIGHTS).goals}


def test_a_prescriptions_goal_is_judged_on_the_whole_contour(tmp_path):
    file, dose = case_file(tmp_path, term("MeanDose", 0.0, penalty=1.0))
    case = read_case(file, [PTV, {"name": "Parotid_L", "constraints": ["Dmean <= 20 Gy"]}])
    assert achieved(case)["Parotid_L", "Dmean <= 20 Gy"] == pytest.approx(dose[GLAND].mean())
    assert not any("overlap" in note for note in case.notes)


def test_a_goal_added_in_python_is_too_while_the_stored_ones_stay_cropped(tmp_path):
    stored = term("MinMaxMeanDose", 0.0, 50.0), term("SquaredOverdosing", 5.0, penalty=1.0)
    file, dose = case_file(tmp_path, *stored)
    case = read_case(file)
    before = case.evaluate(WEIGHTS).objective
    case.anatomy["Parotid_L"].constraints += "Dmean <= 20 Gy"
    assert achieved(case) == {
        ("Parotid_L", "Dmean <= 20 Gy"): pytest.approx(dose[GLAND].mean()),
        ("Parotid_L (cropped)", "Dmean <= 50 Gy"): pytest.approx(dose[GLAND[:2]].mean()),
    }
    assert case.evaluate(WEIGHTS).objective == pytest.approx(before)


@pytest.mark.parametrize("added", [[], ["Dmax <= 99 Gy"]])
def test_check_takes_the_contour_that_a_plan_would(tmp_path, added):
    file, dose = case_file(tmp_path, term("MinMaxMeanDose", 0.0, 50.0))
    case = read_case(file)
    gland = case.anatomy["Parotid_L"]
    (stored,) = gland.constraints
    gland.constraints += added
    case.calculate_doses(WEIGHTS)
    whole, cropped = dose[GLAND].mean(), dose[GLAND[:2]].mean()
    assert whole < cropped - 1
    assert gland.check("Dmean <= 0.5 rx").achieved == pytest.approx(whole)
    assert not gland.satisfies(f"Dmean >= {(whole + cropped) / 2:.2f} Gy")
    assert gland.check(stored).achieved == pytest.approx(cropped)

    gland.voxels = GLAND[:1]
    case.calculate_doses(WEIGHTS)
    assert gland.check("Dmean <= 20 Gy").achieved == pytest.approx(dose[GLAND[0]])


def test_a_prescription_set_in_python_gets_whole_contours(tmp_path):
    file, dose = case_file(tmp_path, term("MeanDose", 0.0, penalty=1.0))
    case = read_case(file)
    case.prescription = [PTV, {"name": "Parotid_L", "constraints": ["Dmean <= 20 Gy"]}]
    assert achieved(case)["Parotid_L", "Dmean <= 20 Gy"] == pytest.approx(dose[GLAND].mean())


def test_stored_terms_that_a_prescription_repeats_are_cropped_but_its_goals_are_not(tmp_path):
    file, dose = case_file(tmp_path)
    overdose = {"type": "squared_overdose", "dose": 10, "weight": 2}
    body = {"name": "Body", "objective": [overdose], "constraints": ["Dmean <= 20 Gy"]}
    run = read_case(file, [PTV, body]).evaluate(WEIGHTS)
    excess = (np.delete(dose, TARGET_ROWS) - 10).clip(0)
    assert run.terms[-1].value == pytest.approx(2 * np.mean(excess**2))
    assert run.goals[-1].achieved == pytest.approx(dose.mean())


def test_a_comparison_judges_a_borrowed_goal_on_the_contour_that_it_was_written_for(tmp_path):
    file, dose = case_file(tmp_path, term("MeanDose", 0.0, penalty=1.0))
    rx = [PTV, {"name": "Parotid_L", "constraints": ["Dmean <= 20 Gy"]}, ABSENT[2]]
    cases = read_case(file), read_case(file, rx, skip_absent=True)
    write_comparison(tmp_path / "both", *(SavedPlan.of(c, c.evaluate(WEIGHTS)) for c in cases))
    table = pd.read_csv(tmp_path / "both/goal_table.csv", index_col="structure")
    assert dose[GLAND].mean() != pytest.approx(dose[GLAND[:2]].mean())
    assert table.a_achieved["Parotid_L"] == pytest.approx(dose[GLAND].mean())
    assert table.goal["Larynx"] == "Dmean <= 45 Gy"


def test_init_keeps_the_meaning_of_a_stored_goal_on_a_cropped_structure(tmp_path):
    file, _ = case_file(tmp_path, term("MinMaxMeanDose", 0.0, 50.0))
    assert main(["init", str(file), "--out", str(tmp_path / "rx.yaml")]) == 0
    stored, copied = (read_case(file, rx).evaluate(WEIGHTS) for rx in (None, tmp_path / "rx.yaml"))
    assert copied.objective == pytest.approx(stored.objective)
    assert [g.achieved for g in copied.goals] == pytest.approx([g.achieved for g in stored.goals])


def test_init_proposes_a_body_maximum(tmp_path, capsys):
    file = save_mat(tmp_path / "bare.mat", builders.matrad_variables([], []))
    main(["init", str(file), "--out", str(tmp_path / "rx.yaml")])
    assert builders.goals(read_case(file, tmp_path / "rx.yaml"))["Body"] == ["Dmax <= 66 Gy"]
    main(["init", str(case_file(tmp_path)[0])])
    assert "Body the goal Dmax <= 66 Gy" in capsys.readouterr().out


ABSENT = [
    PTV,
    {"name": "PTV54", "dose": 54},
    {"name": "Larynx", "constraints": ["Dmean <= 45 Gy"]},
    {"name": "Rim", "definition": "Larynx - PTV", "constraints": ["Dmax <= 50 Gy"]},
]


def test_absent_structures_are_an_error_that_names_them_all_and_the_flag(tmp_path):
    with pytest.raises(InputError, match=r"PTV54.*also lacks Larynx, Rim.*--skip-absent"):
        read_case(case_file(tmp_path)[0], ABSENT)


def test_skipped_goals_are_listed_in_every_output(tmp_path, capsys):
    file, rx, out = case_file(tmp_path)[0], tmp_path / "rx.json", tmp_path / "out"
    rx.write_text(json.dumps(ABSENT))
    np.save(tmp_path / "w.npy", WEIGHTS)
    given = [str(file), "--rx", str(rx), "--skip-absent", "--json"]
    assert main(["evaluate", *given, "--weights", str(tmp_path / "w.npy"), "--out", str(out)]) == 0
    printed, shown = capsys.readouterr()
    result = json.loads(printed)
    assert [(g["structure"], g["goal"]) for g in result["not_judged"]] == [
        ("PTV54", "prescribed 54 Gy"),
        ("Larynx", "Dmean <= 45 Gy"),
        ("Rim", "Dmax <= 50 Gy"),
    ]
    assert "Larynx" in result["verdict"]
    for text in (shown, *((out / name).read_text() for name in ("report.html", "goal_table.csv"))):
        assert "Larynx" in text
        assert "Every goal is met" not in text
    saved = load_plan(out)
    again = saved.to_case(read_case(file).physics.dose_matrix).evaluate(WEIGHTS)
    assert len(saved.run.not_judged) == len(again.not_judged) == 3
    assert list(again.goal_table().structure[-3:]) == ["PTV54", "Larynx", "Rim"]
    assert any("Larynx" in note for note in result["notes"])
    assert main(["inspect", *given]) == 0
    assert json.loads(capsys.readouterr().out)["not_judged"] == result["not_judged"]


def test_an_absent_label_can_be_skipped(folder):
    rx = [PTV | {"label": 1}, {"name": "Lens", "label": 9, "constraints": ["Dmax <= 5 Gy"]}]
    run = read_case(folder, rx, skip_absent=True).evaluate(np.ones(3))
    assert [goal.structure for goal in run.not_judged] == ["Lens"]


def test_a_protocol_whose_targets_are_all_absent_is_refused(tmp_path):
    rx = [{"name": "Boost", "dose": 70}, {"name": "Body"}]
    with pytest.raises(InputError, match="none of the targets"):
        read_case(case_file(tmp_path)[0], rx, skip_absent=True)


def test_a_skipped_structure_that_may_be_there_under_another_name_is_a_warning(tmp_path):
    rx = [PTV, {"name": "LeftParotid", "constraints": ["Dmean <= 26 Gy"]}]
    run = read_case(case_file(tmp_path)[0], rx, skip_absent=True).evaluate(WEIGHTS)
    assert any("LeftParotid" in text and "Parotid_L" in text for text in run.warnings)


@pytest.mark.parametrize(
    ("name", "alias"),
    [
        ("LeftParotid", "Parotid_L"),
        ("Rt Parotid", None),
        ("Cord", "SpinalCord"),
        ("Esophagus", "Oesophagus"),
        ("BODY", "External"),
        ("PTV70", "PTV_7000"),
        ("PTV63", None),
        ("Mandibel", "Mandible"),
        ("Larynx", None),
    ],
)
def test_aliases(name, alias):
    known = ["Parotid_L", "SpinalCord", "Oesophagus", "External", "PTV_7000", "Mandible", "Pharynx"]
    assert likely_alias(name, known) == alias


def test_limits_on_monitor_units_get_a_note_unless_they_limit_nothing(tmp_path):
    variables = builders.matrad_variables()
    for least, most, is_noted in ((0.0, np.inf, False), (0.3, np.inf, True), (0.0, 5.0, True)):
        variables["dij"] |= {"minMU": np.full(4, least), "maxMU": np.full(4, most)}
        notes = read_case(save_mat(tmp_path / "case.mat", variables)).notes
        assert any("monitor units" in note for note in notes) == is_noted
