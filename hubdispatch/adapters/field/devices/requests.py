"""The recurring requests to a device, each with how it has fared."""

from dataclasses import dataclass
from math import inf
from typing import Literal

from hubdispatch.adapters.field.devices.connection import RequestError
from hubdispatch.adapters.field.devices.outputs import Output
from hubdispatch.adapters.field.signals import DeviceSignal
from hubdispatch.runtime.plant_setup import SignalName


@dataclass(eq=False, slots=True)
class Request:
    """Its times are those of `time.monotonic`."""

    due: float = -inf
    tried_at: float = -inf
    answered_at: float = -inf
    error: RequestError | None = None  # of the last try, unless the whole device was away
    is_unanswered: bool = False  # the error is no refusal


@dataclass(eq=False, slots=True, kw_only=True)
class Write(Request):
    output: Output
    is_new: bool = False  # its value has not been tried yet


@dataclass(eq=False, slots=True, kw_only=True)
class ReadBack(Request):
    output: Output


@dataclass(eq=False, slots=True, kw_only=True)
class ReadInput(Request):
    name: SignalName
    signal: DeviceSignal


class Heartbeat(Request):
    """Writes the next count."""


@dataclass(eq=False, slots=True, kw_only=True)
class Probe(Request):
    """Reads an output and ignores the value: a device that is never asked reboots unnoticed."""

    output: Output


Direction = Literal["read", "write"]


def direction_of(request: Request) -> Direction:
    return "write" if isinstance(request, Write | Heartbeat) else "read"
