"""A daemon without sockets or processes, on a clock that the test sets."""

import json

from hubdispatch.adapters.field.links import FieldLinks
from hubdispatch.adapters.field.mqtt.inbox import Inbox, Message
from hubdispatch.adapters.host.clock import WallClock
from hubdispatch.adapters.host.jobs import BackgroundJobs
from hubdispatch.adapters.plant_file.loader import load_plant_file
from hubdispatch.controller.cycle import Controller
from hubdispatch.controller.planner import Planner
from hubdispatch.models.solvers.options import Options
from hubdispatch.models.times import parse_time
from hubdispatch.runtime.daemon import Daemon
from hubdispatch.runtime.dispatcher import Dispatcher
from hubdispatch.runtime.event_queue import EventQueue
from hubdispatch.runtime.lockstep_clock import LockstepClock
from hubdispatch.runtime.plant_setup import ControlSettings


def at(clock, day=12):
    return f"2026-01-{day}T{clock}Z"


class Bench:
    """A daemon on quarter-hours, and the connection and clock that it sees."""

    refused, trouble = (), None

    def __init__(self, path, lockstep=False, persistence=None, forecast=True, builtin=False):
        text = path.read_text().replace("step: 2s", "step: 15min").replace("10s", "1h")
        path.write_text(text)
        self._plant_file, self._lockstep = load_plant_file(path), lockstep
        self._builtin = builtin
        self.plant = self._plant_file.plant
        self.planner = Planner(self.plant, Options())
        self.anew(persistence, forecast)

    def anew(self, persistence=None, forecast=True):
        """Starts again with another daemon, on the model that is already compiled."""
        self.ready, self.connections, self.planner.carried = True, 1, None
        self.inbox, self.sent, self.records, self.readings = Inbox(), [], [], [0]
        self.dispatcher = Dispatcher(
            self._plant_file,
            lambda: Controller(self.plant, self.planner),
            LockstepClock() if self._lockstep else WallClock(self.clock),
            ControlSettings(builtin=self._builtin),
            BackgroundJobs(),
        )
        if persistence:
            persistence.restore(self.dispatcher)
        events = EventQueue()
        links = FieldLinks(self, events, mapped=not self._lockstep)
        self.daemon = Daemon(self.dispatcher, events, links, self, persistence=persistence)
        self.daemon.observers.append(lambda record, _: self.records.append(record))
        self.daemon.open()
        if forecast:
            self.post("forecast/demand", start=at("11:52:00"), step="1d", values=[0.05])
        return self

    def clock(self):
        return self.readings.pop(0) if len(self.readings) > 1 else self.readings[0]

    def receive(self, _timeout):
        return self.inbox.take()

    def publish(self, topic, payload, retain=False):
        if self.ready:
            self.sent.append((topic, json.loads(payload)))
        return self.ready

    publish_foreign = publish

    def expect(self, *topics):
        pass

    open = expect

    def post(self, topic, retained=False, **payload):
        self.inbox.put(Message(topic, json.dumps(payload).encode(), retained))

    def turn(self, *readings, day=12):
        """What is published while the clock gives these readings, the last of them for good."""
        self.readings = [parse_time(at(r[:8], day)) + float(r[8:] or 0) for r in readings]
        self.sent = []
        self.daemon.turn(0)
        return dict(self.sent)

    def state(self, name):
        return self.records[-1].snapshot.states[name]

    def alarms(self):
        return "\n".join(self.daemon.view.status.alarms)
