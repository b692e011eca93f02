"""Quality figures and warnings, on doses whose figures can be counted by hand."""

import json

import numpy as np
import pytest
from scipy import sparse

from planning.cli import main
from planning.model.results.assessment import modulation
from planning.outputs import SavedPlan, load_plan
from planning.static import BeamSet, Case, Physics, Structure, VoxelGrid

AXIS = 5.0 * np.arange(20)  # Voxels of 0.125 cc.
BOOST, PTV = np.s_[4:8, 4:8, 4:8], np.s_[4:8, 4:8, 4:16]


def rows(box):
    return np.arange(8000).reshape(20, 20, 20)[box].ravel()


def conformal():
    dose = np.zeros((20, 20, 20))
    dose[3:9, 3:9, 3:17], dose[PTV], dose[BOOST] = 30, 50, 70
    return dose


def case_of(grid=True, **goals):
    anatomy = [
        Structure(1, "PTV", True, dose=50, voxels=rows(PTV)),
        Structure(2, "Boost", True, dose=70, voxels=rows(BOOST)),
        Structure(3, "Body", False, voxels=rows(np.s_[:])),
        Structure(4, "Cord", False, voxels=rows(np.s_[:, 18, 18])),
    ]
    for structure in anatomy:
        structure.constraints = goals.get(structure.name, [])
    place = {"grid": VoxelGrid(AXIS, AXIS + 100, -AXIS), "voxel_volumes": 0.125} if grid else {}
    return Case(anatomy, Physics(sparse.eye_array(8000, format="csr"), **place))


def judged(dose, **options):
    return case_of(**options).evaluate(dose.ravel())


def test_a_conformal_plan_has_ideal_figures_and_no_warning():
    run = judged(conformal(), Boost=["D95 >= 95%"])
    assert [(k.prescribed, k.conformity, k.homogeneity) for k in run.quality.levels] == [
        (70, 1, 0),
        (50, 1, 0),
    ]
    assert run.quality.gradient_index == pytest.approx(6 * 6 * 14 / (4 * 4 * 12))
    assert run.quality.hottest.structure == "Boost"
    assert (run.verdict, run.warnings) == ("Every goal is met.", ())


def test_paddicks_index_counts_both_what_is_missed_and_what_spills():
    dose = conformal()
    dose[4, 4:8, 4:8], dose[8, 4:8, 4:6] = 63, 67  # 16 of 64 voxels are missed, and 8 spill.
    quality = judged(dose).quality
    assert quality.conformity == pytest.approx(48**2 / (64 * 56))
    assert quality.homogeneity == pytest.approx((70 - 63) / 70)
    assert (quality.coldest.dose, quality.hottest_outside_targets.dose) == (63, 67)


@pytest.mark.parametrize("seed", range(5))
def test_the_figures_agree_with_their_definitions_on_any_dose(seed):
    dose = conformal() + np.random.default_rng(seed).uniform(0, 45, (20, 20, 20)) * 0.9 ** (
        seed * 4
    )
    dose *= 0.95
    quality, inside = judged(dose).quality, dose[BOOST]
    d2, d50, d98 = -np.quantile(-inside, [0.02, 0.5, 0.98], method="inverted_cdf")
    assert quality.homogeneity == pytest.approx((d2 - d98) / d50)
    assert quality.conformity == pytest.approx(
        (inside >= 66.5).sum() ** 2 / 64 / (dose >= 66.5).sum()
    )
    assert quality.gradient_index == pytest.approx((dose >= 23.75).sum() / (dose >= 47.5).sum())
    k, j, i = np.unravel_index(dose.argmax(), dose.shape)
    assert quality.hottest.position == (5 * i, 100 + 5 * j, -5 * k)


@pytest.mark.parametrize(
    ("box", "gy", "words"),
    [
        (np.s_[2, 18, 18], 135, "Hot spot of 135.0 Gy in Cord at (90, 190, -10) mm"),
        (np.s_[5, 5, 5], 81, "0.12 cc above 80.5 Gy"),
        (np.s_[5, 5, 15], 65, "of PTV away from higher targets above 60 Gy"),
        (np.s_[8, 4:8, 4:8], 78, "2 cc outside the targets above 77 Gy"),
        (np.s_[15, 15, 2], 68, "over 20 mm from the targets above 66.5 Gy"),
        (np.s_[5, 5, 5], 43, "Cold spot of 43.0 Gy in Boost at (25, 125, -25) mm"),
    ],
)
def test_a_spot_that_no_goal_covers_is_one_warning_beside_the_verdict(box, gy, words):
    dose = conformal()
    dose[box] = gy
    run = judged(dose, Boost=["D95 >= 95%"], Cord=["Dmean <= 20 Gy"])
    (warning,) = run.warnings
    assert words in warning and warning in str(run)
    assert run.all_met and run.verdict == "Every goal is met. See the warning."


@pytest.mark.parametrize(
    ("gy", "goal"), [(135, "Dmax <= 77 Gy"), (90, "Dmax <= 95 Gy"), (43, "Dmin >= 60 Gy")]
)
def test_a_goal_that_shows_or_allows_the_spot_covers_it(gy, goal):
    dose = conformal()
    dose[5, 5, 5] = gy
    assert judged(dose, Boost=[goal]).warnings == ()


def test_a_streak_is_one_warning_and_a_missed_maximum_hides_no_spot_elsewhere():
    dose = conformal()
    dose[5, :, 5] = np.linspace(68, 130, 20)
    assert len(judged(dose).warnings) == 1
    dose = conformal()
    dose[5, 5, 5], dose[8, 5, 5] = 135, 120
    (warning,) = judged(dose, Boost=["Dmax <= 77 Gy"]).warnings
    assert "120.0 Gy in Body" in warning


def test_without_a_grid_a_spot_has_no_position_and_is_counted_in_voxels():
    dose = conformal()
    dose[0, 0, :2] = 100
    assert judged(dose, grid=False).warnings == (
        "Hot spot of 100.0 Gy in Body, which no goal covers: 2 voxels above 80.5 Gy.",
    )


@pytest.mark.parametrize("cells", [None, np.arange(8).reshape(2, 2, 2)])
def test_a_hot_spot_is_found_though_the_grid_does_not_fit_or_lacks_its_row(cells):
    case, dose = case_of(grid=False), conformal()
    case.physics.grid = VoxelGrid(*[AXIS[:2]] * 3, cells)
    dose[9, 9, 9] = 100
    (warning,) = case.evaluate(dose.ravel()).warnings
    assert warning.startswith("Hot spot of 100.0 Gy in Body, which")


def test_no_dose_has_figures_that_json_can_hold():
    quality = json.loads(json.dumps(judged(0 * conformal()).to_dict(), allow_nan=False))["quality"]
    assert [quality[k] for k in ("conformity", "homogeneity", "gradient_index")] == [0, None, None]


@pytest.mark.parametrize("seed", range(5))
def test_modulation_is_that_of_the_fluence_maps_with_missing_beamlets_closed(seed):
    random = np.random.default_rng(seed)
    maps = random.uniform(size=(3, 5, 8)) * (random.uniform(size=(3, 5, 8)) > 0.2)
    beam, row, column = random.permutation(np.argwhere(maps)).T
    beamlets = BeamSet(beam, np.column_stack([2.5 * column - 7, 10.0 * row]))
    expected = np.diff(maps, prepend=0).clip(0).sum(axis=2).max(axis=1).sum()
    assert modulation(beamlets, maps[beam, row, column]) == pytest.approx(expected)


def test_spots_of_several_energies_have_no_modulation():
    assert modulation(BeamSet(np.zeros(2, int), np.zeros((2, 2))), np.ones(2)) is None


def test_a_saved_plan_keeps_its_quality_and_compare_shows_both(tmp_path, capsys):
    case, hot = case_of(), conformal()
    hot[2, 18, 18] = 135
    runs = {"good": case.evaluate(conformal().ravel()), "hot": case.evaluate(hot.ravel())}
    for name, run in runs.items():
        SavedPlan.of(case, run).save(tmp_path / name)
        again = load_plan(tmp_path / name).run
        assert (again.quality, again.warnings) == (run.quality, run.warnings)
    main(["compare", str(tmp_path / "good"), str(tmp_path / "hot"), "--out", str(tmp_path / "out")])
    lines = [" ".join(line.split()) for line in capsys.readouterr().out.splitlines()]
    assert "Conformity at 70 Gy 1.00 0.98" in lines
    assert lines[-1].startswith("Warning: Hot spot of 135.0 Gy in Cord")
