"""What a protocol gives a `DeviceLink`: one request at a time, and the ways in which it fails."""

from abc import ABC, abstractmethod
from typing import Any, ClassVar, Generic, Literal, Protocol, TypeVar

from hubdispatch.adapters.field.signals import DeviceSignal, Raw
from hubdispatch.runtime.plant_setup import SignalName

FaultKind = Literal["refused", "silent", "dropped", "unconnected"]

Packed = Any  # a value as the device holds it. The link only compares and shows it

_Signal = TypeVar("_Signal", bound=DeviceSignal)


class RequestError(Exception):
    """Only with a `refused` request has the device itself answered."""

    def __init__(self, kind: FaultKind, text: str, *, may_take_effect: bool | None = None) -> None:
        super().__init__(text)
        self.kind = kind
        is_unknown = kind in ("silent", "dropped")
        self.may_take_effect = is_unknown if may_take_effect is None else may_take_effect


class Listener(Protocol):
    """Takes a device's inputs, from any thread."""

    def take(self, name: SignalName, raw: Raw, age: float = 0.0) -> None:
        """The input has had this value for `age` seconds."""

    def refuse(self, name: SignalName, problem: str) -> None:
        """The input has no value that may be used."""


class Connection(ABC, Generic[_Signal]):
    """Only `open`, `read`, `write`, `beat` and `close` wait for the device. The link's thread
    calls them, and the first four fail with a `RequestError`.

    A request that got no proper reply must not reach the device after a later one.
    """

    section: ClassVar[str]  # of the plant file
    has_heartbeat: bool

    @abstractmethod
    def open(self) -> bool:
        """Connects, unless it is connected. True if `pack` may now give other results."""

    @abstractmethod
    def close_if_broken(self) -> float | None:
        """The connection's age in seconds, if it has ended since the last request."""

    @abstractmethod
    def close(self) -> None: ...

    @abstractmethod
    def read(self, signal: _Signal) -> Packed: ...

    @abstractmethod
    def write(self, signal: _Signal, value: Packed) -> None: ...

    @abstractmethod
    def beat(self) -> None:
        """Writes the heartbeat's next value."""

    @abstractmethod
    def pack(self, name: SignalName, signal: _Signal, raw: Raw) -> Packed:
        """What `read` gives once it is written. One that does not fit is a `ValueError`."""

    @abstractmethod
    def describe_outage(self, error: RequestError) -> str:
        """The words that follow the device's name in the alarm, with the remedy."""

    def unpack(self, signal: _Signal, value: Packed) -> Raw:
        """A polled input's raw value, or a `ValueError`."""
        return value

    def subscribe(self, listener: Listener) -> bool:
        """True if it will give all inputs to the listener, so that the link need not poll them."""
        return False

    def unwritable(self, name: SignalName) -> str | None:
        """Why an output can take no value at all, if that is known without a write."""
        return None
