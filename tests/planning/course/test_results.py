import json

import numpy as np
import pytest
import yaml
from matplotlib import pyplot

from benchmarks.adaptive_peer import penalised_objective
from planning.adaptive import CasePlotter, RunRecord, example_case
from planning.cli import main
from planning.errors import InputError
from tests.planning.course.cases import one_beam, random_case


@pytest.fixture(scope="module")
def planned():
    case = example_case(angles=6, bundles=8, sessions=6)
    case.save_plan("$first", case.initial_plan())
    return case, case.plan(method="admm", max_iter=4)[1]


def test_a_saved_plan_reopens_whole(planned, tmp_path):
    result = planned[1]
    result.save(tmp_path / "plan")
    again = RunRecord.load(tmp_path / "plan")
    np.testing.assert_equal(vars(again), vars(result))
    with pytest.raises(InputError):
        result.save(tmp_path / "plan")


def test_tables_hold_the_trajectories_and_the_verdicts(planned):
    result = planned[1]
    table = result.trajectory_table().set_index(["session", "structure"])
    assert table.loc[(6, "Parotid"), "health"] == result.health[6, 2]
    assert table.loc[(5, "PTV"), "health_upper"] == 0.05
    assert result.goal_table()["met"].all() == result.feasible


@pytest.mark.parametrize(("beam", "met"), [(2.498, True), (2.497, False)])
def test_bounds_are_judged_within_a_thousandth(beam, met):
    assert one_beam().evaluate(np.full((4, 1), beam)).feasible == met


def test_given_beams_past_their_limits_are_a_miss():
    case = one_beam()
    case.physics.beam_upper = 3
    assert (
        "Beams misses intensity <= 3 by 1 in session 2"
        in case.evaluate([[2], [4], [2], [2]]).verdict
    )


def test_plots_draw_the_plans_and_their_bounds(planned, tmp_path):
    case, result = planned
    plotter = CasePlotter(case)
    figure = plotter.plot_health(result, plot_saved=True, label="New", filename=tmp_path / "h.png")
    drawn = {line.get_label(): line.get_ydata() for line in figure.axes[1].get_lines()}
    np.testing.assert_array_equal(drawn["New"], result.health[:, 1])
    np.testing.assert_array_equal(drawn[r"\$first"], case.get_plan("$first").health[:, 1])
    np.testing.assert_array_equal(drawn["Bound"], -1)
    assert (tmp_path / "h.png").read_bytes().startswith(b"\x89PNG")

    doses = plotter.plot_treatment(show=False).axes[0].get_lines()[0]
    np.testing.assert_array_equal(doses.get_xydata(), np.c_[1:7, result.doses[:, 0]])
    residuals = plotter.plot_residuals(show=False).axes[0].get_lines()[1]
    np.testing.assert_array_equal(residuals.get_ydata(), result.dual_residuals)
    titles = [axes.get_title() for axes in plotter.plot_beams(stepsize=3, show=False).axes]
    assert titles[:3] == ["Session 1", "Session 4", "Session 6"]
    assert len(plotter.plot_structures(show=False).legends[0].texts) == 5
    assert len(plotter.plot_slacks(show=False).axes) == 5
    assert not pyplot.get_fignums()


def test_plots_say_what_they_lack():
    case = one_beam()
    case.plan()
    assert CasePlotter(case).plot_beams(show=False).axes[0].images
    with pytest.raises(InputError, match="ADMM"):
        CasePlotter(case).plot_residuals()
    with pytest.raises(InputError, match="struct_map"):
        CasePlotter(case).plot_structures()


@pytest.fixture
def adapt(tmp_path, capfd):
    def adapt(document, matrix, *more):
        (tmp_path / "case.yaml").write_text(yaml.safe_dump(document))
        np.save(tmp_path / "dose.npy", matrix)
        files = [tmp_path / "case.yaml", "--dose-matrix", tmp_path / "dose.npy"]
        status = main(["adapt", *map(str, files), "--out", str(tmp_path / "out"), *more])
        return status, *capfd.readouterr()

    return adapt


@pytest.mark.parametrize("method", ["auto", "ccp", "admm"])
def test_the_command_writes_weights_and_prints_json(adapt, tmp_path, method):
    document, matrix = random_case(0, beta=0.005)
    status, out, _ = adapt(
        document | {"dose_matrix": "absent.npy"}, matrix, "--json", "--method", method
    )
    reply = json.loads(out)
    assert (status, reply["status"], reply["optimality"]) == (0, "optimal", "local")
    assert reply["objective"] == pytest.approx(penalised_objective(document, matrix), rel=2e-3)
    assert all({"structure", "goal", "achieved", "met"} <= goal.keys() for goal in reply["goals"])
    assert np.load(tmp_path / "out" / "weights.npy").shape == (4, 60)


def test_the_command_reports_a_miss(adapt):
    document, matrix = random_case(0)
    status, out, _ = adapt(document, 0 * matrix)
    assert status == 3
    assert "Tumour 1 misses health <= 0.1 by 0.98 in session 4" in out


@pytest.mark.parametrize("more", [(), ("--solver", "nope"), ("--rho", "-1")])
def test_bad_input_is_one_line_and_leaves_nothing(adapt, tmp_path, more):
    document, matrix = random_case(0)
    status, out, err = adapt(document, matrix if more else matrix.T, *more)
    assert (status, out, err.count("\n")) == (2, "", 1)
    assert not (tmp_path / "out").exists()
