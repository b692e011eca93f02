from pathlib import Path

import numpy as np
import pytest
import scipy.sparse as sp

import dcp as cp
from benchmarks.adaptive_peer import penalised_objective
from planning.adaptive import Case, HealthNoise, Treatment, example_case
from planning.errors import InputError
from tests.planning.course.cases import case_of, one_beam, random_case


@pytest.mark.parametrize("method", ["auto", "ccp", "admm"])
def test_mpc_shares_a_setback_among_the_sessions_left(method):
    def setback(health, dose, t):
        return health + 0.3 * (t == 0)

    status, result = one_beam().plan(use_mpc=True, method=method, health_map=setback)
    assert (status, result.method) == ("optimal", f"mpc/{method}")
    np.testing.assert_allclose(result.doses[:, 0], [2.5, 3.5, 3.5, 3.5], atol=1e-2)


def test_without_noise_mpc_follows_the_plan():
    document, matrix = random_case(2, beta=0.005)
    _, result = Case.from_dict(document, matrix).plan(use_mpc=True)
    assert result.objective == pytest.approx(penalised_objective(document, matrix), rel=1e-3)


def test_mpc_violates_less_than_the_naive_plan_on_the_same_noise():
    case = case_of(sessions=6, beta=0.005)
    case.prescription["Tumour 1"].health_upper = [2, 2, 2, 0.3, 0.3, 0.3]
    noises = [HealthNoise(0.1, seed) for seed in range(6)]
    beams = case.plan()[1].beams
    naive = sum(case.evaluate(beams, noise).violation for noise in noises)
    assert sum(run.violation for run in case.simulate(noises)) < naive


def test_noise_depends_only_on_seed_and_session():
    case, noise = case_of(), HealthNoise(0.1, seed=4, clip=False)
    drifts = []
    for level in (0.0, 0.1):
        beams = np.full((4, 60), level)
        drifts.append(case.evaluate(beams, noise).health - case.evaluate(beams).health)
    np.testing.assert_allclose(*drifts, atol=1e-12)
    assert np.abs(drifts[0][1:]).min() > 0
    clipped = case.evaluate(np.zeros((4, 60)), HealthNoise(3.0, seed=4)).health
    assert clipped[:, 0].min() >= 0 >= clipped[:, 1:].max()


def test_health_maps_by_kind_and_by_structure():
    case, beams = case_of(), np.zeros((4, 60))
    by_kind = case.evaluate(beams, {"organ": lambda h, d, t: h - 1})
    np.testing.assert_allclose(by_kind.health[-1], [1.08, -4, -4])
    case.anatomy["Organ 2"].health_map = lambda h, d, t: h - t
    np.testing.assert_allclose(case.evaluate(beams).health[-1], [1.08, 0, -6])
    with pytest.raises(InputError, match="health_map in session 1"):
        case.evaluate(beams, lambda h, d, t: h[:2])


def test_each_day_takes_the_observed_health_and_the_new_matrix():
    treatment = Treatment(one_beam())
    assert treatment.next_beams() == pytest.approx([2.5], abs=1e-4)
    assert treatment.expected_health == pytest.approx([0.75], abs=1e-4)
    assert treatment.next_beams([0.9], sp.csr_array([[0.5]])) == pytest.approx([6], abs=1e-4)
    assert treatment.next_beams(alpha=[0.2]) == pytest.approx([3], abs=1e-4)
    assert "more are to come" in treatment.finish().summary()
    treatment.next_beams()
    result = treatment.finish([0.02])
    np.testing.assert_allclose(result.doses[:, 0], [2.5, 3, 1.5, 1.5], atol=1e-4)
    assert "by 0.02 in session 4" in result.verdict
    with pytest.raises(InputError, match="course is over"):
        treatment.next_beams()


@pytest.mark.parametrize("method", ["auto", "admm"])
def test_a_course_saved_every_day_equals_one_never_saved(tmp_path, method):
    case = case_of(sessions=4)
    case.prescription.rest_sessions = [3]
    whole, path = Treatment(case, method=method), tmp_path / "course"
    whole.save(path)
    for day in range(4):
        health, matrix = whole.expected_health + 0.02, case.physics.dose_matrix * (1 + day / 50)
        resumed = Treatment.load(path)
        beams = resumed.next_beams(health, matrix)
        np.testing.assert_allclose(beams, whole.next_beams(health, matrix), atol=1e-10)
        assert beams.any() == (day != 2)
        resumed.save(path, overwrite=True)
    np.testing.assert_allclose(Treatment.load(path).finish().health, whole.finish().health)


def test_a_course_saved_by_version_1_goes_on_as_that_release_would():
    # Written by 0.1.0 after two of five sessions; the figures are its own. Never write it again.
    treatment = Treatment.load(Path(__file__).parents[1] / "samples" / "course_v1.dcplan")
    assert (treatment.sessions_done, treatment.sessions_left) == (2, 3)
    assert treatment.expected_health[:2] == pytest.approx([0.594935675, -0.470715659])
    beams = [treatment.next_beams() for _ in range(3)]
    result = treatment.finish()
    assert result.objective == pytest.approx(1006.609, rel=1e-4)
    np.testing.assert_allclose(result.doses[:, 0], [10.542, 12.290, 12.296, 12.392, 0], atol=0.01)
    matrix = example_case(angles=3, bundles=4, sessions=5).physics.dose_matrix
    np.testing.assert_allclose(result.doses[2:], beams @ matrix.T)


def test_a_saved_course_asks_for_its_penalty_again(tmp_path):
    case = one_beam()
    case.prescription.dose_penalty = penalty = lambda dose, t: (t == 0) * 100 * cp.sum(dose)
    Treatment(case).save(tmp_path / "course")
    with pytest.raises(InputError, match="dose_penalty"):
        Treatment.load(tmp_path / "course")
    resumed = Treatment.load(tmp_path / "course", dose_penalty=penalty)
    assert resumed.next_beams() == pytest.approx([0], abs=1e-5)
    assert resumed.next_beams() == pytest.approx([10 / 3], abs=1e-4)


@pytest.mark.parametrize(
    "given",
    [
        {"health": [1, 0]},
        {"health": [np.nan, 0, 0]},
        {"dose_matrix": np.ones((3, 5))},
        {"beta": [-1, 0, 0]},
    ],
)
def test_a_bad_observation_is_named_and_changes_nothing(given):
    treatment = Treatment(case_of())
    with pytest.raises(InputError, match=next(iter(given))):
        treatment.next_beams(**given)
    assert (treatment.sessions_done, treatment.sessions_left) == (0, 4)
