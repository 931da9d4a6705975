"""Reads and writes the payloads of the equipment's own topics."""

import json
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

from hubdispatch.adapters.field.mqtt.inbox import Message
from hubdispatch.adapters.field.mqtt.keys import TopicSignal
from hubdispatch.adapters.field.raw_values import sample_of
from hubdispatch.adapters.field.signals import Raw
from hubdispatch.models.json_limits import check_json_size
from hubdispatch.models.times import parse_time
from hubdispatch.runtime.events import Samples
from hubdispatch.runtime.plant_setup import SignalName


def read_samples(
    signals: Mapping[SignalName, TopicSignal], message: Message, timezone: str
) -> Samples:
    document, samples, problems, absent = parse_payload(message.payload), [], [], []
    for name, signal in signals.items():
        try:
            raw, time = pick(document, signal.field), None
        except LookupError:
            absent.append(f"{name}: it has no field {signal.field!r}; check `field`")
            continue
        sample = None
        try:
            sample = sample_of(name, signal, raw, None, message.retained)
            if signal.time_field:
                time = stamp_of(pick(document, signal.time_field), timezone)
            elif message.retained and name.field != "available":
                raise ValueError("it is retained and of unknown age; a fresh message will count")
            samples.append(replace(sample, time=time))
            continue
        except LookupError:
            problems.append(f"{name}: it has no field {signal.time_field!r}; check `time_field`")
        except ValueError as error:
            problems.append(f"{name}: {error}")
        if name.field == "available" and sample and not sample.value:  # a trip needs no time
            samples.append(sample)
    if len(absent) == len(signals):  # many devices send only the fields that changed
        problems = absent
    return Samples(message.topic, tuple(samples), tuple(f"refused: {p}" for p in problems))


def parse_payload(payload: bytes) -> Any:
    """JSON, or else bare text."""
    check_json_size(payload)
    text = payload.decode(errors="replace").strip()
    if not text:
        raise ValueError("it is empty")
    try:
        return json.loads(text)
    except ValueError:
        return text


def pick(document: Any, path: str | None) -> Any:
    """The member at a path like `data.phases.0`, or a `LookupError`."""
    if path and isinstance(document, dict) and path in document:
        return document[path]
    for key in path.split(".") if path else ():
        if isinstance(document, list) and key.isdecimal():
            document = document[int(key)]
        elif isinstance(document, dict):
            document = document[key]
        else:
            raise KeyError(key)
    return document


def stamp_of(raw: Any, timezone: str) -> int:
    """From ISO 8601, or from Unix time in seconds or milliseconds."""
    if isinstance(raw, str) and len(raw) <= 64:
        return parse_time(raw, timezone)
    if type(raw) in (int, float) and 0 < raw < 7e12:
        return int(raw / 1000 if raw > 7e9 else raw)
    raise ValueError("its time is neither ISO 8601 nor Unix time; check `time_field`")


def render(
    signals: Mapping[SignalName, TopicSignal], raws: Mapping[SignalName, Raw | None]
) -> str | None:
    """The payload of one topic: a bare value, or a JSON object with each signal's field."""
    document: dict[str, Any] = {}
    for name, signal in signals.items():
        if (raw := raws[name]) is None:
            continue
        if not signal.field:
            return str(raw)
        *outer, last = signal.field.split(".")
        place = document
        for key in outer:
            place = place.setdefault(key, {})
        place[last] = raw
    return json.dumps(document) if document else None
