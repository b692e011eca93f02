import numpy as np
import pytest
from matplotlib import pyplot

from benchmarks.adaptive import CASES
from planning.adaptive import ECOS, Case, CasePlotter


def sample(data_dir, name):
    case = Case()
    case.import_file(*(data_dir / "adarad" / file for file in CASES[name]))
    return case


def test_the_cardioid_case_reaches_the_best_known_plan(data_dir):
    status, result = sample(data_dir, "cardioid").plan()
    assert (status, result.optimality) == ("optimal", "local")
    assert result.objective == pytest.approx(1674.06, rel=1e-4)


def test_the_prostate_case_misses_slightly_and_says_so(data_dir):
    status, result = sample(data_dir, "prostate").plan()
    assert status == "bounds_missed"
    assert result.penalised_objective <= 629.15 * 1.001
    assert "Prostate misses health <= 0 by 0.0377 in session 32" in result.verdict


def test_every_case_file_loads(data_dir):
    paths = list((data_dir / "adarad").glob("*.yml"))
    assert paths
    for path in paths:
        case = Case()
        case.import_file(path, np.ones((7 if "prostate" in path.name else 5, 2)))
        assert case.structures[0].is_target


def test_the_calls_of_section_3_7(data_dir):
    case = sample(data_dir, "cardioid")
    options = {"slack_weight": 50, "max_iter": 100, "solver": ECOS, "use_admm": True}
    _, first = case.plan(**options)
    assert first.solver_stats.solve_time > 0
    assert first.solver_stats.num_iters < 100
    case.save_plan("Original Plan")
    case.prescription["PTV"].dose_upper = 10
    _, second = case.plan(**options)
    assert case.current_plan is second
    assert (second.dose_upper[:, 0] == 10).all()
    for plot in (CasePlotter(case).plot_treatment, CasePlotter(case).plot_health):
        figure = plot(second, stepsize=10, label="New Plan", plot_saved=True)
        assert {"New Plan", "Original Plan"} <= {
            text.get_text() for text in figure.legends[0].texts
        }
        pyplot.close(figure)
