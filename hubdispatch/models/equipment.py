"""The nodes and components of a plant, which its rules are stated about."""

import math
from collections.abc import Iterable, Mapping
from functools import cached_property
from typing import Annotated, Any, Literal

from pydantic import Field, InstanceOf, PlainValidator, SerializeAsAny, ValidationInfo

from hubdispatch.models.capabilities import Store, Switching, Tariff, Transfer
from hubdispatch.models.components.base import Component, parse_component
from hubdispatch.models.components.converter import Unit
from hubdispatch.models.fields import (
    Amount,
    ComponentName,
    Duration,
    KnownKeys,
    Name,
    Number,
    Spec,
    TimeZone,
    one_or_more,
)
from hubdispatch.models.holds import held_actions
from hubdispatch.models.market import Market
from hubdispatch.models.plan import Action
from hubdispatch.models.series import Series
from hubdispatch.models.snapshot import Snapshot
from hubdispatch.models.times import DAY, HOUR

# A continuation has at most so many steps, and fewer on a large plant.
_MOST_COARSE_STEPS, _FEWEST_COARSE_STEPS, _COARSE_COMPONENT_STEPS = 48, 6, 1500


class Node(Spec):
    """A place where flows of one carrier balance in every step."""

    carrier: str = ""
    dump: bool = False
    unserved_cost: Amount | None = None  # per energy; left out: only as a last resort
    temperature: Number | None = None  # °C


class Realtime(Spec):
    """Corrections between the steps."""

    interval: Duration


class Learning(KnownKeys):
    """Learning from the meters, for all components but some."""

    exempt: Annotated[tuple[ComponentName, ...], one_or_more(str)] = Field(alias="except")


def _parse_learning(raw: Any, info: ValidationInfo) -> Learning | bool | None:
    if raw is None or isinstance(raw, bool | Learning):
        return raw
    if not isinstance(raw, dict):
        raise ValueError("write true, false, or the components to leave out, like {except: [chp]}")
    return Learning.model_validate(raw, context=info.context)


class Equipment(Spec):
    """What a rule may read of the `Plant` that holds it."""

    version: Literal[1]
    name: Name
    step: Duration
    horizon: Duration
    lookahead: Duration | None = None  # from now; how far the series are read, coarsely
    realtime: Realtime | None = None
    learning: Annotated[  # left out: with `realtime`, or once a machine reports its flows
        Learning | bool | None,
        PlainValidator(_parse_learning, json_schema_input_type=Learning | bool),
    ] = None
    timezone: TimeZone = "UTC"
    power_unit: Literal["kW", "MW"] = "kW"
    currency: str = "EUR"
    series: dict[Name, InstanceOf[Series]] = Field(default_factory=dict)  # empty: arrives live
    nodes: dict[Name, Node] = Field(min_length=1)
    components: dict[
        Name, Annotated[SerializeAsAny[Component], PlainValidator(parse_component)]
    ] = Field(min_length=1)
    rules: Mapping[str, Spec] = Field(default_factory=dict)

    @cached_property
    def machines(self) -> dict[str, Switching]:
        return {name: c.switching for name, c in self.components.items() if c.switching}

    def with_curves(self, name: str) -> Unit | None:
        """The component of this name, if it runs along part-load curves."""
        return part if isinstance(part := self.components.get(name), Unit) else None

    @property
    def stores(self) -> dict[str, Store]:
        return {name: c.store for name, c in self.components.items() if c.store}

    @property
    def tariffs(self) -> dict[str, Tariff]:
        return {name: c.tariff for name, c in self.components.items() if c.tariff}

    @property
    def markets(self) -> dict[str, Market]:
        return {name: tariff.market for name, tariff in self.tariffs.items() if tariff.market}

    @property
    def links(self) -> dict[str, Transfer]:
        return {name: c.transfer for name, c in self.components.items() if c.transfer}

    def held_actions(self, snapshot: Snapshot) -> dict[str, dict[int, Action]]:
        """By component and step: what holds and booked outages leave no choice about."""
        return {
            name: held_actions(self.components[name], snapshot, state)
            for name, state in snapshot.states.items()
            if state.hold or state.bookings
        }

    def downstream(self, nodes: Iterable[str], *, links_only: bool) -> list[str]:
        """These nodes, and all that their energy can reach."""
        reached = list(dict.fromkeys(nodes))
        for node in reached:
            parts = (self.components[name] for name in self.attached[node])
            onward = (n for c in parts if c.transfer or not links_only for n in c.onward(node))
            reached += [other for other in dict.fromkeys(onward) if other not in reached]
        return reached

    @property
    def steps(self) -> int:
        return self.horizon // self.step

    @property
    def continuation(self) -> tuple[int, int]:
        """The step, a multiple of its own, and the number of steps that follow the horizon."""
        span = max(self.horizon // DAY, 2) * DAY if self.horizon >= DAY else self.horizon
        if self.lookahead and self.lookahead > self.horizon:
            span = self.lookahead - self.horizon
        most = min(_COARSE_COMPONENT_STEPS // len(self.components), _MOST_COARSE_STEPS)
        step = self.step * math.ceil(span / self.step / max(most, _FEWEST_COARSE_STEPS))
        return step, max(span // step, 1)

    @property
    def hours(self) -> float:
        """The length of a step."""
        return self.step / HOUR

    @property
    def energy_unit(self) -> str:
        return f"{self.power_unit}h"

    @cached_property
    def attached(self) -> dict[str, list[str]]:
        """The names of the components at each node."""
        attached: dict[str, list[str]] = {node: [] for node in self.nodes}
        for name, component in self.components.items():
            for node in component.nodes:
                attached[node].append(name)
        return attached
