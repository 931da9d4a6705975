"""The daemon's `Field`: a link to each of the plant file's devices, and one over MQTT."""

from collections.abc import Sequence

from hubdispatch.adapters.field.mqtt.client import Connection
from hubdispatch.adapters.field.mqtt.link import MqttLink
from hubdispatch.adapters.field.wiring import Wiring
from hubdispatch.runtime.event_queue import EventQueue
from hubdispatch.runtime.plant_setup import PlantSetup
from hubdispatch.runtime.ports import FieldLink


class FieldLinks:
    """Without `mapped`, it leaves out `signals` and all devices, as a simulation needs."""

    def __init__(self, connection: Connection, events: EventQueue, *, mapped: bool) -> None:
        self._connection, self._events, self._mapped = connection, events, mapped
        self._wiring = Wiring({})
        self._devices: list[FieldLink] = []
        self.needs_broker = True
        events.sources.append(lambda: self._mqtt.receive())

    def connect(self, setup: PlantSetup) -> Sequence[FieldLink]:
        old, wiring = self._wiring, Wiring(setup.sections if self._mapped else {})
        self._mqtt = MqttLink(self._connection, setup, wiring.signals)
        if (wiring.signals, wiring.devices) != (old.signals, old.devices):
            for link in self._devices:
                link.close()
            self._wiring, self.needs_broker = wiring, not wiring.devices
            self._devices = wiring.open_links(setup.plant.step, self._events.submit)
        return [*self._devices, self._mqtt]
