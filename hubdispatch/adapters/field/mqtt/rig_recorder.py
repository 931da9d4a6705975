"""Makes a scenario's recording of the telemetry, setpoints and status that a broker passes on."""

import math
from collections.abc import Mapping
from contextlib import suppress

import numpy as np

from hubdispatch.controller.outlook import take_snapshot
from hubdispatch.errors import InputError
from hubdispatch.models.plant import Plant
from hubdispatch.models.series import Array, Series
from hubdispatch.models.times import HOUR
from hubdispatch.runtime.messages import Setpoint, Status, Telemetry
from hubdispatch.simulator.scenarios.limits import SignalLimit, owners_of
from hubdispatch.simulator.scenarios.recording import Recording, measured
from hubdispatch.simulator.scenarios.scenario import Scenario

_STEPS_COVERED = 2  # by one reading, at most


class RigRecorder:
    """A reading stands for the time since the one before. Instants are the plant's own."""

    def __init__(self, scenario: Scenario, plant: Plant, start: int, before: Status) -> None:
        self._plant, self._start, self._duration = plant, start, scenario.duration
        self._longest = _STEPS_COVERED * plant.step
        self._recording = Recording(start, plant.step)
        self._machines = owners_of("starts", plant)
        self._recording.watch(each.signal for each in scenario.entries(SignalLimit))
        self._recording.watch(f"telemetry/{name}/running" for name in self._machines)
        self._recording.watch(f"telemetry/{name}/power" for name in plant.tariffs)
        self._heard: dict[str, int] = {}  # the newest stamp, by signal
        self._setpoints: dict[str, Setpoint] = {}
        self._at_start: dict[str, float] = {}  # by signal
        self._fallbacks: dict[tuple[int, float], int] = {}  # the times of such cycles
        self._note_alarms(-1, before)
        self.reported = start - 1  # the time of the last status

    def telemetry(self, name: str, telemetry: Telemetry) -> None:
        end = telemetry.time - self._start
        if end > self._duration + self._longest:  # it would make all that follow seem old
            return
        for signal, value in measured(name, telemetry).items():
            last = self._heard.get(signal, -math.inf)
            if signal in self._recording.signals and end > last:
                self._heard[signal] = end
                self._recording.add(signal, max(last, end - self._longest), end, value)
                if end <= 0:
                    self._at_start[signal] = value

    def setpoint(self, name: str, setpoint: Setpoint, now: float) -> None:
        last = self._setpoints.get(name)
        if last is None or setpoint.sequence > last.sequence:
            self._setpoints[name] = setpoint
            # A new plan within a step bears the step's start, but acts only from now on.
            begin = max(now, last.time) if last and setpoint.time <= last.time else setpoint.time
            until = setpoint.valid_until - self._start
            self._recording.add_setpoint(name, begin - self._start, until, setpoint.command())

    def _note_alarms(self, time: int, status: Status) -> None:
        alarms = ((each.code, each.component, each.text) for each in status.alarm_details)
        self._recording.note_alarms(time, alarms)

    def status(self, status: Status) -> None:
        time, self.reported = status.time - self._start, status.time
        self._note_alarms(time, status)
        if (cycle := status.cycle) and cycle.status == "fallback":
            # A correction has a sequence of its own, and the other figures of its cycle.
            self._fallbacks.setdefault((time // self._plant.step, cycle.seconds), time)

    def has_heard_all(self) -> bool:
        """Whether each signal that has been reporting has a reading from the end, or later."""
        lately = self._duration - self._longest
        return not any(lately <= end < self._duration for end in self._heard.values())

    def finished(self, series: Mapping[str, Series]) -> Recording:
        """`series` are those that the grids' limits may follow."""
        plant, recording = self._plant, self._recording
        steps = self._duration // plant.step
        for name, course in recording.signals.items():
            if name.startswith("telemetry/"):
                course.extend_to(self._duration, plant.step)
        for name in self._machines:
            recording.amounts["starts", name] = self._starts(name)
        times = [time for time in self._fallbacks.values() if 0 <= time < self._duration]
        counts = np.bincount(np.array(times, dtype=int) // plant.step, minlength=steps)
        recording.amounts["fallbacks", ""] = counts.astype(float)
        with suppress(InputError):  # without the series, these figures stay unknown
            span = take_snapshot(plant, self._start, plant.initial_states(), series, steps)
            for name in plant.tariffs:
                low, high = plant.components[name].power_limits(span)
                recording.amounts["over_import", name] = self._energy_over(name, high, 1)
                recording.amounts["over_export", name] = self._energy_over(name, low, -1)
        return recording

    def _by_step(self, signal: str) -> list[tuple[Array, Array] | None]:
        """The seconds and values of its parts in each step; None unless they fill the step."""
        step, course, steps = self._plant.step, self._recording.signals[signal], []
        begins, ends, values = course.within(0, self._duration)
        for time in range(0, self._duration, step):
            parts = slice(ends.searchsorted(time, side="right"), begins.searchsorted(time + step))
            seconds = np.minimum(ends[parts], time + step) - np.maximum(begins[parts], time)
            steps.append((seconds, values[parts]) if seconds.sum() >= step else None)
        return steps

    def _starts(self, name: str) -> Array:
        signal = f"telemetry/{name}/running"
        starts, before = [], float(self._at_start.get(signal, True))
        for parts in self._by_step(signal):
            starts.append(
                np.nan if parts is None else (np.diff(parts[1], prepend=before) > 0).sum()
            )
            before = before if parts is None else parts[1][-1]
        return np.array(starts, dtype=float)

    def _energy_over(self, name: str, limit: Array | float, sign: int) -> Array:
        steps = self._by_step(f"telemetry/{name}/power")
        return np.array(
            [
                np.nan
                if parts is None
                else parts[0] @ np.maximum(sign * (parts[1] - bound), 0) / HOUR
                for parts, bound in zip(steps, np.broadcast_to(limit, len(steps)), strict=True)
            ]
        )
