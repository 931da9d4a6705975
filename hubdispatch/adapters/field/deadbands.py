"""Holds back small changes of a setpoint, where the value before is as good a command."""

import math
from dataclasses import dataclass, replace

from hubdispatch.adapters.field.signals import Signal
from hubdispatch.models.checks import tolerance
from hubdispatch.models.plant import Plant
from hubdispatch.models.snapshot import Snapshot
from hubdispatch.runtime.messages import Setpoint
from hubdispatch.runtime.plant_setup import SignalName


@dataclass(frozen=True, slots=True)
class _Written:
    value: float  # in the point's own terms
    valid_until: int
    intent: tuple[object, ...]  # what no deadband may hold back


class Deadbands:
    def __init__(self, plant: Plant) -> None:
        self._plant = plant
        self._written: dict[SignalName, _Written] = {}

    def forget(self, name: SignalName) -> None:
        self._written.pop(name, None)

    def passed(
        self,
        name: SignalName,
        point: Signal,
        value: float,
        power: float,
        setpoint: Setpoint,
        outlook: Snapshot | None,
    ) -> float:
        """The value to write, where `value` is what gives the setpoint's `power` at this point."""
        if not point.deadband or outlook is None:
            return value
        state = outlook.states.get(name.owner)
        direction = math.copysign(1, power) * (abs(power) > tolerance(0))
        override = state.hold if state and state.hold and setpoint.time < state.hold.until else None
        intent = direction, setpoint.running, setpoint.mode, override and override.command
        before = self._written.get(name)
        if (
            before
            and direction
            and before.intent == intent
            and setpoint.time <= before.valid_until
            and 0 < abs(value - before.value) < point.deadband
            # A temperature's limits are its `min` and `max`. Other values are ∝ the power.
            and (name.part or self._allows(name, power * before.value / value, setpoint, outlook))
        ):
            value = before.value
        self._written[name] = _Written(value, setpoint.valid_until, intent)
        return value

    def _allows(
        self, name: SignalName, power: float, setpoint: Setpoint, outlook: Snapshot
    ) -> bool:
        """Whether that power lies within today's range, the ramps and what a store holds."""
        component, command = self._plant.components[name.owner], setpoint.command()
        if name.node:
            command = replace(command, flows={**command.flows, name.node: power})
        else:
            command = replace(command, power=power)
        state = outlook.states.get(name.owner) or component.initial_state()
        action = component.respond(command, outlook, 0, state)
        given = action.flows.get(name.node, 0.0) if name.node else action.power
        return abs(given - power) <= tolerance(abs(power))
