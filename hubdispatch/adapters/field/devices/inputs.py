"""A device's inputs: each value becomes a sample, or else a problem."""

import threading
from collections.abc import Callable, Mapping
from math import inf

from hubdispatch.adapters.field.raw_values import sample_of
from hubdispatch.adapters.field.signals import DeviceSignal, Raw, Submit
from hubdispatch.runtime.plant_setup import SignalName


class Inputs:
    """The `Listener` of a link, under that link's lock."""

    def __init__(
        self,
        signals: Mapping[SignalName, DeviceSignal],
        submit: Submit,
        clock: Callable[[], float],
        lock: threading.RLock,
        on_problem: Callable[[], None],
    ) -> None:
        self._signals, self._submit, self._clock = signals, submit, clock
        self._lock, self._on_problem = lock, on_problem
        self._stamps: dict[SignalName, float] = {}
        self.problems: dict[SignalName, str] = {}

    def take(self, name: SignalName, raw: Raw, age: float = 0.0) -> None:
        with self._lock:
            now = self._clock()
            # The daemon drops a reading that is older than the one before.
            stamp = min(max(now - age, self._stamps.get(name, -inf)), now)
            try:
                sample = sample_of(name, self._signals[name], raw, stamp)
            except ValueError as error:
                self.refuse(name, str(error))
                return
            self._stamps[name] = stamp
            self._submit(sample)
            if self.problems.pop(name, None):
                self._on_problem()

    def refuse(self, name: SignalName, problem: str) -> None:
        with self._lock:
            if self.problems.get(name) != problem:
                self.problems[name] = problem
                self._on_problem()
