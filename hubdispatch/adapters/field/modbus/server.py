"""The simulated plant's side of the plant file's Modbus devices, on loopback."""

import asyncio
import logging
import threading
import time
from collections.abc import Coroutine, Mapping, Sequence
from contextlib import suppress
from typing import Any, TypeVar

from pymodbus.server import ModbusTcpServer
from pymodbus.simulator import DataType, SimData, SimDevice

from hubdispatch.adapters.field.modbus.keys import ModbusDevice, RegisterSignal
from hubdispatch.adapters.field.modbus.registers import from_registers, to_registers
from hubdispatch.adapters.field.signals import DeviceSetup
from hubdispatch.controller.estimation.tracking import Reading
from hubdispatch.errors import InputError
from hubdispatch.models.snapshot import Command
from hubdispatch.runtime.plant_setup import SignalName

_LOOPBACK = ("127.0.0.1", "localhost", "::1")
_FUNCTIONS = {"coil": 1, "discrete": 2, "holding": 3, "input": 4}
_WRITES = {5: "coil", 15: "coil", 6: "holding", 16: "holding"}
_MISSED_BEATS = 4
_Result = TypeVar("_Result")


class ModbusPlant:
    """Follows its registers while the heartbeat changes, as a well-made device does."""

    def __init__(self, setups: Sequence[DeviceSetup[ModbusDevice, RegisterSignal]]) -> None:
        logging.getLogger("pymodbus").setLevel(logging.CRITICAL)
        if not setups:
            raise InputError("--modbus: the plant file has no section `modbus`; add one")
        self._devices, self._step = {each.name: each.device for each in setups}, setups[0].step
        for name, device in self._devices.items():
            if device.host not in _LOOPBACK:
                raise InputError(
                    f"--modbus: {name} is at {device.host}, and the simulator serves only "
                    "loopback; write `host: 127.0.0.1` in a copy of the plant file"
                )
        self._signals = {
            n: s for each in setups for n, s in {**each.inputs, **each.outputs}.items()
        }
        self.commanded = {name.owner for name in self._signals if name.kind == "setpoint"}
        self.reported = {(n.owner, n.field, n.node) for n in self._signals if n.kind == "telemetry"}
        self._servers: dict[tuple[str, int], ModbusTcpServer] = {}
        self._written: dict[tuple[str, str, int | None], float] = {}  # device, table, address: when
        self._loop = asyncio.new_event_loop()
        threading.Thread(target=self._loop.run_forever, name="modbus", daemon=True).start()

    def _call(self, work: Coroutine[Any, Any, _Result]) -> _Result:
        return asyncio.run_coroutine_threadsafe(work, self._loop).result()

    async def _listen(self) -> None:
        for server in self._servers.values():
            try:
                await server.serve_forever(background=True)
            except RuntimeError:
                place = server.comm_params.source_address
                raise OSError(f"cannot serve Modbus at {place}; is the port in use?") from None

    async def _build(self) -> None:
        units: dict[tuple[str, int], dict[int, list[str]]] = {}
        for name, device in self._devices.items():
            units.setdefault((device.host, device.port), {}).setdefault(device.unit, []).append(
                name
            )
        for place, names in units.items():
            devices = [self._unit(unit, sharing) for unit, sharing in names.items()]
            self._servers[place] = ModbusTcpServer(devices, address=place)

    def _unit(self, unit: int, names: list[str]) -> SimDevice:
        async def note(function: int, _first: int, address: int, *rest: Any) -> None:
            if function in _WRITES and rest[-1]:
                for name in names:
                    self._written[name, _WRITES[function], address] = time.monotonic()

        ends = [(s.address or 0) + s.size for s in self._signals.values() if s.device in names]
        size = max(1, *ends, *((self._devices[name].heartbeat or 0) + 1 for name in names))

        def bits() -> list[SimData]:
            return [SimData(0, values=[False] * size, datatype=DataType.BITS)]

        def words() -> list[SimData]:
            return [SimData(0, values=[0] * size, datatype=DataType.REGISTERS)]

        return SimDevice(unit, (bits(), bits(), words(), words()), action=note)

    def _server(self, signal: RegisterSignal) -> tuple[ModbusTcpServer, tuple[int, int, int]]:
        device = self._devices[signal.device]
        where = device.unit, _FUNCTIONS[signal.table], signal.address or 0
        return self._servers[device.host, device.port], where

    def report(self, readings: Mapping[str, Reading], series: Mapping[str, float]) -> None:
        """Puts values into the registers. The first call starts the servers."""
        fresh = not self._servers
        if fresh:
            self._call(self._build())
        for name, signal in self._signals.items():
            if name.kind == "forecast":
                value = series.get(name.owner)
            elif name.kind == "telemetry" and name.node:
                reading = readings.get(name.owner)
                value = reading.flows.get(name.node) if reading and reading.flows else None
            elif name.kind == "telemetry":
                value = getattr(readings.get(name.owner), name.field, None)
                value = True if value is None and name.field == "available" else value
            else:
                continue
            with suppress(ValueError):  # a register that cannot hold it keeps its last value
                if value is not None:
                    raw = (value - signal.offset) / signal.scale
                    words = to_registers(raw, signal, self._devices[signal.device])
                    server, where = self._server(signal)
                    self._call(server.async_setValues(*where, words))
        if fresh:  # only now, so that nobody reads a level of 0
            self._call(self._listen())

    def _value(self, name: SignalName) -> float | None:
        """A setpoint's field, if it was written and its device has a heartbeat."""
        signal = self._signals.get(name)
        if signal is None or (signal.device, signal.table, signal.address) not in self._written:
            return None
        device = self._devices[signal.device]
        if device.heartbeat is not None:
            beat = self._written.get((signal.device, "holding", device.heartbeat))
            patience = _MISSED_BEATS * device.poll_seconds(self._step)
            if beat is None or time.monotonic() - beat > patience:
                return None
        server, where = self._server(signal)
        words = self._call(server.async_getValues(*where, signal.size))
        return from_registers(words, signal, device) * signal.scale + signal.offset

    def commands(self, now: float) -> dict[str, Command]:
        commands = {}
        for owner in self.commanded:
            names = [n for n in self._signals if n.kind == "setpoint" and n.owner == owner]
            values = {n.node or n.field: v for n in names if (v := self._value(n)) is not None}
            if not values or values.get("valid_until", now) < now:
                continue
            running, mode = values.get("running"), values.get("mode")
            modes = next((self._signals[n].words for n in names if n.field == "mode"), None) or ()
            commands[owner] = Command(
                values.get("power", float("inf") if running else 0.0),
                None if running is None else bool(running),
                modes[int(mode)] if mode is not None and 0 <= mode < len(modes) else None,
                {n.node: values[n.node] for n in names if n.node in values},
            )
        return commands
