"""Curves under an exchange's terms."""

import math
from itertools import pairwise

import numpy as np
import pytest

from hubdispatch.controller.markets.curves import curve_of
from hubdispatch.models.market import BidTerms

POWERS, THRESHOLDS = np.array([500.0, 0, -30, -800]), np.array([-0.02, 0.07, 0.1])


def curve(likely=0.05, limits=(-math.inf, math.inf), **terms):
    ticks = {"price_tick": 0.001, "power_tick": 1}
    return curve_of(POWERS, THRESHOLDS, likely, BidTerms(**ticks | terms), limits)


def test_each_stair_has_a_point_at_both_ends():
    assert curve() == (
        (-0.02, 500),
        (-0.019, 0),
        (0.07, 0),
        (0.071, -30),
        (0.1, -30),
        (0.101, -800),
    )


def test_a_curve_spans_the_exchanges_prices():
    assert curve(min_price=0, max_price=0.08) == ((0, 0), (0.07, 0), (0.071, -30), (0.08, -30))


def test_a_power_is_not_rounded_past_the_connection():
    assert {power for _, power in curve(limits=(-800, 500), power_tick=300)} == {300, 0, -600}


def test_the_smallest_change_gives_way_to_a_limit_on_points():
    assert curve(max_points=4) == ((-0.02, 500), (-0.019, 0), (0.1, 0), (0.101, -800))


@pytest.mark.parametrize("seed", range(40))
def test_any_staircase_keeps_any_terms_and_the_power_at_the_forecast(seed):
    random = np.random.default_rng(seed)
    powers = -np.sort(random.uniform(-900, 900, 9))
    thresholds = np.sort(np.append(random.uniform(-0.3, 0.03, 4), random.uniform(0.07, 0.4, 4)))
    terms = BidTerms(
        price_tick=random.choice([1e-4, 0.01]),
        power_tick=random.choice([0.1, 100]),
        min_price=random.choice([None, -0.1]),
        max_price=random.choice([None, 0.2]),
        max_points=int(random.integers(2, 12)),
    )
    points = curve_of(powers, thresholds, 0.05, terms, (-1000, 1000))
    assert len(points) <= terms.max_points
    assert all(a[0] < b[0] and a[1] >= b[1] for a, b in pairwise(points))
    ticks = np.array(points) / [terms.price_tick, terms.power_tick]
    assert ticks == pytest.approx(ticks.round(), abs=1e-6)
    assert (terms.min_price or -1) <= points[0][0] <= points[-1][0] <= (terms.max_price or 1)
    cleared = np.interp(0.05, *np.array(points).T)
    assert abs(cleared - powers[4]) <= terms.power_tick / 2
