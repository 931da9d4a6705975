"""Between the equipment's raw values and the plant's, in both directions."""

import json
import math
from typing import Any

from hubdispatch.adapters.field.signals import SWITCHES, Raw, Signal
from hubdispatch.models.fields import LARGEST_NUMBER
from hubdispatch.runtime.events import Sample
from hubdispatch.runtime.messages import Setpoint
from hubdispatch.runtime.plant_setup import SignalName

_SWITCH_WORDS = {"off": False, "false": False, "on": True, "true": True}


def sample_of(
    name: SignalName, signal: Signal, raw: Any, time: float | None, retained: bool = False
) -> Sample:
    """What is no value is a `ValueError`."""
    return Sample(name, inbound_value(name, signal, raw), time, retained, raw)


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
        if signal.carries_text:
            return value
        if not signal.words or value not in signal.words:
            raise ValueError(f"the mode {value!r} has no number; add it to `words`")
        return signal.words.index(value)
    if value is None:
        return None
    if name.field == "running" and signal.words:
        return signal.words[bool(value)] if signal.carries_text else int(bool(value))
    raw = float(f"{(value - signal.offset) / signal.scale:.12g}")  # without binary dust
    return int(raw) if raw.is_integer() else raw
