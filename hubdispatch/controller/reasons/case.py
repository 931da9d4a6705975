"""One component in one plan: what it does, with the prices and phrases that reasons share."""

import math
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from hubdispatch.controller.outcomes import StepOutcome, reserve_lacks
from hubdispatch.models.capabilities import Role
from hubdispatch.models.checks import tolerance
from hubdispatch.models.chp_bonus import ChpBonus
from hubdispatch.models.components.base import Component
from hubdispatch.models.components.limits import in_step
from hubdispatch.models.plan import Action, Plan
from hubdispatch.models.plant import Plant
from hubdispatch.models.reserve.rule import Reserve
from hubdispatch.models.series import Array, Mask
from hubdispatch.models.snapshot import ReserveState, Snapshot
from hubdispatch.models.times import format_ahead

TIE = 0.01  # prices this near count as equal: the optimiser shades them to keep units steady
_VERBS: dict[Role, tuple[str, str]] = {  # for giving, and for taking
    "store": ("Discharges", "Charges"),
    "grid": ("Imports", "Exports"),
    "network": ("Delivers", "Sends back"),
    "machine": ("Runs at", "Takes"),
}


@dataclass(frozen=True, slots=True)
class Reason:
    kind: str
    text: str  # a whole sentence, with times in the plant's zone
    until: int | None  # when the limit or the activity ends; None: not within the plan


class Case:
    def __init__(self, plant: Plant, snapshot: Snapshot, plan: Plan, name: str) -> None:
        self.plant, self.snapshot, self.plan, self.name = plant, snapshot, plan, name
        self.state = snapshot.states[name]
        self.component = plant.components[name].as_learnt(self.state)
        self.trace = plan.schedule.components[name]
        self.node, self.power = self.component.nodes[0], float(self.trace.power[0])
        self.slack = tolerance(float(abs(self.trace.power).max()))
        self._verbs = _VERBS.get(self.component.role, ("Delivers", "Takes"))
        self._prices: dict[str, Array] = {}
        self._bonuses: dict[ChpBonus, Array] = {}

    @cached_property
    def activity(self) -> Array:
        """In each step: 1 while it runs or gives, −1 while it takes, and 0 at rest."""
        if self.trace.running is not None:
            return self.trace.running.astype(float)
        return np.sign(self.trace.power) * (abs(self.trace.power) > self.slack)

    @cached_property
    def limits(self) -> tuple[float, float]:
        """On its power, in the first step."""
        low, high = self.component.power_limits(self.snapshot)
        return in_step(low, 0), in_step(high, 0)

    def limit_lifted(self) -> int | None:
        """When the limit on what it does now is next raised, if that is within the plan."""
        limit = self.component.power_limits(self.snapshot)[int(self.activity[0] >= 0)]
        sizes = np.broadcast_to(np.abs(limit), self.snapshot.steps)[: self.plan.steps]
        return self.end_of(sizes <= sizes[0])

    @property
    def doing(self) -> str:
        gives, takes = self._verbs
        if not self.activity[0]:
            return "Stands" if self.component.switching else "Rests"
        return f"{gives if self.activity[0] > 0 else takes} {self.watts(abs(self.power))}"

    def because(self, kind: str, cause: str, until: int | None = None) -> Reason:
        """`until` is the end of a limit; without it, that of the activity in the plan."""
        if until is not None:
            return Reason(kind, f"{self.doing}: {cause} until {self.clock(until)}.", until)
        same = self.activity == self.activity[0]
        after = self.activity[same.argmin()]
        verb = "starts" if after else "stops"
        if after and (self.component.store or self.component.tariff):
            verb = f"starts to {self._verbs[int(after < 0)].lower().removesuffix('s')}"
        elif after and self.activity[0]:
            verb = "turns round"
        return self.during(kind, cause, same, f"It {verb}")

    def during(self, kind: str, cause: str, steps: Mask, then: str) -> Reason:
        """A reason that lasts while steps are marked; `then` says what happens next."""
        change = self.end_of(steps)
        sequel = "" if change is None else f" {then} at {self.clock(change)}."
        return Reason(kind, f"{self.doing}: {cause}.{sequel}", change)

    def next_step(self, marked: Mask) -> int | None:
        return int(marked.argmax()) if marked.any() else None

    def end_of(self, marked: Mask) -> int | None:
        """The start of the first step that is not marked."""
        return None if marked.all() else self.time(int(marked.argmin()))

    def time(self, t: int) -> int:
        return self.plan.start + t * self.plan.step

    def prices(self, node: str) -> Array:
        """NaN where unknown. Prices in one of several futures do not explain a shared decision."""
        if node not in self._prices:
            prices = self.plan.schedule.nodes[node].price
            if prices is None or self.snapshot.scenarios:
                prices = np.full(self.plan.steps, np.nan)
            elif (grid := self.only_supply(node)) and grid.tariff:
                # While none is bought, any lower price balances the node as well.
                served = self.plan.schedule.nodes[node].unserved <= 0
                buying = grid.tariff.full_price(self.snapshot)[: self.plan.steps]
                if market := grid.tariff.market:  # on its position, the plan's price is right
                    served &= ~market.position_in(self.snapshot).is_held[: self.plan.steps]
                prices = np.where(served, np.maximum(prices, buying), prices)
            self._prices[node] = prices
        return self._prices[node]

    def grid_price(self, name: str, sign: int, flow: float | None = None) -> float:
        """Of a grid giving a little more (+1) or less (−1) than `flow`, or else than planned."""
        tariff, power = self.plant.tariffs[name], self.plan.schedule.components[name].power
        moved = (power[0] if flow is None else flow) + sign * tolerance(float(abs(power).max()))
        price = (tariff.full_price if moved > 0 else tariff.full_sell_price)(self.snapshot)[0]
        if held := self.plan.positions.get(name):
            settled = held.short_price if moved > held.power[0] else held.long_price
            price += settled[0] - held.price[0]
        return float(price)

    def bonus(self, rule: ChpBonus) -> Array:
        """Per energy of its power: what the plan earns while it runs, and else the most."""
        if rule not in self._bonuses:
            snapshot = self.snapshot.first(self.plan.steps)
            earned = rule.mean_rate(self.plant, snapshot, self.plan.schedule)
            self._bonuses[rule] = np.where(self.activity > 0, earned, rule.rate(snapshot))
        return self._bonuses[rule]

    def only_supply(self, node: str) -> Component | None:
        """What alone a node can draw on, as for a fuel."""
        attached = (self.plant.components[name] for name in self.plant.attached[node])
        supplies = [other for other in attached if other.supplies(node)]
        return supplies[0] if len(supplies) == 1 else None

    def sheds_surplus(self, node: str) -> bool:
        """Whether energy is sold or dumped there."""
        schedule = self.plan.schedule
        return schedule.nodes[node].dumped[0] > self.slack or any(
            self.plant.components[name].tariff and schedule.components[name].power[0] < -self.slack
            for name in self.plant.attached[node]
        )

    def room(self, node: str, sign: int) -> float:
        """The most that all others could give a node (+1), or take from it (−1), beyond loads."""
        parts, states = self.plant.components, self.snapshot.states
        others = (name for name in self.plant.attached[node] if name != self.name)
        return sum(parts[name].utmost(node, sign, self.snapshot, states[name]) for name in others)

    def needed(self) -> Reason | None:
        for node, flow in self.trace.flows.items():
            must_serve = flow[0] > self.slack and self.plant.nodes[node].unserved_cost is None
            if must_serve and self.room(node, 1) < -self.slack:
                return self.because("needed", f"nothing else can cover the demand at {node}")
        return None

    @cached_property
    def reserves(self) -> dict[str, Reserve]:
        """Those that it counts towards."""
        return {
            name: rule
            for name, rule in self.plant.reserves.items()
            if self.name in rule.members(self.plant)
        }

    def for_reserve(self, instead: Action) -> Reason | None:
        """If a reserve would fall short, with that action in place of its own."""
        if not self.reserves:
            return None
        holdings, planned = self.plan.schedule.reserves, StepOutcome.of(self.plan.schedule, 0)
        amounts = {name: ReserveState((float(h.amount[0]),)) for name, h in holdings.items()}
        snapshot = replace(self.snapshot.first(1), reserves=amounts)
        other = replace(planned, actions={**planned.actions, self.name: instead})
        lacks, others = (reserve_lacks(self.plant, snapshot, each) for each in (planned, other))
        for name in self.reserves:
            if others[name] > lacks[name]:
                return self.because("rule", f"the rule {name} needs it as a reserve")
        return None

    def when(self, t: int) -> str:
        return self.clock(self.time(t))

    def clock(self, instant: int) -> str:
        return format_ahead(instant, self.plan.start, self.plant.timezone)

    def watts(self, power: float) -> str:
        return f"{_figure(power)} {self.plant.power_unit}"

    def energy(self, amount: float) -> str:
        return f"{_figure(amount)} {self.plant.energy_unit}"

    def money(self, amount: float) -> str:
        return f"{_figure(amount)} {self.plant.currency}"

    def rate(self, price: float) -> str:
        return f"{self.money(price)}/{self.plant.energy_unit}"


def above(price: float, other: float) -> bool:
    """Clearly so. False if either is unknown."""
    if math.isinf(price) or math.isinf(other):
        return bool(price > other)
    return bool(price - other > TIE * max(abs(price), abs(other)) + 1e-9)


def at_least(price: float, other: float) -> bool:
    """Or nearly so. False if either is unknown."""
    return not (math.isnan(price + other) or above(other, price))


def _figure(number: float) -> str:
    if abs(number) >= 100:
        return f"{number:,.0f}"
    return np.format_float_positional(round(number, 5) + 0.0, 3, fractional=False, trim="-")
