"""The plant file's devices as a simulated plant serves them: its signal map, run backwards."""

import math
from collections.abc import Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import replace

from hubdispatch.adapters.field.composites import SUPPLY, Composite, Counters, Part
from hubdispatch.adapters.field.raw_values import inbound_value, raw_value
from hubdispatch.adapters.field.signals import DeviceSignal, PointServer, Raw
from hubdispatch.adapters.field.wiring import Wiring
from hubdispatch.controller.estimation.tracking import Reading
from hubdispatch.models.plant import Plant
from hubdispatch.models.snapshot import Command, Snapshot, State
from hubdispatch.models.times import HOUR
from hubdispatch.runtime.plant_setup import SignalName


class ServedDevices:
    """`commanded` has the components that follow their devices, and `reported` what those tell."""

    def __init__(self, wiring: Wiring, plant: Plant, servers: Sequence[PointServer]) -> None:
        self._wiring, self._plant, self._servers = wiring, plant, servers
        self._points = {n: s for n, s in wiring.points.items() if isinstance(s, DeviceSignal)}
        # Setpoints first: they decide the flow and the return that a meter may share with them.
        wholes = dict.fromkeys(name.whole for name in self._points)
        self._signals = sorted(wholes, key=lambda name: name.kind != "setpoint")
        self.commanded = {name.owner for name in self._points if name.is_output}
        self.reported = {(n.owner, n.field, n.node) for n in wholes if n.kind == "telemetry"}
        self._values: dict[SignalName, float] = {}  # of the inputs, as last served
        self._time: int | None = None

    def report(self, readings: Mapping[str, Reading], truth: Snapshot | None, time: int) -> None:
        hours, self._time = (time - (self._time or time)) / HOUR, time
        by_place: dict[object, float] = {}
        served: dict[SignalName, float] = {}
        for name in self._signals:
            if (value := self._true_value(name, readings, truth)) is not None:
                for point, each in self._point_values(name, value, hours, by_place):
                    served[point] = each
                    by_place.setdefault(self._place(point), each)
        self._values |= {name: value for name, value in served.items() if math.isfinite(value)}
        raws = self._raws(served)
        for server in self._servers:
            server.put(raws)

    def _true_value(
        self, name: SignalName, readings: Mapping[str, Reading], truth: Snapshot | None
    ) -> float | None:
        if name.kind == "forecast":
            series = truth.series.get(name.owner) if truth else None
            return None if series is None else float(series[0])
        if name.kind == "setpoint":  # its inputs are sized for twice the rating, as in mild weather
            return 2 * self._plant.components[name.owner].power_range[1]
        reading = readings.get(name.owner)
        if name.node:
            return (reading.flows or {}).get(name.node) if reading else None
        value: float | None = getattr(reading, name.field, None)
        return True if value is None and name.field == "available" else value

    def _point_values(
        self, name: SignalName, value: float, hours: float, by_place: Mapping[object, float]
    ) -> Iterator[tuple[SignalName, float]]:
        if not isinstance(signal := self._wiring.signals[name], Composite):
            yield from () if name.is_output else [(name, value)]
            return
        points = (replace(name, part=part) for part in signal.points)
        inputs = [point for point in points if point in self._points and not point.is_output]
        given = {p.part: by_place[self._place(p)] for p in inputs if self._place(p) in by_place}
        parts = signal.split(name, self._plant, value, given)
        for point in inputs:
            each = parts[point.part]
            if isinstance(signal, Counters):
                each = self._values.get(point, 0.0) + each * hours
            yield point, each

    def _place(self, name: SignalName) -> object:
        point = self._points[name]
        return point.device, tuple(point.places(self._wiring.devices[point.device])) or name

    def _raws(self, values: Mapping[SignalName, float]) -> dict[SignalName, Raw]:
        raws: dict[SignalName, Raw] = {}
        words: dict[object, int] = {}
        for name, value in values.items():
            with suppress(ValueError):  # a point that cannot show it keeps its last value
                raws[name] = raw_value(name, self._points[name], value)
        for name, point in self._points.items():
            if point.bit is not None and name in self._values:
                is_set = bool(raw_value(name, point, self._values[name]))
                place = self._place(name)
                words[place] = words.get(place, 0) | is_set << point.bit
        return raws | {
            name: words[self._place(name)] for name in raws if self._place(name) in words
        }

    def commands(self, truth: Snapshot, now: float) -> dict[str, Command]:
        fields: dict[str, dict[SignalName, float | str]] = {}
        for server in self._servers:
            for name, raw in server.written().items():
                with suppress(ValueError, KeyError):  # no usable value, or no flow to go with it
                    fields.setdefault(name.owner, {})[name.whole] = self._meaning(name, raw)
        commands = {owner: self._command(owner, each, truth, now) for owner, each in fields.items()}
        return {owner: command for owner, command in commands.items() if command}

    def _meaning(self, name: SignalName, raw: Raw) -> float | str:
        value = inbound_value(name, self._points[name], raw)
        if not isinstance(signal := self._wiring.signals[name.whole], Composite):
            return value
        parts: dict[Part, float] = {
            n.part: v for n, v in self._values.items() if n.whole == name.whole
        }
        return signal.joined(name, self._plant, parts | {SUPPLY: float(value)})

    def _command(
        self, owner: str, fields: Mapping[SignalName, float | str], truth: Snapshot, now: float
    ) -> Command | None:
        values = {n.field: float(v) for n, v in fields.items() if n.field != "mode"}
        if not fields or values.get("valid_until", now) < now:
            return None
        running = values.get("running")
        command = Command(
            values.get("power", math.inf if running else 0.0),
            None if running is None else bool(running),
            next((str(v) for name, v in fields.items() if name.field == "mode"), None),
            {name.node: float(v) for name, v in fields.items() if name.node},
        )
        point = self._points.get(SignalName("setpoint", owner, "power"))
        if point and point.share and "power" in values:
            most = self._plant.components[owner].capacity_for(command, truth, State())
            return replace(command, power=command.power * most)
        return command

    def close(self) -> None:
        for server in self._servers:
            server.close()
