"""A broker, and a daemon's two connections to it."""

from collections import deque
from collections.abc import Callable, Collection, Iterator, Mapping
from typing import TYPE_CHECKING

from benchmarks.four_rules.plant import ROOT
from benchmarks.four_rules.scheduler import Awaited
from hubdispatch.adapters.field.mqtt.batch import Batch, Batches
from hubdispatch.adapters.field.mqtt.client import SETTLING, STALL
from hubdispatch.adapters.field.mqtt.inbox import Inbox, Message
from hubdispatch.controller.alarms import Alarm

if TYPE_CHECKING:
    from benchmarks.four_rules.process import Process

CLAIMS = ROOT + "commander"
_POLL = 0.1  # seconds between two looks at a connection


class Broker:
    def __init__(self) -> None:
        self.denies = False  # its ACL drops setpoints in silence
        self.retained: dict[str, tuple[bytes, object]] = {}
        self.subscribers: list[Subscriber] = []

    def route(self, topic: str, payload: bytes, retain: bool = False, tag: object = None) -> None:
        """The judge's `tag` travels with the message."""
        if retain:
            self.retained[topic] = payload, tag
        for subscriber in self.subscribers:
            subscriber.deliver(topic, payload, False, tag)


class _Connection:
    """What it carries keeps its order. A link that is lost drops all, until that is noticed."""

    def __init__(self, process: "Process") -> None:
        self._process, self._site = process, process.site
        self._scheduler, self._link = process.site.scheduler, process.host.broker
        self.connections, self.up_since = 0, None
        self._breaks = self._link.breaks  # of the link, when this connection was made
        self._last_arrival = {"out": 0.0, "in": 0.0}
        self._socket: deque[Callable[[], None]] = deque()
        self._probes: list[Awaited] = []

    @property
    def is_up(self) -> bool:
        return self.up_since is not None

    @property
    def carries(self) -> bool:
        return self.is_up and self._breaks == self._link.breaks

    def _send(self, way: str, call: Callable[[], None]) -> None:
        scheduler, number = self._scheduler, self.connections
        arrival = max(scheduler.now + self._link.latency, self._last_arrival[way] + 1e-6)
        self._last_arrival[way] = arrival

        def arrive() -> None:
            if self._breaks != self._link.breaks:
                return
            if way == "out":
                call()
            elif self.is_up and number == self.connections:
                self._socket.append(call)
                scheduler.after(0, self._read, self._process)

        if self.carries:
            scheduler.after(arrival - scheduler.now, arrive)

    def _read(self) -> None:
        while self._socket:
            self._socket.popleft()()

    def waking_probe(self) -> Awaited:
        probe = Awaited(self._scheduler)
        if not self.is_up:
            probe.set_result(None)
            return probe

        def answer() -> None:
            self._probes.remove(probe)
            probe.set_result(self._scheduler.now)
            self._process.events.wake()

        self._probes.append(probe)
        self._send("out", lambda: self._send("in", answer) if probe in self._probes else None)
        return probe

    def _watch(self, is_wanted: Callable[[], bool], may_connect: Callable[[], bool]) -> None:
        link = self._link
        is_lost = not self.carries and self._scheduler.now >= link.broke_at + STALL * link.is_silent
        if self.is_up and (is_lost or not is_wanted()):
            self._drop()
        elif not self.is_up and link.is_up and is_wanted() and may_connect():
            self.connections, self.up_since = self.connections + 1, self._scheduler.now
            self._breaks = link.breaks
            self._on_up()
            self._process.events.wake()
        self._scheduler.after(_POLL, lambda: self._watch(is_wanted, may_connect), self._process)

    def _on_up(self) -> None:
        pass

    def _drop(self) -> None:
        self.up_since, probes, self._probes = None, self._probes, []
        self._socket.clear()
        for probe in probes:
            probe.set_result(None)
        self._process.events.wake()


class Subscriber(_Connection):
    """The `ClaimChannel`, and the source of the inputs."""

    has_inputs = True

    def __init__(self, process: "Process") -> None:
        super().__init__(process)
        self._inbox, self._claims, self._closed = Inbox(), deque(maxlen=100), False

    @property
    def session(self) -> int:
        is_settled = self.is_up and self._scheduler.now - self.up_since >= SETTLING
        return self.connections if is_settled else 0

    def open(self, wake: Callable[[], None]) -> None:
        self._wake = wake
        self._site.broker.subscribers.append(self)
        self._watch(lambda: not self._closed, lambda: True)

    def _on_up(self) -> None:
        for topic, (payload, tag) in self._site.broker.retained.items():
            self.deliver(topic, payload, True, tag)

    def deliver(self, topic: str, payload: bytes, retained: bool, tag: object) -> None:
        def take() -> None:
            if topic == CLAIMS:
                self._claims.append((payload, retained, tag))
                self._wake()
            else:
                self._site.judge.note_heard(self._process, tag, retained)
                self._inbox.put(Message(topic.removeprefix(ROOT), payload, retained))
                self._process.events.wake()

        self._send("in", take)

    def announce(self, payload: str, *, retain: bool) -> None:
        tag = self._site.judge.note_claim(self._process)
        self._send("out", lambda: self._site.broker.route(CLAIMS, payload.encode(), retain, tag))
        self._process.pass_port()

    def claims(self) -> Iterator[tuple[bytes, bool]]:
        for _ in range(len(self._claims)):
            payload, retained, tag = self._claims.popleft()
            self._site.judge.note_heard(self._process, tag, retained)
            yield payload, retained

    def expect(self, *_topics: object) -> None:
        pass

    def receive(self, _timeout: float) -> Iterator[Message]:
        self._process.pass_port()
        return self._inbox.take()

    def close(self) -> None:
        self._closed = True


class Publisher(_Connection):
    root = ROOT

    def __init__(self, process: "Process") -> None:
        super().__init__(process)
        self._batches = Batches(self)
        self._closed = False

    @property
    def ready(self) -> bool:
        return self.is_up

    def open(self) -> None:
        authority = self._process.authority
        self._watch(lambda: not self._closed and authority.may_speak(), authority.may_send)

    def publish(self, topic: str, payload: str, *, retain: bool = False) -> bool:
        return self.publish_foreign(ROOT + topic, payload)

    def publish_foreign(self, topic: str, payload: str) -> bool:
        process, judge = self._process, self._site.judge
        if self._closed or not (self.is_up and process.authority.may_send()):
            return False
        on_arrival = judge.note_message(process, topic, payload)
        is_output = topic.startswith((ROOT + "setpoint/", "plc/"))

        def hear() -> None:
            if self._batches.hear(topic, payload.encode()):
                process.events.wake()

        def arrive() -> None:
            if not (is_output and self._site.broker.denies):
                on_arrival()
                if is_output and (topic.startswith(ROOT) or topic in self._foreign):
                    self._send("in", hear)

        self._send("out", arrive)
        process.pass_port()
        return True

    def publish_plan(self, payload: str, seconds: float) -> None:
        if self.publish("plan", payload):
            self._scheduler.sleep(min(seconds, 2 * self._link.latency))

    def batch(self, messages: Mapping[str, str], is_valid: Callable[[], bool] | None) -> Batch:
        return self._batches.add(messages, is_valid)

    def hear_also(self, topics: Collection[str]) -> None:
        self._foreign = topics

    def alarms(self) -> list[Alarm]:
        is_lost = not self._process.subscriber.is_up
        return [Alarm("broker_lost", "the broker cannot be reached")] * is_lost

    def close(self) -> None:
        self._closed = True
