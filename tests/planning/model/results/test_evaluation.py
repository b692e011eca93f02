from fractions import Fraction

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import sparse

from planning.model.dvh import DVH
from planning.model.goals.bounds import Bound
from planning.static import Case, InputError, Physics, Structure, parse_goal
from tests.planning.dose_volume.cases import blocks, dose_at, small_case

# Few distinct doses make ties, and round sizes and percentages make p N / 100 whole.
VOXELS = st.lists(st.tuples(st.integers(0, 6), st.integers(1, 3)), min_size=1, max_size=20)
PERCENT = st.sampled_from([0, 5, 10, 20, 25, 30, 33.3, 50, 70, 75, 95, 100])
RELATION = st.sampled_from(["<=", ">="])
LIMIT = st.sampled_from([0.5, 1, 2.9995, 3, 3.0005, 3.002, 6])


def judged(doses, goal, **options):
    structure = Structure(1, "S", False, constraints=goal, **options)
    physics = Physics(np.array(doses, float)[:, None], np.ones(len(doses)))
    return Case([structure], physics).evaluate([1.0]).goals[0]


@given(VOXELS, st.booleans(), PERCENT, RELATION, LIMIT)
def test_dose_at_volume_matches_exact_arithmetic(voxels, equal, percent, relation, limit):
    doses, volumes = zip(*voxels, strict=True)
    volumes = [1] * len(doses) if equal else volumes
    row = judged(doses, f"D{percent} {relation} {limit} Gy", voxel_volumes=0.1 * np.array(volumes))
    expected = dose_at(doses, percent, volumes)
    assert row.achieved == expected
    assert row.met == (expected <= limit + 1e-3 if relation == "<=" else expected >= limit - 1e-3)


@given(VOXELS, PERCENT, RELATION, LIMIT)
def test_volume_at_dose_matches_exact_arithmetic(voxels, percent, relation, dose):
    doses, volumes = zip(*voxels, strict=True)

    def share(level):
        return Fraction(100 * sum(v for d, v in voxels if d >= level), sum(volumes))

    row = judged(doses, f"V{dose}Gy {relation} {percent}%", voxel_volumes=volumes)
    asked = Fraction(str(percent))
    assert row.achieved == pytest.approx(float(share(dose)))
    assert row.met == (
        share(dose + 1e-3) <= asked if relation == "<=" else share(dose - 1e-3) >= asked
    )


@given(VOXELS, PERCENT, RELATION, st.sampled_from(["D{p} {r} 3 Gy", "V3Gy {r} {p}%"]))
def test_bounding_the_chosen_voxels_is_enough_and_no_fewer_would_do(
    voxels, percent, relation, form
):
    doses, volumes = np.array(voxels, float).T
    bound = Bound.of(parse_goal(form.format(p=percent, r=relation)))
    chosen = bound.voxels_to_bound(doses, volumes / volumes.sum())
    worst = np.full(len(doses), 3 + bound.sign)
    worst[chosen] = 3
    assert bound.miss(DVH(worst, volumes)) <= 0
    if chosen.size and (volumes == volumes[0]).all():
        worst[chosen[0]] += bound.sign
        assert bound.miss(DVH(worst, volumes)) > 0


@pytest.mark.parametrize(
    ("goal", "achieved", "met"),
    [
        ("Dmean <= 25 Gy", 30, False),
        ("Dmin >= 10 Gy", 10, True),
        ("Dmax <= 3999 cGy", 40, False),
        ("D4cc <= 40 Gy", 40, True),
        ("D4.5cc >= 31 Gy", 30, False),
        ("V30Gy <= 7cc", 7, True),
        ("V30Gy <= 50cc", 7, True),
        ("CV25Gy >= 3cc", 3, True),
        ("CV15Gy >= 3cc", 1, False),
        ("DC2cc <= 20 Gy", 20, True),
    ],
)
def test_other_metrics(goal, achieved, met):
    row = judged([10, 20, 30, 40], goal, voxel_volumes=[1, 2, 3, 4])
    assert (row.achieved, row.met) == (pytest.approx(achieved), met)


def test_volume_outside_the_grid_gets_no_dose():
    options = {"voxel_volumes": 1, "undosed_volume": 2}
    assert judged([10, 30], "Dmean < 20 Gy", **options).achieved == 10
    assert judged([10, 30], "V5Gy < 50%", **options).achieved == 50


@pytest.mark.parametrize(
    "kind", [np.asarray, sparse.csr_matrix, sparse.csc_array, sparse.coo_array]
)
def test_default_objective_with_fractions(kind):
    case, weights = small_case(), np.linspace(0, 3, 8)
    target, organ, body = (5 * block @ weights for block in blocks(case))
    case.physics.dose_matrix = kind(case.physics.dose_matrix)
    case.physics.fractions = 5
    penalty = np.where(target < 60, 60 - target, 0.05 * (target - 60)).mean()
    assert case.evaluate(weights).objective == pytest.approx(
        penalty + 0.03 * (organ.mean() + body.mean())
    )


def test_rx_on_an_organ_is_the_one_prescribed_dose():
    case = small_case(organ=["max < 0.5 rx"])
    assert case.evaluate(np.ones(8)).goals[0].asked == 30
    case.anatomy["Body"].is_target, case.anatomy["Body"].dose = True, 50
    with pytest.raises(InputError, match=r"OAR.*write it in Gy"):
        case.regions()


@pytest.mark.parametrize("kind", [np.asarray, sparse.csr_array, sparse.csc_array])
@pytest.mark.parametrize(
    ("value", "word"), [(np.nan, "NaN"), (-1, "negative"), (np.inf, "infinite")]
)
def test_a_bad_entry_is_located(kind, value, word):
    matrix = np.eye(4, 3)
    matrix[3, 1] = value
    with pytest.raises(InputError, match=f"{word} at row 3, column 1"):
        Physics(kind(matrix))


@pytest.mark.parametrize(
    ("where", "name", "value", "message"),
    [
        ("physics", "voxel_labels", np.ones(8), "transposed"),
        ("physics", "voxel_labels", np.repeat([1, 3, 3], 15), "OAR: no voxels"),
        ("physics", "dose_matrix", None, "no dose matrix"),
        ("physics", "fractions", 0, "fractions"),
        ("physics", "max_weight", -1, "max_weight"),
        ("physics", "voxel_volumes", [1, 2], "expected 45"),
        ("PTV", "dose", None, "no prescribed dose"),
        ("PTV", "voxels", [1, 1], "twice"),
        ("PTV", "voxels", [45], "from 0 to 44"),
        ("PTV", "w_under", -1, "not negative"),
        ("OAR", "constraints", "D2cc < 50 Gy", "needs voxel volumes"),
    ],
)
def test_a_case_that_cannot_be_planned_says_why(where, name, value, message):
    case = small_case()
    setattr(case.physics if where == "physics" else case.anatomy[where], name, value)
    with pytest.raises(InputError, match=message):
        case.plan()
