"""One request at a time to a Modbus device."""

import logging
import time
from collections.abc import Callable
from typing import Any

from pymodbus.client import ModbusTcpClient
from pymodbus.exceptions import ConnectionException, ModbusException
from pymodbus.pdu import ModbusPDU

from hubdispatch.adapters.field.devices.connection import Connection, RequestError
from hubdispatch.adapters.field.modbus.keys import ModbusDevice, RegisterSignal
from hubdispatch.adapters.field.modbus.registers import from_registers, to_registers
from hubdispatch.adapters.field.signals import Raw
from hubdispatch.runtime.plant_setup import SignalName

log = logging.getLogger(__name__)

_EXCEPTIONS = {
    1: "illegal function",
    2: "illegal address",
    3: "illegal value",
    4: "device failure",
    5: "acknowledged, but not done yet",
    6: "busy",
    7: "negative acknowledge",
    8: "memory parity error",
    10: "gateway path unavailable",
    11: "gateway target failed to respond",
}
_FROM_GATEWAY = (10, 11)
_MAY_TAKE_EFFECT = (5, 11)
_READ_FUNCTIONS = {"coil": 1, "discrete": 2, "holding": 3, "input": 4}


class _GatewayError(RequestError):
    """A gateway has answered that its device does not."""


class ModbusConnection(Connection[RegisterSignal]):
    """It is closed after any request without a proper reply, so that none can arrive late."""

    section = "modbus"

    def __init__(self, device: ModbusDevice) -> None:
        logging.getLogger("pymodbus").setLevel(logging.CRITICAL)  # its failures become alarms
        self._device = device
        self._client: Any = ModbusTcpClient(
            device.host, port=device.port, timeout=device.timeout, retries=0
        )
        self._opened, self._beat = 0.0, 0
        self.has_heartbeat = device.heartbeat is not None

    def close_if_broken(self) -> float | None:
        """The connection's age, if the device has closed it or sent something unasked."""
        if self._client.socket is None:
            return None
        try:
            self._client.socket.setblocking(False)
            self._client.socket.recv(1)
        except BlockingIOError:
            return None
        except OSError:
            pass
        self.close()
        return time.monotonic() - self._opened

    def open(self) -> bool:
        if self._client.socket is not None:
            return False
        try:
            connected = self._client.connect()
        except ValueError:  # a host name that cannot be encoded
            connected = False
        if not connected:
            raise RequestError("unconnected", "no connection")
        self._opened = time.monotonic()
        return False  # the plant file gives the types

    def close(self) -> None:
        self._client.close()

    def read(self, signal: RegisterSignal) -> list[int]:
        client = self._client
        read = {
            "holding": client.read_holding_registers,
            "input": client.read_input_registers,
            "coil": client.read_coils,
            "discrete": client.read_discrete_inputs,
        }[signal.table]
        reply = self._ask(_READ_FUNCTIONS[signal.table], read, signal, count=signal.size)
        return [int(bit) for bit in reply.bits[:1]] if signal.is_bit else list(reply.registers)

    def write(self, signal: RegisterSignal, value: list[int]) -> None:
        if signal.is_bit:
            self._ask(5, self._client.write_coil, signal, value=bool(value[0]))
        else:
            self._ask(16, self._client.write_registers, signal, values=value)

    def beat(self) -> None:
        self._beat = self._beat % 32767 + 1  # fits a signed register too, and is never 0
        self.write(RegisterSignal(device="", address=self._device.heartbeat), [self._beat])

    def pack(self, name: SignalName, signal: RegisterSignal, raw: Raw) -> list[int]:
        return to_registers(float(raw), signal, self._device)

    def unpack(self, signal: RegisterSignal, value: list[int]) -> Raw:
        return from_registers(value, signal, self._device)

    def describe_outage(self, error: RequestError) -> str:
        place = f"{self._device.host}:{self._device.port}"
        cause = f": {error}" if isinstance(error, _GatewayError) else ""
        return f"at {place} does not answer{cause}; check `host`, `port` and `unit`"

    def _ask(
        self, function: int, call: Callable[..., ModbusPDU], signal: RegisterSignal, **details: Any
    ) -> ModbusPDU:
        try:
            reply = call(signal.address or 0, device_id=self._device.unit, **details)
        except (ConnectionException, ConnectionError):
            self.close()
            text = "the device closes the connection; check `address` and `table`"
            raise RequestError("dropped", text) from None
        except Exception as error:  # nothing that a device sends may end the link's thread
            if not isinstance(error, ModbusException | OSError):
                log.exception("a request to the Modbus device at %s failed", self._device.host)
            self.close()
            text = f"no answer in {self._device.timeout:g} s; check `address`, `table`, `timeout`"
            raise RequestError("silent", text) from None
        if reply.function_code & 0x7F != function:
            self.close()
            raise RequestError("silent", "the reply is to another request; raise `timeout`")
        if reply.isError():
            raise _error_for(reply.exception_code)
        return reply


def _error_for(code: int) -> RequestError:
    named = f"code {code} ({_EXCEPTIONS.get(code, 'not a standard code')})"
    effect = code in _MAY_TAKE_EFFECT
    if code in _FROM_GATEWAY:
        return _GatewayError("silent", f"the gateway reports {named}", may_take_effect=effect)
    return RequestError("refused", f"the device refuses with {named}", may_take_effect=effect)
