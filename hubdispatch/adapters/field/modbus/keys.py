"""The plant file's keys for a Modbus device, and for a signal on one."""

from collections.abc import Iterator, Mapping
from typing import Annotated, Literal, Self

from pydantic import Field, model_validator

from hubdispatch.adapters.field.devices.keys import PolledDevice, PolledSignal
from hubdispatch.adapters.field.signals import Signal
from hubdispatch.runtime.plant_setup import SignalName

RegisterType = Literal["int16", "uint16", "int32", "uint32", "int64", "float32", "float64"]
WordOrder = Literal["big", "little"]
Address = Annotated[int, Field(ge=0, le=65535)]


class ModbusDevice(PolledDevice):
    host: str = Field(min_length=1)
    port: int = Field(default=502, ge=1, le=65535)
    unit: int = Field(default=1, ge=0, le=255)
    word_order: WordOrder = "big"
    heartbeat: Address | None = None  # a holding register

    def reserved(self) -> Mapping[object, str]:
        return {(self.host, self.port, self.unit, "holding", self.heartbeat): "the heartbeat"}


class RegisterSignal(PolledSignal):
    address: Address | None = None
    table: Literal["holding", "input", "coil", "discrete"] = "holding"
    type: RegisterType = "int16"
    word_order: WordOrder | None = None  # left out: the device's

    @model_validator(mode="after")
    def _has_registers(self) -> Self:
        if self.address is None:
            raise ValueError("`address` is missing; add it, counting from 0")
        if self.address + self.size > 65536:
            raise ValueError("the value reaches past the last register; lower `address`")
        if self.bit and self.is_bit:
            raise ValueError(f"a place in the table `{self.table}` is one bit; remove `bit`")
        if (self.bit or 0) >= (bits := 16 * self.size):
            raise ValueError(
                f"the type {self.type} has the bits 0 to {bits - 1}; lower `bit`, or widen `type`"
            )
        return self

    @property
    def is_bit(self) -> bool:
        return self.table in ("coil", "discrete")

    @property
    def size(self) -> int:
        """In registers, or bits."""
        return 1 if self.is_bit else int(self.type[-2:]) // 16

    def places(self, device: ModbusDevice) -> list[object]:
        where = device.host, device.port, device.unit, self.table
        return [(*where, (self.address or 0) + i) for i in range(self.size)]

    def problems(
        self, name: SignalName, plant_name: str, signals: Mapping[SignalName, Signal]
    ) -> Iterator[str]:
        if not name.is_output:
            return
        if self.table in ("input", "discrete"):
            yield f"the table `{self.table}` cannot be written; use holding or coil"
        if self.is_bit and name.field != "running":
            yield "a coil holds only on or off; use a holding register"
        if name.field == "mode" and not self.words:
            yield "a register holds a mode as a number; list the modes under `words`, from 0"
        if name.field == "valid_until" and self.type not in ("uint32", "int64", "float64"):
            yield "a Unix time does not fit this type; use uint32"
