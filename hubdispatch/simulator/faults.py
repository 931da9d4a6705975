"""Faults of units and sensors, for trying a controller against them."""

import math
import re
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace

from hubdispatch.controller.estimation.tracking import Reading
from hubdispatch.models.fields import choices_hint
from hubdispatch.models.plant import Plant
from hubdispatch.models.snapshot import Command, Hold, State
from hubdispatch.models.times import parse_duration

KINDS = {
    "trip": "goes out of service, and says so",
    "stuck": "keeps its power, whatever it is told",
    "silent": "sends no readings",
    "stale": "repeats its last reading, with the old stamp",
    "nan": "reads NaN",
    "zero": "reads 0",
    "sign": "reads its power with the wrong sign",
    "unit": "reads 1000 times too much",
}
_SPELLING = re.compile(r"(\w+):(.+?)(?:@([\d.]+ ?[a-z]+))?(?:\+([\d.]+ ?[a-z]+))?")


@dataclass(frozen=True)
class Fault:
    kind: str
    component: str
    after: int = 0  # seconds from the start of the run
    lasting: float = math.inf

    @classmethod
    def parse(cls, text: str, plant: Plant) -> "Fault":
        """From `KIND:COMPONENT[@AFTER][+LASTING]`, or a `ValueError`."""
        if not (match := _SPELLING.fullmatch(text)):
            raise ValueError(f"{text!r} is no fault; write it like trip:chp@10min+1h")
        kind, name, after, lasting = match.groups()
        if kind not in KINDS:
            raise ValueError(f"unknown kind {kind!r}; {choices_hint(kind, KINDS)}")
        if name not in plant.components:
            raise ValueError(f"unknown component {name!r}; {choices_hint(name, plant.components)}")
        length = parse_duration(lasting) if lasting else math.inf
        return cls(kind, name, parse_duration(after or "0s"), length)


class Faults:
    """Faults on a timeline that begins at the first instant it is asked about."""

    def __init__(self, faults: Sequence[Fault] = ()) -> None:
        self._faults = faults
        self._origin: int | None = None
        self._last: dict[str, Reading] = {}

    def _active(self, time: int) -> Iterator[Fault]:
        self._origin = time if self._origin is None else self._origin
        return (f for f in self._faults if 0 <= time - self._origin - f.after < f.lasting)

    def afflict(self, states: Mapping[str, State], time: int) -> dict[str, State]:
        """The states for the step from `time`."""
        states = dict(states)
        for fault in self._faults:
            states[fault.component] = replace(states[fault.component], available=True, hold=None)
        for fault in self._active(time):
            state = states[fault.component]
            is_stuck_off = fault.kind == "stuck" and not state.power  # nor does it start
            if fault.kind == "trip" or is_stuck_off:
                states[fault.component] = replace(state, available=False)
            elif fault.kind == "stuck":
                hold = Hold(Command(state.power or 0.0, state.running), time + 1)
                states[fault.component] = replace(state, hold=hold)
        return states

    def readings(self, states: Mapping[str, State], time: int) -> dict[str, Reading]:
        """What the sensors say at `time`."""
        true = {n: Reading(time, s.level, s.running, s.power) for n, s in states.items()}
        return self.distorted(true, time)

    def distorted(self, readings: Mapping[str, Reading], time: int) -> dict[str, Reading]:
        """What the faults make of the readings that are sent at `time`."""
        readings = dict(readings)
        for name in readings.keys() & {f.component for f in self._faults if f.kind == "trip"}:
            readings[name] = replace(readings[name], available=True)
        for fault in self._active(time):
            name = fault.component
            if (reading := readings.get(name)) is None:
                continue
            if fault.kind == "silent":
                del readings[name]
            elif fault.kind == "stale":
                readings[name] = self._last.get(name, reading)
            elif fault.kind == "trip":
                readings[name] = replace(reading, available=False)
            elif fault.kind != "stuck":
                readings[name] = _misread(reading, fault.kind)
        self._last |= readings
        return readings


def _misread(reading: Reading, kind: str) -> Reading:
    factor = {"nan": math.nan, "zero": 0.0, "sign": -1.0, "unit": 1000.0}[kind]
    level, power = reading.level, reading.power
    return replace(
        reading,
        level=level if level is None or kind == "sign" else level * factor,
        power=None if power is None else power * factor,
        flows=reading.flows and {node: flow * factor for node, flow in reading.flows.items()},
    )
