"""Keeps the page's history, savings and metrics, in a thread of its own, from each cycle."""

import logging
import queue
import threading
import time
from contextlib import suppress

from hubdispatch.adapters.state.reader import Journal
from hubdispatch.adapters.web.corrections import CorrectionLog
from hubdispatch.adapters.web.history import History, shown_steps
from hubdispatch.adapters.web.metrics import Metrics
from hubdispatch.adapters.web.savings import RunningSaving
from hubdispatch.errors import InputError
from hubdispatch.runtime.daemon import Daemon
from hubdispatch.runtime.records import CycleRecord
from hubdispatch.runtime.status_reporter import View

log = logging.getLogger(__name__)

MOST_WAITING = 200  # cycles; a simulation may outrun the monitor
SLACK_SECONDS = 5.0
MOST_YIELDED_SECONDS = 2.0
_LEAD_SECONDS = 0.02  # for an answer under way to be done


class Monitor:
    """`history` and `seen`, the last cycle in it, are read under `lock`."""

    def __init__(self, daemon: Daemon, journal: Journal | None) -> None:
        self.daemon, self.journal = daemon, journal
        self.history = History(daemon.view.plant)
        folder = journal.path.parent if journal else None
        self.savings = RunningSaving(daemon.view.plant, folder, self.give_way)
        self.metrics = Metrics(daemon, self.savings, lambda: self.health_problem() is None)
        self.corrections = CorrectionLog()
        self.lock = threading.Lock()
        self.seen: View | None = None
        self.version = 0  # rises with every cycle taken in
        self._cycled: float | None = None
        self.speed = 1.0  # the plant's seconds in one of the host's; a simulation has more
        self._step_began: tuple[int, float] | None = None  # on the plant's clock, and the host's
        self._notes: queue.Queue[tuple[View, bool] | None] = queue.Queue()
        threading.Thread(target=self._work, name="monitor", daemon=True).start()

    def observe(self, record: CycleRecord, sent: bool) -> None:
        if not record.problems:
            self._cycled = time.monotonic()
        self._measure_speed(record)
        self.metrics.count(record, sent)
        self.savings.observe(self.daemon.view, record, sent)
        if self._notes.qsize() < MOST_WAITING:
            self._notes.put((self.daemon.view, sent))

    def _measure_speed(self, record: CycleRecord) -> None:
        before, now = self._step_began, time.monotonic()
        if before and before[0] == record.start:
            return
        self._step_began = record.start, now
        is_simulated = abs(record.now - time.time()) > self.daemon.view.plant.step
        self.speed = 1.0
        if before and is_simulated:
            self.speed = self.daemon.view.plant.step / max(now - before[1], 1e-3)

    def close(self) -> None:
        self._notes.put(None)
        self.savings.close()

    def health_problem(self) -> str | None:
        """Why the daemon is not healthy. It names nothing of the plant."""
        if not self.daemon.is_responsive:
            return "the daemon's loop stands still"
        if any(alarm.code == "broker_denies" for alarm in self.daemon.view.status.alarm_details):
            return "the broker denies the daemon's messages"
        if self._cycled is None:
            return "no cycle has made a plan yet"
        if time.monotonic() - self._cycled > 2 * self.daemon.view.plant.step + SLACK_SECONDS:
            return "no cycle has made a plan for over two steps"
        return None

    def is_cycle_due(self) -> bool:
        """Whether a step has just begun on the clock, and its setpoints are not out yet."""
        view = self.daemon.view
        if view.cycle is None:
            return False
        since_due = time.time() - view.cycle.start - view.plant.step
        return -_LEAD_SECONDS < since_due < min(MOST_YIELDED_SECONDS, view.plant.step)

    def give_way(self) -> None:
        """Waits while setpoints are due or being made, which share the interpreter with it."""
        end = time.monotonic() + MOST_YIELDED_SECONDS
        while (self.is_cycle_due() or self.daemon.is_deciding) and time.monotonic() < end:
            time.sleep(0.02)

    def _work(self) -> None:
        while note := self._notes.get():
            try:
                with self.lock:
                    self._take(*note)
            except Exception:  # the next cycle may fare better
                log.exception("a cycle could not be added to the page's history")

    def _take(self, view: View, sent: bool) -> None:
        plant, cycle, first = view.plant, view.cycle, self.seen is None
        assert cycle is not None
        self.seen, self.version = view, self.version + 1
        if first and self.journal:
            with suppress(InputError):  # the store raises its own alarm
                start = cycle.start - shown_steps(plant) * plant.step
                recorded = self.journal.history(start, cycle.start, plant.step)
                self.history.resume(plant, recorded, cycle.start)
        self.history.add(view, sent)
