"""Raw values as the data types of nodes. A type goes by its name in the standard."""

import struct
from collections.abc import Collection

from hubdispatch.adapters.field.opcua.keys import NodeSignal
from hubdispatch.adapters.field.signals import SWITCHES, Raw
from hubdispatch.runtime.plant_setup import SignalName

_INTEGERS = {
    "SByte": range(-(2**7), 2**7),
    "Byte": range(2**8),
    **{f"Int{bits}": range(-(2 ** (bits - 1)), 2 ** (bits - 1)) for bits in (16, 32, 64)},
    **{f"UInt{bits}": range(2**bits) for bits in (16, 32, 64)},
}
_NUMBERS = (*_INTEGERS, "Float", "Double")
_UNIX_TIMES = ("Int32", "UInt32", "Int64", "UInt64", "Double")  # a Float is minutes off
_LAST_BEAT = 32767


def type_problem(name: SignalName | None, signal: NodeSignal, data_type: str) -> str | None:
    """Why a node of this type cannot carry a point; without a name, the heartbeat."""
    fitting: Collection[str] = _NUMBERS
    needed = "a number, like a Float or an Int16"
    if name is None:
        fitting, needed = ("Boolean", *_NUMBERS), "a number or a Boolean"
    elif name.field == "valid_until":
        fitting, needed = _UNIX_TIMES, "a UInt32, an Int64 or a Double, for Unix time"
    elif name.field == "mode":
        fitting = ("String", *(_NUMBERS if signal.words else ()))
        needed = "a String, or a number and list the modes under `words`"
    elif signal.bit is not None:
        fitting, needed = _INTEGERS, "a whole number, or remove `bit`"
    elif name.field in SWITCHES:
        has_text = signal.words or not name.is_output
        fitting = ("Boolean", *_NUMBERS, *(["String"] if has_text else ()))
        needed = "a Boolean or a number, or a String and give its `words`"
    if data_type in fitting:
        return None
    return f"the node {signal.node} is of type {data_type}; name one that is {needed}"


def typed(signal: NodeSignal, raw: Raw, data_type: str) -> Raw:
    """As the node will hold it. What does not fit is a `ValueError`, and is never wrapped."""
    words = signal.words or ()
    if data_type == "String":
        if not isinstance(raw, str) and raw not in range(len(words)):
            raise ValueError(f"{raw:g} is the number of no word; list the modes under `words`")
        return raw if isinstance(raw, str) else words[int(raw)]
    if isinstance(raw, str):
        if raw not in words:
            raise ValueError(f"the mode {raw!r} has no number; add it to `words`")
        raw = words.index(raw)
    try:
        if data_type == "Double":
            return float(raw)
        if data_type == "Float":
            return float(struct.unpack("<f", struct.pack("<f", raw))[0])
        if data_type == "Boolean" and raw in (0, 1):
            return bool(raw)
        if round(raw) in _INTEGERS.get(data_type, ()):
            return round(raw)
    except (OverflowError, ValueError):
        pass
    raise ValueError(f"{raw:g} does not fit the node's {data_type}; change `scale`, or the node")


def as_raw(signal: NodeSignal, value: Raw) -> Raw:
    """A node's value, with the word in place of its number."""
    words = signal.words or ()
    return words[int(value)] if value in range(len(words)) else value


def next_beat(beat: int, data_type: str) -> int:
    """A Boolean toggles. A number counts from 1, as far as its type and an Int16 reach."""
    if data_type == "Boolean":
        return int(not beat)
    return beat % min(_INTEGERS.get(data_type, [_LAST_BEAT])[-1], _LAST_BEAT) + 1
