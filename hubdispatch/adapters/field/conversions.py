"""Between points and whole signals, where that takes earlier values or the state of the plant."""

import math
import threading
from collections.abc import Iterable
from dataclasses import replace
from typing import Any

from hubdispatch.adapters.field.composites import SUPPLY, Composite, Counters, Part, Spread
from hubdispatch.adapters.field.counter_rate import CounterRate
from hubdispatch.adapters.field.deadbands import Deadbands
from hubdispatch.adapters.field.raw_values import commanded_value, outbound_value, raw_value
from hubdispatch.adapters.field.signals import DeviceSignal, Raw, Signal
from hubdispatch.adapters.field.wiring import Wiring
from hubdispatch.controller.estimation.reading_checks import future_problem, usual_max_age
from hubdispatch.controller.estimation.tracking import Reading
from hubdispatch.models.checks import tolerance
from hubdispatch.models.plant import Plant
from hubdispatch.models.snapshot import Command, Snapshot, State
from hubdispatch.runtime.events import Sample
from hubdispatch.runtime.messages import Setpoint
from hubdispatch.runtime.plant_setup import SignalName


class Conversions:
    """Any thread may call it."""

    def __init__(self, wiring: Wiring, plant: Plant) -> None:
        self.outlook: Snapshot | None = None  # of the step in force, for today's capacities
        self._latest: dict[SignalName, tuple[float, float]] = {}  # each part's time and value
        self._first: dict[SignalName, float] = {}  # when a signal's first part came
        self._rates: dict[SignalName, CounterRate] = {}
        self._sources: dict[SignalName, object] = {}  # all that each part's value depends on
        self._lock = threading.Lock()
        self.reload(wiring, plant)

    def reload(self, wiring: Wiring, plant: Plant) -> None:
        """What was read from a point that has not changed still counts."""
        with self._lock:
            self._plant, self._deadbands = plant, Deadbands(plant)
            self._composites = {n: s for n, s in wiring.signals.items() if isinstance(s, Composite)}
            before = self._sources
            self._sources = {n: self._source_of(n, wiring) for n in wiring.points if n.part}
            for name, source in before.items():
                if self._sources.get(name) != source:
                    self._latest.pop(name, None)
                    self._rates.pop(name, None)
                    self._first.pop(name.whole, None)

    def _source_of(self, name: SignalName, wiring: Wiring) -> object:
        point, signal = wiring.points[name], self._composites[name.whole]
        device = wiring.devices.get(point.device) if isinstance(point, DeviceSignal) else None
        window = signal.window_in(self._plant) if isinstance(signal, Counters) else None
        return point, device, window, self._max_age(signal, name.part), self._plant.power_unit

    def inbound(self, samples: Iterable[Sample], now: float) -> tuple[list[Sample], list[str]]:
        """The samples of whole signals that these make, and what was wrong."""
        whole, problems, changed = [], [], {}
        with self._lock:
            for sample in samples:
                if not sample.name.part:
                    whole.append(sample)
                    continue
                time = now if sample.time is None else sample.time
                try:
                    if problem := now and future_problem(time, now, self._plant.step):
                        raise ValueError(problem)
                    if self._take(sample.name, float(sample.value), time):
                        changed[sample.name.whole] = replace(sample, time=time, raw=None)
                except ValueError as error:
                    problems.append(f"refused: {sample.name}: {error}")
            for name, sample in changed.items():
                try:
                    if (value := self._joined(name, sample.time or 0)) is not None:
                        time = self._time_of(name, sample.time or 0)
                        whole.append(replace(sample, name=name, value=value, time=time))
                except ValueError as error:
                    problems.append(f"refused: {name}: {error}")
        return whole, problems

    def _take(self, name: SignalName, value: float, time: float) -> bool:
        """Whether its signal may have a new value."""
        signal = self._composites.get(name.whole)
        if signal is None or name.part not in signal.points:  # a reload has taken it away
            return False
        self._first.setdefault(name.whole, time)
        least, most = signal.range_of(name.part, self._plant)
        if not least <= value <= most:
            self._latest.pop(name, None)
            raise ValueError(
                f"{value:g} {signal.unit(name.part, self._plant)} is outside {least:g} to "
                f"{most:g}; check the sensor and its `scale`, or set its `min` and `max`"
            )
        if isinstance(signal, Counters):
            if name not in self._rates:
                gap = self._max_age(signal, name.part)
                self._rates[name] = CounterRate(signal.window_in(self._plant), gap)
            sign = math.copysign(1.0, signal.points[name.part].scale)
            if (rate := self._rates[name].add(time, sign * value)) is None:
                return False
            value = sign * rate + 0.0
        self._latest[name] = time, value
        return name.kind != "setpoint"

    def _max_age(self, signal: Composite, part: Part) -> int:
        return signal.points[part].max_age or signal.max_age or usual_max_age(self._plant.step)

    def _parts(self, name: SignalName, now: float) -> tuple[dict[Part, float], list[Part]]:
        """The values of the points that are read, and the points that have no fresh one."""
        signal, values, lacking = self._composites[name], {}, []
        for part in signal.points:
            point = replace(name, part=part)
            time, value = self._latest.get(point, (-math.inf, math.nan))
            if now - time <= self._max_age(signal, part):
                values[part] = value
            elif not point.is_output:
                lacking.append(part)
        return values, lacking

    def _joined(self, name: SignalName, now: float) -> float | None:
        signal, (values, lacking) = self._composites[name], self._parts(name, now)
        if not lacking:
            return signal.joined(name, self._plant, values)
        if now - self._first[name] > self._max_age(signal, lacking[0]):
            raise _lack_of(replace(name, part=lacking[0]))
        return None  # the others may be on their way

    def _time_of(self, name: SignalName, newest: float) -> float:
        """A power is as old as its oldest point, so that no correction rests on a silent one.

        A level changes slowly, and a point with a `max_age` of its own is said to.
        """
        points = {} if name.field == "level" else self._composites[name].points
        prompt = (replace(name, part=part) for part, point in points.items() if not point.max_age)
        return min([newest, *(self._latest[point][0] for point in prompt)])

    def encode(self, name: SignalName, signal: Signal, setpoint: Setpoint | None) -> Raw | None:
        """An `Encode` for any output."""
        power = None if setpoint is None else commanded_value(name, setpoint)
        with self._lock:
            if setpoint is None or not isinstance(power, float):
                self._deadbands.forget(name)
                return outbound_value(name, signal, setpoint)
            value = power
            if name.part == SUPPLY:
                value = self._supply(name.whole, power, setpoint.time)
            elif signal.share:
                value = self._share(name.owner, setpoint.command())
            value = self._deadbands.passed(name, signal, value, power, setpoint, self.outlook)
        return raw_value(name, signal, value)

    def _supply(self, name: SignalName, power: float, time: int) -> float:
        if not isinstance(signal := self._composites.get(name), Spread):
            raise ValueError("a reload has taken it away")
        values, lacking = self._parts(name, time)
        power = 0.0 if abs(power) <= tolerance(0) else power
        if lacking and power:
            raise _lack_of(replace(name, part=lacking[0]))
        return signal.supply_for(power, self._plant, values)

    def _share(self, owner: str, command: Command) -> float:
        component, outlook = self._plant.components[owner], self.outlook
        if component.supply and command.mode == "normal":  # also if no sun is expected
            return 1.0
        if abs(command.power) <= tolerance(0):
            return 0.0
        if outlook is None:
            raise ValueError("today's capacity is not known yet")
        most = component.capacity_for(command, outlook, outlook.states.get(owner, State()))
        if not 0 < most < math.inf:
            raise ValueError(f"today's capacity is {most:g}, so the setpoint is no share of it")
        return min(max(command.power / most, -1.0), 1.0)


def _lack_of(point: SignalName) -> ValueError:
    return ValueError(f"{point} has no fresh value; check that point, or raise its `max_age`")


def readings_of(samples: Iterable[Sample]) -> dict[str, Reading]:
    """By component, from samples of whole signals that all have a time."""
    readings: dict[str, Reading] = {}
    for sample in samples:
        if (name := sample.name).kind == "telemetry":
            reading = readings.get(name.owner) or Reading(int(sample.time or 0))
            news: dict[str, Any] = {name.field: sample.value}
            if name.node:
                news = {"flows": {**(reading.flows or {}), name.node: sample.value}}
            readings[name.owner] = replace(reading, **news)
    return readings
