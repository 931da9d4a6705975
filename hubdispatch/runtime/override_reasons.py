"""Why a held component does not do as it was asked, and until when."""

import math
from collections.abc import Callable, Iterable
from dataclasses import dataclass, replace

from hubdispatch.models.capabilities import Switching
from hubdispatch.models.checks import tolerance
from hubdispatch.models.components.base import Component
from hubdispatch.models.components.limits import in_step
from hubdispatch.models.plan import Action
from hubdispatch.models.snapshot import Command, Snapshot, State
from hubdispatch.models.windows import touched

Reason = tuple[str | None, int | None]  # a sentence, and when it ceases to hold


@dataclass(frozen=True)
class HeldStep:
    """A snapshot's first step. A cause is found by asking what would happen without it."""

    component: Component
    command: Command
    snapshot: Snapshot
    state: State
    action: Action
    power_unit: str

    def reason(self, later: Iterable[Action]) -> Reason:
        """`later` are its actions in the steps that follow, while it is held."""
        if self._is_as_asked(self.action):
            return None, None
        if not self.state.available:
            return "It is out of service.", None
        if _differ(self.action.power, self._response().power):
            return "The plant cannot feed all overrides, so this one is set aside.", None
        machine = self.component.switching
        if machine and not self._runs_as_asked(self.action):
            return self._switching_reason(machine, later)
        return self._limit(), self._first_time(later, self._is_as_asked)

    def _response(self, state: State | None = None) -> Action:
        return self.component.respond(self.command, self.snapshot, 0, state or self.state)

    def _runs_as_asked(self, action: Action) -> bool:
        command = self.command
        if not (command.power > 0 or command.running):
            return not action.running
        if not action.running:
            # One that modulates down to nothing counts as off there.
            machine = self.component.switching
            return not command.power and not (machine and machine.least)
        return command.mode in (None, action.mode)

    def _other_flows(self, action: Action) -> list[str]:
        asked = self.command.flows
        return [node for node in asked if _differ(action.flows.get(node, 0.0), asked[node])]

    def _is_as_asked(self, action: Action) -> bool:
        if _differ(action.power, self.command.power) or self._other_flows(action):
            return False
        return not self.component.switching or self._runs_as_asked(action)

    def _first_time(self, later: Iterable[Action], holds: Callable[[Action], bool]) -> int | None:
        steps = (t for t, action in enumerate(later, 1) if holds(action))
        return next((self.snapshot.start + t * self.snapshot.step for t in steps), None)

    def _switching_reason(self, machine: Switching, later: Iterable[Action]) -> Reason:
        snapshot, state = self.snapshot, self.state
        least = machine.least_run if state.running else machine.min_down
        locked = snapshot.whole_steps(least - state.duration)
        is_kept = bool(self.action.running) == bool(state.running)
        if locked and is_kept:
            text = f"It has to finish its minimum {'run' if state.running else 'rest'}."
            if state.running and not machine.min_up:
                text = "It has to finish its start."
            return text, snapshot.start + locked * snapshot.step
        if self.action.running and not self._response(replace(state, power=None)).running:
            text = "It has to come down to its stop limit before it can stop."
            return text, self._first_time(later, self._runs_as_asked)
        run = 1 if state.running else max(snapshot.whole_steps(machine.least_run), 1)
        fresh = self._response(State(running=False, hold=state.hold))
        if touched(machine.maintenance, snapshot.one_step(0), run - 1).any():
            text = "It is under maintenance, or a run would reach into that."
        elif state.outage_steps(snapshot.one_step(0), run - 1).any():
            text = "A run would reach into its outage."
        elif self._runs_as_asked(fresh):
            text = "It has used up its starts for the day."
            if state.running:
                text = "It has to stop before it can change its mode."
        elif machine.follows_weather:
            text = "It cannot run in this weather."
        else:
            text = "Its operating rules do not allow that now."
        return text, self._first_time(later, self._runs_as_asked)

    def _limit(self) -> str:
        component, action = self.component, self.action
        is_above = action.power > self.command.power
        if not _differ(action.power, self.command.power):
            node = self._other_flows(action)[0]
            flow = f"{action.flows.get(node, 0.0) + 0.0:.6g} {self.power_unit}"
            return f"At this power, the nearest possible flow at {node} is {flow}."
        if machine := component.switching:
            begun = replace(
                self.state,
                running=True,
                duration=machine.start_delay + bool(machine.start_delay),
                power=None,
            )
            if not self.state.running and _differ(self._response(begun).power, action.power):
                return "Its start limit allows no more in the first step of a run."
            if machine.maintenance:
                unserviced = replace(self, component=component.altered(maintenance=()))
                if _differ(unserviced._response().power, action.power):
                    return "It has to come down to its stop limit before its maintenance."
            if _differ(self._response(replace(self.state, bookings=())).power, action.power):
                return "It has to come down to its stop limit before its outage."
            unramped = replace(self.state, running=True, duration=math.inf, power=None)
            if _differ(self._response(unramped).power, action.power):
                return "Its ramp allows no faster change."
            return "It cannot run below its minimum load." if is_above else _NO_MORE
        limit = in_step(component.power_limits(self.snapshot)[int(not is_above)], 0)
        if touched(component.maintenance_windows, self.snapshot.one_step(0))[0]:
            return "It is under maintenance."
        if component.store and not _differ(action.power, limit):
            return f"Its limit is {abs(limit):.6g} {self.power_unit} at present."
        if component.store:
            edge = component.store.edges(self.snapshot, 0)[int(is_above)]
            short = (edge - (action.level or 0.0)) * (1 if is_above else -1)
            if short > tolerance(edge):
                return "At this level, its curve allows no more."
            bound = "rise above its capacity" if is_above else "fall below its minimum level"
            return f"Its content would {bound}."
        if supply := component.supply:
            is_forced = is_above and not supply.curtailable
            return "It cannot be curtailed." if is_forced else "No more is available."
        if component.command_range(None, None)[1] <= 0 and not component.tariff:  # a consumer
            if is_above:
                return "It cannot take more now."
            return "The rest of its demand cannot be shed or shifted."
        return "Its own limits allow nothing nearer."


_NO_MORE = "It can give no more in its present mode and weather."


def _differ(value: float, other: float) -> bool:
    return abs(value - other) > tolerance(abs(other))
