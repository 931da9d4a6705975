"""The daemon's inputs over MQTT: each message becomes an event."""

import json
import logging
from collections.abc import Iterator, Mapping
from contextlib import suppress

from hubdispatch.adapters.field.mqtt.client import Connection
from hubdispatch.adapters.field.mqtt.inbox import Message
from hubdispatch.adapters.field.mqtt.keys import by_topic
from hubdispatch.adapters.field.mqtt.mapped_topics import read_samples
from hubdispatch.adapters.field.signals import Signal
from hubdispatch.runtime import events, messages
from hubdispatch.runtime.messages import Telemetry, decode
from hubdispatch.runtime.plant_setup import PlantSetup, SignalName

log = logging.getLogger(__name__)


class MqttInputs:
    """Reads the plant's own topics, and those of the equipment that `signals` maps."""

    def __init__(
        self, connection: Connection, setup: PlantSetup, signals: Mapping[SignalName, Signal]
    ) -> None:
        self._connection, self._plant = connection, setup.plant
        self._inputs = by_topic(signals, outbound=False)
        # The broker keeps the daemon's own shifts, and so tells it of those under way.
        self._echoes = [messages.topic_root(setup.plant) + "shifts"] * ("shifts" in setup.sections)
        own = ["control", "clock", *(f"forecast/{name}" for name in setup.plant.series)]
        own += [f"{k}/{name}" for k in ("telemetry", "override") for name in setup.plant.components]
        connection.expect(own, [*self._inputs, *self._echoes])

    def receive(self) -> Iterator[events.Event]:
        """One event for each message that waits, however broken that is."""
        for message in self._connection.receive(0.0):
            try:
                event = self._event(message) or events.Samples(message.topic)
            except ValueError as error:
                event = events.Samples(message.topic, problems=(f"refused: {error}",))
            except Exception as error:  # no message may end the daemon
                log.exception("a message could not be read")
                event = events.Samples(message.topic, problems=(f"failed: {error!r}",))
            yield event

    def _event(self, message: Message) -> events.Event | None:
        plant, payload = self._plant, message.payload
        kind, _, name = message.topic.partition("/")
        if message.refusal:
            raise ValueError(message.refusal)
        if message.foreign and message.topic in self._echoes:
            return events.ShiftsEcho(message.topic, payload, message.retained) if payload else None
        if message.foreign:
            return read_samples(self._inputs.get(message.topic, {}), message, plant.timezone)
        if kind == "telemetry":
            try:
                telemetry, broken = _decode_telemetry(payload, plant.timezone)
            except messages.BadPayloadError as error:
                return _trip_without_a_time(message, error)
            return events.NewReading.of(plant, name, telemetry, broken, retained=message.retained)
        if not payload:  # it only clears a retained message
            return None
        if kind == "forecast":
            return events.NewForecast.read(plant, name, payload, message.retained)
        if kind == "clock":
            return None if message.retained else decode(messages.Tick, payload, plant.timezone)
        if kind not in ("override", "control"):
            raise ValueError("there is no such topic")
        if message.retained:
            raise ValueError("it is retained, and so of unknown age; send it without that flag")
        if kind == "control":
            return decode(messages.Control, payload, plant.timezone)
        return events.NewOverride(name, decode(messages.Override, payload, plant.timezone))


def _decode_telemetry(payload: bytes, timezone: str) -> tuple[Telemetry, list[str]]:
    """Its usable fields, and the problems: a broken level must not hide `available: false`."""
    try:
        return decode(Telemetry, payload, timezone), []
    except messages.BadPayloadError as error:
        if not error.keys & {None, "time"}:
            with suppress(ValueError):
                usable = {k: v for k, v in json.loads(payload).items() if k not in error.keys}
                return decode(Telemetry, json.dumps(usable).encode(), timezone), [str(error)]
        raise


def _trip_without_a_time(message: Message, error: messages.BadPayloadError) -> events.Samples:
    """A trip counts from its arrival if its time is missing, broken or in a doubled hour."""
    if None in error.keys or json.loads(message.payload).get("available") is not False:
        raise error
    name = SignalName("telemetry", message.topic.partition("/")[2], "available")
    trip = events.Sample(name, False, None, message.retained)
    return events.Samples(message.topic, (trip,), (f"refused: {error}",))
