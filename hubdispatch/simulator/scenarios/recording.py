"""What a run of a scenario has shown. All times are seconds from its start."""

import math
from array import array
from collections import defaultdict
from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any

import numpy as np

from hubdispatch.controller.estimation.tracking import MEASURED
from hubdispatch.models.series import Array
from hubdispatch.models.snapshot import Command


class Course:
    """The values of one quantity, each with the time for which it held."""

    def __init__(self) -> None:
        self._begins, self._ends, self._values = array("d"), array("d"), array("d")

    def add(self, begin: float, end: float, value: object) -> None:
        """It cuts short the one before. What is no finite number leaves a gap."""
        if self._ends:
            begin = max(begin, self._begins[-1])
            self._ends[-1] = min(self._ends[-1], begin)
        if isinstance(value, int | float | np.number | np.bool_) and math.isfinite(value):
            self._begins.append(begin)
            self._ends.append(max(begin, end))
            self._values.append(float(value))

    def extend_to(self, end: float, longest: float) -> None:
        """Holds the last value up to `end`, if that is no more than `longest` away."""
        if self._ends and 0 < end - self._ends[-1] <= longest:
            self._ends[-1] = end

    def within(self, begin: float, end: float) -> tuple[Array, Array, Array]:
        """The begins, ends and values of the parts in a window."""
        begins, ends = (np.clip(times, begin, end) for times in (self._begins, self._ends))
        kept = ends > begins
        return begins[kept], ends[kept], np.array(self._values)[kept]


@dataclass
class AlarmSpell:
    code: str
    component: str | None
    text: str
    begin: float  # below zero if it stood before the start
    end: float = math.inf


def measured(name: str, source: Any) -> dict[str, float]:
    """By signal, what a component's action or its telemetry has of `MEASURED` and `flows`."""
    values = {field: getattr(source, field) for field in MEASURED}
    values |= {f"flow/{node}": flow for node, flow in (source.flows or {}).items()}
    return {f"telemetry/{name}/{key}": value for key, value in values.items() if value is not None}


class Recording:
    """`amounts` has, by figure and owner, what each step has added."""

    def __init__(self, start: int, step: int) -> None:
        self.start, self.step = start, step
        self.signals: dict[str, Course] = {}
        self.variables: defaultdict[str, Course] = defaultdict(Course)
        self.amounts: dict[tuple[str, str], Array] = {}
        self.seconds_outside_band: dict[str, int] = {}  # by store
        self.alarms: list[AlarmSpell] = []
        self._standing: dict[tuple[str, str | None], AlarmSpell] = {}

    def watch(self, signals: Iterable[str]) -> None:
        """Only these are kept."""
        self.signals |= {name: Course() for name in signals}

    def add(self, signal: str, begin: float, end: float, value: object) -> None:
        if course := self.signals.get(signal):
            course.add(begin, end, value)

    def add_setpoint(self, name: str, begin: float, end: float, command: Command) -> None:
        self.add(f"setpoint/{name}/power", begin, end, command.power)
        self.add(f"setpoint/{name}/running", begin, end, command.running)

    def note_alarms(self, time: float, alarms: Iterable[tuple[str, str | None, str]]) -> None:
        """All that stand at that time, as code, component and text."""
        before, self._standing = self._standing, {}
        for code, component, text in alarms:
            if (key := (code, component)) not in self._standing:
                if key not in before:
                    self.alarms.append(AlarmSpell(code, component, text, time))
                self._standing[key] = before.pop(key, self.alarms[-1])
        for spell in before.values():
            spell.end = time
