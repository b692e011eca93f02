from dataclasses import asdict, replace
from pathlib import Path

import numpy as np
import pytest

from planning.errors import InputError
from planning.formats.containers.archive import read_archive, write_archive
from planning.model.results.record import Pass
from planning.outputs import SavedPlan, load_plan, write_report
from planning.static import Conflict, SquaredOverdose, Status, VoxelGrid
from tests.planning.report.cases import WEIGHTS, X, Y, Z, points, ramp_case, ramp_plan, true_dose

# Written by the release that introduced the version. Never write it again.
VERSION_1 = Path(__file__).parents[2] / "samples" / "static_v1.dcplan"


def full_plan():
    """A plan with something in every field."""
    case = ramp_case(dicom={"PatientID": "A17"}, max_weight=[9, 9, np.inf, 9])
    case.anatomy["Cord"].objective = [SquaredOverdose(20, 0.5)]
    run = replace(
        case.evaluate(WEIGHTS),
        seconds=1.5,
        passes=(Pass("convex restriction", 2 * WEIGHTS, 7.0, 3.0, 0.5, "DENSE", 21),),
        conflicts=(Conflict("PTV: Dmax <= 45 Gy", 2.2, ("PTV: D95 >= 30 Gy",), True),),
        gap=0.01,
    )
    return SavedPlan.of(case, run, source="ramp.mat", notes=["A note."])


@pytest.mark.parametrize("plan", [full_plan(), ramp_plan(grid=None, ct=None, beamlets=None)])
def test_a_plan_reopens_whole_and_gives_the_same_report(tmp_path, plan):
    plan.save(tmp_path / "plan.dcplan")
    reopened = load_plan(tmp_path)
    np.testing.assert_equal(asdict(reopened), asdict(plan))
    write_report(tmp_path / "before.html", plan)
    write_report(tmp_path / "after.html", reopened)
    assert (tmp_path / "before.html").read_bytes() == (tmp_path / "after.html").read_bytes()


def test_version_1_still_opens(tmp_path):
    plan = load_plan(VERSION_1)
    assert (plan.title, plan.source, plan.fractions) == ("Ramp", "ramp.mat", 10)
    assert plan.run.status is Status.MISSED
    assert [goal.met for goal in plan.run.goals] == [True, False, True, True]
    assert plan.run.conflicts[0].against == ("PTV: D95 >= 30 Gy",)
    assert plan.run.passes[0].iterations == 21
    assert plan.ct.dicom == {"PatientID": "A17"}
    np.testing.assert_array_equal(plan.run.weights, WEIGHTS)
    np.testing.assert_allclose(plan.grid.cube(plan.run.dose), true_dose(*points()))
    write_report(tmp_path / "report.html", plan)
    assert "1 of 4 goals missed" in (tmp_path / "report.html").read_text("utf-8")


def test_a_bare_dose_that_version_1_took_as_gy_stays_gy(tmp_path):
    plan = load_plan(VERSION_1.with_name("static_v1_bare_dose.dcplan"))
    write_report(tmp_path / "report.html", plan)
    assert "below 6000 Gy" in (tmp_path / "report.html").read_text("utf-8")
    assert plan.to_case(np.ones((2, 1))).anatomy["PTV"].dose == 6000


def test_with_its_matrix_a_saved_plan_is_a_case_again():
    plan, matrix = load_plan(VERSION_1), ramp_case().physics.matrix
    again = plan.to_case(matrix).evaluate(WEIGHTS)
    assert again.objective == pytest.approx(plan.run.objective)
    for new, old in zip(again.goals, plan.run.goals, strict=True):
        assert asdict(new) == pytest.approx(asdict(old))
    with pytest.raises(InputError, match=r"needs a \(648, 4\) dose matrix"):
        plan.to_case(matrix[1:])


@pytest.mark.parametrize(
    "damage",
    [
        lambda content: content.pop("grid"),
        lambda content: content.update(created="yesterday"),
        lambda content: content.update(fractions="ten"),
        lambda content: content["run"].update(status="fine"),
        lambda content: content["run"].update(dose=np.zeros(3)),
        lambda content: content["run"].update(structures=[]),
        lambda content: content["run"]["goals"][0].pop("met"),
        lambda content: content["run"]["structures"][0].update(voxels=np.array([10**6])),
    ],
)
def test_a_plan_that_does_not_hold_together_is_refused(tmp_path, damage):
    archive = read_archive(VERSION_1, {"static plan": 1})
    damage(archive.content)
    write_archive(tmp_path / "plan.dcplan", archive.kind, archive.version, archive.content)
    with pytest.raises(InputError, match=r"plan\.dcplan is damaged"):
        load_plan(tmp_path)


def test_geometry_that_does_not_fit_the_matrix_is_refused():
    with pytest.raises(InputError, match="648 voxels"):
        ramp_plan(grid=VoxelGrid(X, Y, Z[1:]))
