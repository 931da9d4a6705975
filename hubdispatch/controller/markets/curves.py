"""Turns a staircase of powers into a curve that an exchange takes."""

import math

import numpy as np

from hubdispatch.controller.markets.bid import Curve
from hubdispatch.models.market import BidTerms
from hubdispatch.models.series import Array


def curve_of(
    powers: Array, thresholds: Array, likely: float, terms: BidTerms, limits: tuple[float, float]
) -> Curve:
    """`powers` never rise, and the price `thresholds[i]` parts `powers[i]` from the next.

    Each stair has a point at both ends, one tick apart from the next stair's. So the curve is the
    same whether an exchange joins its points by lines or by steps. `likely` is the forecast price.
    Both ticks must be given.
    """
    tick = terms.price_tick
    assert tick and terms.power_tick
    low = -math.inf if terms.min_price is None else math.ceil(terms.min_price / tick - 1e-6)
    high = math.inf if terms.max_price is None else math.floor(terms.max_price / tick + 1e-6)
    powers = _in_ticks(powers, terms.power_tick, limits)
    # In ticks: the first price of each stair. One that has no room for its two points is left out.
    firsts = np.append(-math.inf, np.floor(thresholds / tick + 1e-6) + 1)
    stairs: list[tuple[float, float]] = []
    for first, power in zip(firsts.tolist(), powers.tolist(), strict=True):
        if first > high:
            break
        if first <= low:
            stairs, first = [], -math.inf
        while len(stairs) > 1 and first <= stairs[-1][0]:
            stairs.pop()
        if not stairs or power != stairs[-1][1]:
            stairs.append((first, power))
    while len(points := _points(stairs, low, high, likely / tick)) > (terms.max_points or math.inf):
        _merge_least(stairs, likely / tick)
    return tuple((_multiple(n, tick), _multiple(q, terms.power_tick)) for n, q in points.items())


def _in_ticks(powers: Array, tick: float, limits: tuple[float, float]) -> Array:
    least, most = np.ceil(limits[0] / tick - 1e-6), np.floor(limits[1] / tick + 1e-6)
    return np.clip(np.round(powers / tick), least, most)


def _points(
    stairs: list[tuple[float, float]], low: float, high: float, likely: float
) -> dict[float, float]:
    points = {low: stairs[0][1]} if math.isfinite(low) else {}
    for (first, power), (_, before) in zip(stairs[1:], stairs, strict=False):
        points |= {first - 1: before, first: power}
    if math.isfinite(high):
        points[high] = stairs[-1][1]
    return points or {round(likely): stairs[0][1]}


def _merge_least(stairs: list[tuple[float, float]], likely: float) -> None:
    """Drops the change that is smallest for its distance from the forecast, whose power stays."""
    firsts, powers = np.array(stairs).T
    distances = abs(firsts[1:] - likely)
    i = 1 + int(np.argmin(-np.diff(powers) / (distances + np.median(distances) + 1)))
    if firsts[i] <= likely:
        stairs[i - 1] = stairs[i - 1][0], stairs[i][1]
    del stairs[i]


def _multiple(count: float, tick: float) -> float:
    """Without the digits that binary fractions add."""
    return float(f"{count * tick:.12g}") + 0.0
