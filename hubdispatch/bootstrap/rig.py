"""Builds the simulated plant of `simulate` and `demo`."""

from collections.abc import Sequence

from hubdispatch.adapters.field.modbus.protocol import MODBUS
from hubdispatch.adapters.field.mqtt.address import BrokerAddress
from hubdispatch.adapters.field.mqtt.client import Connection
from hubdispatch.adapters.field.rig import Rig
from hubdispatch.adapters.field.wiring import Wiring
from hubdispatch.adapters.plant_file.loader import PlantFile
from hubdispatch.runtime.messages import topic_root
from hubdispatch.simulator.faults import Fault


def build_rig(
    file: PlantFile, broker: BrokerAddress, faults: Sequence[Fault] = (), *, modbus: bool = False
) -> Rig:
    """With `modbus`, it also serves the plant file's Modbus devices."""
    server = None
    if modbus:
        MODBUS.require()
        from hubdispatch.adapters.field.modbus.server import ModbusPlant

        wiring, names = Wiring(file.sections), file.sections.get("modbus", ())
        wiring.check(file.plant, file.path)
        server = ModbusPlant([wiring.device_setup(name, file.plant.step) for name in names])
    topics = ["setpoint/+", "forecast/+", "plan"] + ["shifts"] * bool(file.networks)
    return Rig(file, Connection(broker, topic_root(file.plant), topics), faults, server)
