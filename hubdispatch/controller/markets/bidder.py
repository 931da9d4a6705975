"""Makes a day's bid from plans at several prices."""

from collections.abc import Mapping
from datetime import date

import numpy as np

from hubdispatch.controller.forecasts.settings import ForecastSettings
from hubdispatch.controller.markets.bid import Bid
from hubdispatch.controller.markets.curves import curve_of
from hubdispatch.controller.markets.delivery_day import DeliveryDay, day_span
from hubdispatch.controller.markets.price_scenarios import PriceScenarios, Scenario
from hubdispatch.controller.markets.starting_point import StartingPoint
from hubdispatch.controller.markets.thresholds import thresholds_of
from hubdispatch.models.market import BidTerms
from hubdispatch.models.plant import Plant
from hubdispatch.models.series import Array
from hubdispatch.models.solvers.options import Options

_SHIFTS = np.array([0.05, 0.1, 0.17, 0.27, 0.42, 0.65, 1.0, 1.5])  # of the price's mean size
_FAR = 8.0  # the last shift, in the plant's dearest price


class Bidder:
    """Bids for a plant, on built-in forecasts if `builtin`, and else on its series."""

    def __init__(
        self,
        plant: Plant,
        options: Options,
        section: Mapping[str, ForecastSettings] | None = None,
        *,
        builtin: bool,
    ) -> None:
        self._plant, self._section, self._builtin = plant, section, builtin
        self._options = Options(options.method, options.gap, options.time_limit)

    def bid(self, grid: str, day: date, point: StartingPoint) -> Bid:
        """For the steps of a local day, as far as they lie after the starting point."""
        plant, terms = self._plant, _with_ticks(self._plant.markets[grid].bid, self._plant)
        seen = DeliveryDay.foreseen(plant, self._section, day, point, builtin=self._builtin)
        scenarios = PriceScenarios(seen, grid, self._options)
        forecast, snapshot = scenarios.forecast, seen.snapshot
        below: list[Scenario] = []
        above: list[Scenario] = []
        if terms.form == "curves":
            shifts = _shifts(forecast.prices, scenarios.dearest_price)
            below, above = [*scenarios.shifted(-shifts)][::-1], [*scenarios.shifted(shifts)]
        powers = np.array([each.flow for each in (*below, forecast, *above)])
        thresholds = thresholds_of(seen, below, forecast, above, scenarios.spread, terms)
        low, high = (
            np.broadcast_to(each, snapshot.steps)[seen.steps]
            for each in plant.components[grid].power_limits(snapshot)
        )
        curves = [
            curve_of(powers[:, t], thresholds[:, t], price, terms, (low[t], high[t]))
            for t, price in enumerate(forecast.prices)
        ]
        first, end = int(snapshot.times[seen.steps.start]), day_span(day, plant.timezone)[1]
        within = np.arange(0, end - first, plant.step) // snapshot.step
        own, prices = tuple(curves[t] for t in within), forecast.prices[within]
        return Bid(grid, day, first, plant.step, own, prices, forecast.plan.warnings)


def _shifts(prices: Array, dearest: float) -> Array:
    """Close together near the forecast, and far enough for the least efficient machine."""
    near = _SHIFTS * max(float(abs(prices).mean()), dearest / 10)
    return np.append(near, np.geomspace(near[-1], near[-1] + _FAR * dearest, 3)[1:])


def _with_ticks(terms: BidTerms, plant: Plant) -> BidTerms:
    """By default, a price has steps of 0.01 a MWh, and a power of 1 W."""
    in_kw = 1000.0 if plant.power_unit == "MW" else 1.0
    ticks = {
        "price_tick": terms.price_tick or 1e-5 * in_kw,
        "power_tick": terms.power_tick or 1e-3 / in_kw,
    }
    return terms.model_copy(update=ticks)
