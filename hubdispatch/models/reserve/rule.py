"""The `reserve` rule: its keys, how much it asks for, and what it earns."""

import math
from collections.abc import Iterator, Mapping
from typing import Annotated, Literal, Self

import numpy as np
from pydantic import Field, model_validator

from hubdispatch.models.billing import clocked, interval_fault
from hubdispatch.models.checks import flag
from hubdispatch.models.contracts import Contract
from hubdispatch.models.equipment import Equipment
from hubdispatch.models.fields import Duration, Fault, NodeName, SeriesName, Value, refuse
from hubdispatch.models.plan import Holding
from hubdispatch.models.plant_rules import Names, PlantRule
from hubdispatch.models.series import Array, Indices
from hubdispatch.models.snapshot import Snapshot
from hubdispatch.models.times import HOUR
from hubdispatch.models.values import NonNegative, written_numbers

Span = Annotated[Duration, Field(gt=0)]
_AMOUNTS = ("power", "sold", "max_power")


class Reserve(PlantRule):
    """Its units can give the node more power (up), or less (down), for `duration` from any time.

    The rules of a plant share its units, so `ReserveModel` states the rows of all of them.
    """

    node: NodeName
    direction: Literal["up", "down"] = "up"
    power: NonNegative | None = None
    sold: SeriesName | None = None  # a contract
    max_power: NonNegative | None = None  # the plan chooses, up to this
    price: Value | None = None  # per power and hour
    block: Span | None = None  # left out: a step
    units: Names | None = None
    duration: Span = HOUR // 4
    response_time: Span | None = None  # until it is delivered in full; left out: a step
    activation: SeriesName | None = None  # the power that is called

    @model_validator(mode="after")
    def _has_one_amount(self) -> Self:
        given = [key for key in _AMOUNTS if getattr(self, key) is not None]
        if not given:
            raise ValueError("a reserve needs an amount; give `power`, `sold` or `max_power`")
        if len(given) > 1:
            refuse([((given[1],), f"`{given[0]}` gives the amount already; remove one of them")])
        if self.max_power is not None and self.price is None:
            refuse([(("max_power",), "without a `price` none would be held; add one")])
        if self.activation and self.activation == self.sold:
            refuse([(("activation",), "is the series of `sold`; give it one of its own")])
        return self

    @property
    def sign(self) -> int:
        """Of the change in its units' flow into the node."""
        return 1 if self.direction == "up" else -1

    @property
    def is_traded(self) -> bool:
        """If not, it is a backup for the site itself."""
        return self.price is not None or bool(self.sold or self.activation)

    @property
    def contract_series(self) -> tuple[str, ...]:
        return (self.sold,) if self.sold else ()

    def contracts(self, plant: Equipment) -> Mapping[str, Contract]:
        limits, what = (0.0, self._rating(plant)), "what the reserve's units are rated for"
        return dict.fromkeys(
            self.contract_series, Contract("power", True, HOUR, limits, what, self.block)
        )

    def _able(self, plant: Equipment) -> list[str]:
        parts = ((name, plant.components[name]) for name in plant.attached.get(self.node, ()))
        return [name for name, part in parts if part.store or part.switching]

    def members(self, plant: Equipment) -> tuple[str, ...]:
        """Unless it is named, no consumer is turned down for a reserve."""
        able = self._able(plant)
        usual = (n for n in able if self.sign < 0 or plant.components[n].supplies(self.node))
        return self.units or tuple(usual)

    def switched(self, plant: Equipment) -> tuple[str, ...]:
        """An upward backup is spinning: its units are told to run, even at no flow."""
        return self.members(plant) if self.sign > 0 and not self.is_traded else ()

    def linked_nodes(self, plant: Equipment) -> list[str]:
        """Its node, and those that links join to it."""
        nodes, links = [self.node], plant.links
        for node in nodes:
            ends = (links[name].far_end(node) for name in plant.attached[node] if name in links)
            nodes += [end for end in dict.fromkeys(ends) if end not in nodes]
        return nodes

    def grids(self, plant: Equipment) -> list[str]:
        """Those that it is delivered to.

        An upward backup on a site that cannot export has none: it stands in for a supply that
        fails, or meets a demand that rises.
        """
        names = (name for node in self.linked_nodes(plant) for name in plant.attached[node])
        grids = {n: part for n in names if (part := plant.components[n]).tariff}
        exports = any(part.command_range(None, None)[0] < 0 for part in grids.values())
        return list(grids) if exports or self.is_traded or self.sign < 0 else []

    def settled_at(self, plant: Equipment) -> str | None:
        """The grid whose position an activation moves."""
        markets = ((grid, plant.tariffs[grid].market) for grid in self.grids(plant))
        return next((grid for grid, market in markets if market and market.position), None)

    def faults(self, plant: Equipment) -> Iterator[Fault]:
        able, members = self._able(plant), self.members(plant)
        if not able:
            yield ("node",), f"no machine or store supplies {self.node}; add one, or drop the rule"
        elif not members:
            text = f"no machine or store supplies {self.node}; name consumers in `units`"
            yield ("node",), f"{text}, such as {able[0]}"
        elif wrong := [name for name in members if name not in able]:
            yield ("units",), f"{wrong[0]} cannot hold reserve here; use {', '.join(able)}"
        elif self.power is not None:
            most = self._rating(plant)
            if max(written_numbers(self.power), default=0.0) > most:
                yield ("power",), f"its units are rated for {most:g} in all; lower it, or add units"
        if self.block and (fault := interval_fault(self.block, plant.step)):
            yield ("block",), fault
        if self.activation and able and not self.grids(plant):
            yield ("activation",), f"no grid is at {self.node} to deliver to; add one, or remove it"

    def _rating(self, plant: Equipment) -> float:
        return sum(self._rating_of(plant, name) for name in self.members(plant))

    def _rating_of(self, plant: Equipment, name: str) -> float:
        part = plant.components[name]
        if part.store:
            return part.store.capacity * HOUR / self.duration / part.store.charge_efficiency
        assert part.switching
        return part.switching.outputs.get(self.node) or -part.flow_range(self.node)[0]

    def blocks(self, snapshot: Snapshot) -> Indices:
        """For each step, the time at which its block begins."""
        span = snapshot.start, snapshot.step, snapshot.steps
        return clocked(self.block, *span, snapshot.timezone).starts

    def amounts(self, name: str, snapshot: Snapshot) -> tuple[Array, Array]:
        """In each step, the power that has to be held, and the most that may be."""
        if self.max_power is not None:
            least, blocks = np.zeros(snapshot.steps), self.blocks(snapshot)
            most = least_in_block(np.maximum(snapshot.value(self.max_power), 0.0), blocks)
            numbers = np.unique(blocks, return_inverse=True)[1]
            most *= np.bincount(numbers, snapshot.value(self.price or 0.0))[numbers] > 0
        else:
            stated = (
                snapshot.contracted(self.sold) if self.sold else snapshot.value(self.power or 0)
            )
            least = np.maximum(np.nan_to_num(stated), 0.0)
            if not self.is_traded:  # a backup that is called in its last step still has to last
                for _ in range(min(snapshot.whole_steps(self.duration), snapshot.steps) - 1):
                    least[1:] = np.maximum(least[1:], least[:-1])
            most = least.copy()
        if state := snapshot.reserves.get(name):
            promised = state.promised[: snapshot.steps]
            least[: len(promised)] = most[: len(promised)] = promised
        return least, most

    def lasting(self, name: str, snapshot: Snapshot) -> tuple[Array, float]:
        """The share of each step, and of the time after the last, that stores have to bear.

        An activation under way has drawn on them already. It only has to reach its end.
        """
        state = snapshot.reserves.get(name)
        if state and state.seconds_left:
            seconds = np.zeros(snapshot.steps + 1)
            seconds[: len(state.seconds_left)] = state.seconds_left[: len(seconds)]
            shares = np.minimum(seconds / min(self.duration, snapshot.step), 1.0)
            return shares[:-1], float(shares[-1])
        goes_on = True
        if self.sold:
            known = snapshot.contracts.get(self.sold)
            goes_on = known is not None and known.at(np.array([snapshot.end]))[0] > 0
        return np.ones(snapshot.steps), float(goes_on)

    def window(self, step: int, steps: int, seconds: int) -> list[float]:
        """The hours that an activation has spent in a step, and in each before it.

        It has lasted for `duration`, and ends so many seconds after that step's start.
        """
        before = max(self.duration - seconds, 0)
        count = min(math.ceil(before / step), steps - 1)
        earlier = (min(before - k * step, step) for k in range(count))
        return [each / HOUR for each in (min(self.duration, seconds), *earlier)]

    def income(
        self, plant: Equipment, snapshot: Snapshot, holding: Holding
    ) -> Mapping[str, Mapping[str, Array]]:
        """As `costs`, for what is really held."""
        if self.price is None:
            return {}
        owner = (self.grids(plant) or self.members(plant))[0]
        money = snapshot.hours * snapshot.value(self.price) * holding.held
        return {owner: {"reserve": 0.0 - money}}

    def lacks(self, plant: Equipment, snapshot: Snapshot, holding: Holding) -> Iterator[str]:
        what = f"is up to {holding.lack.max():.6g} {plant.power_unit} short of its reserve"
        return flag(holding.lack > 0, what, snapshot)


def least_in_block(values: Array, blocks: Indices) -> Array:
    _, firsts, numbers = np.unique(blocks, return_index=True, return_inverse=True)
    return np.minimum.reduceat(values, firsts)[numbers]


def reserves_of(plant: Equipment) -> dict[str, Reserve]:
    return {name: rule for name, rule in plant.rules.items() if isinstance(rule, Reserve)}
