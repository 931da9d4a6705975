"""A connection to a public network, or a fuel supply."""

import math
from collections.abc import Iterator, Mapping
from dataclasses import fields, replace
from functools import cached_property
from itertools import product
from typing import Any, ClassVar, Self

import numpy as np
from pydantic import field_validator, model_validator

from hubdispatch.models.billing import DEMAND_CHARGE, Drawn, spans_steps
from hubdispatch.models.capabilities import DemandPeriod, Size, Tariff, Trade
from hubdispatch.models.carbon import Carbon
from hubdispatch.models.checks import flag, outside, size_of, totals_within
from hubdispatch.models.components.base import Estimates, Givens, Offer, SingleNode, register
from hubdispatch.models.components.limits import (
    Limit,
    Rating,
    capped,
    clip,
    held_power,
    highest,
    in_step,
    limit,
    rated,
    sum_givens,
    tallied,
)
from hubdispatch.models.components.position_model import formulate_side, position_givens
from hubdispatch.models.fields import Amount, Duration, Spec, Value, refuse
from hubdispatch.models.market import Market
from hubdispatch.models.plan import Action, Trace
from hubdispatch.models.series import Array
from hubdispatch.models.snapshot import Command, Snapshot, State
from hubdispatch.models.statement import Statement
from hubdispatch.models.times import HOUR

# Of the share of a period that a continuation covers. Below 1, since its days may not recur, and
# a peak cannot be given back.
_CAUTION = 0.7


class GridInitial(Spec):
    peak: Amount = 0.0


@register("grid")
class Grid(SingleNode):
    """flow = bought − sold, never both in one step.

    money = h × (buy_price × bought − sell_price × sold) + demand_charge × rise of the peak

    The peak is the highest mean of `bought` over a billing interval, in a month or a year.
    A `market` adds its settlement, and the two prices are then a fee and a premium.
    """

    buy_price: Value
    sell_price: Value | None = None
    max_import: Rating | None = None
    max_export: Rating | None = None
    co2: Value = 0.0
    co2_credit: Value = 0.0
    demand_charge: tuple[Amount, ...] | None = None
    billing_interval: Duration | None = None
    demand_period: DemandPeriod = "month"
    market: Market | None = None
    initial: GridInitial = GridInitial()

    role = "grid"
    carbon: ClassVar[Carbon | None] = None  # the plant sets it where its CO2 price and cap apply

    @field_validator("demand_charge", mode="before", json_schema_input_type=float | list[float])
    @classmethod
    def _one_charge_a_month(cls, charge: Any) -> Any:
        if not isinstance(charge, list | tuple):
            return None if charge is None else (charge,)
        if len(charge) not in (1, 12):
            raise ValueError(f"found {len(charge)} numbers; give one, or twelve from January on")
        return charge

    @model_validator(mode="after")
    def _one_charge_a_year(self) -> Self:
        if self.demand_period == "year" and len(self.demand_charge or ()) > 1:
            text = "a year has one peak, and so one charge; give one number"
            refuse([(("demand_charge",), f"{text}, or write `demand_period: month`")])
        return self

    @model_validator(mode="after")
    def _credit_needs_exports(self) -> Self:
        if self.co2_credit and self.sell_price is None:
            refuse([(("co2_credit",), "is for exports, and there are none; add a `sell_price`")])
        return self

    @property
    def power_range(self) -> tuple[float, float]:
        """A meter sees export, whether or not it is paid for."""
        return -rated(self.max_export), rated(self.max_import)

    def power_limits(self, snapshot: Snapshot) -> tuple[Limit, Limit]:
        return -limit(self.max_export, snapshot), limit(self.max_import, snapshot)

    def flow_limits(self, node: str, snapshot: Snapshot, state: State) -> tuple[Limit, Limit]:
        most_import, most_export = self._limits(snapshot, state)
        return -most_export, most_import

    def command_range(self, mode: str | None, outlook: Snapshot | None) -> tuple[float, float]:
        low, high = self.power_range
        return -0.0 if self.sell_price is None else low, high

    @cached_property
    def tariff(self) -> Tariff:
        return Tariff(**{field.name: getattr(self, field.name) for field in fields(Tariff)})

    @property
    def size(self) -> Size:
        if self.max_import is None:
            return Size(None, limit_key="max_import")
        return Size.of_limit(rated(self.max_import), "power", "max_import")

    def initial_state(self) -> State:
        has_cap = self.carbon and self.carbon.cap is not None
        memory = {"co2": self.carbon.initial.emitted} if self.carbon and has_cap else {}
        return State(peak=self.initial.peak, memory=memory)

    def _limits(self, snapshot: Snapshot, state: State) -> tuple[Limit, Limit]:
        """The most it imports, and exports."""
        export = 0.0 if self.sell_price is None else limit(self.max_export, snapshot, state)
        return limit(self.max_import, snapshot, state), export

    def formulate(self, model: Statement) -> None:
        buy_price = model.given("buy_price")
        most = model.shared["most_bought"] = model.limit("max_import", self.max_import)
        self._formulate_side(model, "bought", most)
        model.cost(lambda t: model.hours * buy_price[t] * model.shared["bought"][t])
        bought = model.total("bought")
        if self.sell_price is None:
            model.flow(self.node, lambda t: bought[t])
        else:
            sell_price = model.given("sell_price")
            self._formulate_side(model, "sold", model.limit("max_export", self.max_export))
            for pair in product(model.summands("bought"), model.summands("sold")):
                model.exclusive(*pair)
            model.cost(lambda t: -model.hours * sell_price[t] * model.shared["sold"][t])
            sold = model.total("sold")
            model.flow(self.node, lambda t: bought[t] - sold[t])
        if self.demand_charge:
            self._formulate_peak(model, bought)

    def _formulate_side(self, model: Statement, side: Trade, most: Any) -> None:
        if self.market and self.market.position:
            formulate_side(model, side, most)
        else:
            model.variable(side, upper=most, part=side)

    def _formulate_peak(self, model: Statement, bought: Any) -> None:
        """`rise` is the period's peak so far, above what is paid for. It is charged in the
        period's last step, and `release` lets it fall in the next period's first."""
        paid, release, charge = map(model.given, ("paid", "release", "charge"))
        rise, mean = model.variable("rise", part="peak"), bought
        if spans_steps(self.billing_interval, round(model.hours * HOUR)):
            drawn = model.running_sum("drawn", lambda t: bought[t], math.inf)
            share = model.given("drawn_share")
            mean = [share[t] * drawn[t] for t in model.steps]
        model.require("peak", lambda t: mean[t] <= paid[t] + rise[t])
        model.require(
            "peak_stays", lambda t: rise[t] >= rise[t - 1] - release[t], steps=model.steps[1:]
        )
        model.cost(lambda t: charge[t] * rise[t])

    def givens(
        self, snapshot: Snapshot, state: State, estimates: Estimates, expected: Array | None
    ) -> Givens:
        ceiling = estimates.ceiling(self.node) + held_power(state)
        most_import, most_export = self._limits(snapshot, state)
        buying = self.tariff.full_price(snapshot), capped(most_import, ceiling)
        selling = self.tariff.full_sell_price(snapshot), capped(most_export, ceiling)
        givens: dict[str, Array | float] = {}
        givens["buy_price"], givens["max_import"] = buying
        givens["sell_price"], givens["max_export"] = selling
        if self.market and self.market.position:
            givens |= position_givens(self.market, snapshot, buying, selling)
        if self.demand_charge:
            months = self.tariff.periods(snapshot)
            release: Any = highest(givens["max_import"])
            if spans_steps(self.billing_interval, snapshot.step):
                givens |= self._interval_givens(snapshot, state)
                release = release + givens["drawn_so_far"]
            givens["paid"] = state.paid_peak(months[0]) * (months == months[0])
            givens["release"] = release * (np.diff(months, prepend=months[0]) > 0)
            is_last = np.diff(months, append=months[-1] + 1) > 0
            givens["charge"] = self.tariff.charges(months) * is_last
            if snapshot.is_continuation:  # its savings recur for the rest of the period
                givens["charge"] *= self.tariff.period_shares(snapshot) ** _CAUTION
            if self.has_open_end(snapshot) and state.worths:
                peak, period = state.worths  # what is reached later anyway costs nothing now
                givens["paid"] = np.maximum(givens["paid"], peak * (months == period))
        return givens

    def _interval_givens(self, snapshot: Snapshot, state: State) -> Givens:
        """`drawn` sums the steps' powers, and `drawn_share` makes that the interval's mean."""
        intervals = self.tariff.intervals(snapshot)
        before = Drawn.recalled(state.memory, intervals.starts[0])
        seconds: Any = intervals.seconds
        if snapshot.is_receding or snapshot.is_continuation:
            # The plant also draws in the parts of an interval that this plan does not know.
            numbers = intervals.numbers
            seconds = snapshot.step * np.bincount(numbers)[numbers] + before.seconds * (
                numbers == 0
            )
        so_far = before.energy / snapshot.hours
        return sum_givens("drawn", intervals.starts, so_far) | {
            "drawn_share": snapshot.step / seconds
        }

    def has_open_end(self, snapshot: Snapshot) -> bool:
        return bool(self.demand_charge) and snapshot.goes_on

    def reach(self, node: str, snapshot: Snapshot, state: State) -> float:
        limits = map(highest, self._limits(snapshot, state))
        return max((most for most in limits if most < math.inf), default=0.0)

    def offer(self, node: str, snapshot: Snapshot, estimates: Estimates) -> Offer:
        most = limit(self.max_import, snapshot)
        by_step = most if isinstance(most, np.ndarray) else None
        return Offer(self.tariff.full_price(snapshot), highest(most), capacities=by_step)

    def dearest_price(self, snapshot: Snapshot) -> float:
        prices = (self.tariff.full_price(snapshot), self.tariff.full_sell_price(snapshot))
        peak_price = max(self.demand_charge or (0.0,)) / snapshot.hours
        spread = 0.0
        if self.market and self.market.position:
            market = self.market.position_in(snapshot)
            spread = size_of(np.array([market.short_price, market.long_price]) - market.price)
        return max(map(size_of, prices)) + peak_price + spread

    def violations(self, trace: Trace, snapshot: Snapshot, state: State) -> Iterator[str]:
        most_import, most_export = self._limits(snapshot, state)
        return flag(outside(trace.power, -most_export, most_import), "exceeds a limit", snapshot)

    def costs(self, trace: Trace, snapshot: Snapshot, state: State) -> Mapping[str, Array]:
        bought, sold = np.maximum(trace.power, 0), np.maximum(-trace.power, 0)
        costs = self.market.settlement(snapshot, trace.power) if self.market else {}
        purchases, sales = ("fees", "premiums") if self.market else ("purchases", "sales")
        costs[purchases] = snapshot.hours * snapshot.value(self.buy_price) * bought
        if self.sell_price is not None:
            costs[sales] = -snapshot.hours * snapshot.value(self.sell_price) * sold
        if self.demand_charge:
            costs[DEMAND_CHARGE] = self._demand_charges(bought, snapshot, state)
        if self.carbon and self.carbon.price:
            emitted = self.tariff.emissions(snapshot, trace.power)
            costs["carbon"] = snapshot.value(self.carbon.price) * emitted
        return costs

    def _demand_charges(self, bought: Array, snapshot: Snapshot, state: State) -> Array:
        """A charge falls due in the step that makes it certain, even in an open interval."""
        periods, rise = self.tariff.periods(snapshot), np.zeros(snapshot.steps)
        means, due = bought, state.paid_peak(periods[0])
        if spans_steps(self.billing_interval, snapshot.step):
            intervals = self.tariff.intervals(snapshot)
            before = Drawn.recalled(state.memory, intervals.starts[0])
            energy = totals_within(intervals.starts, snapshot.hours * bought, before.energy)
            means = energy * HOUR / intervals.seconds
            due = max(due, before.mean(intervals.seconds[0]))
        for period in np.unique(periods):
            paid = due if period == periods[0] else 0.0
            peaks = np.maximum.accumulate(np.append(paid, means[periods == period]))
            rise[periods == period] = np.diff(peaks)
        return self.tariff.charges(periods) * rise

    def respond(self, command: Command, snapshot: Snapshot, t: int, state: State) -> Action:
        most_import, most_export = self._limits(snapshot, state)
        flow = clip(command.power, -in_step(most_export, t), in_step(most_import, t))
        return Action({self.node: flow}, flow)

    def advance(self, action: Action, snapshot: Snapshot, t: int, state: State) -> State:
        period = self.tariff.period_of(int(snapshot.months[t]))
        mean, memory = action.power, state.memory
        if spans_steps(self.billing_interval, snapshot.step):
            intervals = self.tariff.intervals(snapshot)
            start, seconds = intervals.starts[t], intervals.seconds[t]
            drawn = Drawn.recalled(memory, start).plus(action.power, snapshot.step)
            is_over = snapshot.times[t] + snapshot.step >= start + seconds
            mean, memory = (
                drawn.mean(seconds) * bool(is_over),
                {**memory, **drawn.remembered(start)},
            )
        peak = max(state.paid_peak(period), mean)
        if self.carbon and self.carbon.cap is not None:
            emitted = float(self.tariff.emissions(snapshot, action.power)[t])
            memory = {**memory, **tallied(state, "co2", self.carbon.periods(snapshot)[t], emitted)}
        return replace(state, power=action.power, peak=peak, month=period, memory=memory)
