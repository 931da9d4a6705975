"""A state directory and etcd, and a daemon's `StateStore` and `Lease` on them."""

import math
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import TYPE_CHECKING

from benchmarks.four_rules.scheduler import Event
from hubdispatch.adapters.election.candidate import ROUND_SECONDS, TTL

if TYPE_CHECKING:
    from benchmarks.four_rules.process import Process


class Directory:
    def __init__(self) -> None:
        self.parts: dict[str, object] = {}
        self.is_used = self.is_lost = False


class Store:
    folder, alarms = Path("state"), ()

    def __init__(self, process: "Process", directory: Directory) -> None:
        self._process, self._directory = process, directory
        self._scheduler, self._disk = process.site.scheduler, process.host.disk
        self.stored = dict(directory.parts)
        self.loss = "the state is missing" if directory.is_lost else None
        self._unwritten: dict[str, object] = {}
        self._has_orders, directory.is_used = False, True

    def read(self, _kind: type, key: str) -> object:
        return self.stored[key]

    def put(self, parts: Mapping[str, object], wait: float = 0.0, *, orders: bool = False) -> bool:
        self._unwritten |= parts
        self._has_orders |= orders
        written = Event(self._scheduler)

        def write() -> None:
            if self._has_orders:
                self._directory.is_lost = not self._disk.is_up
            if self._disk.is_up:
                self._directory.parts |= self._unwritten
                self._unwritten, self._has_orders = {}, False
            written.set()

        self._scheduler.after(self._disk.latency, write, self._process)
        self._process.pass_port()
        return bool(wait) and written.wait(wait) and not self._unwritten

    def record(self, *_cycle: object) -> None:
        pass


class Etcd:
    def __init__(self) -> None:
        self.holder: Lease | None = None
        self.expiries: dict[Lease, float] = {}
        self.fit: dict[Lease, bool] = {}
        self.parts: dict[str, tuple[int, Lease, object]] = {}  # revision, author, value
        self.revision = 0


class Lease:
    def __init__(self, process: "Process", etcd: Etcd) -> None:
        self._process, self._etcd, self._link = process, etcd, process.host.etcd
        self._scheduler = process.site.scheduler
        self.tenure, self.holder, self.trouble, self.has_successor = 0, None, None, False
        self.answered_at, self._holds_until = self._scheduler.now, -math.inf
        self._fit, self._revision, self._arrived = None, 0, {}
        self._unwritten: dict[str, object] = {}
        self._waiting: list[Event] = []
        self._closed = False

    def seconds_left(self) -> float:
        return max(self._holds_until - self._scheduler.now, 0.0)

    def stand(self, *, fit: bool) -> None:
        self._fit = fit

    def put(self, parts: Mapping[str, object], wait: float = 0.0) -> bool:
        tenure, written = self.tenure, Event(self._scheduler)
        if not self.seconds_left():
            return False
        self._unwritten |= parts
        self._waiting.append(written)
        self._scheduler.after(self._link.latency, self._write, self._process)
        self._process.pass_port()
        return bool(wait) and written.wait(wait) and tenure == self.tenure

    def _write(self) -> None:
        etcd = self._etcd
        if not (self._link.is_up and etcd.holder is self):
            return
        etcd.revision += 1
        etcd.parts |= {key: (etcd.revision, self, part) for key, part in self._unwritten.items()}
        self._unwritten = {}
        while self._waiting:
            self._waiting.pop().set()

    def take(self) -> dict[str, object]:
        self._process.pass_port()
        parts, self._arrived = self._arrived, {}
        return parts

    def read(self, _kind: type, part: object) -> object:
        return part

    def open(self, wake: Callable[[], None]) -> None:
        if self._closed:
            return
        before = self._shown()
        if self._link.is_up:
            self._round()
        elif self._scheduler.now - self.answered_at >= 1:
            self.trouble, self.has_successor = "does not answer", False
        if before != self._shown():
            wake()
        self._scheduler.after(ROUND_SECONDS, lambda: self.open(wake), self._process)

    def _shown(self) -> tuple[object, ...]:
        return self.tenure, self.holder, self.trouble, self._revision, bool(self.seconds_left())

    def _round(self) -> None:
        etcd, now = self._etcd, self._scheduler.now
        etcd.expiries = {lease: end for lease, end in etcd.expiries.items() if end > now}
        etcd.holder = etcd.holder if etcd.holder in etcd.expiries else None
        etcd.expiries[self], etcd.fit[self] = now + TTL, bool(self._fit)
        self.answered_at, self.trouble = now, None
        self.has_successor = any(etcd.fit[each] for each in etcd.expiries if each is not self)
        gives_way = self._fit is None or (not self._fit and self.has_successor)
        if etcd.holder is self and gives_way:
            if not self.seconds_left():  # a round after it has stopped
                etcd.holder = None
            self._holds_until = -math.inf
        elif etcd.holder is self:
            self.tenure += not self.seconds_left()
            self._holds_until = now + TTL - 0.2
            if self._unwritten:
                self._write()
        else:
            self._holds_until, self._unwritten, self._waiting = -math.inf, {}, []
            for key, (revision, author, part) in etcd.parts.items():
                if revision > self._revision and author is not self:
                    self._arrived[key] = part
            self._revision = etcd.revision
            etcd.holder = etcd.holder or (None if gives_way else self)
        self.holder = etcd.holder._process.name if etcd.holder not in (None, self) else None

    def close(self) -> None:
        self._write()
        self._closed, self._holds_until = True, -math.inf
        if self._link.is_up:
            self._etcd.expiries.pop(self, None)
