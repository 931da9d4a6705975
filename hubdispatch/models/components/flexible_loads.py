"""Loads that take a setpoint, and can be shed or shifted."""

import math
from collections.abc import Iterator, Mapping
from dataclasses import replace

import numpy as np
from pydantic import field_validator

from hubdispatch.models.checks import differs, flag, outside, size_of, tolerance
from hubdispatch.models.components.base import Estimates, Givens, Offer, ProfiledLoad, register
from hubdispatch.models.components.limits import clip
from hubdispatch.models.fields import Amount, Duration, Efficiency, Number, Spec
from hubdispatch.models.plan import Action, Trace
from hubdispatch.models.problem import Resort
from hubdispatch.models.series import Array, Mask
from hubdispatch.models.snapshot import Command, Snapshot, State
from hubdispatch.models.statement import Statement
from hubdispatch.models.times import DAY, HOUR, local_days
from hubdispatch.models.values import NonNegative, upper_bound

LATE = 10.0  # energy that a load misses weighs this much more than energy that a store misses


class _FlexibleLoad(ProfiledLoad):
    """A share of its demand may be shed or shifted. Only the rest can be booked as unserved."""

    share: Efficiency = 1.0

    def _firm(self, snapshot: Snapshot, state: State) -> Array:
        """Out of service, it cannot be steered, and draws its demand."""
        return self._wanted(snapshot) * (1 - self.share * state.in_service(snapshot))

    def demand(self, node: str, snapshot: Snapshot, state: State) -> Array:
        return self._firm(snapshot, state)

    def usual_demand(self, node: str, snapshot: Snapshot, state: State) -> Array:
        return self._wanted(snapshot)


@register("sheddable_load")
class SheddableLoad(_FlexibleLoad):
    """flow = −(demand − shed), with 0 ≤ shed ≤ share × demand; money = h × shed_price × shed

    In mode `normal` it draws what it needs, so that a low forecast sheds nothing.
    """

    shed_price: NonNegative

    def command_range(self, mode: str | None, outlook: Snapshot | None) -> tuple[float, float]:
        return -max(upper_bound(self.demand_value), 0.0), 0.0

    def formulate(self, model: Statement) -> None:
        wanted, price = model.given("wanted"), model.given("price")
        shed = model.variable("shed", upper=model.given("most"))
        model.flow(self.node, lambda t: shed[t] - wanted[t])
        model.cost(lambda t: model.hours * price[t] * shed[t])
        model.report("shed", lambda t: shed[t])

    def givens(
        self, snapshot: Snapshot, state: State, estimates: Estimates, expected: Array | None
    ) -> Givens:
        wanted = self._wanted(snapshot)
        most = wanted - self._firm(snapshot, state)
        return {"wanted": wanted, "most": most, "price": snapshot.value(self.shed_price)}

    def trace(self, flows: dict[str, Array], reports: dict[str, Array]) -> Trace:
        mode = tuple(_mode(shed) for shed in reports.pop("shed"))
        return replace(super().trace(flows, reports), mode=mode)

    def reach(self, node: str, snapshot: Snapshot, state: State) -> float:
        return size_of(self._wanted(snapshot))

    def offer(self, node: str, snapshot: Snapshot, estimates: Estimates) -> Offer:
        return Offer(snapshot.value(self.shed_price), self.share * self._wanted(snapshot).min())

    def dearest_price(self, snapshot: Snapshot) -> float:
        return size_of(snapshot.value(self.shed_price))

    def violations(self, trace: Trace, snapshot: Snapshot, state: State) -> Iterator[str]:
        wanted = self._wanted(snapshot)
        wrong = outside(-trace.power, self._firm(snapshot, state), wanted)
        yield from flag(wrong, "sheds more than it may, or draws more than its demand", snapshot)
        wrong = differs(-trace.power, wanted) & (np.array(trace.mode) != "shed")
        yield from flag(wrong, "sheds without being told to", snapshot)

    def costs(self, trace: Trace, snapshot: Snapshot, state: State) -> Mapping[str, Array]:
        shed = np.maximum(self._wanted(snapshot) + trace.power, 0.0)
        return {"shedding": snapshot.hours * snapshot.value(self.shed_price) * shed}

    def respond(self, command: Command, snapshot: Snapshot, t: int, state: State) -> Action:
        drawn = wanted = float(self._wanted(snapshot)[t])
        if command.mode != "normal":
            drawn = clip(-command.power, float(self._firm(snapshot, state)[t]), wanted)
        return Action({self.node: -drawn}, -drawn, mode=_mode(wanted - drawn))


def _mode(shed: float) -> str:
    return "shed" if shed > 1e-7 else "normal"


class ShiftInitial(Spec):
    owed: Number = 0.0


@register("shiftable_load")
class ShiftableLoad(_FlexibleLoad):
    """flow = −drawn, with (1 − share) × demand ≤ drawn ≤ max(max_power, demand)

    owed[t] = owed[t−1] + h × (demand − drawn), which is 0 at the end of each period
    money = h × cost × max(demand − drawn, 0)
    """

    max_power: Amount
    period: Duration = DAY  # counted from local midnight
    max_shift: Amount | None = None  # energy, behind or ahead
    cost: NonNegative = 0.0
    initial: ShiftInitial = ShiftInitial()

    @field_validator("period")
    @classmethod
    def _divides_a_day(cls, period: int) -> int:
        if not period or DAY % period:
            raise ValueError("periods are counted from midnight; write one like 4h, 6h, 12h or 1d")
        return period

    def initial_state(self) -> State:
        return State(memory={"owed": self.initial.owed})

    def command_range(self, mode: str | None, outlook: Snapshot | None) -> tuple[float, float]:
        demand = upper_bound(self.demand_value)
        if demand == math.inf and outlook:
            demand = size_of(self._wanted(outlook))
        return -max(self.max_power, demand), 0.0

    def _most(self, snapshot: Snapshot, state: State) -> Array:
        return np.maximum(self._wanted(snapshot), self.max_power * state.in_service(snapshot))

    def settling(self, snapshot: Snapshot) -> Mask:
        """The last step of each period."""
        times = np.append(snapshot.times, snapshot.end)
        days, midnights = local_days(times, snapshot.timezone)
        periods = np.minimum((times - midnights) // self.period, DAY // self.period - 1)
        return (np.diff(days) != 0) | (np.diff(periods) != 0)

    def formulate(self, model: Statement) -> None:
        wanted, cost, room = map(model.given, ("wanted", "cost", "room"))
        less = model.variable("less", upper=model.given("most_less"))
        more = model.variable("more", upper=model.given("most_more"))
        model.flow(self.node, lambda t: less[t] - more[t] - wanted[t])
        model.cost(lambda t: model.hours * cost[t] * less[t])

        # A debt is counted wherever it binds, and all of that should stay below a shortfall.
        periods = len(model.steps) * model.hours * HOUR / self.period + 2
        weight = clip(50 / (periods if self.max_shift is None else len(model.steps)), 0.5, LATE)
        inside = model.variable("inside", lambda t: -room[t], room)
        utmost = model.given_once("utmost")
        late = model.last_resort("late", Resort.TARGET, weight, utmost)
        early = model.last_resort("early", Resort.TARGET, weight, utmost)
        owed = [model.given_once("owed"), *(inside[t] + late[t] - early[t] for t in model.steps)]
        model.require("owed", lambda t: owed[t + 1] == owed[t] + model.hours * (less[t] - more[t]))

    def givens(
        self, snapshot: Snapshot, state: State, estimates: Estimates, expected: Array | None
    ) -> Givens:
        wanted, most, owed = self._wanted(snapshot), self._most(snapshot, state), _owed(state)
        utmost = abs(owed) + most.sum() * snapshot.hours
        room = utmost if self.max_shift is None else self.max_shift
        return {
            "wanted": wanted,
            "cost": snapshot.value(self.cost),
            "most_less": wanted - self._firm(snapshot, state),
            "most_more": most - wanted,
            "room": room * np.append(~self.settling(snapshot)[:-1], 0.0),  # no debt beyond sight
            "owed": owed,
            "utmost": utmost,
        }

    def reach(self, node: str, snapshot: Snapshot, state: State) -> float:
        return size_of(self._most(snapshot, state))

    def dearest_price(self, snapshot: Snapshot) -> float:
        return size_of(snapshot.value(self.cost))

    def violations(self, trace: Trace, snapshot: Snapshot, state: State) -> Iterator[str]:
        wrong = outside(-trace.power, self._firm(snapshot, state), self._most(snapshot, state))
        return flag(wrong, "shifts more power than it may", snapshot)

    def concerns(self, trace: Trace, snapshot: Snapshot, state: State) -> Iterator[str]:
        owed = _owed(state) + snapshot.hours * (self._wanted(snapshot) + trace.power).cumsum()
        slack = tolerance(snapshot.hours * abs(trace.power).sum())
        unsettled = (abs(owed) > slack) & self.settling(snapshot)
        if unsettled.any():
            what = f"carries up to {abs(owed[unsettled]).max():.6g} over into its next period"
            yield from flag(unsettled, what, snapshot)
        if self.max_shift is not None:
            yield from flag(abs(owed) > self.max_shift + slack, "exceeds max_shift", snapshot)

    def costs(self, trace: Trace, snapshot: Snapshot, state: State) -> Mapping[str, Array]:
        moved = np.maximum(self._wanted(snapshot) + trace.power, 0.0)
        return {"shifting": snapshot.hours * snapshot.value(self.cost) * moved}

    def default_command(self, snapshot: Snapshot, t: int, state: State) -> Command:
        return Command(-float(self._wanted(snapshot)[t]) - _owed(state) / snapshot.hours)

    def respond(self, command: Command, snapshot: Snapshot, t: int, state: State) -> Action:
        least, most = self._firm(snapshot, state)[t], self._most(snapshot, state)[t]
        drawn = float(clip(-command.power, least, most))
        return Action({self.node: -drawn}, -drawn)

    def advance(self, action: Action, snapshot: Snapshot, t: int, state: State) -> State:
        owed = _owed(state) + snapshot.hours * (float(self._wanted(snapshot)[t]) + action.power)
        return replace(state, power=action.power, memory={**state.memory, "owed": owed})


def _owed(state: State) -> float:
    return state.memory.get("owed", 0.0)
