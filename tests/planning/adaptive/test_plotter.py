import numpy as np
import pytest
from matplotlib import pyplot

from planning.adaptive import CasePlotter, example_case
from planning.errors import InputError
from tests.planning.course.cases import one_beam


@pytest.fixture(scope="module")
def planned():
    case = example_case(angles=6, bundles=8, sessions=6)
    case.save_plan("$first", case.initial_plan())
    return case, case.plan(method="admm", max_iter=4)[1]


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
