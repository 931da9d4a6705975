"""The price in each step at which a bid passes from one scenario's power to the next one's."""

from collections.abc import Sequence
from itertools import pairwise

import numpy as np

from hubdispatch.controller.markets.delivery_day import DeliveryDay
from hubdispatch.controller.markets.price_scenarios import Scenario
from hubdispatch.models.market import BidTerms
from hubdispatch.models.plant import Plant
from hubdispatch.models.series import Array
from hubdispatch.models.times import HOUR

_SHORTEST_BLOCK = 2 * HOUR  # of a machine whose starts cost something
_DEADBAND = 0.15  # of the imbalance prices' distance from the price


def thresholds_of(
    day: DeliveryDay,
    below: Sequence[Scenario],
    forecast: Scenario,
    above: Sequence[Scenario],
    spread: float,
    terms: BidTerms,
) -> Array:
    """A row for each pair of neighbouring scenarios, at rising prices.

    Steps that clear from different plans may cause an imbalance. Near the forecast, that costs more
    than a change of plan gains, so the forecast's plan holds within a deadband.
    """
    block, pairs = _block_steps(day.plant), pairwise((*below, forecast, *above))
    tick = terms.price_tick or 0.0
    rows = np.array([_break_even(*pair, day.snapshot.hours, block, tick) for pair in pairs])
    lower, upper = np.split(rows.reshape(-1, len(forecast.prices)), [len(below)])
    band = _DEADBAND * spread + tick
    low, high = forecast.prices - band, forecast.prices + band
    if forecast.lapsed is not None:  # a plan that counts on a bonus holds only while that is paid
        low = np.where(forecast.prices >= 0, np.maximum(low, -tick / 2), low)
    return np.vstack([np.minimum(lower, low), np.maximum(upper, high)])


def _block_steps(plant: Plant) -> int:
    """The steps that should clear together, since a machine cannot run in only some of them."""
    sticky = (machine for machine in plant.machines.values() if machine.is_sticky)
    blocks = (max(machine.least_run, _SHORTEST_BLOCK) for machine in sticky)
    return max(max(blocks, default=0) // plant.step, 1)


def _break_even(lower: Scenario, higher: Scenario, hours: float, block: int, tick: float) -> Array:
    """Σ hours × sold × threshold = the further cost of the plan that sells more

    So a CHP unit asks for its fuel and its starts, less the heat that it replaces. The thresholds
    are one price, but within a `block` they follow the forecast's shape, and each lies between
    the two scenarios' prices. Where only the higher price earns a bonus, its plan begins at zero or
    above, and both plans are costed with that bonus.
    """
    least, further = lower.prices, higher.other_cost - lower.other_cost
    if lower.lapsed is not None:
        resumes = (lower.prices < 0) & (higher.prices >= 0)
        resumes_later = (lower.later_prices < 0) & (higher.later_prices >= 0)
        least = np.where(resumes, -tick / 2, least)
        further += float(lower.lapsed @ np.append(resumes, resumes_later))
    sold = hours * (lower.flow - higher.flow)
    distance = abs(np.subtract.outer(*[np.arange(len(sold))] * 2))
    near = np.maximum(1 - distance / block, 0.0) * (sold + 1e-9)
    shape = lower.prices - near @ lower.prices / near.sum(axis=1)
    levels = np.sort(np.append(least - shape, higher.prices - shape))
    incomes = np.clip(levels[:, None] + shape, least, higher.prices) @ sold
    later = (lower.later_flow - higher.later_flow) @ (lower.later_prices + higher.later_prices) / 2
    level = np.interp(further - hours * later, incomes, levels)
    return np.asarray(np.clip(level + shape, least, higher.prices))
