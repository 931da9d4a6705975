"""One device, served by a thread of its own so that a silent one delays nothing else."""

import logging
import threading
import time
from collections.abc import Callable, Mapping
from typing import Any

from pymodbus.client import ModbusTcpClient
from pymodbus.exceptions import ModbusException
from pymodbus.pdu import ModbusPDU

from hubdispatch.adapters.field.modbus.keys import ModbusDevice, RegisterSignal
from hubdispatch.adapters.field.modbus.registers import from_registers, to_registers
from hubdispatch.adapters.field.raw_values import inbound_value, outbound_value
from hubdispatch.adapters.field.signals import DeviceSetup, Submit
from hubdispatch.runtime.events import Sample, SetAlarm
from hubdispatch.runtime.messages import Setpoint
from hubdispatch.runtime.plant_setup import SignalName

log = logging.getLogger(__name__)

_REFUSALS = {1: "illegal function", 2: "illegal address", 3: "illegal value", 6: "busy"}


class ModbusLink:
    """Each round writes the setpoints in force, reads them back, beats, and reads the inputs.

    The heartbeat changes only while every setpoint is valid and was written, and it changes last.
    """

    def __init__(
        self,
        setup: DeviceSetup[ModbusDevice, RegisterSignal],
        submit: Submit,
        clock: Callable[[], float] = time.time,
    ) -> None:
        logging.getLogger("pymodbus").setLevel(logging.CRITICAL)  # its failures become alarms
        self._name, self._submit, self._clock = setup.name, submit, clock
        self._device = device = setup.device
        self._inputs, self._outputs = setup.inputs, setup.outputs
        self._period = device.poll_seconds(setup.step)
        self._client: Any = ModbusTcpClient(
            device.host, port=device.port, timeout=device.timeout, retries=0
        )
        self._setpoints: Mapping[str, Setpoint] = {}
        self._written: dict[SignalName, list[int]] = {}
        self._needs_expiry: set[SignalName] = set()  # they hold a setpoint, not `on_expiry`
        self._beat = 0
        self._trouble: str | None = None
        self._reached = self._closing = False
        self._news = threading.Event()
        self._thread = threading.Thread(target=self._run, name=f"modbus {setup.name}", daemon=True)
        self._thread.start()

    def send(self, setpoints: Mapping[str, Setpoint]) -> set[str]:
        self._setpoints = setpoints
        self._news.set()
        return {name.owner for name in self._outputs} if self._reached else set()

    def withdraw(self) -> bool:
        self.send({})
        return True

    def close(self) -> None:
        """After a last round, which writes `on_expiry` if the setpoints were withdrawn."""
        self._closing = True
        self._news.set()
        self._thread.join(self._device.timeout + 1)

    def _run(self) -> None:
        while True:
            self._news.clear()
            last = self._closing
            try:
                problems = self._round()
            except Exception as error:  # nothing that a device sends may end the thread
                if not isinstance(error, ModbusException | OSError):
                    log.exception("the Modbus device %s failed", self._name)
                self._client.close()
                self._written, self._reached = {}, False
                place = f"{self._device.host}:{self._device.port}"
                problems = [f"at {place} does not answer; check `host`, `port` and `unit`"]
            trouble = None if last else "; ".join(problems[:3]) or None
            if trouble != self._trouble:
                self._trouble = trouble
                self._submit(SetAlarm("device_unreachable", f"modbus/{self._name}", trouble))
            if last:
                self._client.close()
                return
            self._news.wait(self._period)

    def _round(self) -> list[str]:
        if not self._client.connect():
            raise ConnectionError
        setpoints, problems, invalid = self._setpoints, [], set()
        for name, signal in self._outputs.items():
            try:
                self._registers(name, signal, self._valid(setpoints))
            except ValueError as error:
                problems.append(f"{name}: {error}")
                invalid.add(name.owner)  # half a command, like a start without its power, is none
        for name in self._outputs:
            try:
                self._put(name, {} if name.owner in invalid else self._valid(setpoints))
            except ValueError as error:
                problems.append(f"{name}: {error}")
        if self._device.heartbeat is not None and self._valid(setpoints) and not problems:
            self._beat = self._beat % 32767 + 1  # fits a signed register too, and is never 0
            try:
                self._write(
                    RegisterSignal(device=self._name, address=self._device.heartbeat), [self._beat]
                )
            except ValueError as error:
                problems.append(f"heartbeat: {error}")
        for name, signal in self._inputs.items():
            try:
                raw = from_registers(self._read(signal), signal, self._device)
                self._submit(Sample(name, inbound_value(name, signal, raw), int(self._clock())))
            except ValueError as error:
                problems.append(f"{name}: {error}")
        self._reached = True
        return problems

    def _valid(self, setpoints: Mapping[str, Setpoint]) -> Mapping[str, Setpoint]:
        first = next(iter(setpoints.values()), None)  # all of a cycle share their times
        return setpoints if first and self._clock() < first.valid_until else {}

    def _registers(
        self, name: SignalName, signal: RegisterSignal, setpoints: Mapping[str, Setpoint]
    ) -> list[int] | None:
        raw = outbound_value(name, signal, setpoints.get(name.owner))
        return None if raw is None else to_registers(float(raw), signal, self._device)

    def _put(self, name: SignalName, setpoints: Mapping[str, Setpoint]) -> None:
        """Writes only what has changed: some devices keep their registers in flash."""
        signal, in_force = self._outputs[name], name.owner in setpoints
        words = self._registers(name, signal, setpoints)
        if words is None or not (in_force or name in self._needs_expiry):
            return
        if self._written.get(name) != words or (signal.read_back and self._read(signal) != words):
            self._written.pop(name, None)
            self._needs_expiry.add(name)
            self._write(signal, words)
            if signal.read_back and (found := self._read(signal)) != words:
                raise ValueError(f"wrote {words} but read back {found}; is the device on remote?")
            self._written[name] = words
        if in_force:
            self._needs_expiry.add(name)
        else:
            self._needs_expiry.discard(name)
            self._written.pop(name, None)

    def _read(self, signal: RegisterSignal) -> list[int]:
        client = self._client
        read = {
            "holding": client.read_holding_registers,
            "input": client.read_input_registers,
            "coil": client.read_coils,
            "discrete": client.read_discrete_inputs,
        }[signal.table]
        reply = _checked(read(signal.address or 0, count=signal.size, device_id=self._device.unit))
        return [int(bit) for bit in reply.bits[:1]] if signal.is_bit else list(reply.registers)

    def _write(self, signal: RegisterSignal, words: list[int]) -> None:
        address, unit = signal.address or 0, self._device.unit
        if signal.is_bit:
            _checked(self._client.write_coil(address, bool(words[0]), device_id=unit))
        else:
            _checked(self._client.write_registers(address, words, device_id=unit))


def _checked(reply: ModbusPDU) -> ModbusPDU:
    if reply.isError():
        code = reply.exception_code
        raise ValueError(f"the device refuses with code {code} ({_REFUSALS.get(code, 'failure')})")
    return reply
