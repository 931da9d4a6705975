"""What a plant does over a span of steps: as planned, or as it happened."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import asdict, dataclass, field
from typing import Any, Literal

import numpy as np

from hubdispatch.models.checks import size_of, tolerance
from hubdispatch.models.market import Position
from hubdispatch.models.market_result import MarketResult, market_result
from hubdispatch.models.series import Array, Mask
from hubdispatch.models.snapshot import Command
from hubdispatch.models.times import HOUR, format_time

Status = Literal["optimal", "feasible", "fallback"]
STATUS_WORDS = {
    "optimal": "verified, and proven to be within the gap of the cheapest",
    "feasible": "verified to keep all limits, but not proven to be the cheapest",
    "fallback": "verified, but made without the optimiser",
}
METHOD_WORDS = {
    "auto": "the default search",
    "milp": "branch and bound",
    "standard": "the textbook MILP",
    "mpcc": "the nonlinear solver",
    "previous_plan": "the previous plan",
    "rules": "the rules",
}
CLOSE_GAP = 5e-4  # a plan that is proven this near the optimum needs no further check
DEAD = "dead"  # a detail: the share of a step that a machine spends in its start delay


@dataclass(frozen=True, slots=True)
class Action:
    """What one component does in one step. Flows are mean powers, positive into the node."""

    flows: Mapping[str, float]
    power: float  # as in `Command`
    running: bool | None = None
    level: float | None = None  # at the end of the step
    details: Mapping[str, float] = field(default_factory=dict)
    mode: str | None = None  # None: it has no modes; empty: it is in none of them
    steered: tuple[str, ...] = ()  # the nodes whose flows a command gives beside `power`

    @property
    def live(self) -> float:
        """The share of the step in which `power` applies: less than 1 only in a start delay."""
        return 1.0 - self.details.get(DEAD, 0.0)


@dataclass(frozen=True, slots=True, eq=False)
class Trace:
    """One component's actions, step by step."""

    flows: Mapping[str, Array]
    power: Array
    running: Mask | None = None
    level: Array | None = None
    details: Mapping[str, Array] = field(default_factory=dict)
    mode: Sequence[str] | None = None
    steered: tuple[str, ...] = ()

    @property
    def live(self) -> Array:
        """As in `Action`."""
        return 1.0 - self.details[DEAD] if DEAD in self.details else np.ones(len(self.power))

    @property
    def mean_power(self) -> Array:
        """Over each whole step."""
        return self.power * self.live if DEAD in self.details else self.power

    def action(self, t: int) -> Action:
        return Action(
            flows={node: float(flow[t]) for node, flow in self.flows.items()},
            power=float(self.power[t]),
            running=None if self.running is None else bool(self.running[t]),
            level=None if self.level is None else float(self.level[t]),
            details={key: float(values[t]) for key, values in self.details.items()},
            mode=None if self.mode is None else self.mode[t],
            steered=self.steered,
        )

    def command(self, t: int) -> Command:
        running = None if self.running is None else bool(self.running[t])
        mode = None if self.mode is None else self.mode[t] or None
        live = self.live[t] if self.steered else 0.0
        flows = {node: float(self.flows[node][t] / live) for node in self.steered if live}
        return Command(float(self.power[t]), running, mode, flows)

    def to_json(self) -> dict[str, Any]:
        document: dict[str, Any] = {
            "flows": {node: flow.tolist() for node, flow in self.flows.items()}
        }
        if self.running is not None:
            document["running"] = self.running.tolist()
        if self.level is not None:
            document["level"] = self.level.tolist()
        if self.mode is not None:
            document["mode"] = [mode or None for mode in self.mode]
        return document


@dataclass(frozen=True, slots=True, eq=False)
class NodeTrace:
    """What closes a node's balance: flows + unserved − dumped = 0. Both are mean powers."""

    unserved: Array
    dumped: Array
    price: Array | None = None  # of one more unit of energy taken here; NaN where unknown

    def to_json(self) -> dict[str, Any]:
        prices = np.full(len(self.dumped), np.nan) if self.price is None else self.price
        return {
            "unserved": self.unserved.tolist(),
            "dumped": self.dumped.tolist(),
            "price": _with_nulls(prices),
        }


@dataclass(frozen=True, slots=True, eq=False)
class Holding:
    """One reserve, step by step."""

    amount: Array  # that is asked for, or that the plan has chosen
    held: Array = field(default_factory=lambda: np.zeros(0))  # of that, what can be delivered
    moves: tuple[Array, ...] = ()  # their sizes, in the order of `Moves.of`

    @property
    def is_verified(self) -> bool:
        return len(self.held) > 0

    @property
    def lack(self) -> Array:
        lack = self.amount - self.held
        return np.where(lack > 10 * tolerance(size_of(self.amount)), lack, 0.0)

    def to_json(self) -> dict[str, Any]:
        return {"amount": self.amount.tolist(), "held": self.held.tolist()}


@dataclass(frozen=True, eq=False)
class Schedule:
    """The physical side of a plan."""

    components: Mapping[str, Trace]
    nodes: Mapping[str, NodeTrace]
    reserves: Mapping[str, Holding] = field(default_factory=dict)  # by rule


@dataclass(frozen=True, eq=False)
class Plan:
    """A schedule with its times, its price and its origin."""

    start: int
    step: int
    steps: int
    schedule: Schedule
    costs: Mapping[str, Mapping[str, Array]]  # component -> item -> money in each step
    emissions: Array  # kg of CO2 in each step
    status: Status
    method: str
    gap: float | None = None
    seconds: float = 0.0
    warnings: tuple[str, ...] = ()
    positions: Mapping[str, Position] = field(default_factory=dict)  # of each grid with a market

    @property
    def times(self) -> range:
        return range(self.start, self.start + self.steps * self.step, self.step)

    @property
    def origin(self) -> str:
        """Its status and its method, in words."""
        method = METHOD_WORDS.get(self.method, self.method)
        return f"{self.status} by {self.method} ({method}): {STATUS_WORDS[self.status]}"

    @property
    def cost(self) -> float:
        return float(sum(money.sum() for items in self.costs.values() for money in items.values()))

    @property
    def co2(self) -> float:
        return float(self.emissions.sum())

    @property
    def market(self) -> MarketResult | None:
        flows = {name: self.schedule.components[name].power for name in self.positions}
        return market_result(self.costs, self.positions, flows, self.step / HOUR)

    def to_json(self) -> dict[str, Any]:
        schedule, market = self.schedule, self.market
        components = {name: trace.to_json() for name, trace in schedule.components.items()}
        reserves = {name: holding.to_json() for name, holding in schedule.reserves.items()}
        for name, position in self.positions.items():
            components[name]["position"] = _with_nulls(position.held_power)
        return {
            "status": self.status,
            "method": self.method,
            "cost": self.cost,
            "co2": self.co2,
            "gap": self.gap,
            "seconds": self.seconds,
            "warnings": list(self.warnings),
            "time": [format_time(time) for time in self.times],
            "components": components,
            "nodes": {name: trace.to_json() for name, trace in schedule.nodes.items()},
            **({"reserves": reserves} if reserves else {}),
            **({"market": asdict(market)} if market else {}),
        }


def _with_nulls(values: Array) -> list[float | None]:
    return [None if math.isnan(value) else value for value in values.tolist()]
