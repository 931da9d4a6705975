"""Replays the markets in a backtest: gate closures, clearing, and when a position is known."""

from collections.abc import Callable, Iterator
from dataclasses import replace
from datetime import date, timedelta

from hubdispatch.controller.forecasts.forecaster import Forecaster
from hubdispatch.controller.markets.bid import Bid
from hubdispatch.controller.markets.delivery_day import day_span
from hubdispatch.controller.markets.starting_point import StartingPoint
from hubdispatch.controller.outlook import take_snapshot
from hubdispatch.errors import InputError, NoPlanError
from hubdispatch.models.market import Market
from hubdispatch.models.plant import Plant
from hubdispatch.models.series import Series
from hubdispatch.models.times import DAY, HOUR, local_date

MakeBid = Callable[[str, date, StartingPoint], Bid]

_CLEARING = HOUR  # from a gate closure until its results are known
_INTRADAY_NOTICE = HOUR  # before its step, an intraday trade in a file is known


def with_position_series(plant: Plant) -> Plant:
    """Each market that has a gate closure gets a series for its results, if it names none."""
    lacking = {n: m for n, m in plant.markets.items() if m.gate_closure and not m.position}
    named = {n: m.model_copy(update={"position": f"{n}/position"}) for n, m in lacking.items()}
    return plant.with_markets(named) if named else plant


class MarketReplay:
    """Call `advance` before each step. A market bids if it has a gate closure and no positions.

    With a `forecaster`, nothing is known before its time, and that includes the plant file's own
    positions and trades.
    """

    def __init__(
        self, plant: Plant, end: int, make_bid: MakeBid, forecaster: Forecaster | None = None
    ) -> None:
        self._plant, self._end, self._make_bid, self._forecaster = plant, end, make_bid, forecaster
        self._bidding = {
            grid: market.position
            for grid, market in plant.markets.items()
            if market.gate_closure and market.position and plant.series[market.position].is_empty
        }
        self.contracts = {
            name: plant.series[name] for m in plant.markets.values() for name in m.contract_series
        }
        self.bids: list[Bid] = []
        self.notes: list[str] = []
        self._next_days: dict[str, date] = {}

    @property
    def plant_without_trades(self) -> Plant:
        """For a controller that is told of each in its time."""
        series = self._plant.series | dict.fromkeys(self.contracts, Series())
        return self._plant.model_copy(update={"series": series})

    def advance(self, point: StartingPoint) -> None:
        """Bids for each day whose gate closes before the step ends."""
        plant = self._plant
        for grid, position in self._bidding.items():
            day = self._next_days.get(grid) or local_date(point.start, plant.timezone)
            while (
                gate := plant.markets[grid].closes(day, plant.timezone)
            ) < point.start + plant.step:
                if day_span(day, plant.timezone)[0] >= self._end:
                    break
                if cleared := self._cleared(grid, day, self._as_of(gate, point)):
                    self.contracts[position] = self.contracts[position].overlaid(cleared)
                day += timedelta(1)
            self._next_days[grid] = day

    def _as_of(self, gate: int, point: StartingPoint) -> StartingPoint:
        """A gate that closed before the backtest began still limits what its bid knew."""
        known_at = min(gate, point.start) if self._forecaster else point.start
        series = self._forecaster.known_at(known_at) if self._forecaster else self._plant.series
        return replace(point, series={**series, **self.known_at(point.start)}, known_at=known_at)

    def _cleared(self, grid: str, day: date, point: StartingPoint) -> Series | None:
        try:
            bid = self._make_bid(grid, day, point)
        except (InputError, NoPlanError) as error:
            self.notes.append(f"{grid} made no bid for {day}, so that day is open: {error}")
            return None
        self.bids.append(bid)
        truth = take_snapshot(self._plant, bid.start, {}, steps=len(bid.curves))
        return bid.cleared(truth.value(self._plant.markets[grid].price))

    def known_at(self, now: int) -> dict[str, Series]:
        known = dict(self.contracts)
        for grid, market in self._plant.markets.items():
            if self._forecaster or grid in self._bidding:
                for name, until in self._known_until(market, now):
                    known[name] = known[name].between(now - DAY, until)
        return known

    def _known_until(self, market: Market, now: int) -> Iterator[tuple[str, int]]:
        timezone = self._plant.timezone
        tomorrow = local_date(now, timezone) + timedelta(1)
        is_cleared = now >= market.closes(tomorrow, timezone) + _CLEARING
        for name in market.contract_series:
            if name == market.position:
                yield name, day_span(tomorrow, timezone)[is_cleared]
            elif self._forecaster:
                yield name, now + max(_INTRADAY_NOTICE, self._plant.step)
