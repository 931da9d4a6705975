"""A demand that the plant has to serve."""

import math
from collections.abc import Iterator
from functools import cached_property
from typing import ClassVar

import numpy as np
from pydantic import Field

from hubdispatch.models.capabilities import UNRATED
from hubdispatch.models.checks import differs, flag, size_of
from hubdispatch.models.components.base import Estimates, Givens, SingleNode, register
from hubdispatch.models.fields import SeriesValue, Value
from hubdispatch.models.plan import Action, Trace
from hubdispatch.models.series import Array
from hubdispatch.models.snapshot import Command, Snapshot, State
from hubdispatch.models.statement import Statement


class Consumer(SingleNode):
    """Any load. Its `power` is negative, and its demand sets it rather than a rating."""

    role = "load"
    power_range: ClassVar[tuple[float, float]] = UNRATED

    def default_command(self, snapshot: Snapshot, t: int, state: State) -> Command:
        return Command(-math.inf)


class ProfiledLoad(Consumer):
    demand_value: Value = Field(alias="demand")

    @cached_property
    def demand_series(self) -> SeriesValue | None:
        return self.demand_value if isinstance(self.demand_value, SeriesValue) else None

    def _wanted(self, snapshot: Snapshot) -> Array:
        return np.maximum(snapshot.value(self.demand_value), 0.0)


@register("load")
class Load(ProfiledLoad):
    """flow = −demand. What cannot be served is booked at the node, not here."""

    takes_commands = False

    def formulate(self, model: Statement) -> None:
        demand = model.given("demand")
        model.flow(self.node, lambda t: -demand[t])

    def givens(
        self, snapshot: Snapshot, state: State, estimates: Estimates, expected: Array | None
    ) -> Givens:
        return {"demand": snapshot.value(self.demand_value)}

    def reach(self, node: str, snapshot: Snapshot, state: State) -> float:
        return size_of(snapshot.value(self.demand_value))

    def demand(self, node: str, snapshot: Snapshot, state: State) -> Array:
        return self._wanted(snapshot)

    def violations(self, trace: Trace, snapshot: Snapshot, state: State) -> Iterator[str]:
        wrong = differs(trace.power, -snapshot.value(self.demand_value))
        return flag(wrong, "differs from its demand", snapshot)

    def respond(self, command: Command, snapshot: Snapshot, t: int, state: State) -> Action:
        flow = -float(snapshot.value(self.demand_value)[t])
        return Action({self.node: flow}, flow)
