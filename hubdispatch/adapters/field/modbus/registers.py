"""Numbers as 16-bit registers. The bytes within a register are always big-endian."""

import struct
from collections.abc import Sequence

from hubdispatch.adapters.field.modbus.keys import ModbusDevice, RegisterSignal

_FORMATS = {
    "int16": ">h",
    "uint16": ">H",
    "int32": ">i",
    "uint32": ">I",
    "int64": ">q",
    "float32": ">f",
    "float64": ">d",
}


def _ordered(words: Sequence[int], signal: RegisterSignal, device: ModbusDevice) -> list[int]:
    return list(reversed(words) if (signal.word_order or device.word_order) == "little" else words)


def to_registers(raw: float, signal: RegisterSignal, device: ModbusDevice) -> list[int]:
    """A value that does not fit is a `ValueError`: it is never wrapped or cut."""
    if signal.is_bit:
        return [int(bool(raw))]
    try:
        packed = struct.pack(_FORMATS[signal.type], raw if "float" in signal.type else round(raw))
    except (struct.error, OverflowError, ValueError):
        raise ValueError(f"{raw:g} does not fit {signal.type}; change `type` or `scale`") from None
    return _ordered(struct.unpack(f">{signal.size}H", packed), signal, device)


def from_registers(words: Sequence[int], signal: RegisterSignal, device: ModbusDevice) -> float:
    if len(words) < signal.size:
        raise ValueError(f"the device sent {len(words)} registers instead of {signal.size}")
    if signal.is_bit:
        return int(words[0])
    packed = struct.pack(f">{signal.size}H", *_ordered(words[: signal.size], signal, device))
    value: float = struct.unpack(_FORMATS[signal.type], packed)[0]
    if 0 < abs(value) < 1e-20:  # what a round float becomes with its words swapped
        raise ValueError(f"it reads {value:g}; check `word_order`, `type` and `address`")
    return value
