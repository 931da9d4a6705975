"""Plans a delivery day at rising and at falling prices.

Each scenario is the forecast price, shifted. Its plan may only sell more, in every step, than that
of the next lower one. So the plans' flows form falling curves, and every point on them belongs to a
verified plan that keeps the stores' bands and the minimum times, and serves the demand.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from hubdispatch.controller.markets.delivery_day import DeliveryDay
from hubdispatch.controller.planner import Planner
from hubdispatch.models.chp_bonus import ChpBonus
from hubdispatch.models.fields import SeriesValue
from hubdispatch.models.market import DAY_AHEAD, IMBALANCE, Market
from hubdispatch.models.plan import Plan
from hubdispatch.models.plant import Plant
from hubdispatch.models.series import Array, Series
from hubdispatch.models.snapshot import Snapshot
from hubdispatch.models.solvers.options import Options
from hubdispatch.models.values import series_values

# No plant file can give a series one of these names.
_PRICE, _SHORT, _LONG, _POSITION = (f"bid/{key}" for key in ("price", "short", "long", "position"))
_MARKET = Market(
    price=SeriesValue(series=_PRICE),
    short_price=SeriesValue(series=_SHORT),
    long_price=SeriesValue(series=_LONG),
    position=_POSITION,
)
_LASTING = 0.5  # the share of a shift that goes on after the day


@dataclass(frozen=True, eq=False)
class Scenario:
    """`prices` and `flow` are those of the day, and the later ones those of the hours after it."""

    prices: Array
    flow: Array
    later_prices: Array
    later_flow: Array
    plan: Plan
    other_cost: float  # without what it trades from the day on, and less what it leaves in stores
    # The bonus that negative prices cost it, in each step from the day on. None: no bonus lapses.
    lapsed: Array | None


class PriceScenarios:
    def __init__(self, day: DeliveryDay, grid: str, options: Options) -> None:
        self._day, self._grid = day, grid
        self._market = day.plant.markets[grid].position_in(day.snapshot)
        self._bonuses = _lapsing_bonuses(day.plant, day.plant.markets[grid])
        plant = day.plant.model_copy(update={"rules": {**day.plant.rules, **self._bonuses}})
        self._planner = Planner(plant.with_markets({grid: _MARKET}), options)
        parts = day.plant.components.values()
        self.dearest_price = max(part.dearest_price(day.snapshot) for part in parts) or 1.0
        self.spread = _spread(day, grid)
        self._planned(0.0, None)  # else the scenarios would differ by a longer search as well
        self.forecast = self._planned(0.0, None)
        self._from_forecast = self._planner.carried

    def shifted(self, shifts: Array) -> Iterator[Scenario]:
        """For shifts that lead away from the forecast, all upwards or all downwards."""
        before, self._planner.carried = self.forecast, self._from_forecast
        for shift in shifts.tolist():
            yield (before := self._planned(shift, before.flow))

    def _planned(self, shift: float, bound: Array | None) -> Scenario:
        """A position at the `bound`, with a prohibitive price on one side, keeps the order."""
        market, snapshot, day = self._market, self._day.snapshot, self._day.steps
        price, short, long = (
            market.price.copy(),
            market.short_price.copy(),
            market.long_price.copy(),
        )
        position = np.where(market.is_held, market.power, np.nan)
        price[day] += shift
        price[day.stop :] += _LASTING * shift
        position[day.start :] = np.nan
        if bound is not None:
            prohibitive = 5 * (self.dearest_price + abs(shift))
            position[day] = bound
            short[day] = price[day] + prohibitive * (shift > 0)
            long[day] = price[day] - prohibitive * (shift < 0)
        series = {**snapshot.series, _PRICE: price, _SHORT: short, _LONG: long}
        held = Series.regular(snapshot.start, snapshot.step, position)
        contracts = {**snapshot.contracts, _POSITION: held}
        priced = replace(snapshot, series=series, contracts=contracts)
        plan, cost, _ = self._planner.valued_plan(priced)
        power, costs = plan.schedule.components[self._grid].power, plan.costs[self._grid]
        flow = power[day]
        if bound is not None:
            flow = np.minimum(flow, bound) if shift > 0 else np.maximum(flow, bound)
        traded = sum(costs[item][day.start :].sum() for item in (DAY_AHEAD, IMBALANCE))
        later, lapsed = slice(day.stop, None), self._lapsed(priced, plan)
        return Scenario(price[day], flow, price[later], power[later], plan, cost - traded, lapsed)

    def _lapsed(self, snapshot: Snapshot, plan: Plan) -> Array | None:
        if not self._bonuses:
            return None
        plant, rules = self._day.plant, self._bonuses.values()
        lapsed = np.sum([rule.lapsed(plant, snapshot, plan.schedule) for rule in rules], axis=0)
        return np.asarray(lapsed[self._day.steps.start :])


def _lapsing_bonuses(plant: Plant, market: Market) -> dict[str, ChpBonus]:
    """Those that end when this market's price is negative, made to read a scenario's price."""
    names = {each.series for each in series_values(market.price)}
    return {
        name: rule.model_copy(update={"market_price": _MARKET.price})
        for name, rule in plant.rules.items()
        if isinstance(rule, ChpBonus)
        and any(each.series in names for each in series_values(rule.market_price))
    }


def _spread(day: DeliveryDay, grid: str) -> float:
    """What a deviation from the position costs beyond the price, as a mean of both sides."""
    market = day.plant.markets[grid]
    short, long = (
        day.snapshot.value(market.price if each is None else each)[day.steps]
        for each in (market.short_price, market.long_price)
    )
    return max(float(np.mean(short - long)) / 2, 0.0)
