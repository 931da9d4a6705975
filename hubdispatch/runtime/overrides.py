"""From an operator's override to the command that is held, and the steps that it is held in."""

import math
from dataclasses import replace

import numpy as np

from hubdispatch.controller.estimation.received_forecasts import Forecasts
from hubdispatch.controller.outlook import take_snapshot
from hubdispatch.errors import InputError
from hubdispatch.models.components.base import Component
from hubdispatch.models.plant import Plant
from hubdispatch.models.snapshot import Command, Hold, Snapshot
from hubdispatch.models.times import format_time
from hubdispatch.runtime.messages import Override
from hubdispatch.runtime.ports import Clock


def first_instant(clock: Clock, now: float, last: Snapshot | None) -> int:
    """From when an order given now can act. `last` is the snapshot that was last decided on."""
    if not clock.may_replan and last and last.start == clock.step_start(now, last.step):
        return last.start + last.step
    return math.ceil(now)


def hold_of(order: Override, component: Component, first: int, whole: int) -> Hold:
    """It acts from `first`, for a multiple of `whole` seconds."""
    least = switching.least if (switching := component.switching) else 0.0
    power = least * bool(order.running) if order.power is None else order.power
    seconds = (order.until or 0) - first if order.duration is None else order.duration
    if seconds <= 0:
        raise ValueError(
            f"it can act only from {format_time(first)}, and is over by then; "
            "put its end further in the future"
        )
    until = first + math.ceil(seconds / whole) * whole
    return Hold(Command(power, order.running, order.mode, order.flows or {}), until)


def outlook_from(
    start: int, plant: Plant, forecasts: Forecasts, last: Snapshot | None
) -> Snapshot | None:
    """The series that a cycle would see, without states, or None if it lacks some.

    The last cycle's are used where they reach, since built-in forecasts cannot be had for free.
    """
    passed, rest = divmod(start - last.start, plant.step) if last else (0, 0)
    if last is None or rest or not 0 <= passed < last.steps:
        try:
            return take_snapshot(plant, start, {}, forecasts.series(start))
        except InputError:
            return None
    steps, series = last.steps - passed, {}
    for name, values in last.series.items():
        received = forecasts.live[name].sample(start, plant.step, steps)
        series[name] = np.where(np.isnan(received), values[passed:], received)
    return replace(last, start=start, steps=steps, series=series, states={}, scenarios={})
