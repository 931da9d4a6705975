"""The state of each component, from cycle to cycle."""

from collections.abc import Callable, Collection, Mapping
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from hubdispatch.controller.estimation.availability import Availability, after_report
from hubdispatch.controller.estimation.peaks import PeakMeter
from hubdispatch.controller.estimation.starts import StartWatch, past_its_delay
from hubdispatch.models.components.base import Component
from hubdispatch.models.components.limits import tallied
from hubdispatch.models.plant import Plant
from hubdispatch.models.snapshot import Command, Snapshot, State
from hubdispatch.models.times import local_days

MEASURED = ("level", "running", "power")


@dataclass(frozen=True, slots=True)
class Reading:
    """A component's `level` at `time`, and its `running`, `power` and `flows` up to then."""

    time: int
    level: float | None = None
    running: bool | None = None
    power: float | None = None
    available: bool | None = None
    retained: bool = False  # a broker has kept it, so it may have been heard before
    flows: Mapping[str, float] | None = None  # a machine's others, by node and positive into it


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
    availability: Mapping[str, Availability] = field(default_factory=dict)
    peaks: Mapping[str, tuple[tuple[int, float], ...]] = field(default_factory=dict)  # by period
    unconfirmed: tuple[str, ...] = ()  # units whose start or stop was stored, and may not have left


class Tracker:
    """Carries each component forward on the commands it was sent; readings overrule that."""

    def __init__(self, plant: Plant, settle: Callable[[str], float] = lambda _: 0.0) -> None:
        """`settle` gives the seconds that a machine may take beyond its start delay."""
        self._plant, self._starts = plant, StartWatch(plant, settle)
        self.states = plant.initial_states()
        self._time: int | None = None  # the instant that `states` describes
        self._in_force: tuple[Snapshot, Mapping[str, Command]] | None = None
        self._replaced: tuple[Snapshot, Mapping[str, Command]] | None = None  # earlier in the step
        self._newest: dict[tuple[str, str], tuple[int, Any]] = {}
        self._late: dict[str, _Readings] = {}  # stamped up to `_time`
        self._fresh: dict[str, _Readings] = {}  # stamped after it
        self._availability: dict[str, Availability] = {}
        self._unconfirmed: frozenset[str] = frozenset()  # as in `Track`
        self._inherited: frozenset[str] = frozenset()  # those of them from a predecessor
        self._meters = {
            name: PeakMeter(plant.step, plant.timezone, tariff)
            for name, tariff in plant.tariffs.items()
        }

    @property
    def time(self) -> int | None:
        return self._time

    def newest(self, name: str, key: str) -> tuple[int, Any] | None:
        """The stamp and the value of the latest usable reading of one of `MEASURED`."""
        return self._newest.get((name, key))

    def track(self) -> Track:
        peaks = {name: tuple(meter.months.items()) for name, meter in self._meters.items()}
        states, availability = dict(self.states), dict(self._availability)
        unconfirmed = tuple(sorted(self._unconfirmed))
        track = Track(states, self._time, None, {}, availability, peaks, unconfirmed)
        if self._in_force is None:
            return track
        snapshot, commands = self._in_force
        others = {n: state for n, state in snapshot.states.items() if state != self.states[n]}
        step = replace(snapshot.first(1), states=others, scenarios={}, warnings=())
        return replace(track, snapshot=step, commands=commands)

    def resume(self, track: Track, names: Collection[str]) -> None:
        """Goes on from a track with the components named. The others keep only an outage."""
        self.states |= {name: state for name, state in track.states.items() if name in names}
        for name in track.states.keys() & self.states.keys():
            own, theirs = self._availability.get(name), track.availability.get(name)
            if theirs is None and not track.states[name].available:  # stored without its stamp
                theirs = Availability(False, 0, track.time or 0)
            if report := theirs if theirs and (own is None or theirs.outranks(own)) else own:
                self._note(name, report)
        for name in self._meters.keys() & track.states.keys() & set(names):
            self._meters[name].resume(dict(track.peaks.get(name, ())), track.states[name])
        self._unconfirmed = self._inherited = frozenset(track.unconfirmed).intersection(names)
        self._time, self._in_force, self._replaced, step = track.time, None, None, track.snapshot
        if step and step.step == self._plant.step:
            # A series that is new to the plant has no say in what the others did.
            series = {name: np.zeros(1) for name in self._plant.series_in_use} | dict(step.series)
            states = self.states | {n: state for n, state in step.states.items() if n in names}
            commands = {n: command for n, command in track.commands.items() if n in names}
            self._in_force = replace(step, series=series, states=states), commands

    def adopt_readings(self, other: "Tracker") -> None:
        """Takes over what another tracker has heard since its last cycle."""
        self._newest, self._late, self._fresh = other._newest, other._late, other._fresh
        for name, meter in other._meters.items():
            if name in self._meters and meter.terms == self._meters[name].terms:
                self._meters[name] = meter

    def observe(self, name: str, reading: Reading) -> None:
        """Takes in each field of a reading, unless it is a repeat or a newer one is known."""
        if reading.available is not None:
            known, retained = self._availability.get(name), reading.retained
            if report := after_report(known, reading.available, reading.time, retained=retained):
                self._note(name, report)
        for key in MEASURED:
            value, newest = getattr(reading, key), self._newest.get((name, key))
            if value is None or newest == (reading.time, value):
                continue
            if newest is not None and reading.time < newest[0]:
                continue
            self._newest[name, key] = reading.time, value
            late = self._time is None or reading.time <= self._time
            readings = (self._late if late else self._fresh).setdefault(name, _Readings())
            readings.add(key, value, reading.time)
            if key == "running":
                self._starts.heard(name, value)
            if key == "power" and name in self._meters:
                self._meters[name].read(reading.time, value)

    def _note(self, name: str, report: Availability) -> None:
        self._availability[name] = report
        self.states[name] = replace(self.states[name], available=report.available)

    def commanded(self, snapshot: Snapshot, commands: Mapping[str, Command]) -> None:
        """Notes that the commands for the snapshot's first step went out."""
        self._in_force = snapshot, commands

    def await_receipts(self) -> None:
        """Until they have come, a successor cannot tell whether a start or a stop has left."""
        self._unconfirmed |= frozenset(self._switching())

    def note_receipts(self, followed: Collection[str]) -> bool:
        """Says whether that changes the track."""
        before, self._inherited = self._unconfirmed, self._inherited.difference(followed)
        self._unconfirmed = self._inherited
        return before != self._unconfirmed

    def _switching(self) -> list[str]:
        commands = self._in_force[1].items() if self._in_force else ()
        return [name for name, c in commands if c.running not in (None, self.states[name].running)]

    def withdraw(self) -> None:
        """The last cycle's commands did not go out, so those from earlier in its step stand."""
        self._in_force = self._replaced

    def states_for(self, start: int, now: float) -> dict[str, State]:
        """Moves on to a cycle at `now`, for the step from `start`."""
        earlier = in_force[0] if (in_force := self._in_force) else None
        follows_on = earlier is not None and earlier.start + earlier.step == start
        instant = start if follows_on else int(now)
        if instant == self._time and now > instant:
            self._switch(instant)
        self._move_to(instant)
        for name in self._inherited:  # its minimum time may begin only with this daemon's setpoint
            self.states[name] = replace(self.states[name], duration=0)
        self._replaced = in_force if earlier and earlier.start == start else None
        for name, meter in self._meters.items():
            self.states[name] = meter.move_to(start, instant, self.states[name])
        states = {}
        for name, state in self.states.items():
            # Minimum times are counted from the step's start, and ramps apply once a step.
            least = 0.0
            if (
                state.running
                and (machine := self._plant.machines.get(name))
                and machine.start_delay
            ):
                least = min(state.duration, machine.start_delay + 1)  # what has passed stays so
            states[name] = replace(state, duration=max(state.duration - (instant - start), least))
            if earlier and earlier.start == start and earlier.states[name].running == state.running:
                states[name] = replace(states[name], power=earlier.states[name].power)
        return states

    def _switch(self, instant: int) -> None:
        """A start or a stop counts, though it was commanded under a second ago."""
        for name in self._switching():
            state = self._carried(name, self.states[name], _Readings(), instant, instant + 1)
            self.states[name] = replace(state, duration=0)

    def _move_to(self, instant: int) -> None:
        if self._time is not None and instant < self._time:
            self._set_back(self._time - instant, instant)
        before = instant if self._time is None else min(self._time, instant)
        until = before
        if self._in_force:
            until = min(max(self._in_force[0].start + self._plant.step, before), instant)
        for name in self._plant.components:
            state = self._corrected(name, self.states[name], self._late.get(name), before)
            fresh = self._fresh.get(name)
            if until == instant > before:
                state = self._carried(name, state, fresh or _Readings(), before, until)
            else:
                if until > before:
                    state = self._carried(name, state, _Readings(), before, until)
                # Nothing is known of a time without setpoints, but that it passed.
                state = replace(state, duration=state.duration + (instant - until))
                state = self._corrected(name, state, fresh, instant)
            self.states[name] = state
            if not state.running:
                self._starts.stopped(name)
        self._time, self._in_force, self._late, self._fresh = instant, None, {}, {}

    def _set_back(self, seconds: int, instant: int) -> None:
        """The clock may have jumped ahead before, and so have added time that never passed."""
        self._newest.clear()
        for name, state in self.states.items():
            if state.duration >= seconds:
                self.states[name] = replace(state, duration=state.duration - seconds)
        for name, report in self._availability.items():
            self._availability[name] = replace(report, stamp=min(report.stamp, instant))

    def _corrected(
        self, name: str, state: State, readings: _Readings | None, instant: int
    ) -> State:
        """The state at `instant`, with readings taken as they stand."""
        if readings is None:
            return state
        component, was_running = self._plant.components[name], bool(state.running)
        seen = self._heeded(
            name, readings, instant - state.duration if was_running else None, instant
        )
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
        return past_its_delay(component.switching, state, seen.get("power"), ordered=was_running)

    def _heeded(
        self, name: str, readings: _Readings, ordered: float | None, until: int
    ) -> Mapping[str, Any]:
        """The values, less a `running: false` from a unit that is starting since `ordered`."""
        if ordered is not None and readings.values.get("running") is False:
            stamp, _ = self._newest.get((name, "running"), (until, False))
            if self._starts.is_awaited(name, min(stamp, until) - ordered):
                return {key: value for key, value in readings.values.items() if key != "running"}
        return readings.values

    def _carried(self, name: str, state: State, readings: _Readings, start: int, end: int) -> State:
        """The state after following the command in force from `start` to `end`."""
        assert self._in_force is not None
        snapshot, commands = self._in_force
        component = self._plant.components[name]
        command = commands.get(name) or component.default_command(snapshot, 0, state)

        def level_from(level: float | None, time: int) -> float | None:
            if level is None or time >= end:
                return level
            rest = replace(snapshot, step=end - time)
            return component.respond(command, rest, 0, replace(state, level=level)).level

        bookings = snapshot.states[name].bookings  # an outage ends even a minimum run
        booked = replace(state, bookings=bookings).during(snapshot, 0) if bookings else state
        expected = component.respond(command, snapshot, 0, booked)
        ordered = start - state.duration if state.running else start
        seen = self._heeded(name, readings, ordered if expected.running else None, end)
        action = replace(
            expected,
            level=level_from(seen.get("level", state.level), readings.times.get("level", start)),
            running=seen.get("running", expected.running),
            power=readings.power(component) if "power" in seen else expected.power,
        )
        span = snapshot if end - start == snapshot.step else replace(snapshot, step=end - start)
        after = component.advance(action, span, 0, state)
        if name in self._meters:
            self._meters[name].expect(snapshot.start, end - start, expected.power)
            after = replace(after, peak=state.peak, month=state.month)
        if action.running != expected.running:
            if "power" not in seen:
                after = replace(after, power=None)
            if action.running != state.running and readings.times["running"] < end:
                after = replace(after, duration=end - readings.times["running"])  # as on a trip
        trip = None if state.available else self._availability.get(name)
        if trip and (state.running or command.running):
            since = trip.stamp if start <= trip.stamp <= end else end  # its clock may be off
            after = replace(after, duration=min(after.duration, end - since))
        power, is_ordered = seen.get("power"), bool(expected.running or state.running)
        return past_its_delay(component.switching, after, power, ordered=is_ordered)
