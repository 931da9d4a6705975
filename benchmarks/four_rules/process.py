"""A host with its links, and one run of a daemon on it."""

import math
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from typing import TYPE_CHECKING

from benchmarks.four_rules.broker import Publisher, Subscriber
from benchmarks.four_rules.device import DeviceLink
from benchmarks.four_rules.plant import STEP, Variant, decide, plant_file
from benchmarks.four_rules.scheduler import Owner
from benchmarks.four_rules.storage import Directory, Lease, Store
from hubdispatch.adapters.field.links import FieldLinks
from hubdispatch.adapters.host.clock import WallClock
from hubdispatch.controller.cycle import Decision
from hubdispatch.models.snapshot import Snapshot
from hubdispatch.runtime.authority import Authority
from hubdispatch.runtime.daemon import Daemon
from hubdispatch.runtime.dispatcher import Dispatcher
from hubdispatch.runtime.event_queue import EventQueue, Reload
from hubdispatch.runtime.persistence import StatePersistence
from hubdispatch.runtime.plant_setup import ControlSettings
from hubdispatch.runtime.ports import Solver

if TYPE_CHECKING:
    from benchmarks.four_rules.site import Site

EPOCH = 1_768_219_200
QUICK = 0.002  # seconds


@dataclass
class Link:
    is_up: bool = True
    latency: float = QUICK
    is_silent: bool = False  # its last break was a stall, which is noticed late
    breaks: int = 0
    broke_at: float = -math.inf
    well_since: float = 0.0  # up and quick; infinite while it is not


class Host:
    def __init__(self, site: "Site", name: str, *, has_directory: bool) -> None:
        self.site, self.name, self.is_shadow = site, name, name == "shadow"
        self.broker, self.device, self.etcd, self.disk = Link(), Link(), Link(), Link()
        self.directory = Directory() if has_directory else None
        self.variant, self.solving = Variant(), 0.01
        self.offset, self.stepped_at = 0.0, -math.inf  # of its clock
        self.process: Process | None = None

    def time(self) -> float:
        return EPOCH + self.site.scheduler.now + self.offset


class _Clock(WallClock):
    @contextmanager
    def ticking(self, _step: int, _wake: Callable[[], None]) -> Iterator[None]:
        yield  # the loop's own wait ends with the step too


class _Links(FieldLinks):
    process: "Process"

    def _open(self, route, on_devices=()):
        if route.device:
            return DeviceLink(self.process, route.device)
        return super()._open(route, on_devices)


class Process(Owner):
    """It is its daemon's `Controller` too."""

    previous = None

    def __init__(self, host: Host, name: str) -> None:
        self.host, self.site, self.name = host, host.site, name
        site, scheduler = self.site, self.site.scheduler
        self.variant, self.is_stopping = host.variant, False
        self.steady_since = scheduler.now  # without a freeze, a stall or a reload
        self.mishap: tuple[int, Callable[[], None]] | None = None  # after so many calls of ports
        self.events, self._clock = EventQueue(), _Clock(self._read_clock)
        self.subscriber, publisher = Subscriber(self), Publisher(self)
        self.lease = Lease(self, site.etcd) if site.etcd and not host.is_shadow else None
        self.authority = authority = Authority(
            self.subscriber, name, self.lease, shadow=host.is_shadow, monotonic=site.monotonic
        )
        links = _Links(
            self.subscriber, publisher, self.events, authority.may_send, host.time, mapped=True
        )
        links.process = self
        self.directory = host.directory
        persistence = StatePersistence(
            host.directory and Store(self, host.directory), None, authority
        )
        persistence.restore(dispatcher := self._dispatcher())
        self.daemon = Daemon(dispatcher, self.events, links, publisher, authority, persistence)
        self.daemon.observers.append(lambda *cycle: site.judge.note_cycle(self, *cycle))
        scheduler.spawn(self.daemon.run, self)

    def _dispatcher(self) -> Dispatcher:
        settings, setup = ControlSettings(shadow=self.host.is_shadow), plant_file(self.variant)
        return Dispatcher(setup, lambda: self, self._clock, settings, None, int(self.host.time()))

    def _read_clock(self) -> float:
        self.pass_port()
        return self.host.time()

    def cycle(self, snapshot: Snapshot) -> Decision:
        self.site.judge.note_decision(self)
        if self.host.solving > STEP / 2:  # an overloaded host
            self.steady_since = max(self.steady_since, self.site.scheduler.now + self.host.solving)
        self.site.scheduler.sleep(self.host.solving)
        return decide(plant_file(self.variant).plant, snapshot)

    def pass_port(self) -> None:
        """A mishap can come at any call of a port, and so in the middle of any phase."""
        if self.mishap and self.site.scheduler.is_in_thread:
            calls, happen = self.mishap
            self.mishap = (calls - 1, happen) if calls else None
            if not calls:
                happen()
                self.site.scheduler.sleep(0)

    def freeze(self, seconds: float) -> None:
        self.frozen_until = max(self.frozen_until, self.site.scheduler.now + seconds)
        self.steady_since = max(self.steady_since, self.frozen_until)

    def reload(self) -> None:
        self.variant = self.host.variant
        self.steady_since = max(self.steady_since, self.site.scheduler.now)
        self.events.submit(Reload(self._dispatcher(), Solver(), None))

    def stop(self) -> None:
        def close() -> None:
            self.daemon.close()
            self.site.scheduler.sleep(self.host.disk.latency + QUICK)
            self.kill()

        if not self.is_stopping:
            self.is_stopping = True
            self.site.scheduler.spawn(close, self)

    def kill(self, *, at_once: bool = False) -> None:
        if not self.is_alive:
            return
        self.is_alive, self.host.process = False, None
        self.site.judge.note_end(self, is_orderly=not at_once)
        if self.subscriber in self.site.broker.subscribers:
            self.site.broker.subscribers.remove(self.subscriber)
