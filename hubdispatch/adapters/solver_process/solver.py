"""The daemon's `Solver`: a process that plans, and one that checks each plan afterwards."""

import math
from collections.abc import Callable, Iterator
from contextlib import contextmanager

from hubdispatch.adapters.solver_process.checker import Checker
from hubdispatch.adapters.solver_process.worker import Worker
from hubdispatch.models.plan import Plan
from hubdispatch.runtime.ports import Solver


class SolverProcesses(Solver):
    def __init__(self, worker: Worker, checker: Checker | None) -> None:
        self._worker, self._checker = worker, checker

    def before_cycle(self, seconds_left: float) -> None:
        if self._checker:
            self._checker.cancel()
        self._worker.seconds_left = seconds_left
        if seconds_left == math.inf:  # simulated time waits for a new process
            self._worker.wait_until_idle(60.0)

    @contextmanager
    def meanwhile(self, work: Callable[[], None] | None) -> Iterator[None]:
        self._worker.while_waiting = work
        try:
            yield
        finally:
            self._worker.while_waiting = None

    def after_cycle(self, plan: Plan, seconds_left: float) -> None:
        if self._checker:
            self._checker.schedule(self._worker, plan, seconds_left)

    def poll(self) -> float | None:
        self._worker.poll()
        return self._checker.poll() if self._checker else None

    def warm_start(self) -> bytes | None:
        return self._worker.started_from

    def alarms(self) -> list[str]:
        return [self._worker.trouble] if self._worker.trouble else []

    def close(self) -> None:
        self._worker.close()
        if self._checker:
            self._checker.close()
