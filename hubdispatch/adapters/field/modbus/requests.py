"""The recurring requests to a device, each with how it has fared."""

from dataclasses import dataclass
from math import inf
from typing import Literal

from hubdispatch.adapters.field.modbus.connection import RequestError
from hubdispatch.adapters.field.modbus.keys import RegisterSignal
from hubdispatch.adapters.field.modbus.outputs import Output
from hubdispatch.runtime.plant_setup import SignalName


@dataclass(eq=False, slots=True)
class Request:
    """Its times are those of `time.monotonic`."""

    signal: RegisterSignal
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
    unusable: str | None = None  # what is wrong with the value


class Heartbeat(Request):
    """Writes the next count."""


class Probe(Request):
    """Reads an output and ignores the value: a device that is never asked reboots unnoticed."""


Direction = Literal["read", "write"]


def direction_of(request: Request) -> Direction:
    return "write" if isinstance(request, Write | Heartbeat) else "read"
