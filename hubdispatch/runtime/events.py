"""All that can be handed to the daemon, and the reading of the plant's own messages."""

import json
from collections.abc import Iterator, Mapping
from contextlib import suppress
from dataclasses import dataclass

from hubdispatch.adapters.field.mqtt.inbox import Message
from hubdispatch.adapters.field.signals import Signal, SignalName
from hubdispatch.adapters.field.values import inbound_value, parse_payload, pick, stamp_of
from hubdispatch.adapters.plant_file.loader import PlantFile
from hubdispatch.controller.estimation.tracking import MEASURED, Reading
from hubdispatch.models.fields import choices_hint
from hubdispatch.models.plant import Plant
from hubdispatch.models.series import Series
from hubdispatch.runtime.messages import BadPayloadError, Forecast, Telemetry, decode


@dataclass(frozen=True)
class NewSeries:
    """A forecast from anywhere, already scaled to the plant's units."""

    name: str
    series: Series


@dataclass(frozen=True, slots=True)
class Sample:
    """One value of a mapped signal, in the plant's units."""

    name: SignalName
    value: float | bool
    time: int


@dataclass(frozen=True)
class Trouble:
    """Raises the alarm "`source` `text`" until the source sends one without a text."""

    source: str
    text: str | None = None


Input = Message | NewSeries | Sample | Trouble


def require_series(plant: Plant, name: str) -> None:
    if name not in plant.series:
        raise ValueError(f"the plant has no such series; {choices_hint(name, plant.series)}")


def require_component(plant: Plant, name: str) -> None:
    if name not in plant.components:
        raise ValueError(f"the plant has no such component; {choices_hint(name, plant.components)}")


def read_forecast(plant_file: PlantFile, name: str, payload: bytes) -> Series:
    """With the `scale` and `offset` that the plant file gives the series."""
    require_series(plant_file.plant, name)
    source, forecast = (
        plant_file.sources[name],
        decode(Forecast, payload, plant_file.plant.timezone),
    )
    return forecast.series().scaled(source.scale, source.offset)


def decode_telemetry(payload: bytes, timezone: str) -> tuple[Telemetry, list[str]]:
    """Its usable fields, and the problems: a broken level must not hide `available: false`."""
    try:
        return decode(Telemetry, payload, timezone), []
    except BadPayloadError as error:
        if not error.keys & {None, "time"}:
            with suppress(ValueError):
                usable = {k: v for k, v in json.loads(payload).items() if k not in error.keys}
                return decode(Telemetry, json.dumps(usable).encode(), timezone), [str(error)]
        raise


def read_telemetry(plant: Plant, name: str, telemetry: Telemetry) -> tuple[Reading, list[str]]:
    """Without the fields that mean nothing for this type of component; and the problems."""
    require_component(plant, name)
    kept = plant.components[name].initial_state()
    fields = [f for f in MEASURED if f == "power" or getattr(kept, f) is not None]
    values = {field: getattr(telemetry, field) for field in fields}
    nulls = [f for f in fields if values[f] is None and f in telemetry.model_fields_set]
    problems = [f"{field}: found null; send a value, or leave it out" for field in nulls]
    return Reading(telemetry.time, available=telemetry.available, **values), problems


def read_mapped(
    signals: Mapping[SignalName, Signal], message: Message, now: float, timezone: str
) -> Iterator[Sample | str]:
    """The samples in a message on the equipment's own topic, and the problems."""
    document, absent = parse_payload(message.payload), []
    for name, signal in signals.items():
        try:
            raw = pick(document, signal.field)
        except LookupError:
            absent.append(f"{name}: it has no field {signal.field!r}; check `field`")
            continue
        try:
            if signal.time_field:
                time = stamp_of(pick(document, signal.time_field), timezone)
            elif message.retained and name.field != "available":
                raise ValueError("it is retained and of unknown age; a fresh message will count")
            else:
                time = int(now)
            yield Sample(name, inbound_value(name, signal, raw), time)
        except LookupError:
            yield f"{name}: it has no field {signal.time_field!r}; check `time_field`"
        except ValueError as error:
            yield f"{name}: {error}"
    if len(absent) == len(signals):  # many devices send only the fields that changed
        yield from absent
