"""Threads that take turns in simulated time, so that a seed fixes every interleaving."""

import heapq
import itertools
import math
import random
from collections.abc import Callable
from concurrent.futures import Future
from types import SimpleNamespace

from greenlet import getcurrent, greenlet

_SWITCH = 0.001  # seconds that any wait takes, so that no loop can hold time still


class Owner:
    """A process, as far as its threads are concerned."""

    is_alive, frozen_until = True, 0.0


class _Thread(greenlet):
    owner: Owner
    ticket = 0  # of its present wait; other wake-ups are out of date


class Scheduler:
    def __init__(self, seed: int) -> None:
        self.now, self._random = 0.0, random.Random(seed)
        self._due: list[tuple[float, int, Owner | None, Callable[[], object]]] = []
        self._numbers, self._main = itertools.count(1), getcurrent()
        self._threads: list[_Thread] = []

    def after(self, seconds: float, call: Callable[[], object], owner: Owner | None = None) -> None:
        heapq.heappush(self._due, (self.now + seconds, next(self._numbers), owner, call))

    def advance(self, seconds: float) -> None:
        end = self.now + seconds
        while self._due and self._due[0][0] <= end:
            self.now, _, owner, call = heapq.heappop(self._due)
            if owner is None or (owner.is_alive and owner.frozen_until <= self.now):
                call()
            elif owner.is_alive:  # its threads wake in any order
                late = self._random.uniform(0, 0.02)
                self.after(owner.frozen_until - self.now + late, call, owner)
        self.now = end

    def spawn(self, work: Callable[[], object], owner: Owner | None = None) -> None:
        thread = _Thread(work, self._main)
        thread.owner = owner or getcurrent().owner
        self._threads.append(thread)
        self.after(0, thread.switch, thread.owner)

    @property
    def is_in_thread(self) -> bool:
        return getcurrent() is not self._main

    def sleep(self, seconds: float, wakers: list[Callable[[], None]] | None = None) -> None:
        """`wakers` gets a function that ends it early."""
        thread = getcurrent()
        ticket = thread.ticket = next(self._numbers)

        def resume() -> None:
            if thread.ticket == ticket:
                thread.ticket = 0
                thread.switch()

        if seconds < math.inf:
            self.after(max(seconds, _SWITCH), resume, thread.owner)
        if wakers is not None:
            wakers.append(lambda: self.after(_SWITCH, resume, thread.owner))
        self._main.switch()

    def close(self) -> None:
        for thread in self._threads:
            thread.throw()
        self._due.clear()

    def as_threading(self) -> SimpleNamespace:
        def thread(target: Callable[[], None], **_: object) -> SimpleNamespace:
            return SimpleNamespace(start=lambda: self.spawn(target))

        def lock() -> Lock:
            return Lock(self)

        return SimpleNamespace(Thread=thread, Event=lambda: Event(self), Lock=lock, RLock=lock)

    def as_time(self) -> SimpleNamespace:
        return SimpleNamespace(monotonic=lambda: self.now, sleep=self.sleep)


class Event:
    def __init__(self, scheduler: Scheduler) -> None:
        self._scheduler, self.is_set, self._wakers = scheduler, False, []

    def set(self) -> None:
        self.is_set = True
        while self._wakers:
            self._wakers.pop()()

    def clear(self) -> None:
        self.is_set = False

    def wait(self, seconds: float = math.inf) -> bool:
        self._wakers = self._wakers[-3:]  # the others have timed out: no event has more waiters
        self._scheduler.sleep(0 if self.is_set else seconds, self._wakers)
        return self.is_set


class Lock:
    """Reentrant."""

    def __init__(self, scheduler: Scheduler) -> None:
        self._scheduler, self._holder, self._depth, self._wakers = scheduler, None, 0, []

    def __enter__(self) -> None:
        while self._depth and self._holder is not getcurrent():
            self._scheduler.sleep(math.inf, self._wakers)
        self._holder, self._depth = getcurrent(), self._depth + 1

    def __exit__(self, *_: object) -> None:
        self._depth -= 1
        while self._wakers and not self._depth:
            self._wakers.pop()()


class Awaited(Future):
    """A future that is waited for in simulated time."""

    def __init__(self, scheduler: Scheduler) -> None:
        super().__init__()
        self._arrived = Event(scheduler)
        self.add_done_callback(lambda _: self._arrived.set())

    def result(self, timeout: float | None = None) -> object:
        if not self.done():
            self._arrived.wait(timeout or 0)
        return super().result(0)
