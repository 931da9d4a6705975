"""A grid's market: its prices, the plant's position in it, and the terms of a bid."""

import re
from dataclasses import dataclass
from datetime import date, timedelta
from typing import Annotated, Any, Literal, Self

import numpy as np
from pydantic import BeforeValidator, Field, model_validator

from hubdispatch.models.contracts import Contract
from hubdispatch.models.fields import Count, Number, Positive, SeriesName, Spec, Value, refuse
from hubdispatch.models.series import Array, Mask, Series
from hubdispatch.models.snapshot import Snapshot
from hubdispatch.models.times import HOUR, wall_clock

# The items of a settlement. They rest on a step's mean flow, however it varies within the step.
DAY_AHEAD, INTRADAY, IMBALANCE = SETTLED = ("day-ahead", "intraday", "imbalance")


def _time_of_day(text: Any) -> str:
    if not isinstance(text, str) or not re.fullmatch(r"([01]?\d|2[0-3]):[0-5]\d", text):
        raise ValueError('this is no time of day; write it in quotes, like "13:00"')
    return text.zfill(5)


TimeOfDay = Annotated[str, BeforeValidator(_time_of_day)]


class BidTerms(Spec):
    """The form of a bid. Prices are per energy, in the plant's units."""

    form: Literal["curves", "schedule"] = "curves"
    price_tick: Positive | None = None  # left out: 0.01 a MWh
    power_tick: Positive | None = None
    min_price: Number | None = None
    max_price: Number | None = None
    max_points: Annotated[Count, Field(ge=2)] | None = None  # of one curve

    @model_validator(mode="after")
    def _has_a_range(self) -> Self:
        low, high = self.min_price, self.max_price
        if low is not None and high is not None and high - low < 4 * (self.price_tick or 1e-9):
            text = "leaves no room for a curve above `min_price`; raise it, or lower `price_tick`"
            refuse([(("max_price",), text)])
        return self


@dataclass(frozen=True, eq=False)
class Position:
    """With its prices, in each step. In an open one, the power is 0 and all prices are `price`."""

    is_held: Mask
    power: Array  # with the intraday trades; positive if bought
    price: Array
    short_price: Array
    long_price: Array

    @property
    def held_power(self) -> Array:
        """NaN in an open step."""
        return np.where(self.is_held, self.power, np.nan)

    def imbalance(self, flow: Array) -> Array:
        """Positive if short, and NaN in an open step."""
        return flow - self.held_power


class Market(Spec):
    """In money per hour, beside the grid's own fees:

    open step:  price × flow
    any other:  price × position + short_price × max(flow − position, 0)
                                 − long_price × max(position − flow, 0)

    An intraday trade moves the position, and is paid at its own price.
    """

    price: Value
    position: SeriesName | None = None
    short_price: Value | None = None  # left out: `price`
    long_price: Value | None = None
    intraday: SeriesName | None = None  # the net power of all later trades
    intraday_price: SeriesName | None = None  # their mean price; without data: `price`
    gate_closure: TimeOfDay | None = None  # local, on the day before delivery
    bid: BidTerms = BidTerms()

    @model_validator(mode="after")
    def _has_distinct_series(self) -> Self:
        if self.intraday_price and not self.intraday:
            text = "is the price of `intraday`; add that series, or remove this"
            refuse([(("intraday_price",), text)])
        if len(set(self.contract_series)) < len(self.contract_series):
            raise ValueError(
                "`position`, `intraday` and `intraday_price` each need their own series"
            )
        return self

    @property
    def contract_series(self) -> tuple[str, ...]:
        return tuple(filter(None, (self.position, self.intraday, self.intraday_price)))

    def contracts(self, grid: str, power_range: tuple[float, float]) -> dict[str, Contract]:
        """The kinds of `contract_series`. A later trade may turn a position all the way round."""
        width, connection = power_range[1] - power_range[0], f"the connection of {grid}"
        turn = f"what trades can change at {grid}"
        kinds = (
            (self.position, Contract("power", False, limits=power_range, limited_by=connection)),
            (self.intraday, Contract("power", True, HOUR, (-width, width), turn)),
            (self.intraday_price, Contract("price", True, HOUR)),
        )
        return {name: kind for name, kind in kinds if name}

    def closes(self, day: date, timezone: str) -> int:
        """The instant of the gate closure for a delivery day. Noon, if none is stated."""
        hours, minutes = map(int, (self.gate_closure or "12:00").split(":"))
        return wall_clock(day - timedelta(1), hours * HOUR + minutes * 60, timezone)

    def position_in(self, snapshot: Snapshot) -> Position:
        position, price = snapshot.contracted(self.position), snapshot.value(self.price)
        is_held = ~np.isnan(position)
        short, long = (
            price if each is None else np.where(is_held, snapshot.value(each), price)
            for each in (self.short_price, self.long_price)
        )
        position = np.where(is_held, position + self._intraday(snapshot), 0.0)
        return Position(is_held, position, price, short, long)

    def _intraday(self, snapshot: Snapshot) -> Array:
        """A trade for a part of a step counts for that part."""
        trades = snapshot.contracts.get(self.intraday or "")
        if trades is None or trades.is_empty:
            return np.zeros(snapshot.steps)
        none = Series.regular(snapshot.start, snapshot.end - snapshot.start, [0.0])
        return none.overlaid(trades).sample(snapshot.start, snapshot.step, snapshot.steps)

    def settlement(self, snapshot: Snapshot, flow: Array) -> dict[str, Array]:
        """Money in each step, by item."""
        market, later = self.position_in(snapshot), self._intraday(snapshot)
        contracted = np.where(market.is_held, market.power, flow)
        items = {DAY_AHEAD: market.price * (contracted - later)}
        if self.intraday:
            paid = snapshot.contracted(self.intraday_price)
            items[INTRADAY] = np.where(np.isnan(paid), market.price, paid) * later
        if self.position:
            short = flow - contracted
            items[IMBALANCE] = short * np.where(short > 0, market.short_price, market.long_price)
        return {item: snapshot.hours * money for item, money in items.items()}
