"""What the daemon knows between cycles, and how each input changes that. It is told the time."""

import zlib
from collections.abc import Mapping
from dataclasses import dataclass, field, replace

from hubdispatch.adapters.field.mqtt.inbox import Message
from hubdispatch.adapters.field.signals import Wiring
from hubdispatch.adapters.plant_file.loader import PlantFile
from hubdispatch.controller.estimation.plausibility import SignalLimits
from hubdispatch.controller.estimation.supervision import Supervisor
from hubdispatch.controller.estimation.tracking import Forecasts, Reading
from hubdispatch.models.series import Series
from hubdispatch.models.snapshot import Command, Hold
from hubdispatch.models.times import DAY, format_time
from hubdispatch.runtime.alarms import Alarms
from hubdispatch.runtime.events import (
    Input,
    NewSeries,
    Sample,
    Trouble,
    decode_telemetry,
    read_forecast,
    read_mapped,
    read_telemetry,
    require_component,
    require_series,
)
from hubdispatch.runtime.messages import (
    Control,
    OperatingMode,
    Order,
    Override,
    Reply,
    Tick,
    decode,
    topic_root,
)
from hubdispatch.runtime.network_loads import ShiftBook

OLDEST_ORDER = 300  # seconds
_REMEMBERED_FORECASTS = 32


@dataclass(frozen=True, eq=False)
class Delivery:
    """All that has arrived of one series."""

    series: Series
    scale: float
    offset: float
    received: int | None = None
    digests: tuple[int, ...] = ()  # of the latest messages, and of the last retained one
    retained_digest: int | None = None


@dataclass
class Changes:
    """What inputs have changed, for the daemon to act on and reset."""

    outdated: bool = False  # the last cycle should not stand until the next step
    state: bool = False
    forecasts: set[str] = field(default_factory=set)
    replies: list[Reply] = field(default_factory=list)
    restarted: bool = False  # a simulation began afresh


class ProcessImage:
    """With `lockstep`, time is what the last `tick` said, and there is none before the first."""

    def __init__(self, plant_file: PlantFile, *, lockstep: bool, shadow: bool) -> None:
        self.plant_file, self.plant = plant_file, plant_file.plant
        self.lockstep, self._shadow = lockstep, shadow
        self.wiring = Wiring({} if lockstep else plant_file.sections)
        self._mapped = self.wiring.on_topics(outbound=False)
        self._limits = SignalLimits(self.plant.step, Wiring(plant_file.sections).limits)
        self.supervisor = Supervisor(self.plant, self._limits)
        self.forecasts, self.alarms = Forecasts(self.plant), Alarms(self.plant.step)
        self.deliveries: dict[str, Delivery] = {}
        self.ordered_mode: OperatingMode = "live"
        self.tick: Tick | None = None
        self.stored_tick: Tick | None = None  # where a simulation stood before a restart
        self.changes = Changes()
        self.shifts = ShiftBook()
        # The broker keeps the daemon's own shifts, and so tells it of those under way.
        self._echoes = [topic_root(self.plant) + "shifts"] * ("shifts" in plant_file.sections)

    @property
    def run(self) -> str | None:
        """That of the simulation's clock; None in real time."""
        return self.tick.run if self.tick else None

    @property
    def mode(self) -> OperatingMode:
        return "shadow" if self._shadow and self.ordered_mode == "live" else self.ordered_mode

    def topics(self) -> tuple[list[str], list[str]]:
        """Those that mean something: below the plant's root, and the equipment's own."""
        own = ["control", "clock", *(f"forecast/{name}" for name in self.plant.series)]
        own += [f"{k}/{name}" for k in ("telemetry", "override") for name in self.plant.components]
        return own, [*self._mapped, *self._echoes]

    def receive(self, given: Input, now: float | None) -> list[str]:
        """Takes in an input. Its problems are returned, and become an alarm."""
        if isinstance(given, Trouble):
            self.alarms.stand(given.source, given.text)
            return []
        topic = topic_of(given)
        try:
            if isinstance(given, Message):
                problems = self._message(given, now)
            elif isinstance(given, NewSeries):
                problems = self._forecast(given.name, given.series, now)
            else:
                problems = self._sample(given, now)
        except ValueError as error:
            problems = [f"refused: {error}"]
        if problems:
            self.alarms.complain(topic, "; ".join(problems), now)
        else:
            self.alarms.mended(topic)
        return problems

    def _message(self, message: Message, now: float | None) -> list[str]:
        kind, _, name = message.topic.partition("/")
        payload, timezone = message.payload, self.plant.timezone
        if message.refusal:
            raise ValueError(message.refusal)
        if message.foreign and message.topic in self._echoes:
            if payload and (message.retained or self.mode != "live"):
                self.shifts.hear(payload, if_newer=True)
            return []
        if message.foreign:
            return self._mapped_message(message, now)
        if kind == "telemetry":
            telemetry, broken = decode_telemetry(payload, timezone)
            reading, nulls = read_telemetry(self.plant, name, telemetry)
            refusals = [f"refused: {problem}" for problem in (*broken, *nulls)]
            return refusals + self._observe(name, reading, now)
        if not payload:  # it only clears a retained message
            return []
        if kind == "forecast":
            return self._forecast_message(name, message, now)
        if kind in ("override", "control"):
            self._order(name if kind == "override" else None, message, now)
        elif kind != "clock":
            raise ValueError("there is no such topic")
        elif not message.retained:
            return self._follow(decode(Tick, payload, timezone))
        return []

    def _mapped_message(self, message: Message, now: float | None) -> list[str]:
        problems, signals = [], self._mapped.get(message.topic, {})
        for found in read_mapped(signals, message, now or 0, self.plant.timezone):
            if isinstance(found, str):
                problems.append(f"refused: {found}")
            else:
                self.receive(found, now)
        return problems

    def _sample(self, sample: Sample, now: float | None) -> list[str]:
        name, step = sample.name.owner, self.plant.step
        if sample.name.kind == "telemetry":
            require_component(self.plant, name)
            reading = Reading(sample.time, **{sample.name.field: sample.value})  # type: ignore[arg-type]
            return self._observe(name, reading, now)
        require_series(self.plant, name)
        lasts = self._limits.of(str(sample.name)).max_age or 2 * step
        series, source = (
            Series.regular(sample.time // step * step, lasts, [sample.value]),
            self.plant_file.sources[name],
        )
        return self._forecast(name, series.scaled(source.scale, source.offset), now)

    def _observe(self, name: str, reading: Reading, now: float | None) -> list[str]:
        states = self.supervisor.tracker.states
        was_available = states[name].available
        unheard = {"level", "running"}.difference(self.supervisor.heard.get(name, ()))
        problems = self.supervisor.observe(name, reading, reading.time if now is None else now)
        # Until a first reading, the setpoints rest on the plant file's `initial`.
        is_first = not unheard.isdisjoint(self.supervisor.heard.get(name, ()))
        if is_first or states[name].available != was_available:
            self._changed()
        return problems

    def _changed(self) -> None:
        self.changes.state = True
        self.changes.outdated |= not self.lockstep  # there, one step has one answer

    def _forecast_message(self, name: str, message: Message, now: float | None) -> list[str]:
        digest, known = zlib.crc32(message.payload), self.deliveries.get(name)
        if message.retained and known and digest in (known.retained_digest, *known.digests):
            # The broker repeats it on every reconnection; it must not undo what came since.
            self.deliveries[name] = replace(known, retained_digest=digest)
            return []
        doubts = self._forecast(name, read_forecast(self.plant_file, name, message.payload), now)
        known = self.deliveries[name]
        self.deliveries[name] = replace(
            known,
            digests=(*known.digests, digest)[-_REMEMBERED_FORECASTS:],
            retained_digest=digest if message.retained else known.retained_digest,
        )
        return doubts

    def _forecast(self, name: str, series: Series, now: float | None) -> list[str]:
        require_series(self.plant, name)
        forecasts, source = self.forecasts, self.plant_file.sources[name]
        known = self.plant.series[name] if forecasts.live[name].is_empty else forecasts.live[name]
        doubts = self.supervisor.plausibility.forecast(name, series, known)
        forecasts.add(name, series)
        if now is not None and not self.lockstep:  # a simulation may start again
            # By the sender's time as well, so that a clock that jumps ahead deletes nothing.
            kept, oldest = forecasts.live[name], min(int(now), series.start) - DAY
            forecasts.live[name] = kept.between(oldest, kept.end)
        delivery = self.deliveries.get(name) or Delivery(series, source.scale, source.offset)
        received = None if now is None else int(now)
        self.deliveries[name] = replace(delivery, series=forecasts.live[name], received=received)
        self.changes.forecasts.add(name)
        return doubts

    def restore_forecasts(self, deliveries: Mapping[str, Delivery]) -> None:
        for name in deliveries.keys() & self.plant.series.keys():
            old, source = deliveries[name], self.plant_file.sources[name]
            series = old.series
            if (old.scale, old.offset) != (source.scale, source.offset):
                if not old.scale:
                    continue
                raw = series.scaled(1 / old.scale, -old.offset / old.scale)
                series = raw.scaled(source.scale, source.offset)
            self.forecasts.live[name] = series
            self.deliveries[name] = replace(
                old, series=series, scale=source.scale, offset=source.offset
            )

    def _order(self, component: str | None, message: Message, now: float | None) -> None:
        if message.retained:
            raise ValueError("it is retained, and so of unknown age; send it without that flag")
        kind: type[Order] = Control if component is None else Override
        order = decode(kind, message.payload, self.plant.timezone)
        try:
            if not self.lockstep and now and order.time and abs(now - order.time) > OLDEST_ORDER:
                raise ValueError(
                    f"its time {format_time(order.time)} is over {OLDEST_ORDER} s off; "
                    "send it again, and check the clocks"
                )
            if isinstance(order, Control):
                self._set_mode(order.mode)
            elif isinstance(order, Override) and component is not None:
                self._override(component, order, now)
        except ValueError as error:
            self._reply(order, str(error))
            raise
        self._changed()
        self._reply(order, None)

    def _reply(self, order: Order, refusal: str | None) -> None:
        if order.id is not None:
            self.changes.replies.append(Reply(id=order.id, refused=refusal))

    def _set_mode(self, mode: OperatingMode) -> None:
        if mode == "live" and self._shadow:
            raise ValueError("the daemon was started with --shadow; restart it without")
        self.ordered_mode = mode

    def _override(self, name: str, order: Override, now: float | None) -> None:
        require_component(self.plant, name)
        if order.clear:
            self.supervisor.overrides.pop(name, None)
            return
        if now is None:
            raise ValueError("there is no clock yet; start the simulation first")
        least = getattr(self.plant.components[name], "output_range", (0.0,))[0]
        power = least * bool(order.running) if order.power is None else order.power
        until = int(now) + order.duration if order.duration is not None else order.until or 0
        command = Command(power, order.running, order.mode, order.flows or {})
        self.supervisor.override(name, Hold(command, until), now)

    def _follow(self, tick: Tick) -> list[str]:
        if not self.lockstep:
            raise ValueError("a simulator keeps its own time; follow it with `run --lockstep`")
        readings = {n: read_telemetry(self.plant, n, t)[0] for n, t in tick.telemetry.items()}
        if (
            before := self.tick or self.stored_tick
        ) is None:  # retained readings may be from another time
            heard = self.supervisor.heard.values()
            afresh = any(time > tick.time for times in heard for time in times.values())
        else:
            afresh = tick.run != before.run or tick.time < before.time
        if afresh:
            self.supervisor, self.changes.restarted = Supervisor(self.plant, self._limits), True
        self.tick = tick
        return [
            f"telemetry/{name} {problem}"
            for name, reading in readings.items()
            for problem in self._observe(name, reading, tick.time)
        ]


def topic_of(given: Input) -> str:
    if isinstance(given, Message):
        return given.topic
    if isinstance(given, Trouble):
        return given.source
    return f"forecast/{given.name}" if isinstance(given, NewSeries) else str(given.name)
