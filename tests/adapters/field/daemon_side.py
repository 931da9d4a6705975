"""The daemon's real `Field` for a plant file, and what a daemon would do with it."""

import time
from types import SimpleNamespace

from hubdispatch.adapters.field.links import FieldLinks
from hubdispatch.adapters.field.mqtt.address import BrokerAddress
from hubdispatch.adapters.field.mqtt.publisher import MqttPublisher
from hubdispatch.adapters.field.mqtt.subscriber import Subscriber
from hubdispatch.adapters.field.wiring import PROTOCOLS
from hubdispatch.bootstrap.plant_check import checked_plant_file
from hubdispatch.controller.outlook import take_snapshot
from hubdispatch.runtime.event_queue import EventQueue
from hubdispatch.runtime.events import Sample, Samples, SetAlarm
from hubdispatch.runtime.messages import Setpoint
from tests.waiting import wait_for

PLANT = """version: 1
name: test
step: 1s
horizon: 10s
nodes: {heat: {}, gas: {}}
components:
  house: {type: load, node: heat, demand: 50}
  gas: {type: grid, node: gas, buy_price: 0.1}
  boiler: {type: converter, inputs: {gas: [10, 100]}, outputs: {heat: [9, 90]}}
  heater: {type: converter, inputs: {gas: [0, 200]}, outputs: {heat: [0, 100]}}
  tank: {type: storage, node: heat, capacity: 100}
"""


class DaemonSide:
    """Without a broker's `port` it serves only the one device. `timing` overrules that device's
    keys, since a plant file has whole seconds only."""

    def __init__(self, path, sections, port=None, **timing):
        path.write_text(PLANT + sections)
        self.path, file = path, checked_plant_file(path)
        for devices in filter(None, map(file.sections.get, PROTOCOLS)):
            keys = {"poll": 0.05, "timeout": 20} | timing
            devices["plc"] = devices["plc"].model_copy(update=keys)
        self.allowed, self._events, self._heard = True, EventQueue(), []
        rights = {"may_send": lambda: self.allowed, "may_speak": lambda: True}
        authority = SimpleNamespace(**rights, is_heard=False, has_given_way=False)
        broker, wake = BrokerAddress("127.0.0.1", port or 0), self._events.wake
        subscriber = Subscriber(broker, "hubdispatch/test/", wake)
        publisher = MqttPublisher(broker, subscriber, authority, wake, shadow=False)
        field = FieldLinks(
            subscriber, publisher, self._events, authority.may_send, time.time, mapped=True
        )
        field.outlook = take_snapshot(file.plant, 0, {}, steps=1)
        self.field, self.file = field, file
        self.link = field.connect(file, ())[0][0]
        self._connections = [subscriber, publisher] if port else []
        for connection in self._connections:
            connection.open()
        self.await_broker()

    def await_broker(self):
        wait_for(lambda: all(connection.ready for connection in self._connections))

    def close(self):
        self.link.close()
        for connection in self._connections:
            connection.close()

    def send(self, lasting=600, **commands):
        """A command is a power, or a setpoint's fields."""
        now = int(time.time())
        keys = {"time": now, "valid_until": now + lasting, "sequence": 1, "source": "plan"}
        self.setpoints = {
            name: Setpoint(**(each if isinstance(each, dict) else {"power": each}), **keys)
            for name, each in commands.items()
        }
        return self.receipts()

    def receipts(self):
        return self.link.send(self.setpoints)

    def expect(self, **receipts):
        wait_for(lambda: self.receipts() == receipts)

    def is_confirmed(self, **commands):
        """Sends them once, as a cycle does, and waits for the outcome."""
        self.send(**commands)
        wait_for(lambda: {"pending", "queued"}.isdisjoint(self.receipts().values()))
        return self.receipts() == dict.fromkeys(commands, "confirmed")

    def confirm(self, **commands):
        self.send(**commands)
        self.expect(**dict.fromkeys(commands, "confirmed"))

    def _taken(self):
        self._heard += [event for event, _ in self._events.take(0, 1000)]
        return self._heard

    def samples(self, name):
        each = (getattr(event, "samples", [event]) for event in self._taken())
        return [s for some in each for s in some if isinstance(s, Sample) and str(s.name) == name]

    def values(self, name):
        return [sample.value for sample in self.samples(name)]

    def alarms(self):
        """The sentences of those that stand, and of each source's last problems."""
        standing = {}
        for event in self._taken():
            if isinstance(event, SetAlarm):
                standing[event.code, event.source] = event.text and f"{event.source} {event.text}"
            elif isinstance(event, Samples):
                standing[event.source] = "; ".join(event.problems)
        return list(filter(None, standing.values()))

    def alarm(self, *words):
        return wait_for(
            lambda: next((a for a in self.alarms() if all(w in a for w in words)), None)
        )

    def place_of(self, text):
        """Where a text first stands in the plant file, like `plant.yaml:12`."""
        before = self.path.read_text().partition(text)[0]
        return f"{self.path.name}:{len(before.split(chr(10)))}"
