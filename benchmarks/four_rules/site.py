"""Everything in one run, and the events that can happen to it."""

import itertools
import json
import math
import random
from collections.abc import Iterator
from typing import NamedTuple

from benchmarks.four_rules.broker import Broker
from benchmarks.four_rules.judge import Judge
from benchmarks.four_rules.plant import ROOT, UNITS, VARIANTS
from benchmarks.four_rules.process import EPOCH, QUICK, Host, Link, Process
from benchmarks.four_rules.scheduler import Scheduler
from benchmarks.four_rules.storage import Directory, Etcd
from hubdispatch.models.times import DAY, format_time
from hubdispatch.runtime.events import NewOverride
from hubdispatch.runtime.messages import Control, Override

_LINKS = ("broker", "device", "etcd", "disk")
_HOSTS = ("a", "b", "a", "b", "a", "b", "shadow")
_FREEZES = (0.3, 1, 2.4, 2.9, 3.3, 5, 9, 35)
_PAUSES = (0, 0, 0, 0.003, 0.02, 0.05, 0.1, 0.2, 0.4, 0.7, 1.5, 3)
_CALM = 14.0  # seconds

# Each of `Site`'s methods that is an event: its weight, and the choices for each argument.
_EVENTS = {
    "set_mode": (
        8,
        [("live", "live", "live", "paused", "paused", "shadow"), (None, None, "a", "b")],
    ),
    "override": (8, [UNITS, (10, 10 * DAY, 10 * DAY, None), (None, None, "a", "b")]),
    "report": (6, [UNITS, (True, True, False), (False, False, True)]),
    "start": (12, [_HOSTS]),
    "stop": (2, [_HOSTS]),
    "kill": (2, [_HOSTS, (None, 0, 1, 2, 3, 5, 8, 13, 21)]),
    "freeze": (3, [_HOSTS, _FREEZES, (None, *range(20))]),
    "reload": (4, [_HOSTS, range(len(VARIANTS))]),
    "restart": (3, [_HOSTS, ("kept", "kept", "lost", "lost", "new")]),
    "cut": (5, [(*_HOSTS, None, None), _LINKS, (True, False)]),
    "slow": (2, [_HOSTS, _LINKS, (0.05, 0.15, 0.4)]),
    "mend": (12, [(*_HOSTS, None, None, None), _LINKS]),
    "solve_slowly": (2, [_HOSTS, (0.01, 0.01, 0.01, 0.5, 1.3, 5)]),
    "restart_broker": (0.5, []),
    "deny_setpoints": (1.5, [(True, False, False)]),
    "step_clock": (2, [(*_HOSTS, None, None), (0, 0, 0, 2, -2, 9, -9, 3600, -3600, 40 * DAY)]),
    "calm": (0.7, []),
}


class Event(NamedTuple):
    kind: str
    arguments: tuple[object, ...]
    pause: float  # after it

    def __str__(self) -> str:
        return f"{self.kind}({', '.join(map(repr, self.arguments))}), and {self.pause:g} s"


def draw_events(seed: int) -> Iterator[Event]:
    """Each seed leaves out some kinds, so that the others reach deeper, and every third host b."""
    draw = random.Random(seed)
    kinds = [k for k in _EVENTS if k in ("start", "mend", "calm") or draw.random() < 0.7]
    weights = [_EVENTS[kind][0] for kind in kinds]
    while True:
        (kind,) = draw.choices(kinds, weights)
        arguments = map(draw.choice, _EVENTS[kind][1])
        if seed % 3 == 0:
            arguments = ("a" if each == "b" else each for each in arguments)
        yield Event(kind, tuple(arguments), _CALM if kind == "calm" else draw.choice(_PAUSES))


class Site:
    """Odd seeds have etcd. One in five has no state directories."""

    def __init__(self, seed: int, scheduler: Scheduler) -> None:
        self.scheduler, self.broker = scheduler, Broker()
        self.etcd = Etcd() if seed % 2 else None
        self.hosts = {name: Host(self, name, has_directory=seed % 5 != 0) for name in _HOSTS}
        self.judge, self._numbers = Judge(self), itertools.count(1)

    def monotonic(self) -> float:
        return self.scheduler.now

    def apply(self, event: Event) -> None:
        getattr(self, event.kind)(*event.arguments)
        self.scheduler.advance(event.pause)

    def _named(self, host: str | None) -> list[Host]:
        return [self.hosts[host]] if host else list(self.hosts.values())

    def set_mode(self, mode: str, over_http_to: str | None) -> None:
        order = Control(mode=mode, id=str(next(self._numbers)))
        self._give("mode", mode, order, over_http_to)

    def override(self, unit: str, seconds: int | None, over_http_to: str | None) -> None:
        """Without `seconds`, it clears. Each has a power of its own."""
        number = next(self._numbers)
        held = {"power": 100 + number, "duration": f"{seconds}s"} if seconds else {"clear": True}
        self._give(unit, held.get("power"), Override(id=str(number), **held), over_http_to)

    def _give(
        self, subject: str, value: object, order: Control | Override, host: str | None
    ) -> None:
        given = self.judge.orders.note(subject, value, order, over_http=bool(host))
        if host is None:
            topic = "control" if subject == "mode" else f"override/{subject}"
            payload = order.model_dump_json(exclude_unset=True, exclude={"duration"})
            if seconds := getattr(order, "duration", None):
                payload = json.dumps(json.loads(payload) | {"duration": f"{seconds}s"})
            self.broker.route(ROOT + topic, payload.encode())
        elif process := self.hosts[host].process:
            event = order if subject == "mode" else NewOverride(subject, order)
            process.events.submit(event).add_done_callback(
                lambda answer: self.judge.orders.note_answer(process, given, *answer.result()[:1])
            )

    def report(self, unit: str, available: bool, retain: bool) -> None:
        time = format_time(EPOCH + int(self.scheduler.now))
        payload = json.dumps({"time": time, "available": available}).encode()
        tag = self.judge.note_report(unit, available)
        self.broker.route(f"{ROOT}telemetry/{unit}", payload, retain, tag)

    def start(self, name: str) -> None:
        if (host := self.hosts[name]).process is None:
            host.process = Process(host, f"{name}{next(self._numbers)}")
            self.judge.note_start(host.process)

    def stop(self, host: str) -> None:
        if process := self.hosts[host].process:
            process.stop()

    def kill(self, host: str, after_calls: int | None) -> None:
        if process := self.hosts[host].process:
            self._befall(process, lambda: process.kill(at_once=True), after_calls)

    def freeze(self, host: str, seconds: float, after_calls: int | None) -> None:
        if process := self.hosts[host].process:
            self._befall(process, lambda: process.freeze(seconds), after_calls)

    def _befall(self, process: Process, mishap, after_calls: int | None) -> None:
        if after_calls is None:
            mishap()
        else:
            process.mishap = after_calls, mishap

    def reload(self, name: str, variant: int) -> None:
        host = self.hosts[name]
        host.variant = VARIANTS[variant]
        if host.process:
            host.process.reload()

    def restart(self, name: str, state: str) -> None:
        """After a kill. With a new directory, it is a first start."""
        host = self.hosts[name]
        self.kill(name, None)
        if host.directory and state == "new":
            host.directory = Directory()
        elif host.directory and state == "lost" and host.directory.is_used:
            host.directory.parts, host.directory.is_lost = {}, True
        self.start(name)

    def cut(self, host: str | None, kind: str, silently: bool) -> None:
        for each in self._named(host):
            link: Link = getattr(each, kind)
            if link.is_up:
                link.is_up, link.is_silent, link.breaks = False, silently, link.breaks + 1
                link.broke_at, link.well_since = self.scheduler.now, math.inf

    def slow(self, host: str, kind: str, latency: float) -> None:
        link: Link = getattr(self.hosts[host], kind)
        link.latency, link.well_since = latency, math.inf

    def mend(self, host: str | None, kind: str) -> None:
        for each in self._named(host):
            link: Link = getattr(each, kind)
            if link.well_since == math.inf:
                link.is_up, link.latency, link.well_since = True, QUICK, self.scheduler.now

    def solve_slowly(self, host: str, seconds: float) -> None:
        self.hosts[host].solving = seconds

    def restart_broker(self) -> None:
        """It forgets what was retained."""
        self.cut(None, "broker", False)
        self.broker.retained.clear()
        self.mend(None, "broker")

    def deny_setpoints(self, denies: bool) -> None:
        if denies != self.broker.denies:
            self.broker.denies = denies
            self.judge.allowed_since = math.inf if denies else self.scheduler.now

    def step_clock(self, host: str | None, offset: float) -> None:
        for each in self._named(host):
            if offset != each.offset:
                self.judge.orders.note_time()
                each.offset, each.stepped_at = offset, self.scheduler.now
                self.judge.orders.note_time()

    def calm(self) -> None:
        """All links come back. The pause after it leaves time for whatever is owed."""
        self.deny_setpoints(False)
        for kind in _LINKS:
            self.mend(None, kind)
        for name in self.hosts:
            self.solve_slowly(name, 0.01)
