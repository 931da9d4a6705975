"""A connection to a public network, or a fuel supply."""

import math
from collections.abc import Iterator, Mapping
from dataclasses import replace
from functools import cached_property
from typing import Any, ClassVar

import numpy as np
from pydantic import field_validator

from hubdispatch.models.capabilities import Size, Tariff
from hubdispatch.models.carbon import Carbon
from hubdispatch.models.checks import flag, outside, size_of
from hubdispatch.models.components.base import Estimates, Givens, Offer, SingleNode, register
from hubdispatch.models.components.limits import clip, held_power, limit, rated, tallied
from hubdispatch.models.fields import Amount, Spec, Value
from hubdispatch.models.plan import Action, Trace
from hubdispatch.models.series import Array
from hubdispatch.models.snapshot import Command, Snapshot, State
from hubdispatch.models.statement import Statement

# Of the share of a period that a continuation covers. Below 1, since its days may not recur, and
# a peak cannot be given back.
_CAUTION = 0.7


class GridInitial(Spec):
    peak: Amount = 0.0


@register("grid")
class Grid(SingleNode):
    """flow = bought − sold, never both in one step.

    money = h × (buy_price × bought − sell_price × sold) + demand_charge × rise of the month's peak
    """

    buy_price: Value
    sell_price: Value | None = None
    max_import: Amount | None = None
    max_export: Amount | None = None
    co2: Value = 0.0
    demand_charge: tuple[Amount, ...] | None = None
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

    @property
    def power_range(self) -> tuple[float, float]:
        """A meter sees export, whether or not it is paid for."""
        return -rated(self.max_export), rated(self.max_import)

    def command_range(self, mode: str | None, outlook: Snapshot | None) -> tuple[float, float]:
        most_import, most_export = self._limits(State())
        return -most_export, most_import

    @cached_property
    def tariff(self) -> Tariff:
        return Tariff(self.buy_price, self.sell_price, self.co2, self.demand_charge, self.carbon)

    @property
    def size(self) -> Size:
        return Size(self.max_import, limit_key="max_import")

    def initial_state(self) -> State:
        capped = self.carbon and self.carbon.cap is not None
        memory = {"co2": self.carbon.initial.emitted} if self.carbon and capped else {}
        return State(peak=self.initial.peak, memory=memory)

    def _limits(self, state: State) -> tuple[float, float]:
        """The most it imports, and exports."""
        export = 0.0 if self.sell_price is None else limit(self.max_export, state)
        return limit(self.max_import, state), export

    def formulate(self, model: Statement) -> None:
        buy_price = model.given("buy_price")
        most = model.shared["most_bought"] = model.limit("max_import", self.max_import)
        bought = model.variable("bought", upper=most, part="bought")
        model.cost(lambda t: model.hours * buy_price[t] * bought[t])
        if self.sell_price is None:
            model.flow(self.node, lambda t: bought[t])
        else:
            sell_price = model.given("sell_price")
            sold = model.variable(
                "sold", upper=model.limit("max_export", self.max_export), part="sold"
            )
            model.exclusive(bought, sold)
            model.cost(lambda t: -model.hours * sell_price[t] * sold[t])
            model.flow(self.node, lambda t: bought[t] - sold[t])
        if self.demand_charge:
            # `rise` is the month's peak so far, above what is paid for. It is charged in the
            # month's last step, and `release` lets it fall in the next month's first.
            paid, release, charge = map(model.given, ("paid", "release", "charge"))
            rise = model.variable("rise", part="peak")
            model.require("peak", lambda t: bought[t] <= paid[t] + rise[t])
            model.require(
                "peak_stays", lambda t: rise[t] >= rise[t - 1] - release[t], steps=model.steps[1:]
            )
            model.cost(lambda t: charge[t] * rise[t])

    def givens(
        self, snapshot: Snapshot, state: State, estimates: Estimates, expected: Array | None
    ) -> Givens:
        ceiling = estimates.ceiling(self.node) + held_power(state)
        most_import, most_export = self._limits(state)
        givens: dict[str, Array | float] = {
            "buy_price": self.tariff.full_price(snapshot),
            "max_import": min(most_import, ceiling),
        }
        if self.sell_price is not None:
            givens["sell_price"] = snapshot.value(self.sell_price)
            givens["max_export"] = min(most_export, ceiling)
        if self.demand_charge:
            months = snapshot.months
            givens["paid"] = state.paid_peak(months[0]) * (months == months[0])
            givens["release"] = givens["max_import"] * np.diff(months, prepend=months[0])
            givens["charge"] = self.tariff.charges(months) * np.diff(months, append=months[-1] + 1)
            if snapshot.is_continuation:  # its savings recur for the rest of the period
                givens["charge"] *= self.tariff.period_shares(snapshot) ** _CAUTION
            if self.has_open_end(snapshot) and state.worths:
                peak, period = state.worths  # what is reached later anyway costs nothing now
                givens["paid"] = np.maximum(givens["paid"], peak * (months == period))
        return givens

    def has_open_end(self, snapshot: Snapshot) -> bool:
        return bool(self.demand_charge) and snapshot.is_receding

    def reach(self, node: str, snapshot: Snapshot, state: State) -> float:
        return max((most for most in self._limits(state) if most < math.inf), default=0.0)

    def offer(self, node: str, snapshot: Snapshot, estimates: Estimates) -> Offer:
        return Offer(self.tariff.full_price(snapshot), rated(self.max_import))

    def dearest_price(self, snapshot: Snapshot) -> float:
        prices = (self.tariff.full_price(snapshot), snapshot.value(self.sell_price or 0.0))
        peak_price = max(self.demand_charge or (0.0,)) / snapshot.hours
        return max(map(size_of, prices)) + peak_price

    def violations(self, trace: Trace, snapshot: Snapshot, state: State) -> Iterator[str]:
        most_import, most_export = self._limits(state)
        return flag(outside(trace.power, -most_export, most_import), "exceeds a limit", snapshot)

    def costs(self, trace: Trace, snapshot: Snapshot, state: State) -> Mapping[str, Array]:
        bought, sold = np.maximum(trace.power, 0), np.maximum(-trace.power, 0)
        costs = {"purchases": snapshot.hours * snapshot.value(self.buy_price) * bought}
        if self.sell_price is not None:
            costs["sales"] = -snapshot.hours * snapshot.value(self.sell_price) * sold
        if self.demand_charge:
            months, rise = snapshot.months, np.zeros(snapshot.steps)
            for month in np.unique(months):
                paid = state.paid_peak(month) if month == months[0] else 0.0
                peaks = np.maximum.accumulate(np.append(paid, bought[months == month]))
                rise[months == month] = np.diff(peaks)
            costs["demand charge"] = self.tariff.charges(months) * rise
        if self.carbon and self.carbon.price:
            emitted = self.tariff.emissions(snapshot, trace.power)
            costs["carbon"] = snapshot.value(self.carbon.price) * emitted
        return costs

    def respond(self, command: Command, snapshot: Snapshot, t: int, state: State) -> Action:
        most_import, most_export = self._limits(state)
        flow = clip(command.power, -most_export, most_import)
        return Action({self.node: flow}, flow)

    def advance(self, action: Action, snapshot: Snapshot, t: int, state: State) -> State:
        month = int(snapshot.months[t])
        peak = max(state.paid_peak(month), action.power)
        memory = state.memory
        if self.carbon and self.carbon.cap is not None:
            emitted = float(self.tariff.co2_rates(snapshot)[t]) * max(action.power, 0.0)
            memory = {**memory, **tallied(state, "co2", self.carbon.periods(snapshot)[t], emitted)}
        return replace(state, power=action.power, peak=peak, month=month, memory=memory)
