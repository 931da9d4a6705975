"""One cycle, from a snapshot to verified setpoints. The daemon and the backtest both call it."""

import logging
import math
import time
from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Literal, Protocol, Self

from hubdispatch.controller.fallbacks import fallback_plan
from hubdispatch.controller.reserve.delivery import delivering
from hubdispatch.errors import NoPlanError
from hubdispatch.models.components.base import Component
from hubdispatch.models.components.limits import clip
from hubdispatch.models.plan import Plan
from hubdispatch.models.plant import Plant
from hubdispatch.models.snapshot import Command, Hold, Snapshot

log = logging.getLogger(__name__)

SetpointSource = Literal["plan", "previous_plan", "rules", "correction"]
NO_NEW_PLAN = "no new plan: "  # how the warning of a fallback begins


class PlanMaker(Protocol):
    def plan(self, snapshot: Snapshot) -> Plan:
        """A verified plan, or a `NoPlanError`."""

    def prepare(self) -> None:
        """Does now what the next plan would otherwise wait for."""


@dataclass(frozen=True, eq=False)
class Decision:
    plan: Plan
    commands: Mapping[str, Command]  # for the plan's first step
    source: SetpointSource
    baseline: Plan | None = None  # the plan before any reserve was called

    @classmethod
    def of(cls, plant: Plant, snapshot: Snapshot, baseline: Plan, source: SetpointSource) -> Self:
        plan = delivering(plant, snapshot, baseline)
        commands = {
            name: within_rating(component, plan.schedule.components[name].command(0))
            for name, component in plant.components.items()
            if component.takes_commands
        }
        return cls(plan, commands, source, baseline)


class Controller:
    """Gives setpoints from a new plan, else the previous one, else the rule-based controller."""

    def __init__(
        self, plant: Plant, planner: PlanMaker, fallback_seconds: float = math.inf
    ) -> None:
        self.plant = plant
        self._planner, self._fallback_seconds = planner, fallback_seconds
        self.previous: Plan | None = None  # the optimiser's latest

    def cycle(self, snapshot: Snapshot) -> Decision:
        began = time.perf_counter()
        try:
            plan, source = self._plan_or_fallback(snapshot)
        except NoPlanError:
            if not (drawing := _drawing_holds(self.plant, snapshot)):
                raise
            try:  # what cannot be fed later is no reason to drop a hold now
                plan, source = self._plan_or_fallback(_cut_holds(snapshot, drawing, 1))
                fate = " to their end, and are planned for this step only"
            except NoPlanError:
                plan, source = self._plan_or_fallback(_cut_holds(snapshot, drawing, 0))
                fate = ", and are set aside"
            warning = f"the holds on {', '.join(drawing)} cannot all be fed{fate}"
            plan = replace(plan, warnings=(*plan.warnings, warning))
        plan = replace(plan, seconds=time.perf_counter() - began)
        return Decision.of(self.plant, snapshot, plan, source)

    def prepare(self) -> None:
        """For the time between two cycles."""
        self._planner.prepare()

    def _plan_or_fallback(self, snapshot: Snapshot) -> tuple[Plan, SetpointSource]:
        try:
            self.previous = self._planner.plan(snapshot)
        except Exception as error:  # whatever went wrong, the plant needs its setpoints
            if not isinstance(error, NoPlanError):
                log.exception("the optimiser failed")
            plan = fallback_plan(self.plant, snapshot, self.previous, self._fallback_seconds)
            plan = replace(plan, warnings=(*plan.warnings, f"{NO_NEW_PLAN}{error}"))
            return plan, "previous_plan" if plan.method == "previous_plan" else "rules"
        return self.previous, "plan"


def within_rating(component: Component, command: Command) -> Command:
    """Equipment may refuse a setpoint that passes its rating, if only by a rounding error."""
    if machine := component.switching:
        low, high = (0.0, math.inf) if machine.follows_weather else (machine.least, machine.most)
    else:
        low, high = component.power_range
    if command.running is False or low <= command.power <= high:
        return command
    return replace(command, power=clip(command.power, low, high))


def _cut_holds(snapshot: Snapshot, names: list[str], steps: int) -> Snapshot:
    states, end = dict(snapshot.states), snapshot.start + steps * snapshot.step
    for name in names:
        hold = states[name].hold
        states[name] = replace(
            states[name],
            hold=Hold(hold.command, end) if hold and steps else None,
            bookings=states[name].outages,
        )
    return replace(snapshot, states=states)


def _drawing_holds(plant: Plant, snapshot: Snapshot) -> list[str]:
    """A surplus can always be dumped, so only a hold that draws energy can be impossible."""
    return [
        name
        for name, actions in plant.held_actions(snapshot).items()
        if snapshot.states[name].hold or snapshot.states[name].later_holds
        if any(flow < 0 for action in actions.values() for flow in action.flows.values())
    ]
