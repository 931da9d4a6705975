"""What every type of component provides, and the register of types."""

import math
from abc import abstractmethod
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, ClassVar, Protocol, Self, TypeVar

import numpy as np
from pydantic import Field, ValidationInfo

from hubdispatch.models.capabilities import Role, Size, Store, Supply, Switching, Tariff, Transfer
from hubdispatch.models.components.limits import Limit
from hubdispatch.models.fields import Fault, NodeName, SeriesValue, Spec, Value, kind_named
from hubdispatch.models.learnt import learnt_in
from hubdispatch.models.plan import Action, Trace
from hubdispatch.models.problem import ZERO
from hubdispatch.models.series import Array
from hubdispatch.models.snapshot import Command, Snapshot, State
from hubdispatch.models.statement import Statement
from hubdispatch.models.windows import Windows

Givens = Mapping[str, Array | float]
IDLE = Command(0.0)
_CAPABILITIES = ("store", "tariff", "transfer", "supply", "switching", "demand_series")


@dataclass(frozen=True)
class Offer:
    """Roughly what a component asks for supplying a node."""

    price: Array  # per energy, in each step
    capacity: float
    minimum: float = 0.0
    start_cost: float = 0.0
    capacities: Array | None = None  # in each step, if they differ; `capacity` is the highest


class Estimates(Protocol):
    """Rough plant-wide figures for one cycle."""

    @property
    def dearest_price(self) -> float: ...

    def ceiling(self, node: str) -> float:
        """A power that no sensible flow at the node reaches; it stands in for "unlimited"."""

    def price(self, node: str) -> Array:
        """What one more unit of energy at the node costs, in each step."""

    def traded_price(self, node: str) -> Array | None:
        """The price, if a grid sets it."""

    def cycling_cost(self, node: str, capacity: float) -> float:
        """Per energy, for the starts of a unit that has to cycle through a store of this size."""

    def has_dump(self, node: str) -> bool: ...

    def has_load(self, node: str) -> bool: ...

    def stored_worth(self, node: str, capacity: float) -> Array:
        """The worth of energy from a store of this size, in each step."""


class Situation(Protocol):
    """A component in a plan, with the plan's prices, and figures as text with their units."""

    snapshot: Snapshot
    state: State
    trace: Trace
    power: float  # in the first step

    def prices(self, node: str) -> Array: ...
    def watts(self, power: float) -> str: ...
    def energy(self, amount: float) -> str: ...
    def rate(self, price: float) -> str: ...


class Component(Spec):
    """A device's data, its capabilities, and the optimiser's, verifier's and plant's views of it.

    Each view states the equations anew, and so checks the others. They share what follows from
    the data alone, such as limits, retention and weather factors: an error there escapes all.
    `t` counts a snapshot's steps; `state` is the state before the first step, or before step `t`.
    """

    type: str

    role: ClassVar[Role] = "supply"  # where pictures put it, and the verbs of its reasons
    takes_commands: ClassVar[bool] = True
    has_demand: ClassVar[bool] = False  # what it asks for may stay unserved

    @property
    @abstractmethod
    def nodes(self) -> tuple[str, ...]:
        """The nodes it touches. Its `power` is the flow into the first."""

    @property
    @abstractmethod
    def power_range(self) -> tuple[float, float]:
        """By its ratings. Readings and setpoints are checked against it."""

    def power_limits(self, snapshot: Snapshot) -> tuple[Limit, Limit]:
        """Within `power_range`: what its limits allow in each step."""
        return self.power_range

    def flow_limits(self, node: str, snapshot: Snapshot, state: State) -> tuple[Limit, Limit]:
        """The least and the most flow into a node, of one that is no machine and is in service."""
        return self.power_limits(snapshot)

    def capacity_for(self, command: Command, snapshot: Snapshot, state: State) -> float:
        """The size of its most power in the first step, in a command's direction and mode.

        The weather and learnt wear count. Ramps, minimum times and a store's level do not.
        """
        return abs(float(np.ravel(self.power_limits(snapshot)[command.power >= 0])[0]))

    def limits_along(self, trace: Trace, snapshot: Snapshot, state: State) -> tuple[Limit, Limit]:
        """Within `power_limits`: what is left of them at a trace's levels."""
        return self.power_limits(snapshot)

    def command_range(self, mode: str | None, outlook: Snapshot | None) -> tuple[float, float]:
        """The powers that an override may ask for. A meter may see more than can be commanded.

        `mode` is one of its own, if any. `outlook` has the series, if they are known.
        """
        return self.power_range

    def flow_range(self, node: str) -> tuple[float, float]:
        """The flows that an override may ask for at one of its nodes."""
        return self.command_range(None, None) if node == self.nodes[0] else (-math.inf, math.inf)

    # Capabilities: a type overrides those that it has

    @cached_property
    def store(self) -> Store | None:
        return None

    @cached_property
    def tariff(self) -> Tariff | None:
        return None

    @cached_property
    def transfer(self) -> Transfer | None:
        return None

    @cached_property
    def supply(self) -> Supply | None:
        return None

    @cached_property
    def switching(self) -> Switching | None:
        return None

    @cached_property
    def demand_series(self) -> SeriesValue | None:
        return None

    @property
    def maintenance_windows(self) -> Windows:
        part = self.switching or self.store or self.transfer
        return part.maintenance if part else ()

    @property
    def is_exhaustible(self) -> bool:
        """Whether what it can do in a step depends on the energy that it has moved before."""
        return self.store is not None

    @property
    def size(self) -> Size:
        return Size.of_limit(self.store.capacity, "energy") if self.store else Size(None)

    @property
    def metered_value(self) -> Value | None:
        """What the size of its power follows, unless it is curtailed."""
        return self.supply.available if self.supply else None

    @property
    def profile(self) -> Value | None:
        """What it has to give, or asks for, in each step."""
        return self.supply.available if self.supply else None

    def with_profile(self, value: Value) -> Self:
        return self.altered(available=value)

    @property
    def metered_series(self) -> tuple[SeriesValue | None, int]:
        """The series that its power follows unless it is curtailed, and the sign of that power."""
        if self.supply and isinstance(self.supply.available, SeriesValue):
            return self.supply.available, 1
        return None if self.takes_commands else self.demand_series, -1

    def __copy__(self) -> Self:
        copy = super().__copy__()
        for name in (*_CAPABILITIES, "_last_learnt"):  # the copy's fields are about to change
            copy.__dict__.pop(name, None)
        return copy

    def altered(self, **changes: Any) -> Self:
        """With other values for fields of its `store` or `tariff`. Override it if names differ."""
        return self.model_copy(update=changes)

    def as_learnt(self, state: State) -> Self:
        """With the estimates in a state. Only the methods that take no state need this."""
        return self

    @property
    def main_outputs(self) -> tuple[str, ...]:
        """The nodes whose balance it follows under local control."""
        return self.nodes[:1]

    def supplies(self, node: str) -> bool:
        """Whether it can ever feed this one of its nodes."""
        return bool(self.switching.outputs.get(node)) if self.switching else self.role != "load"

    def onward(self, node: str) -> list[str]:
        """Where the energy goes that it takes from one of its nodes."""
        link = self.transfer
        return [link.far_end(node)] if link and (node == link.origin or link.reversible) else []

    def reason(self, case: Situation) -> tuple[str, str] | None:
        """The kind and the cause of what it does in the first step. None: as its capabilities."""
        return None

    def neutral_state(self, snapshot: Snapshot) -> State:
        """Before a snapshot whose past is unknown: the state that binds least."""
        level = self.store.edges(snapshot, 0)[0] if self.store else None
        return State(level=level, running=True if self.switching else None)

    def initial_state(self) -> State:
        return State()

    def contradictions(self, timezone: str) -> Iterable[Fault]:
        """What is wrong with its calendar rules, which only the plant's time zone can show."""
        return ()

    # The optimiser's view

    @abstractmethod
    def formulate(self, model: Statement) -> None:
        """State variables, rules, flows and costs in Pyomo."""

    @abstractmethod
    def givens(
        self, snapshot: Snapshot, state: State, estimates: Estimates, expected: Array | None
    ) -> Givens:
        """This cycle's value of each given. `expected` is its power in the last plan."""

    def has_open_end(self, snapshot: Snapshot) -> bool:
        """Whether its givens read `State.worths`."""
        return False

    def state_after(self, state: State, share: float, after: Snapshot) -> State:
        """At the start of a continuation, `share` full. Outages and peaks go on; holds do not."""
        if self.switching:
            return State(available=state.available, running=True, memory=learnt_in(state))
        store = self.store and self.store.at(after, 0)
        level = store.min_level + share * store.usable if store else None
        return replace(state, hold=None, level=level)

    def trace(self, flows: dict[str, Array], reports: dict[str, Array]) -> Trace:
        """What a solution's flows and reports mean."""
        running = reports.pop("running") > ZERO if "running" in reports else None
        return Trace(flows, flows[self.nodes[0]], running, reports.pop("level", None), reports)

    @abstractmethod
    def reach(self, node: str, snapshot: Snapshot, state: State) -> float:
        """The largest flow that it can cause at a node, in either direction."""

    def demand(self, node: str, snapshot: Snapshot, state: State) -> Array | None:
        """The demand at a node that may stay unserved."""
        return None

    def usual_demand(self, node: str, snapshot: Snapshot, state: State) -> Array | None:
        """The demand at a node if nothing is shifted or shed."""
        return self.demand(node, snapshot, state)

    def offer(self, node: str, snapshot: Snapshot, estimates: Estimates) -> Offer | None:
        """What it asks for supplying a node on request, whatever the weather."""
        return None

    def dearest_price(self, snapshot: Snapshot) -> float:
        """The most that one unit of energy can cost or earn here; penalties scale with it."""
        return 0.0

    # The verifier's view

    @abstractmethod
    def violations(self, trace: Trace, snapshot: Snapshot, state: State) -> Iterable[str]:
        """Whatever in the trace the device cannot or may not do."""

    def commanded_flow(self, trace: Trace) -> Array:
        """The flow that `power` stands for."""
        return trace.flows[self.nodes[0]]

    def concerns(self, trace: Trace, snapshot: Snapshot, state: State) -> Iterable[str]:
        """Whatever in a valid trace an operator should know of."""
        return ()

    def costs(self, trace: Trace, snapshot: Snapshot, state: State) -> Mapping[str, Array]:
        """Money in each step, by item; income is negative."""
        return {}

    # The plant's view

    @abstractmethod
    def respond(self, command: Command, snapshot: Snapshot, t: int, state: State) -> Action:
        """The nearest to a command that the device can do. Its power may be ±inf."""

    def default_command(self, snapshot: Snapshot, t: int, state: State) -> Command:
        """What it does when nobody commands it."""
        return IDLE

    def start_draw(self, snapshot: Snapshot, state: State) -> dict[str, float]:
        """The mean power that it draws for starting, if it runs in the coming step."""
        return {}

    def advance(self, action: Action, snapshot: Snapshot, t: int, state: State) -> State:
        """The state after a step."""
        return replace(state, power=action.power, level=action.level)

    def utmost(self, node: str, sign: int, snapshot: Snapshot, state: State) -> float:
        """The most power that it could give a node (+1), or take from it (−1), in step 0."""
        ends = (Command(power) for power in (math.inf, -math.inf))
        most = max(sign * self.respond(end, snapshot, 0, state).flows[node] for end in ends)
        return max(most, 0.0) if self.supplies(node) else most

    def adjusted(self, action: Action, power: float, running: bool | None) -> Command:
        """A command that differs from an action in its power alone."""
        return Command(power, running, action.mode or None)

    def aimed(
        self, action: Action, node: str, flow: float, snapshot: Snapshot, t: int
    ) -> tuple[Command, bool]:
        """A command near an action, and whether it aims at the flow; if not, vary its power."""
        return Command(flow, True), node == self.nodes[0]


class SingleNode(Component):
    node: NodeName

    @property
    def nodes(self) -> tuple[str, ...]:
        return (self.node,)


class Consumer(SingleNode):
    """Any load. Its `power` is negative, and its demand sets it rather than a rating."""

    role = "load"
    has_demand = True
    power_range: ClassVar[tuple[float, float]] = (-math.inf, math.inf)

    def command_range(self, mode: str | None, outlook: Snapshot | None) -> tuple[float, float]:
        """0 is always allowed, and asks for as little as it can draw."""
        return -math.inf, 0.0

    def default_command(self, snapshot: Snapshot, t: int, state: State) -> Command:
        return Command(-math.inf)


class ProfiledLoad(Consumer):
    """A load with a demand in each step."""

    demand_value: Value = Field(alias="demand")

    @cached_property
    def demand_series(self) -> SeriesValue | None:
        return self.demand_value if isinstance(self.demand_value, SeriesValue) else None

    @property
    def metered_value(self) -> Value | None:
        return None if self.takes_commands else self.demand_value

    @property
    def profile(self) -> Value:
        return self.demand_value

    def with_profile(self, value: Value) -> Self:
        return self.altered(demand_value=value)

    def _wanted(self, snapshot: Snapshot) -> Array:
        return np.maximum(snapshot.value(self.demand_value), 0.0)


class Preset(Spec):
    """A device in the terms of its data sheet. In the plant, it is the component that it builds."""

    type: str

    @abstractmethod
    def build(self) -> Component: ...


COMPONENT_TYPES: dict[str, type[Component] | type[Preset]] = {}
_Type = TypeVar("_Type", bound=type[Component] | type[Preset])


def register(name: str) -> Callable[[_Type], _Type]:
    """Class decorator that makes `type: name` usable in plant files."""

    def add(component_type: _Type) -> _Type:
        if name in COMPONENT_TYPES:
            raise ValueError(f"the component type {name!r} exists already; choose another name")
        COMPONENT_TYPES[name] = component_type
        return component_type

    return add


def parse_component(raw: Any, info: ValidationInfo) -> Component:
    if isinstance(raw, Component):
        if issubclass(COMPONENT_TYPES.get(raw.type, Component), Preset):
            return raw
        raw = raw.model_dump(by_alias=True, exclude_unset=True)
    kind = kind_named(raw, "component", COMPONENT_TYPES)
    parsed = kind.model_validate(raw, context=info.context)
    component: Component = parsed.build() if isinstance(parsed, Preset) else parsed
    if component.initial_state().level is not None and not component.store:
        raise TypeError(f"{kind.__name__} has a level, and needs a `store` to give it a range")
    return component
