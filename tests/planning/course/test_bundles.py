import numpy as np
from hypothesis import given
from hypothesis import strategies as st

from planning.course.bundles import Bundles
from planning.model.course import Delivery


def random_bundles(rng):
    per_beam = rng.uniform(size=(40, 3)) * (rng.uniform(size=(40, 3)) < 0.6)
    lower = rng.uniform(0, 0.1, 40)
    delivery = Delivery(per_beam, lower, lower + rng.uniform(size=40))
    return Bundles.of(delivery, rng.integers(0, 12, 40))


def least_cost(bundles, prices):
    return np.minimum(prices @ bundles.directions, 0) @ (1 / bundles.inverse_limits)


@given(st.integers(0, 10_000))
def test_the_gap_is_the_distance_to_the_zonotopes_extreme_point(seed):
    rng = np.random.default_rng(seed)
    bundles, prices = random_bundles(rng), rng.normal(size=3)
    delivery = bundles.delivery
    extreme = np.minimum(delivery.per_beam @ prices, 0) @ (delivery.upper - delivery.lower)
    np.testing.assert_allclose(
        least_cost(bundles, prices) - bundles.gaps(prices, 1.0).sum(), extreme, atol=1e-9
    )


@given(st.integers(0, 10_000))
def test_refining_keeps_the_present_beams_and_closes_the_gap(seed):
    rng = np.random.default_rng(seed)
    bundles, prices = random_bundles(rng), rng.normal(size=3)
    amounts = (prices @ bundles.directions < 0) / bundles.inverse_limits
    gaps = bundles.gaps(prices, 10.0)
    refined = bundles.refined(prices, amounts, gaps, 10.0, merge=True)

    delivery, beams = bundles.delivery, bundles.beams(amounts)
    same = np.bincount(refined.labels, (beams - delivery.lower) * delivery.unit_dose)
    np.testing.assert_allclose(refined.beams(same), beams, atol=1e-9)
    assert refined.gaps(prices, 10.0).sum() <= 0.02 * gaps.sum()
