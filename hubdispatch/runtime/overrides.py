"""From an operator's override to the command that is held, and the steps that it is held in."""

import math
from dataclasses import replace

import numpy as np

from hubdispatch.controller.estimation.override_book import OverrideBook
from hubdispatch.controller.estimation.received_forecasts import Forecasts
from hubdispatch.controller.outlook import take_snapshot
from hubdispatch.errors import InputError
from hubdispatch.models.components.base import Component
from hubdispatch.models.plant import Plant
from hubdispatch.models.snapshot import Command, Hold, Snapshot
from hubdispatch.models.times import format_time
from hubdispatch.runtime.messages import Override
from hubdispatch.runtime.ports import Clock

_LATEST_BOOKING = 300  # seconds by which a start may have passed when its order is taken in


def first_instant(clock: Clock, now: float, last: Snapshot | None) -> int:
    """From when an order given now can act. `last` is the snapshot that was last decided on."""
    if not clock.may_replan and last and last.start == clock.step_start(now, last.step):
        return last.start + last.step
    return math.ceil(now)


def enter_order(
    book: OverrideBook,
    name: str,
    order: Override,
    plant: Plant,
    clock: Clock,
    now: float,
    last: Snapshot | None,
    forecasts: Forecasts | None = None,
) -> Hold | None:
    """Enters an order that is given `now`, and gives its hold. A refusal is a `ValueError`."""
    if order.clear:
        if order.start is None:
            book.release(name, now)
        else:
            book.cancel(name, order.start)
        return None
    if order.start is not None and order.start < now - _LATEST_BOOKING:
        raise ValueError(
            f"its start {format_time(order.start)} has passed; choose a later one, or leave it out"
        )
    if plant.realtime and not clock.may_replan:  # it acts from the next tick
        whole = plant.realtime.interval
        first = (int(now) // whole + 1) * whole
        start = first // plant.step * plant.step
    else:
        first = first_instant(clock, now, last)
        whole = 1 if clock.may_replan else plant.step
        start = clock.step_start(first, plant.step)
    hold = _hold_of(order, plant.components[name], first, whole)
    book.add(name, hold, first, outlook_from(start, plant, forecasts, last) if forecasts else last)
    return hold


def _hold_of(order: Override, component: Component, first: int, whole: int) -> Hold:
    """It can act from `first`, and begin and end at multiples of `whole` seconds from then."""
    least = switching.least if (switching := component.switching) else 0.0
    power = least * bool(order.running) if order.power is None else order.power
    begin = first if order.start is None else order.start
    end = order.until or 0 if order.duration is None else begin + order.duration
    if end <= max(begin, first):
        raise ValueError(
            f"it can act only from {format_time(max(begin, first))}, and is over by then; "
            "put its end further in the future"
        )
    start = None if order.start is None else first + (begin - first) // whole * whole
    until = first + math.ceil((end - first) / whole) * whole
    command = Command(power, order.running, order.mode, order.flows or {})
    return Hold(command, until, start, is_outage=order.available is False)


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
        received = plant.sampled(name, forecasts.live[name], start, plant.step, steps)
        series[name] = np.where(np.isnan(received), values[passed:], received)
    return replace(last, start=start, steps=steps, series=series, states={}, scenarios={})
