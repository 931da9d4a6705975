"""Builds the simulated plant of `simulate` and `demo`."""

import time
from collections.abc import Sequence

from hubdispatch.adapters.field.mqtt.address import BrokerAddress
from hubdispatch.adapters.field.mqtt.client import Connection
from hubdispatch.adapters.field.served_devices import ServedDevices
from hubdispatch.adapters.field.simulated_equipment import SimulatedEquipment
from hubdispatch.adapters.field.wiring import PROTOCOLS, Wiring
from hubdispatch.adapters.plant_file.loader import PlantFile
from hubdispatch.controller.outlook import take_snapshot
from hubdispatch.errors import InputError
from hubdispatch.models.plant import Plant
from hubdispatch.models.times import format_time
from hubdispatch.runtime.messages import topic_root
from hubdispatch.simulator.dynamics.mismatch import mismatch_for
from hubdispatch.simulator.dynamics.plant import DynamicPlant
from hubdispatch.simulator.faults import Fault
from hubdispatch.simulator.sub_steps import SubStepPlant


def build_simulation(
    file: PlantFile,
    broker: BrokerAddress,
    faults: Sequence[Fault] = (),
    *,
    devices: bool = False,
    simulated: SubStepPlant | None = None,
) -> SimulatedEquipment:
    """With `devices`, it also serves the plant file's devices.

    Without `simulated`, it plays the plant file's own model.
    """
    if simulated is None and (ideal := mismatch_for(file.plant, None)):
        simulated = DynamicPlant(file.plant, ideal)
    served = _served_devices(file) if devices else None
    topics = ["setpoint/+", "forecast/+", "plan"] + ["shifts"] * bool(file.networks)
    connection = Connection(broker, topic_root(file.plant), topics)
    return SimulatedEquipment(file, connection, faults, served, simulated)


def _served_devices(file: PlantFile) -> ServedDevices:
    wiring, servers = Wiring(file.sections), []
    wiring.check(file)
    wiring.require_libraries()
    for section, protocol in PROTOCOLS.items():
        setups = [wiring.device_setup(name, file) for name in file.sections.get(section) or ()]
        if setups and protocol.open_server:
            servers.append(protocol.open_server(setups))
    if not servers:
        sections = "` or `".join(key for key, each in PROTOCOLS.items() if each.open_server)
        raise InputError(f"--devices: the plant file has no device; add one under `{sections}`")
    return ServedDevices(wiring, file.plant, servers)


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
