"""Compares what units were told with what they did, and plans around those that do not follow."""

import math
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace

from hubdispatch.controller.estimation.plausibility import IDLE_SHARE, SignalLimits
from hubdispatch.controller.estimation.tracking import Reading
from hubdispatch.models.plan import Action
from hubdispatch.models.plant import Plant
from hubdispatch.models.snapshot import Command, Hold, Snapshot, State
from hubdispatch.models.times import format_time

_LEEWAY = 0.25  # of its rating: local control moves a unit to keep the balance
_FIRST_REST = 4  # settling times until a unit is tried again; doubled after each failure
_LONGEST_REST = 32


@dataclass(slots=True)
class _Conduct:
    astray_for: int = 0  # seconds of steps in a row
    told: float = 0.0
    did: float = 0.0
    rest: int = 0  # above 0 from the first failure until it has followed again
    until: int = 0


class Following:
    """Only units that report are judged: machines, and stores that stand still."""

    def __init__(self, plant: Plant, limits: SignalLimits) -> None:
        self._plant, self._limits = plant, limits
        self._conduct: dict[str, _Conduct] = {}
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
        elif self._ended:  # the word on a step may come just after its end
            snapshot, unjudged = self._ended
            if name in unjudged and 0 < reading.time - snapshot.start <= snapshot.step:
                self._judge(name, reading, snapshot, unjudged.pop(name))

    def review(self, start: int) -> None:
        """Judges the step in force, if it is over at `start`."""
        if self._in_force is None or self._in_force[0].start == start:
            return
        (snapshot, commands), self._in_force = self._in_force, None
        self._ended = snapshot, {n: c for n, c in commands.items() if n not in self._seen}
        for name in self._seen.keys() & commands.keys():
            self._judge(name, self._seen[name], snapshot, commands[name])

    def _judge(self, name: str, seen: Reading, snapshot: Snapshot, command: Command) -> None:
        component, state = self._plant.components[name], snapshot.states[name]
        conduct = self._conduct.get(name) or _Conduct()
        judged = (component.switching or component.store) and state.available
        if not judged or snapshot.start < conduct.until:
            return
        expected = component.respond(command, snapshot, 0, state)
        if (did := self._instead(name, expected, seen)) is None:
            conduct.astray_for = 0
            if expected.power or conduct.did:  # standing still on request proves no start
                self._conduct.pop(name, None)
            return
        self._conduct[name] = conduct
        conduct.astray_for += snapshot.step
        conduct.told, conduct.did = expected.power, did
        settle = max(self._limits.seconds(name, "power", "settle"), snapshot.step)
        if conduct.astray_for >= settle:
            conduct.rest = min(2 * conduct.rest or _FIRST_REST, _LONGEST_REST)
            conduct.until = snapshot.start + snapshot.step + conduct.rest * settle
            conduct.astray_for = 0

    def _instead(self, name: str, expected: Action, seen: Reading) -> float | None:
        """The power that a unit ran at, if that is not what it was told."""
        component = self._plant.components[name]
        rating = max((abs(p) for p in component.power_range if abs(p) < math.inf), default=0.0)
        rating = rating or abs(expected.power)
        if not component.switching:
            idle = seen.power is not None and abs(seen.power) <= IDLE_SHARE * rating
            return 0.0 if idle and abs(expected.power) > _LEEWAY * rating else None
        least = component.switching.least
        gives = (seen.power or 0.0) > IDLE_SHARE * rating
        if not (gives if seen.running is None else seen.running):
            return 0.0 if expected.power > (0.0 if least else _LEEWAY * rating) else None
        power = seen.power
        if power is None:  # the weather may hold it below its rated minimum
            power = expected.power if expected.running else least
        unasked = least > 0 and not expected.running
        return power if unasked or abs(power - expected.power) > _LEEWAY * rating else None

    def clock_went_back(self, seconds: int) -> None:
        for conduct in self._conduct.values():
            conduct.until -= seconds

    def around(self, name: str, state: State, start: int) -> State:
        """The state to plan with: a unit that does not follow is taken as it runs."""
        conduct = self._conduct.get(name)
        if conduct is None or start >= conduct.until:
            return state
        if conduct.did <= 0:
            return replace(state, available=False)
        return replace(state, hold=Hold(Command(conduct.did, True), conduct.until))

    def alarms(self, now: float) -> Iterator[str]:
        for name, conduct in self._conduct.items():
            if conduct.rest:
                fate = (
                    f"it is planned around until {format_time(conduct.until)}"
                    if now < conduct.until
                    else "it is being tried again"
                )
                yield (
                    f"{name} does not follow its setpoint: told {conduct.told:.4g}, "
                    f"did {conduct.did:.4g} {self._plant.power_unit}; {fate}"
                )
