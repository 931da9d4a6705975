"""Between a point's raw value and its value in the plant's units, in both directions."""

import json
import math
from collections.abc import Sequence
from itertools import pairwise
from typing import Any

import numpy as np

from hubdispatch.adapters.field.signals import SWITCHES, Raw, Signal
from hubdispatch.models.fields import LARGEST_NUMBER
from hubdispatch.runtime.events import Sample
from hubdispatch.runtime.messages import Setpoint
from hubdispatch.runtime.plant_setup import SignalName

_SWITCH_WORDS = {"off": False, "false": False, "on": True, "true": True}
# Shares of a lookup table's span, by which a number may lie beyond its ends.
_SENSOR_MARGIN, _ROUNDING_MARGIN = 0.02, 1e-6


def sample_of(
    name: SignalName, signal: Signal, raw: Any, time: float | None, retained: bool = False
) -> Sample:
    """What is no value is a `ValueError`."""
    return Sample(name, inbound_value(name, signal, raw), time, retained, raw)


def inbound_value(name: SignalName, signal: Signal, raw: Any) -> float | bool | str:
    """A switch is on where its value is not 0. What is no value is a `ValueError`."""
    switch, shown = name.field in SWITCHES, json.dumps(raw, default=str)[:40]
    if name.field == "mode":
        return _mode(signal, raw, shown)
    if signal.bit is not None:
        raw = _bit(raw, signal.bit, shown)
    elif switch:
        word = (raw if isinstance(raw, str) else shown).strip().casefold()
        words = [w.casefold() for w in signal.words or ()]
        if words and (signal.carries_text or not name.is_output):
            if word not in words:
                raise ValueError(f"found {shown}; expected {' or '.join(signal.words or ())}")
            return word == words[1]
        raw = _SWITCH_WORDS.get(word, raw)
    try:
        number = float(raw)
    except (TypeError, ValueError, OverflowError):
        number = math.nan
    value = number * signal.scale + signal.offset
    if not abs(value) <= LARGEST_NUMBER or (isinstance(raw, bool) and not switch):
        raise ValueError(f"found {shown}, which is no usable number")
    if signal.lookup:
        value = _interpolated(number, list(signal.lookup), _SENSOR_MARGIN)
        if switch:
            _check_state(number, signal.lookup)
    return value != 0 if switch else value


def _check_state(number: float, rows: Sequence[tuple[float, float]]) -> None:
    """A state that nobody has listed, such as a rare fault, must not read as on."""
    for (low, before), (high, after) in pairwise(sorted(rows)):
        if low < number < high and bool(before) != bool(after):
            raise ValueError(
                f"{number:g} lies between a row that is on and one that is off; "
                "add a row for it to the `lookup`"
            )


def _mode(signal: Signal, raw: Any, shown: str) -> str:
    if isinstance(raw, str):
        return raw
    if raw not in range(len(words := signal.words or ())):
        raise ValueError(f"found {shown}, which is none of the modes under `words`")
    return words[int(raw)]


def _bit(raw: Any, bit: int, shown: str) -> int:
    try:
        word = int(raw, 16 if "x" in raw.lower() else 10) if isinstance(raw, str) else int(raw)
    except (TypeError, ValueError, OverflowError):
        word = None
    if word is None or isinstance(raw, bool) or (word != raw and not isinstance(raw, str)):
        raise ValueError(f"found {shown}, but `bit` needs a whole number")
    return word >> bit & 1


def _interpolated(number: float, rows: list[tuple[float, float]], margin: float) -> float:
    """Linearly. Nothing is extrapolated: a broken wire must not read as an empty tank."""
    given, found = zip(*sorted(rows), strict=True)
    slack = margin * (given[-1] - given[0])
    if not given[0] - slack <= number <= given[-1] + slack:
        span = f"{given[0]:g} to {given[-1]:g}"
        raise ValueError(
            f"{number:g} is outside the `lookup` table's {span}; check it, or add rows"
        )
    return float(np.interp(number, given, found))


def commanded_value(name: SignalName, setpoint: Setpoint) -> float | str | None:
    value: float | str | None = (
        (setpoint.flows or {}).get(name.node) if name.node else getattr(setpoint, name.field)
    )
    return value


def outbound_value(name: SignalName, signal: Signal, setpoint: Setpoint | None) -> Raw | None:
    """An `Encode` for a point that carries a setpoint's field as it is."""
    value = signal.on_expiry if setpoint is None else commanded_value(name, setpoint)
    return None if value is None else raw_value(name, signal, value)


def raw_value(name: SignalName, signal: Signal, value: float | str) -> Raw:
    """A value that has none is a `ValueError`. Of a status word, it is the signal's bit alone."""
    if isinstance(value, str):
        if signal.carries_text:
            return value
        if not signal.words or value not in signal.words:
            raise ValueError(f"the mode {value!r} has no number; add it to `words`")
        return signal.words.index(value)
    if name.field in SWITCHES and signal.words:
        return signal.words[bool(value)] if signal.carries_text else int(bool(value))
    if signal.lookup and name.field in SWITCHES:
        raw = next(code for code, meaning in signal.lookup if bool(meaning) == bool(value))
    elif signal.lookup:
        raw = _interpolated(value, [(b, a) for a, b in signal.lookup], _ROUNDING_MARGIN)
    else:
        raw = (value - signal.offset) / signal.scale
    raw = float(f"{raw:.12g}")  # without binary dust
    return int(raw) if raw.is_integer() else raw
