"""A daemon without sockets or processes, on a clock that the test sets."""

import json
import time
from functools import partial

from hubdispatch.adapters.field.links import FieldLinks
from hubdispatch.adapters.field.mqtt.inbox import Inbox, Message
from hubdispatch.adapters.host.clock import WallClock
from hubdispatch.adapters.host.jobs import BackgroundJobs
from hubdispatch.adapters.plant_file.loader import load_plant_file
from hubdispatch.adapters.state.entries import RecordedPlant
from hubdispatch.controller.cycle import Controller
from hubdispatch.controller.planner import Planner
from hubdispatch.models.solvers.options import Options
from hubdispatch.models.times import parse_time
from hubdispatch.runtime.daemon import Daemon
from hubdispatch.runtime.dispatcher import Dispatcher
from hubdispatch.runtime.event_queue import EventQueue, Reload
from hubdispatch.runtime.lockstep_clock import LockstepClock
from hubdispatch.runtime.persistence import StatePersistence
from hubdispatch.runtime.plant_setup import ControlSettings
from hubdispatch.runtime.ports import Solver


def at(clock, day=12):
    return f"2026-01-{day}T{clock}Z"


class Batch:
    """Messages that the broker passes on at once, or never."""

    def __init__(self, bench, messages):
        self.is_taken = all(bench.publish(*each) for each in messages.items())
        self._receipts = dict.fromkeys(messages, "confirmed" if self.is_taken else "failed")

    def receipts(self):
        return self._receipts

    def wait(self, _seconds):
        pass


class SoleAuthority:
    """That of a daemon which has no rival."""

    tenure, session, sequence, is_standby, lease, heard = 1, 1, 0, False, None, ()
    commander, standbys, needs_broker = None, (), True
    monotonic = staticmethod(time.monotonic)

    def may_send(self):
        return True

    def alarms(self):
        return ()

    def open(self, *_):
        pass

    describe = open


class Bench:
    """A daemon on quarter-hours, and the connections and the clock that it sees."""

    root = ""
    new_bids = None  # makes a `BidService` for a `StatePersistence`
    is_up = property(lambda self: self.ready)

    def __init__(self, path, lockstep=False, store=None, forecast=True, builtin=False):
        text = path.read_text().replace("step: 2s", "step: 15min").replace("10s", "1h")
        path.write_text(text)
        self._path, self._lockstep, self._builtin = path, lockstep, builtin
        self._load()
        self.anew(store, forecast)

    def _load(self):
        self._plant_file = load_plant_file(self._path)
        self.plant = self._plant_file.plant
        self.planner = Planner(self.plant, Options())

    def _dispatcher(self):
        settings, jobs = ControlSettings(builtin=self._builtin), BackgroundJobs()
        controller = partial(Controller, self.plant, self.planner)
        self.dispatcher = Dispatcher(self._plant_file, controller, self._clock, settings, jobs)
        return self.dispatcher

    def anew(self, store=None, forecast=True):
        """Starts again with another daemon, on the model that is already compiled."""
        self.ready, self.connections, self.planner.carried = True, 1, None
        self.inbox, self.sent, self.records, self.readings = Inbox(), [], [], [0]
        self._clock = LockstepClock() if self._lockstep else WallClock(self.clock)
        self.store, authority, events = store, SoleAuthority(), EventQueue()
        recorded = store and RecordedPlant.of(self._path, Options(), "0.1.0")
        persistence = StatePersistence(store, recorded, authority)
        persistence.restore(self._dispatcher())
        links = FieldLinks(
            self, self, events, authority.may_send, self._clock.now, mapped=not self._lockstep
        )
        publisher = Publisher(self)
        bids = self.new_bids and self.new_bids(persistence)
        self.daemon = Daemon(
            self.dispatcher, events, links, publisher, authority, persistence, bids=bids, patience=0
        )
        self.daemon.observers.append(lambda record, _: self.records.append(record))
        self.daemon.open()
        if forecast:
            self.post("forecast/demand", start=at("11:52:00"), step="1d", values=[0.05])
        return self

    def reload(self, old, new):
        """Changes the plant file. The next turn takes it in."""
        text = self._path.read_text()
        assert old in text
        self._path.write_text(text.replace(old, new))
        self._load()
        self.daemon.events.submit(Reload(self._dispatcher(), Solver(), None))

    def clock(self):
        return self.readings.pop(0) if len(self.readings) > 1 else self.readings[0]

    def receive(self, _timeout):
        return self.inbox.take()

    def publish(self, topic, payload):
        if self.ready:
            self.sent.append((topic, json.loads(payload)))
        return self.ready

    def batch(self, messages, _is_valid):
        return Batch(self, messages)

    def expect(self, *topics):
        pass

    hear_also = expect

    def post(self, topic, retained=False, **payload):
        self.inbox.put(Message(topic, json.dumps(payload).encode(), retained))

    def turn(self, *readings, day=12):
        """What is published while the clock gives these readings, the last of them for good."""
        return self._turn([parse_time(at(r[:8], day)) + float(r[8:] or 0) for r in readings])

    def turn_at(self, stamp):
        return self._turn([parse_time(stamp)])

    def _turn(self, readings):
        self.readings, self.sent = readings, []
        self.daemon.turn(0)
        return dict(self.sent)

    def state(self, name):
        return self.records[-1].snapshot.states[name]

    def alarms(self):
        return "\n".join(self.daemon.view.status.alarms)


class Publisher:
    def __init__(self, bench):
        self._bench = bench

    ready = property(lambda self: self._bench.ready)
    connections = property(lambda self: self._bench.connections)

    def publish(self, topic, payload, retain=False):
        return self._bench.publish(topic, payload)

    def publish_plan(self, payload, _seconds):
        self._bench.publish("plan", payload)

    def alarms(self):
        return []

    def open(self):
        pass
