"""What the controller remembers between cycles: forecasts, and the state of each component."""

from collections.abc import Collection, Mapping
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from hubdispatch.models.components.base import Component
from hubdispatch.models.components.limits import tallied
from hubdispatch.models.plant import Plant
from hubdispatch.models.series import Series
from hubdispatch.models.snapshot import Command, Snapshot, State
from hubdispatch.models.times import DAY, local_days, local_months

MOST_INTERVALS = 200_000  # kept of one series' forecasts
MOST_REPEATED_DAYS = 7  # for which the last day of a forecast that has run out stands in
MEASURED = ("level", "running", "power")


class Forecasts:
    """The forecasts received so far, each laid over the older ones."""

    def __init__(self, plant: Plant) -> None:
        self._plant = plant
        self.live = {name: Series() for name in plant.series}

    def add(self, name: str, forecast: Series) -> None:
        merged = self.live[name].overlaid(forecast)
        if merged.values.size > MOST_INTERVALS:
            last = max(int(merged.edges.searchsorted(forecast.end)), MOST_INTERVALS)
            merged = merged.between(merged.edges[last - MOST_INTERVALS], merged.edges[last])
        self.live[name] = merged

    def forget_before(self, start: int) -> None:
        """Keeps the last day up to `start`, which stands in where forecasts fall short."""
        self.live = {n: s.between(min(start, s.end) - DAY, s.end) for n, s in self.live.items()}

    def series(self, start: int, *, files_first: bool = False, ahead: int = 0) -> dict[str, Series]:
        """The plant's series for the horizon from `start`, with the forecasts laid over them."""
        span = start - DAY, start + self._plant.horizon + ahead
        series = dict(self._plant.series)
        for name, live in self.live.items():
            if not live.is_empty:
                own, near = series[name].between(*span), live.between(*span)
                merged = near.overlaid(own) if files_first else own.overlaid(near)
                series[name] = _repeated(live, start) if merged.is_empty else merged
        return series


def _repeated(series: Series, start: int) -> Series:
    """A series that has run out, moved by whole days to end in the day before `start`."""
    days = (start - series.end) // DAY
    if not 0 < days < MOST_REPEATED_DAYS:
        return series
    return Series(series.edges + days * DAY, series.values)


@dataclass(frozen=True, slots=True)
class Reading:
    """A component's `level` at `time`, and its `running` and `power` up to then."""

    time: int
    level: float | None = None
    running: bool | None = None
    power: float | None = None
    available: bool | None = None


@dataclass(slots=True)
class _Readings:
    """One component's readings since the last cycle, summed up so that many take no more memory."""

    values: dict[str, Any] = field(default_factory=dict)
    times: dict[str, int] = field(default_factory=dict)  # for `running`: since when
    power_sum: float = 0.0
    power_count: int = 0

    def add(self, name: str, value: Any, time: int) -> None:
        if name != "running" or self.values.get(name) != value:
            self.times[name] = time
        self.values[name] = value
        if name == "power":
            self.power_sum += value
            self.power_count += 1

    def power(self, component: Component) -> float:
        """A grid is billed on its mean; a machine ramps from where it was last."""
        return self.power_sum / self.power_count if component.tariff else self.values["power"]


@dataclass(frozen=True, eq=False)
class Track:
    """What a tracker needs to go on after a restart."""

    states: Mapping[str, State]
    time: int | None = None
    snapshot: Snapshot | None = None  # the step in force, with the states that differ
    commands: Mapping[str, Command] = field(default_factory=dict)


class Tracker:
    """Carries each component forward on the commands it was sent; readings overrule that."""

    def __init__(self, plant: Plant) -> None:
        self._plant = plant
        self.states = plant.initial_states()
        self._time: int | None = None  # the instant that `states` describes
        self._in_force: tuple[Snapshot, Mapping[str, Command]] | None = None
        self._newest: dict[tuple[str, str], tuple[int, Any]] = {}
        self._late: dict[str, _Readings] = {}  # stamped up to `_time`
        self._fresh: dict[str, _Readings] = {}  # stamped after it

    def track(self) -> Track:
        if self._in_force is None:
            return Track(dict(self.states), self._time)
        snapshot, commands = self._in_force
        others = {n: state for n, state in snapshot.states.items() if state != self.states[n]}
        step = replace(snapshot.first(1), states=others, scenarios={}, warnings=())
        return Track(dict(self.states), self._time, step, commands)

    def resume(self, track: Track, names: Collection[str]) -> None:
        """Goes on from a track with the components named; the others start afresh."""
        self.states |= {name: state for name, state in track.states.items() if name in names}
        self._time, step = track.time, track.snapshot
        if step and step.step == self._plant.step:
            # A series that is new to the plant has no say in what the others did.
            series = {name: np.zeros(1) for name in self._plant.series_in_use} | dict(step.series)
            states = self.states | {n: state for n, state in step.states.items() if n in names}
            commands = {n: command for n, command in track.commands.items() if n in names}
            self._in_force = replace(step, series=series, states=states), commands

    def adopt_readings(self, other: "Tracker") -> None:
        """Takes over what another tracker has heard since its last cycle."""
        self._newest, self._late, self._fresh = other._newest, other._late, other._fresh

    def observe(self, name: str, reading: Reading) -> None:
        """Takes in each field of a reading, unless it is a repeat or a newer one is known."""
        for key in (*MEASURED, "available"):
            value, newest = getattr(reading, key), self._newest.get((name, key))
            if value is None or newest == (reading.time, value):
                continue
            if newest is not None and reading.time < newest[0]:
                continue
            self._newest[name, key] = reading.time, value
            if key == "available":
                self.states[name] = replace(self.states[name], available=value)
            else:
                late = self._time is None or reading.time <= self._time
                readings = (self._late if late else self._fresh).setdefault(name, _Readings())
                readings.add(key, value, reading.time)

    def commanded(self, snapshot: Snapshot, commands: Mapping[str, Command]) -> None:
        """Notes that the commands for the snapshot's first step went out."""
        self._in_force = snapshot, commands

    def withdraw(self) -> None:
        """The commands last noted did not go out after all."""
        self._in_force = None

    def states_for(self, start: int, now: int) -> dict[str, State]:
        """Moves on to a cycle at `now`, for the step from `start`."""
        earlier = self._in_force[0] if self._in_force else None
        follows_on = earlier is not None and earlier.start + earlier.step == start
        instant = start if follows_on else now
        self._move_to(instant)
        states = {}
        for name, state in self.states.items():
            # Minimum times are counted from the step's start, and ramps apply once a step.
            states[name] = replace(state, duration=max(state.duration - (instant - start), 0))
            if earlier and earlier.start == start and earlier.states[name].running == state.running:
                states[name] = replace(states[name], power=earlier.states[name].power)
        return states

    def _move_to(self, instant: int) -> None:
        if self._time is not None and instant < self._time:  # the clock was set back
            self._newest.clear()
        before = instant if self._time is None else min(self._time, instant)
        until = before
        if self._in_force:
            until = min(max(self._in_force[0].start + self._plant.step, before), instant)
        for name, component in self._plant.components.items():
            state = self._corrected(component, self.states[name], self._late.get(name), before)
            fresh = self._fresh.get(name)
            if until == instant > before:
                state = self._carried(name, state, fresh or _Readings(), before, until)
            else:
                if until > before:
                    state = self._carried(name, state, _Readings(), before, until)
                # Nothing is known of a time without setpoints, but that it passed.
                state = replace(state, duration=state.duration + (instant - until))
                state = self._corrected(component, state, fresh, instant)
            self.states[name] = state
        self._time, self._in_force, self._late, self._fresh = instant, None, {}, {}

    def _corrected(
        self, component: Component, state: State, readings: _Readings | None, instant: int
    ) -> State:
        """The state at `instant`, with readings taken as they stand."""
        if readings is None:
            return state
        seen = readings.values
        if "level" in seen:
            state = replace(state, level=seen["level"])
        if seen.get("running", state.running) != state.running:
            duration = max(instant - readings.times["running"], 0)
            state = replace(state, running=seen["running"], duration=duration, power=None)
            if state.running and "starts" in state.memory:
                day = int(local_days(np.array([instant]), self._plant.timezone)[0][0])
                state = replace(state, memory={**state.memory, **tallied(state, "starts", day, 1)})
        if "power" in seen:
            state = replace(state, power=readings.power(component))
            if component.tariff:
                stamps = np.array([min(readings.times["power"] - 1, instant), instant])
                read_in, month = map(int, local_months(stamps, self._plant.timezone))
                if read_in == month:
                    peak = max(state.paid_peak(month), readings.power(component))
                    state = replace(state, peak=peak, month=month)
        return state

    def _carried(self, name: str, state: State, readings: _Readings, start: int, end: int) -> State:
        """The state after following the command in force from `start` to `end`."""
        assert self._in_force is not None
        snapshot, commands = self._in_force
        component, seen = self._plant.components[name], readings.values
        command = commands.get(name) or component.default_command(snapshot, 0, state)

        def level_from(level: float | None, time: int) -> float | None:
            if level is None or time >= end:
                return level
            rest = replace(snapshot, step=end - time)
            return component.respond(command, rest, 0, replace(state, level=level)).level

        expected = component.respond(command, snapshot, 0, state)
        action = replace(
            expected,
            level=level_from(seen.get("level", state.level), readings.times.get("level", start)),
            running=seen.get("running", expected.running),
            power=readings.power(component) if "power" in seen else expected.power,
        )
        span = snapshot if end - start == snapshot.step else replace(snapshot, step=end - start)
        after = component.advance(action, span, 0, state)
        if action.running != expected.running:
            if "power" not in seen:
                after = replace(after, power=None)
            if action.running != state.running and readings.times["running"] < end:
                after = replace(after, duration=end - readings.times["running"])  # as on a trip
        return after
