"""The simulated plant's side of the plant file's Modbus devices, on loopback."""

import asyncio
import logging
import math
import threading
import time
from collections.abc import Coroutine, Mapping, Sequence
from contextlib import suppress
from typing import Any, TypeVar

from pymodbus.server import ModbusTcpServer
from pymodbus.simulator import DataType, SimData, SimDevice

from hubdispatch.adapters.field.modbus.keys import ModbusDevice, RegisterSignal
from hubdispatch.adapters.field.modbus.registers import from_registers, to_registers
from hubdispatch.adapters.field.signals import DeviceSetup, Raw
from hubdispatch.errors import InputError
from hubdispatch.runtime.plant_setup import SignalName

_LOOPBACK = ("127.0.0.1", "localhost", "::1")
_FUNCTIONS = {"coil": 1, "discrete": 2, "holding": 3, "input": 4}
_WRITES = {5: "coil", 15: "coil", 6: "holding", 16: "holding"}
_MISSED_BEATS = 4
_Result = TypeVar("_Result")


class ModbusServer:
    """A `PointServer`."""

    def __init__(self, setups: Sequence[DeviceSetup[ModbusDevice, RegisterSignal]]) -> None:
        logging.getLogger("pymodbus").setLevel(logging.CRITICAL)
        self._devices, self._step = {each.name: each.device for each in setups}, setups[0].step
        for each in setups:
            if each.device.host not in _LOOPBACK:
                raise InputError(
                    f"{each.locate(None)}: {each.name} is at {each.device.host}, and the simulator "
                    "serves only loopback; write `host: 127.0.0.1` in a copy of the plant file"
                )
        self._signals = {
            n: s for each in setups for n, s in {**each.inputs, **each.outputs}.items()
        }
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

    def put(self, values: Mapping[SignalName, Raw]) -> None:
        fresh = not self._servers
        if fresh:
            self._call(self._build())
        for name in values.keys() & self._signals.keys():
            signal, raw = self._signals[name], float(values[name])
            if signal.bit is not None and not signal.type.startswith("u"):
                raw -= 2 * (int(raw) & 1 << 16 * signal.size - 1)  # the highest bit is the sign
            with suppress(ValueError):  # a register that cannot hold it keeps its last value
                words = to_registers(raw, signal, self._devices[signal.device])
                server, where = self._server(signal)
                self._call(server.async_setValues(*where, words))
        if fresh:  # only now, so that nobody reads a level of 0
            self._call(self._listen())

    def written(self) -> dict[SignalName, Raw]:
        values: dict[SignalName, Raw] = {}
        for name, signal in self._signals.items():
            is_written = (signal.device, signal.table, signal.address) in self._written
            if name.is_output and is_written and self._has_heartbeat(signal.device):
                server, where = self._server(signal)
                words = self._call(server.async_getValues(*where, signal.size))
                with suppress(ValueError):
                    values[name] = from_registers(words, signal, self._devices[signal.device])
        return values

    def _has_heartbeat(self, name: str) -> bool:
        device = self._devices[name]
        if device.heartbeat is None:
            return True
        beat = self._written.get((name, "holding", device.heartbeat), -math.inf)
        return time.monotonic() - beat <= _MISSED_BEATS * device.poll_seconds(self._step)

    def close(self) -> None:
        for server in self._servers.values():
            self._call(server.shutdown())  # type: ignore[no-untyped-call]
        self._loop.call_soon_threadsafe(self._loop.stop)
