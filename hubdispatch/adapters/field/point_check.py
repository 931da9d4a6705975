"""The point-to-point check: what each mapped signal reads, what that means, and what is odd."""

from collections.abc import Collection, Iterator
from dataclasses import dataclass, replace

from hubdispatch.adapters.field.composites import Composite, Counters
from hubdispatch.adapters.field.conversions import Conversions, readings_of
from hubdispatch.adapters.field.mqtt.inbox import Message
from hubdispatch.adapters.field.mqtt.keys import TopicSignal
from hubdispatch.adapters.field.mqtt.mapped_topics import read_samples
from hubdispatch.adapters.field.signals import SWITCHES, DeviceSignal, Signal
from hubdispatch.adapters.field.wiring import Wiring
from hubdispatch.controller.estimation.reading_checks import (
    IDLE_SHARE,
    PlausibilityCheck,
    SignalLimits,
)
from hubdispatch.models.series import Series
from hubdispatch.models.times import format_duration, format_time
from hubdispatch.runtime.events import Event, Sample, SetAlarm
from hubdispatch.runtime.plant_setup import PlantSetup, SignalName

_SWITCH_MEANINGS = {"running": ("stopped", "running"), "available": ("out of service", "available")}
_LAST_DATE = 2**32  # a `valid_until` beyond it is no time


@dataclass(frozen=True)
class Finding:
    """Of a point, or of a signal that is made of several."""

    signal: str
    line: str  # in the plant file
    where: str  # on the equipment
    raw: object
    value: float | bool | str | None
    meaning: str
    age: float | None  # seconds
    doubts: tuple[str, ...]


class PointCheck:
    """Give it what the links report, and the messages on `topics`."""

    def __init__(self, setup: PlantSetup, wiring: Wiring) -> None:
        self._setup, self._plant, self._wiring = setup, setup.plant, wiring
        # A setpoint is read too, unless its device is said not to allow that.
        self.points = {
            name: point
            for name, point in wiring.points.items()
            if point.mapped_by and (not name.is_output or getattr(point, "read_back", True))
        }
        self.topics = {p.topic for p in self.points.values() if isinstance(p, TopicSignal)}
        self._awaited = {  # on a topic, a setpoint comes only while somebody sends it
            n for n, p in self.points.items() if isinstance(p, DeviceSignal) or not n.is_output
        }
        self._addresses = {name: _address(point) for name, point in self.points.items()}
        self._conversions = Conversions(wiring, setup.plant)
        limits = SignalLimits(setup.plant.step, setup.sections.get("signals") or {})
        self._plausibility = PlausibilityCheck(setup.plant, limits)
        self._samples: dict[SignalName, Sample] = {}
        self._doubts: dict[SignalName, list[str]] = {}  # of each one's last value
        self._alarms: dict[tuple[str, str, str], str] = {}  # by device, code and source

    def take(self, device: str, event: Event, now: float) -> None:
        if isinstance(event, Sample):
            self._take_sample(event, now)
        elif isinstance(event, SetAlarm) and event.text:
            self._alarms[device, event.code, event.source] = event.text
        elif isinstance(event, SetAlarm):
            self._alarms.pop((device, event.code, event.source), None)

    def take_message(self, message: Message, now: float) -> None:
        for name, point in self.points.items():
            if not isinstance(point, TopicSignal) or point.topic != message.topic:
                continue
            try:
                if message.refusal:
                    raise ValueError(message.refusal)
                as_sent = replace(message, retained=False)  # its value is worth seeing all the same
                read = read_samples({name: point}, as_sent, self._plant.timezone)
            except ValueError as error:
                self._doubts[name] = [f"the message is refused: {error}"]
                continue
            for sample in read.samples:
                self._take_sample(replace(sample, retained=message.retained), now)
            if read.problems and not (name in self._samples and "no field" in read.problems[0]):
                self._doubts[name] = [p.removeprefix(f"refused: {name}: ") for p in read.problems]

    def note_broker(self, trouble: str | None, refused: Collection[str]) -> None:
        """Why it is down, if it is, and the topics that it lets nobody read."""
        for name, point in self.points.items():
            if isinstance(point, TopicSignal) and (trouble or point.topic in refused):
                cause = trouble or "denies reading its topic; check the ACL"
                self._doubts[name] = [f"the broker {cause}"]

    def _take_sample(self, sample: Sample, now: float) -> None:
        name, is_undated = sample.name, sample.retained and sample.time is None
        self._samples[name] = replace(sample, time=None if is_undated else sample.time or now)
        self._doubts[name] = []
        if is_undated and name.field != "available":
            heard = "equipment would follow it" if name.is_output else "the daemon refuses it"
            self._doubts[name] = [f"it is retained and of unknown age, and {heard}"]
        if name.is_output:
            return
        wholes, problems = self._conversions.inbound([sample], now)
        self._doubts[name] += [text.removeprefix(f"refused: {name}: ") for text in problems]
        for whole in wholes:
            whole = replace(whole, time=whole.time or now)
            if name.part:
                self._samples[whole.name], self._doubts[whole.name] = whole, []
            self._doubts[whole.name] += (
                t.partition(": ")[2] for t in self._implausible(whole, now)
            )

    def _implausible(self, sample: Sample, now: float) -> list[str]:
        """What the daemon would say of it."""
        owner = sample.name.owner
        if sample.name.kind == "telemetry":
            return self._plausibility.reading(owner, readings_of([sample])[owner], now)[1]
        series = self._setup.scaled(owner, Series.regular(int(now), 1, [float(sample.value)]))
        try:
            return self._plausibility.forecast(owner, series, self._plant.series[owner])
        except ValueError as error:
            return [f"refused: {error}"]

    def is_complete(self, seconds: float) -> bool:
        """Whether all is known that a wait of so many seconds can tell."""
        for name in self._awaited:
            sample = self._samples.get(name)
            is_fresh = sample and (sample.time or name.field == "available")
            if not (is_fresh or list(self._alarms_of(name))):
                return False
        return not any(
            isinstance(signal, Counters) and signal.window_in(self._plant) < seconds
            for name, signal in self._wiring.signals.items()
            if name not in self._samples
        )

    def _alarms_of(self, name: SignalName) -> Iterator[str]:
        point = self.points.get(name)
        for (device, code, source), text in self._alarms.items():
            if isinstance(point, DeviceSignal) and point.device == device:
                if source.endswith(f" {name}:"):
                    yield text
                elif code == "device_unreachable":
                    yield f"{source} {text}"

    def findings(self, now: float) -> Iterator[Finding]:
        """In the plant file's order, each signal before its points."""
        for name, signal in self._wiring.signals.items():
            if isinstance(signal, Composite):
                yield self._finding(name, None, now)
            for each, point in self._wiring.points.items():
                if each.whole == name and point.mapped_by:
                    yield self._finding(each, point, now)

    def _finding(self, name: SignalName, point: Signal | None, now: float) -> Finding:
        sample = self._samples.get(name)
        doubts = [*self._alarms_of(name), *self._doubts.get(name, ())]
        if sample:
            doubts += self._contradictions(name, point, sample)
        elif point and not doubts and name in self._awaited:
            doubts = [f"nothing has come; check its `{point.mapped_by}`, or wait longer"]
        return Finding(
            str(name),
            self._setup.place("signals", *name.location),
            _address(point) if point else "",
            sample.raw if sample else None,
            sample.value if sample else None,
            self._meaning(name, sample.value) if sample else self._why_none(name, point),
            round(now - sample.time, 1) + 0.0 if sample and sample.time else None,
            tuple(doubts),
        )

    def _contradictions(
        self, name: SignalName, point: Signal | None, sample: Sample
    ) -> Iterator[str]:
        where = _address(point) if point and not name.is_output else None
        for other, address in self._addresses.items():
            is_twin = other != name and not other.is_output and address == where
            # Meters may share a sensor, and a switch may be read off a power or a state's number.
            is_shared = (name.part or other.part) and name.whole != other.whole
            if is_twin and not is_shared and not {name.field, other.field} & {*SWITCHES}:
                yield f"{other} reads the same point; check the address of each"
        power = self._samples.get(SignalName("telemetry", name.owner, "power"))
        if name.kind == "telemetry" and name.field in SWITCHES and power and not sample.value:
            machine = self._plant.machines.get(name.owner)
            if machine and float(power.value) > IDLE_SHARE * machine.most:
                given = f"{float(power.value):.6g} {self._plant.power_unit}"
                yield f"its power is {given} all the same; check whether it is inverted"

    def _meaning(self, name: SignalName, value: float | bool | str) -> str:
        plant, signal = self._plant, self._wiring.signals[name.whole]
        if isinstance(value, str):
            return value
        if name.field in SWITCHES:
            return _SWITCH_MEANINGS[name.field][bool(value)]
        if name.field == "valid_until":
            return format_time(int(value)) if 0 < value < _LAST_DATE else "no time"
        if isinstance(signal, Composite) and name.part:
            return f"{value:.9g} {signal.unit(name.part, plant)}"
        if isinstance(signal, Signal) and signal.share:
            return f"{100 * value:.4g} % of today's capacity"
        if name.kind == "forecast":
            source = self._setup.sources[name.owner]
            return f"{value * source.scale + source.offset:.6g}"
        store = plant.stores.get(name.owner)
        if name.field == "level":
            is_rated = store and 0 < store.capacity < float("inf")
            full = f", {100 * value / store.capacity:.0f} % full" if store and is_rated else ""
            return f"{value:.6g} {plant.energy_unit}{full}"
        return f"{value + 0.0:.6g} {plant.power_unit}{self._direction(name, value)}"

    def _direction(self, name: SignalName, power: float) -> str:
        component, words = self._plant.components[name.owner], ("taken in", "given out")
        if component.store or component.tariff:
            words = ("charging", "discharging") if component.store else ("export", "import")
        return f", {words[power > 0]}" if power else ""

    def _why_none(self, name: SignalName, point: Signal | None) -> str:
        if point and name not in self.points:
            return "not read, as `read_back` is false"
        if point:
            return "not written now" if isinstance(point, TopicSignal) and name.is_output else ""
        if isinstance(signal := self._wiring.signals[name], Counters):
            return f"takes {format_duration(signal.window_in(self._plant))} of readings"
        return "written as a temperature" if name.kind == "setpoint" else "lacks a point"


def _address(point: Signal) -> str:
    """The keys that say where it is, as the plant file has them."""
    own = [key for key in type(point).model_fields if key not in Signal.model_fields]
    keys = [k for k in (*own, "bit") if k in point.model_fields_set and k != "read_back"]
    return ", ".join(f"{key}: {getattr(point, key)}" for key in keys)
