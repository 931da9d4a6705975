"""From an operator's override to the command that is held, and to what the plant makes of it."""

from hubdispatch.models.components.base import Component
from hubdispatch.models.snapshot import Command, Hold
from hubdispatch.runtime.messages import Override


def hold_of(order: Override, component: Component, now: float) -> Hold:
    least = switching.least if (switching := component.switching) else 0.0
    power = least * bool(order.running) if order.power is None else order.power
    until = int(now) + order.duration if order.duration is not None else order.until or 0
    return Hold(Command(power, order.running, order.mode, order.flows or {}), until)
