"""Supply that comes with the weather or from a process: PV, wind, waste heat."""

import math
from collections.abc import Iterator, Mapping
from dataclasses import replace
from functools import cached_property
from typing import ClassVar

import numpy as np

from hubdispatch.models.capabilities import Size, Supply
from hubdispatch.models.checks import differs, flag, outside, size_of, tolerance
from hubdispatch.models.components.base import Estimates, Givens, Offer, SingleNode, register
from hubdispatch.models.components.limits import Limit, clip
from hubdispatch.models.fields import Value
from hubdispatch.models.plan import Action, Trace
from hubdispatch.models.series import Array, Mask
from hubdispatch.models.snapshot import Command, Snapshot, State
from hubdispatch.models.statement import Statement
from hubdispatch.models.values import upper_bound


@register("source")
class Source(SingleNode):
    """0 ≤ flow ≤ available; a source that cannot be curtailed delivers all of it.

    So does any in mode `normal`, so that a low forecast throws nothing away.
    """

    available: Value
    curtailable: bool = True
    cost: Value = 0.0

    power_range: ClassVar[tuple[float, float]] = (-math.inf, math.inf)  # the weather sets it

    def command_range(self, mode: str | None, outlook: Snapshot | None) -> tuple[float, float]:
        rating = getattr(self.available, "rating", None)  # that of a preset
        return 0.0, max(upper_bound(self.available), 0.0) if rating is None else rating

    @cached_property
    def supply(self) -> Supply:
        return Supply(self.available, self.cost, self.curtailable)

    @property
    def size(self) -> Size:
        capacity = getattr(self.available, "capacity", None)  # that of a preset
        return Size(1.0, "factor") if capacity is None else Size(capacity)

    def _potential(self, snapshot: Snapshot, state: State) -> Array:
        # Meters on PV read slightly below zero at night.
        return np.maximum(snapshot.value(self.available), 0.0) * state.in_service(snapshot)

    def flow_limits(self, node: str, snapshot: Snapshot, state: State) -> tuple[Limit, Limit]:
        potential = self._potential(snapshot, state)
        return 0.0 if self.curtailable else potential, potential

    @staticmethod
    def _is_bound(snapshot: Snapshot, state: State) -> Mask:
        """Held or out of service: its setpoint is a cap, however little is expected."""
        return state.held_steps(snapshot) | np.logical_not(state.in_service(snapshot))

    def formulate(self, model: Statement) -> None:
        potential, cost = model.given("potential"), model.given("cost")
        used = model.variable(
            "used", 0.0 if self.curtailable else potential, potential, part="used"
        )
        model.flow(self.node, lambda t: used[t])
        model.cost(lambda t: model.hours * cost[t] * used[t])
        if self.curtailable:
            bound = model.given("bound")
            model.report("unused", lambda t: potential[t] - used[t])
            model.report("bound", lambda t: bound[t])

    def givens(
        self, snapshot: Snapshot, state: State, estimates: Estimates, expected: Array | None
    ) -> Givens:
        return {
            "potential": self._potential(snapshot, state),
            "cost": snapshot.value(self.cost),
            "bound": self._is_bound(snapshot, state).astype(float),
        }

    def trace(self, flows: dict[str, Array], reports: dict[str, Array]) -> Trace:
        if not self.curtailable:
            return super().trace(flows, reports)
        rounding = tolerance(size_of(flows[self.node])) / 10
        capped = (reports.pop("unused") > rounding) | (reports.pop("bound") > 0)
        return replace(super().trace(flows, reports), mode=tuple(map(_mode, capped)))

    def reach(self, node: str, snapshot: Snapshot, state: State) -> float:
        return size_of(self._potential(snapshot, state))

    def offer(self, node: str, snapshot: Snapshot, estimates: Estimates) -> Offer | None:
        firm = float(snapshot.value(self.available).min())
        return Offer(snapshot.value(self.cost), firm) if firm > 0 else None

    def dearest_price(self, snapshot: Snapshot) -> float:
        return size_of(snapshot.value(self.cost))

    def violations(self, trace: Trace, snapshot: Snapshot, state: State) -> Iterator[str]:
        potential = self._potential(snapshot, state)
        wrong = outside(trace.power, 0.0 if self.curtailable else potential, potential)
        yield from flag(wrong, "does not keep to what is available", snapshot)
        wrong = ~wrong & differs(trace.power, potential) & (np.array(trace.mode) == "normal")
        yield from flag(wrong, "is curtailed without being told to", snapshot)

    def costs(self, trace: Trace, snapshot: Snapshot, state: State) -> Mapping[str, Array]:
        return {"running": snapshot.hours * snapshot.value(self.cost) * trace.power}

    def capacity_for(self, command: Command, snapshot: Snapshot, state: State) -> float:
        return float(self._potential(snapshot, state)[0])

    def respond(self, command: Command, snapshot: Snapshot, t: int, state: State) -> Action:
        potential = float(self._potential(snapshot, state)[t])
        if not self.curtailable:
            return Action({self.node: potential}, potential)
        flow = potential if command.mode == "normal" else clip(command.power, 0.0, potential)
        capped = flow < potential or self._is_bound(snapshot, state)[t]
        return Action({self.node: flow}, flow, mode=_mode(capped))


def _mode(capped: bool) -> str:
    return "curtailed" if capped else "normal"
