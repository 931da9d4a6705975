"""What a component may tell the rest of the program about itself, whatever its type.

Powers and energies are in the plant's units, and prices are per energy.
"""

import math
from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any, Literal

import numpy as np

from hubdispatch.models.billing import Intervals, clocked
from hubdispatch.models.carbon import Carbon
from hubdispatch.models.fields import Value, Varying
from hubdispatch.models.learnt import LOSS
from hubdispatch.models.market import Market
from hubdispatch.models.series import Array, Indices
from hubdispatch.models.snapshot import Snapshot, State
from hubdispatch.models.times import DAY
from hubdispatch.models.windows import Windows

Role = Literal["supply", "machine", "store", "grid", "load", "network"]
Trade = Literal["bought", "sold"]
DemandPeriod = Literal["month", "year"]
EndLevel = float | tuple[float, float] | Literal["auto", "free"]


@dataclass(frozen=True)
class Store:
    """Energy held at a node. `State.level` and `Trace.level` are its content.

    If its band moves, `capacity` and `min_level` are the widest that the plant file allows. The
    capacity is then infinite if a series alone decides it; `during` and `at` give true figures.
    """

    node: str
    capacity: float
    min_level: float = 0.0
    charge_efficiency: float = 1.0
    discharge_efficiency: float = 1.0
    loss_per_hour: float = 0.0  # share of the level
    wear_cost: float = 0.0  # per energy discharged
    end_level: EndLevel = "free"
    capacities: Varying | None = None
    min_levels: Varying | None = None
    maintenance: Windows = ()
    passive: bool = False  # it follows no setpoint, and takes what its node has over or lacks
    # The share of its power limits, by the share of its capacity.
    charge_curve: tuple[tuple[float, float], ...] | None = None
    discharge_curve: tuple[tuple[float, float], ...] | None = None

    @property
    def has_moving_band(self) -> bool:
        return self.capacities is not None or self.min_levels is not None

    def band(self, snapshot: Snapshot) -> tuple[Array, Array]:
        """The least and the most that it may hold after each step. The capacity prevails."""
        capacity = np.maximum(snapshot.value(self.capacities or self.capacity), 0.0)
        return snapshot.value(self.min_levels or self.min_level).clip(0.0, capacity), capacity

    def edges(self, snapshot: Snapshot, t: int) -> tuple[float, float]:
        """Its band after one step."""
        floor, capacity = self.min_level, self.capacity
        if self.capacities is not None:
            capacity = max(float(snapshot.value(self.capacities)[t]), 0.0)
        if self.min_levels is not None:
            floor = max(float(snapshot.value(self.min_levels)[t]), 0.0)
        return min(floor, capacity), capacity

    def at(self, snapshot: Snapshot, t: int) -> "Store":
        """With the band of one step."""
        return self._within(*self.edges(snapshot, t)) if self.has_moving_band else self

    def during(self, snapshot: Snapshot) -> "Store":
        """With the widest band of a snapshot."""
        if not self.has_moving_band:
            return self
        floor, capacity = self.band(snapshot)
        return self._within(float(floor.min()), float(capacity.max()))

    def _within(self, floor: float, capacity: float) -> "Store":
        return replace(self, min_level=floor, capacity=capacity, capacities=None, min_levels=None)

    def as_learnt(self, state: State) -> "Store":
        """With the loss that its meters have shown."""
        loss = state.memory.get(LOSS, self.loss_per_hour)
        return self if loss == self.loss_per_hour else replace(self, loss_per_hour=loss)

    def full_scale(self, levels: Array) -> float:
        """What a picture of these levels shows as full."""
        return self.capacity if self.capacity < math.inf else float(levels.max()) or 1.0

    @property
    def usable(self) -> float:
        return self.capacity - self.min_level

    @property
    def round_trip(self) -> float:
        return self.charge_efficiency * self.discharge_efficiency

    @property
    def target(self) -> tuple[float, float] | None:
        """The band that its level must lie in at the end of a horizon."""
        if isinstance(self.end_level, str):
            return None
        return self.end_level if isinstance(self.end_level, tuple) else (self.end_level, math.inf)

    def retention(self, hours: Any) -> Any:
        """The share of its level that is left after so many idle hours, or an array of them."""
        return (1 - self.loss_per_hour) ** hours

    def extra_retention(self, state: State, hours: float) -> float:
        """The learnt retention, as a multiple of the plant file's."""
        learnt = self.as_learnt(state)
        return 1.0 if learnt is self else float(learnt.retention(hours) / self.retention(hours))


@dataclass(frozen=True)
class Tariff:
    """The terms of buying and selling outside the plant. Positive power is bought."""

    buy_price: Value
    sell_price: Value | None = None  # None: nothing can be sold
    co2: Value = 0.0  # kg per energy bought
    demand_charge: tuple[float, ...] | None = None  # per power of the peak; one, or one a month
    carbon: Carbon | None = None  # the plant's price and cap, where they apply
    billing_interval: int | None = None  # seconds over which the peak is a mean; None: a step
    demand_period: DemandPeriod = "month"
    co2_credit: Value = 0.0  # kg per energy sold
    market: Market | None = None  # with one, the two prices are a fee and a premium on top of its

    def price(self, snapshot: Snapshot, flow: Trade) -> Array:
        """Of energy bought or sold, as in a step without a position."""
        own = snapshot.value(self.buy_price if flow == "bought" else self.sell_price or 0.0)
        return own + snapshot.value(self.market.price) if self.market else own

    def full_price(self, snapshot: Snapshot) -> Array:
        """Of energy bought, with its CO2."""
        price = self.price(snapshot, "bought")
        if self.carbon is None:
            return price
        return price + snapshot.value(self.carbon.price) * snapshot.value(self.co2)

    def full_sell_price(self, snapshot: Snapshot) -> Array:
        """Of energy sold, with its credit for CO2."""
        price = self.price(snapshot, "sold")
        if self.carbon is None or not self.co2_credit:
            return price
        return price + snapshot.value(self.carbon.price) * snapshot.value(self.co2_credit)

    def periods(self, snapshot: Snapshot) -> Indices:
        """The number of each step's period of the demand charge, as `State.month` has it."""
        return self.period_of(snapshot.months)

    def period_of(self, month: Any) -> Any:
        """Of one month or an array of them. A period has the number of its first month."""
        return month - month % 12 if self.demand_period == "year" else month

    @property
    def period_days(self) -> float:
        """The usual length of a period."""
        return 365 if self.demand_period == "year" else 365 / 12

    def step_shares(self, snapshot: Snapshot) -> Array:
        """The share of its whole period that each step is."""
        return snapshot.year_shares if self.demand_period == "year" else snapshot.month_shares

    def intervals(self, snapshot: Snapshot) -> Intervals:
        start, step, steps = snapshot.start, snapshot.step, snapshot.steps
        return clocked(self.billing_interval, start, step, steps, snapshot.timezone)

    def period_shares(self, snapshot: Snapshot) -> Array:
        """In each step, the share of its period's time from the snapshot's start that it covers."""
        periods, shares = self.periods(snapshot), np.ones(snapshot.steps)
        is_last = periods == periods[-1]
        first = snapshot.times[is_last][0]
        later = Snapshot(int(first), DAY, 367, snapshot.timezone, {}, {})
        days_left = (self.periods(later) == periods[-1]).sum()
        shares[is_last] = min((snapshot.end - first) / DAY / days_left, 1.0)
        return shares

    def charges(self, periods: Indices) -> Array:
        """The demand charge in each of these periods."""
        return np.take(self.demand_charge or (0.0,), periods % 12, mode="wrap")

    @property
    def emits(self) -> bool:
        return bool(self.co2 or self.co2_credit)

    @property
    def emitting_flows(self) -> tuple[Trade, ...]:
        return ("bought", "sold") if self.co2_credit else ("bought",)

    def co2_factors(self, snapshot: Snapshot, flow: Trade) -> Array:
        """In each step, kg of CO2 per energy. A credit is negative."""
        return snapshot.value(self.co2) if flow == "bought" else -snapshot.value(self.co2_credit)

    def emissions(self, snapshot: Snapshot, power: Array | float) -> Array:
        """In each step, kg of CO2."""
        emitted = snapshot.hours * snapshot.value(self.co2) * np.maximum(power, 0)
        if not self.co2_credit:
            return emitted
        return emitted - snapshot.hours * snapshot.value(self.co2_credit) * np.maximum(-power, 0)


@dataclass(frozen=True)
class Transfer:
    """Carries energy between two nodes, which makes them one network."""

    origin: str
    to: str
    loss: float = 0.0  # share of what is sent
    reversible: bool = False
    maintenance: Windows = ()

    def far_end(self, node: str) -> str:
        return self.origin if node == self.to else self.to


@dataclass(frozen=True)
class Supply:
    """Power that comes with the weather or from a process, and is lost if it is not used."""

    available: Value
    cost: Value = 0.0
    curtailable: bool = True


@dataclass(frozen=True)
class Switching:
    """On or off, as `State.running` says. While on, its rated power is from `least` to `most`."""

    least: float
    most: float
    outputs: Mapping[str, float]  # the largest rated flow into each node that it feeds
    follows_weather: bool = False  # so its true power may lie outside the rated range
    has_minimum_times: bool = False
    is_sticky: bool = False  # a start or a stop has a cost or a limit
    must_run: Windows = ()
    maintenance: Windows = ()
    modes: tuple[str, ...] = ()  # that a command may name
    min_up: int = 0  # seconds
    min_down: int = 0
    start_delay: int = 0  # from the order to run until there is output

    @property
    def least_run(self) -> int:
        """Seconds from the order. `min_up` counts from the first output, which a run reaches."""
        return self.start_delay + max(self.min_up, 1) if self.start_delay else self.min_up

    def has_output(self, state: State) -> bool:
        """Whether it runs, and is past its start delay. `State.duration` counts from the order."""
        return bool(state.running) and (not self.start_delay or state.duration > self.start_delay)

    def dead_share(self, state: State, step: int) -> float:
        """The share of the coming step that is start delay, if it runs in that step."""
        if not self.start_delay:
            return 0.0
        left = self.start_delay - (state.duration if state.running else 0.0)
        return min(max(left / step, 0.0), 1.0)


@dataclass(frozen=True)
class Size:
    """What a design scales. A `factor` multiplies a series."""

    rating: float | None
    unit: Literal["power", "energy", "factor"] = "power"
    limit_key: str = ""  # the plant file's key, if the size is a limit that may be left out

    @classmethod
    def of_limit(cls, rating: float, unit: Literal["power", "energy"], key: str = "") -> "Size":
        """By the most that a limit allows. Where a series alone decides that, a factor on it."""
        return cls(rating, unit, key) if rating < math.inf else cls(1.0, "factor")
