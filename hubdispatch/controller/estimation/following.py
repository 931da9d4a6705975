"""Compares what units were told with what they did, and plans around those that do not follow."""

import math
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace

from hubdispatch.controller.alarms import Alarm
from hubdispatch.controller.estimation.reading_checks import IDLE_SHARE, SignalLimits
from hubdispatch.controller.estimation.tracking import Reading
from hubdispatch.models.plan import Action
from hubdispatch.models.plant import Plant
from hubdispatch.models.snapshot import Command, Hold, Snapshot, State
from hubdispatch.models.times import format_time

_TOLERANCE = 0.25  # of its rating: local control moves a unit to keep the balance
_FIRST_PAUSE = 4  # settling times until a unit is tried again; doubled after each failure
_LONGEST_PAUSE = 32


@dataclass(slots=True)
class _Deviation:
    seconds: int = 0  # of deviating steps in a row
    told: float = 0.0
    did: float = 0.0
    pause: int = 0  # above 0 from the first failure until it has followed again
    until: int = 0


class Following:
    """Finds the machines that miss their setpoint, and the stores that idle against it.

    The time of a start delay does not count, and a passive store has no setpoint to miss.
    """

    def __init__(self, plant: Plant, limits: SignalLimits) -> None:
        self._plant, self._limits = plant, limits
        self._deviations: dict[str, _Deviation] = {}
        self._seen: dict[str, Reading] = {}
        self._in_force: tuple[Snapshot, Mapping[str, Command]] | None = None
        self._ended: tuple[Snapshot, dict[str, Command]] | None = None

    def commanded(self, snapshot: Snapshot, commands: Mapping[str, Command]) -> None:
        self._in_force, self._seen = (snapshot, commands), {}

    def observe(self, name: str, reading: Reading) -> None:
        if reading.running is None and reading.power is None:
            return
        if self._in_force and reading.time > self._in_force[0].start:
            seen = self._seen.get(name, reading)
            self._seen[name] = Reading(
                reading.time,
                running=seen.running if reading.running is None else reading.running,
                power=seen.power if reading.power is None else reading.power,
            )
        elif self._ended:  # a step's reading may come just after its end
            snapshot, pending = self._ended
            if name in pending and 0 < reading.time - snapshot.start <= snapshot.step:
                self._compare(name, reading, snapshot, pending.pop(name))

    def review(self, start: int) -> None:
        """Compares the step in force with its readings, if it is over at `start`."""
        if self._in_force is None or self._in_force[0].start == start:
            return
        (snapshot, commands), self._in_force = self._in_force, None
        self._ended = snapshot, {n: c for n, c in commands.items() if n not in self._seen}
        for name in self._seen.keys() & commands.keys():
            self._compare(name, self._seen[name], snapshot, commands[name])

    def _compare(self, name: str, seen: Reading, snapshot: Snapshot, command: Command) -> None:
        component, state = self._plant.components[name], snapshot.states[name].during(snapshot, 0)
        deviation = self._deviations.get(name) or _Deviation()
        is_steered = component.switching or (component.store and not component.store.passive)
        if not (is_steered and state.available) or snapshot.start < deviation.until:
            return
        expected = component.respond(command, snapshot, 0, state)
        dead = round(snapshot.step * (1 - expected.live))
        if dead and seen.time - snapshot.start <= dead:
            return
        if (did := self._deviating_power(name, expected, seen)) is None:
            deviation.seconds = 0
            if expected.power or deviation.did:  # standing still on request proves no start
                self._deviations.pop(name, None)
            return
        self._deviations[name] = deviation
        deviation.seconds += snapshot.step - dead
        deviation.told, deviation.did = expected.power, did
        settle = max(self._limits.seconds(name, "power", "settle"), snapshot.step)
        if deviation.seconds >= settle:
            deviation.pause = min(2 * deviation.pause or _FIRST_PAUSE, _LONGEST_PAUSE)
            deviation.until = snapshot.start + snapshot.step + deviation.pause * settle
            deviation.seconds = 0

    def _deviating_power(self, name: str, expected: Action, seen: Reading) -> float | None:
        """The power that a unit ran at, if that is not what it was told."""
        component = self._plant.components[name]
        rating = max((abs(p) for p in component.power_range if abs(p) < math.inf), default=0.0)
        rating = rating or abs(expected.power)
        if not component.switching:
            idle = seen.power is not None and abs(seen.power) <= IDLE_SHARE * rating
            return 0.0 if idle and abs(expected.power) > _TOLERANCE * rating else None
        least = component.switching.least
        gives = (seen.power or 0.0) > IDLE_SHARE * rating
        if not (gives if seen.running is None else seen.running):
            return 0.0 if expected.power > (0.0 if least else _TOLERANCE * rating) else None
        power = seen.power
        if power is None:  # the weather may hold it below its rated minimum
            power = expected.power if expected.running else least
        unasked = least > 0 and not expected.running
        # After a start delay, a meter may give the mean over the step, or the present power.
        miss = max(power - expected.power, expected.power * expected.live - power)
        return power if unasked or miss > _TOLERANCE * rating else None

    def clock_went_back(self, seconds: int) -> None:
        for deviation in self._deviations.values():
            deviation.until -= seconds

    def around(self, name: str, state: State, start: int) -> State:
        """The state to plan with: a unit that does not follow is taken as it runs."""
        deviation = self._deviations.get(name)
        if deviation is None or start >= deviation.until:
            return state
        if deviation.did <= 0:
            return replace(state, available=False)
        return replace(state, hold=Hold(Command(deviation.did, True), deviation.until))

    def alarms(self, now: float) -> Iterator[Alarm]:
        for name, deviation in self._deviations.items():
            if deviation.pause:
                fate = (
                    f"it is planned around until {format_time(deviation.until)}"
                    if now < deviation.until
                    else "it is being tried again"
                )
                text = (
                    f"{name} does not follow its setpoint: told {deviation.told:.4g}, "
                    f"did {deviation.did:.4g} {self._plant.power_unit}; {fate}"
                )
                yield Alarm("not_following", text, name)
