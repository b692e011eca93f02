import json

import numpy as np
import pytest
import yaml

import planning.static as conrad
from planning.report.dvh_plot import overlay
from planning.static import CasePlotter, D, Gy, InputError, Prescription, Structure
from tests.planning.dose_volume.cases import blocks, dose_at, one_beam_case, small_case


def test_the_workflow_of_section_2_7(tmp_path):
    source = small_case()
    (tmp_path / "rx.yaml").write_text(yaml.safe_dump(source.prescription.to_records()))
    case = conrad.Case()
    case.prescription = str(tmp_path / "rx.yaml")
    case.physics.dose_matrix = source.physics.dose_matrix
    case.physics.voxel_labels = source.physics.voxel_labels
    graphics = conrad.CasePlotter(case)

    status, run = case.plan(solver="ECOS", use_slack=False, use_2pass=False)
    assert status is True and "PTV" in case.dose_summary_string
    graphics.plot(run, show=True)

    case.anatomy["PTV"].constraints += D(20) <= 62 * Gy
    _, run = case.plan(solver="ECOS", use_slack=False, use_2pass=True)
    first, second = (dose_at(blocks(case)[0] @ x, 20) for x in (run.x_pass1, run.x_pass2))
    assert first < second == pytest.approx(62, abs=1e-3)
    graphics.plot(run, show=False, ls="--")
    figure = graphics.plot(run, second_pass=True, show=True, clear=False, legend=True)
    dashed, solid = (line for line in figure.axes[0].lines if line.get_label() == "_PTV")
    assert (dashed.get_linestyle(), solid.get_linestyle()) == ("--", "-")
    assert dashed.get_xdata()[-1] == pytest.approx((blocks(case)[0] @ run.x_pass1).max())


@pytest.mark.parametrize("name", ["yaml_rx.yml", "json_rx.json"])
def test_conrads_own_prescriptions(data_dir, name):
    prescription = Prescription(data_dir / "conrad" / name)
    assert [entry.label for entry in prescription] == [1, 4, 7]
    assert prescription[7].constraints == [D(50) <= 0.3 * Gy, D(2) <= 0.6 * Gy]


def test_records_survive_json():
    goals = [
        "D95 > rx",
        {"goal": "max < 66 Gy", "hard": True},
        {"goal": "V50Gy > 99%", "priority": 2},
    ]
    terms = [{"type": "squared_overdose", "dose": "6200 cGy", "weight": 3}]
    first = Prescription({"PTV": {"dose": 60, "constraints": goals, "objective": terms}})
    again = Prescription(json.loads(json.dumps(first.to_records())))["ptv"]
    assert [goal.priority for goal in again.constraints] == [1, 0, 2]
    assert again.is_target and again.terms == (conrad.SquaredOverdose(62, 3),)


@pytest.mark.parametrize(
    ("records", "message"),
    [
        ([{"name": "A", "constraint": ["max < 1 Gy"]}], "did you mean 'constraints'"),
        ([{"name": "A", "label": 1}, {"name": "B", "label": 1}], "share the label"),
        ([{"name": "A", "constraints": ["D95 > 60"]}], "A: goal 'D95 > 60'"),
        ([{"name": "A", "objective": [{"type": "hinge"}]}], "needs a `dose`"),
        ([{"label": 1}], "name"),
    ],
)
def test_bad_records(records, message):
    with pytest.raises(InputError, match=message):
        Prescription(records)


def test_editing_goals_and_weights():
    case = one_beam_case()
    number = case.add_constraint("OAR", D("max") <= 20 * Gy)
    assert case.plan()[1].x == pytest.approx([40], abs=1e-3)
    case.change_constraint(number, dose=25 * Gy)
    assert case.plan()[1].x == pytest.approx([50], abs=1e-3)
    case.history.tag_last("eased")
    case.drop_constraint(number)
    assert case.plan()[1].x == pytest.approx([60], abs=1e-3)
    case.change_objective(2, w_over=3)
    assert case.plan()[1].x == pytest.approx([0], abs=1e-3)
    assert case.history["eased"] is case.history[1]
    assert case.history.table()["tag"].tolist() == ["", "eased", "", ""]


def test_planning_again_starts_from_the_last_plan():
    case = small_case(target=["D90 >= 55 Gy"], organ=["D40 <= 20 Gy"])
    _, first = case.plan()
    case.anatomy["OAR"].constraints = "D40 <= 21 Gy"
    _, again = case.plan()
    assert again.provenance["warm_start"] and again.passes[0].method != first.passes[0].method
    assert again.all_met and again.objective <= first.objective


def test_the_prescription_is_reported_even_if_other_goals_were_planned():
    case = one_beam_case(organ=["Dmax <= 20 Gy"])
    case.anatomy["OAR"].constraints -= D("max") <= 20 * Gy
    _, run = case.plan()
    assert run.all_met and not case.anatomy.satisfies_prescription(case.prescription)
    assert case.prescription_report[0].achieved == pytest.approx(30, abs=1e-3)
    assert "NO" in case.prescription_report_string
    assert case.dose_summary().loc["OAR", "mean"] == case.anatomy["OAR"].mean_dose


def test_a_new_prescription_replaces_the_goals_of_the_last():
    case = small_case(target=["D95 >= 60 Gy"], organ=["Dmax <= 20 Gy"])
    case.prescription = [{"name": "ptv", "dose": 50}]
    assert case.anatomy["PTV"].dose == 50 and not case.evaluate(np.ones(8)).goals
    with pytest.raises(InputError, match="both stand for OAR"):
        case.prescription = [{"name": "OAR"}, {"name": "Rectum", "label": 2}]


def test_an_anatomy_built_by_hand():
    case = conrad.Case(physics=conrad.Physics([[2.0], [1.0]], [5, 6]))
    case.anatomy += Structure(5, "Left lung", True, dose=10 * Gy)
    case.anatomy += Structure(6, "Heart", False)
    case.calculate_doses([3])
    assert case.anatomy["left_LUNG"].y == [6]
    with pytest.raises(InputError, match="Left lung"):
        case.anatomy["lung left"]
    case.anatomy -= "Heart"
    assert case.anatomy.labels == [5]


@pytest.mark.parametrize(
    "options", [{"passes": 0}, {"solver": "X"}, {"time_limit": 0}, {"pases": 2}]
)
def test_bad_options(options):
    with pytest.raises(InputError):
        small_case().plan(**options)


def test_a_missed_goal_is_drawn_beside_its_relaxed_bound(tmp_path):
    case = one_beam_case(["Dmin >= 60 Gy (hard)"], ["Dmax <= 20 Gy"])
    case.anatomy["Body"].name = r"_$\frac$"
    _, run = case.plan()
    arrows = [line for line in overlay({"": run}).figure.axes[0].lines if line.get_marker() == "<"]
    assert np.ravel([line.get_xydata() for line in arrows]) == pytest.approx(
        [20, 0, 30, 0], abs=1e-2
    )
    CasePlotter(case).plot_twopass(plotfile=tmp_path / "dvh.png")
    assert (tmp_path / "dvh.png").read_bytes().startswith(b"\x89PNG")
