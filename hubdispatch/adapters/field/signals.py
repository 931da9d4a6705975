"""What every field protocol builds on: a signal's common keys, and the protocol's description."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from itertools import combinations
from typing import Annotated, Any, ClassVar, Generic, Protocol, Self, TypeVar

from pydantic import Field, model_validator

from hubdispatch.controller.estimation.reading_checks import Limits
from hubdispatch.models.fields import Amount, Count, Number, Spec
from hubdispatch.runtime.events import Event
from hubdispatch.runtime.messages import Setpoint
from hubdispatch.runtime.plant_setup import SignalName
from hubdispatch.runtime.ports import FieldLink

SWITCHES = ("running", "available")

_DECODINGS = ("lookup", "bit", "words")

Raw = float | int | str


class Signal(Limits):
    """One point on the equipment. A protocol adds its own keys.

    value = raw × scale + offset, or as its `lookup` says, in both directions.
    """

    mapped_by: ClassVar[str | None] = None  # the key that says where it is; None: only limits
    carries_text: ClassVar[bool] = False  # else `words` travel as their numbers

    scale: Number = 1.0
    offset: Number = 0.0
    words: tuple[str, ...] | None = None  # for off and on; or a machine's modes, from 0
    on_expiry: Number | None = None  # the value to write when no setpoint is in force
    lookup: Annotated[tuple[tuple[Number, Number], ...], Field(min_length=2)] | None = None
    bit: Annotated[Count, Field(le=63)] | None = None  # of a status word; 0 is the lowest
    share: bool | None = None  # its value is the power ÷ today's capacity
    deadband: Amount | None = None  # a smaller change of its value is not written

    @model_validator(mode="after")
    def _is_consistent(self) -> Self:
        if not self.mapped_by and self.model_fields_set - Limits.model_fields.keys():
            raise ValueError("only limits stand without a `topic` or a `device`; add one of these")
        if self.scale == 0:
            raise ValueError("a scale of 0 makes every value the same; write 1, or -1 for the sign")
        if self.lookup and len(dict(self.lookup)) < len(self.lookup):
            raise ValueError("two rows of `lookup` have the same raw value; remove one")
        for keys in ("lookup", "scale"), ("lookup", "offset"), *combinations(_DECODINGS, 2):
            if self.model_fields_set.issuperset(keys):
                raise ValueError(f"`{keys[0]}` stands in place of `{keys[1]}`; remove one")
        if self.min is not None and self.max is not None and self.min > self.max:
            raise ValueError("`min` is above `max`; swap them")
        return self

    def problems(
        self, name: SignalName, plant_name: str, signals: Mapping[SignalName, "Signal"]
    ) -> Iterator[str]:
        """What its protocol cannot do with it, beside all the plant's `signals`."""
        return iter(())


class VariableSignal(Signal):
    """A variable of an FMU."""

    mapped_by = "variable"

    variable: str = Field(min_length=1)


class DeviceSignal(Signal):
    mapped_by = "device"

    device: str

    def places(self, device: Any) -> list[object]:
        """What a write to it changes, so that no two setpoints get the same place."""
        return []


class Device(Spec):
    """An entry of a protocol's section."""

    def reserved(self) -> Mapping[object, str]:
        """The places that the link itself writes, each with its purpose."""
        return {}


# None: nothing is to be written. A value that cannot be written is a `ValueError`.
Encode = Callable[[SignalName, Signal, Setpoint | None], Raw | None]

_Device = TypeVar("_Device", bound=Device)
_Signal = TypeVar("_Signal", bound=DeviceSignal)


@dataclass(frozen=True)
class DeviceSetup(Generic[_Device, _Signal]):
    """A device and its points. Each of the `inputs` is to be read, whatever its name."""

    name: str
    device: _Device
    inputs: Mapping[SignalName, _Signal]
    outputs: Mapping[SignalName, _Signal]
    step: int  # the plant's, in seconds
    encode: Encode  # what to write for a setpoint, or for the lack of one
    locate: Callable[[SignalName | None], str] = lambda _: "the plant file"  # None: the device
    may_send: Callable[[], bool] = lambda: True  # to be asked right before each write
    wake: Callable[[], None] = lambda: None  # to be called when a receipt has changed
    interval: int | None = None  # of corrections, in seconds


Submit = Callable[[Event], object]


class PointServer(Protocol):
    """A simulated plant's side of the devices of one protocol. It serves on loopback only."""

    def put(self, values: Mapping[SignalName, Raw]) -> None:
        """Sets those that are its inputs. The first call starts to serve them."""

    def written(self) -> Mapping[SignalName, Raw]:
        """The outputs that a daemon has written, of the devices whose heartbeat goes on."""

    def close(self) -> None: ...


@dataclass(frozen=True)
class FieldProtocol:
    device: type[Device]
    signal: type[DeviceSignal]
    open_link: Callable[[DeviceSetup[Any, Any], Submit], FieldLink]
    require: Callable[[], None] = lambda: None  # an `InputError` if its library is missing
    open_server: Callable[[Sequence[DeviceSetup[Any, Any]]], PointServer] | None = None
