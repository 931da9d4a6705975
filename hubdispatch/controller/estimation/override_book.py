"""The operator's overrides and outages: those in force, and those booked for a later time."""

import math
from collections.abc import Iterator, Mapping
from dataclasses import replace

from hubdispatch.models.components.base import Component
from hubdispatch.models.plant import Plant
from hubdispatch.models.snapshot import Hold, Snapshot, State
from hubdispatch.models.times import DAY, format_time

LONGEST_OVERRIDE = 31 * DAY
FURTHEST_START = 366 * DAY
MOST_BOOKINGS = 100  # they travel in each claim to the plant

Bookings = Mapping[str, tuple[Hold, ...]]  # by component, in the order of time


class OverrideBook:
    """No two holds of one component overlap. Each refusal is a `ValueError`.

    A hold with a `start` is among the `bookings` until it ends, and in between also `in_force`.
    """

    def __init__(self, plant: Plant) -> None:
        self._plant = plant
        self.in_force: dict[str, Hold] = {}
        self.bookings: Bookings = {}  # replaced whole
        # Those that ended while the clock skipped ahead, each with the time that it skipped from.
        self.skipped: dict[str, tuple[int, Hold]] = {}

    def add(self, name: str, hold: Hold, now: float, outlook: Snapshot | None = None) -> None:
        """One without a `start` acts from `now`, and replaces the override in force."""
        check_hold(name, self._plant.components[name], hold, outlook)
        begin = now if hold.start is None else hold.start
        if not max(now, begin) < hold.until <= begin + LONGEST_OVERRIDE:
            raise ValueError("an override ends in the future, and within 31 days; change its end")
        if begin > now + FURTHEST_START:
            raise ValueError("it begins more than a year from now; check its `start`")
        present = self.in_force.get(name)
        is_replaced = present and hold.start is None and (hold.is_outage or not present.is_outage)
        booked = [each for each in self.bookings.get(name, ()) if each.until > now]
        for other in filter(None, (present, *booked)):
            is_same = other == hold or (is_replaced and other == present)
            if not is_same and max(now, begin, other.start or 0) < min(hold.until, other.until):
                remedy = "release" if other == present else "cancel"
                raise ValueError(
                    f"it overlaps {_described(name, other)}; {remedy} that, or choose another time"
                )
        if hold.start is None:
            self._book(name, [each for each in booked if each != present])
            self.in_force[name] = hold
            self.skipped.pop(name, None)
        elif hold not in booked:  # a broker may deliver a message twice
            if sum(1 for _ in self.coming(now)) >= MOST_BOOKINGS:
                raise ValueError(f"{MOST_BOOKINGS} orders are booked already; cancel one")
            self._book(name, [*booked, hold])

    def release(self, name: str, now: float) -> None:
        """Ends the hold in force. Those that begin later stay."""
        self.in_force.pop(name, None)
        self.skipped.pop(name, None)
        self._book(name, [hold for hold in self.bookings.get(name, ()) if not hold.has_begun(now)])

    def cancel(self, name: str, time: int) -> None:
        """Takes back the booking that begins at a time, or lasts over it."""
        booked = self.bookings.get(name, ())
        if (hold := next((each for each in booked if each.covers(time)), None)) is None:
            raise ValueError(f"nothing is booked for {name} at {format_time(time)}; check `start`")
        self._book(name, [each for each in booked if each != hold])
        if self.in_force.get(name) == hold:
            del self.in_force[name]

    def _book(self, name: str, holds: list[Hold]) -> None:
        bookings = {**self.bookings, name: tuple(sorted(holds, key=lambda hold: hold.until))}
        self.bookings = {name: holds for name, holds in bookings.items() if holds}

    def coming(self, now: float) -> Iterator[tuple[str, Hold]]:
        """The bookings that are neither in force nor over."""
        for name, holds in self.bookings.items():
            yield from ((name, h) for h in holds if now < h.until and h != self.in_force.get(name))

    def is_outdated(self, now: float) -> bool:
        """Whether a hold has begun or ended since `move_to`."""
        has_ended = any(not hold.covers(now) for hold in self.in_force.values())
        return has_ended or any(hold.covers(now) for _, hold in self.coming(now))

    def seconds_left(self, now: float) -> float:
        """Until the next hold begins or ends."""
        edges = [hold.until for hold in self.in_force.values()]
        edges += [hold.start or 0 for _, hold in self.coming(now)]
        return min((edge - now for edge in edges if edge > now), default=math.inf)

    def binds(self, name: str, now: float) -> bool:
        return name in self.in_force or any(h.covers(now) for h in self.bookings.get(name, ()))

    def move_to(self, now: int, before: int | None) -> None:
        """A hold that the clock has skipped over counts again if the clock comes back."""
        step, before = self._plant.step, now if before is None else before
        has_skipped = now - before > 2 * step
        for name, hold in list(self.in_force.items()):
            if not hold.covers(now):
                del self.in_force[name]
                if has_skipped and hold.start is None:
                    self.skipped[name] = before, hold
        for name, (since, hold) in list(self.skipped.items()):
            if since - step <= now < hold.until:
                self.in_force[name] = self.skipped.pop(name)[1]
        for name, holds in self.bookings.items():
            self._book(name, [h for h in holds if has_skipped or not before < h.until <= now])
            if present := next((hold for hold in holds if hold.covers(now)), None):
                self.in_force[name] = present

    def bookings_for(self, name: str, state: State, start: int, now: float) -> tuple[Hold, ...]:
        """As in `State`, for a cycle at `now` in the step from `start`.

        One that begins later in this step does not count in it yet: a new cycle follows then.
        """
        present, end = self.in_force.get(name), start + self._plant.step
        holds = [present] if present and present.is_outage else []
        for hold in self.bookings.get(name, ()):
            if hold == present or hold.until <= now:
                continue
            is_early = hold.is_outage and not _can_stop_within_a_step(self._plant, name, state)
            if is_early or hold.has_begun(now) or not hold.has_begun(end - 1):
                holds.append(hold)
            elif hold.until > end:
                holds.append(replace(hold, start=end))
        return tuple(holds)


def _can_stop_within_a_step(plant: Plant, name: str, state: State) -> bool:
    """A stop limit and a minimum run count by the step."""
    unit = plant.with_curves(name)
    return not unit or not (unit.limits_stops or (unit.least_run and not state.running))


def _described(name: str, hold: Hold) -> str:
    start = "" if hold.start is None else f" from {format_time(hold.start)}"
    kind = "outage" if hold.is_outage else "override"
    return f"the {kind} of {name}{start} until {format_time(hold.until)}"


def check_hold(
    name: str, component: Component, hold: Hold, outlook: Snapshot | None = None
) -> None:
    """Whether it suits the component, whatever its times."""
    command = hold.command
    if not component.takes_commands:
        raise ValueError(f"{name} takes no commands; send a forecast for its demand instead")
    if hold.is_outage:
        return
    if component.store and component.store.passive:
        text = "is passive, and takes what its node has over or lacks; override another unit"
        raise ValueError(f"{name} {text}")
    if command.running is not None and not component.switching:
        raise ValueError(f"{name} does not start or stop; give only its power")
    if command.running is False and command.power:
        raise ValueError("a unit that is off has no power; leave out one of the two")
    if unknown := command.flows.keys() - set(component.nodes):
        raise ValueError(f"{name} has no flow at {min(unknown)!r}; name one of its nodes")
    modes = component.switching.modes if component.switching else ()
    if command.mode is not None and command.mode not in modes:
        remedy = f"use one of {', '.join(modes)}" if modes else "leave it out"
        raise ValueError(f"{name} has no mode {command.mode!r}; {remedy}")
    _require_within("power", command.power, *component.command_range(command.mode, outlook))
    for node, flow in command.flows.items():
        _require_within(f"the flow at {node}", flow, *component.flow_range(node))


def _require_within(what: str, value: float, low: float, high: float) -> None:
    slack = 1e-9 * abs(value)  # a limit may be a product, and so be rounded
    if low - slack <= value <= high + slack:
        return
    least, most = (f"{end + 0.0:.10g}" for end in (low, high))  # adding 0 drops the sign of -0
    where = f"outside {least} to {most}"
    if high == math.inf:
        where = f"below {least}, the least that it can be"
    elif low == -math.inf:
        where = f"above {most}, the most that it can be"
    remedy = "check its sign" if low <= -value <= high else "change it"
    raise ValueError(f"{what} {value:.10g} is {where}; {remedy}")
