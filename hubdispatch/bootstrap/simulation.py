"""Builds the simulated plant of `simulate` and `demo`."""

import time
from collections.abc import Sequence

from hubdispatch.adapters.field.modbus.protocol import MODBUS
from hubdispatch.adapters.field.mqtt.address import BrokerAddress
from hubdispatch.adapters.field.mqtt.client import Connection
from hubdispatch.adapters.field.simulated_equipment import SimulatedEquipment
from hubdispatch.adapters.field.wiring import Wiring
from hubdispatch.adapters.plant_file.loader import PlantFile
from hubdispatch.controller.outlook import take_snapshot
from hubdispatch.errors import InputError
from hubdispatch.models.plant import Plant
from hubdispatch.models.times import format_time
from hubdispatch.runtime.messages import topic_root
from hubdispatch.simulator.dynamics.mismatch import Mismatch
from hubdispatch.simulator.faults import Fault


def build_simulation(
    file: PlantFile,
    broker: BrokerAddress,
    faults: Sequence[Fault] = (),
    *,
    modbus: bool = False,
    mismatch: Mismatch | None = None,
) -> SimulatedEquipment:
    """With `modbus`, it also serves the plant file's Modbus devices."""
    server = None
    if modbus:
        MODBUS.require()
        from hubdispatch.adapters.field.modbus.server import ModbusPlant

        wiring, names = Wiring(file.sections), file.sections.get("modbus", ())
        wiring.check(file.plant, file.path)
        server = ModbusPlant([wiring.device_setup(name, file.plant.step) for name in names])
    topics = ["setpoint/+", "forecast/+", "plan"] + ["shifts"] * bool(file.networks)
    connection = Connection(broker, topic_root(file.plant), topics)
    return SimulatedEquipment(file, connection, faults, server, mismatch)


def simulated_span(
    plant: Plant, real_time: bool, start: int | None, end: int | None
) -> tuple[int, int | None]:
    """Where it is not given, a simulated span is that of the plant's data."""
    used = [] if real_time else [plant.series[name] for name in plant.series_in_use]
    stored = [series for series in used if not series.is_empty]
    if start is None:
        now = int(time.time()) // plant.step * plant.step
        start = max((series.start for series in stored), default=now)
    if stored and len(stored) == len(used):  # nothing is due to arrive, so say it now
        take_snapshot(plant, start, {}, steps=1)
        end = min(series.end for series in stored) if end is None else end
    if end is not None and end <= start:
        raise InputError(f"--to: the run starts at {format_time(start)}; choose a later end")
    return start, end
