"""Between the equipment's raw values and the plant's, in both directions."""

import json
import math
from collections.abc import Mapping
from typing import Any

from hubdispatch.adapters.field.signals import SWITCHES, Signal, SignalName
from hubdispatch.models.fields import LARGEST_NUMBER
from hubdispatch.models.times import parse_time
from hubdispatch.runtime.messages import Setpoint, check_nesting

Raw = float | int | str

_SWITCH_WORDS = {"off": False, "false": False, "on": True, "true": True}


def inbound_value(name: SignalName, signal: Signal, raw: Any) -> float | bool:
    """A switch is on where its value is not 0. What is no value is a `ValueError`."""
    switch, shown = name.field in SWITCHES, json.dumps(raw)[:40]
    if switch:
        word = (raw if isinstance(raw, str) else shown).strip().casefold()
        words = [w.casefold() for w in signal.words or ()]
        if words:
            if word not in words:
                raise ValueError(f"found {shown}; expected {' or '.join(signal.words or ())}")
            return word == words[1]
        raw = _SWITCH_WORDS.get(word, raw)
    try:
        value = float(raw) * signal.scale + signal.offset
    except (TypeError, ValueError, OverflowError):
        value = math.nan
    if not abs(value) <= LARGEST_NUMBER or (isinstance(raw, bool) and not switch):
        raise ValueError(f"found {shown}, which is no usable number")
    return value != 0 if switch else value


def outbound_value(name: SignalName, signal: Signal, setpoint: Setpoint | None) -> Raw | None:
    """What to write for a setpoint, or for the lack of one. None: nothing."""
    value: float | str | None = signal.on_expiry
    if setpoint is not None:
        flows = setpoint.flows or {}
        value = flows.get(name.node) if name.node else getattr(setpoint, name.field)
    if isinstance(value, str):
        if signal.device and value not in (signal.words or ()):
            raise ValueError(f"the mode {value!r} has no number; add it to `words`")
        return signal.words.index(value) if signal.device and signal.words else value
    if value is None:
        return None
    if name.field == "running" and signal.words:
        return signal.words[bool(value)] if signal.topic else int(bool(value))
    raw = float(f"{(value - signal.offset) / signal.scale:.12g}")  # without binary dust
    return int(raw) if raw.is_integer() else raw


def parse_payload(payload: bytes) -> Any:
    """JSON, or else bare text."""
    check_nesting(payload)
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


def render(signals: Mapping[SignalName, Signal], setpoints: Mapping[str, Setpoint]) -> str | None:
    """The payload of one topic: a bare value, or a JSON object with each signal's field."""
    document: dict[str, Any] = {}
    for name, signal in signals.items():
        if (raw := outbound_value(name, signal, setpoints.get(name.owner))) is None:
            continue
        if not signal.field:
            return str(raw)
        *outer, last = signal.field.split(".")
        place = document
        for key in outer:
            place = place.setdefault(key, {})
        place[last] = raw
    return json.dumps(document) if document else None
