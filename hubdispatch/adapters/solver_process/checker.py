"""Has the daemon's last plan checked between cycles, by a process that nothing waits for."""

import logging
import math
import time
from dataclasses import dataclass

from hubdispatch.adapters.solver_process.process import SolverProcess
from hubdispatch.adapters.solver_process.worker import GRACE_SECONDS, Worker
from hubdispatch.models.plan import CLOSE_GAP, Plan
from hubdispatch.models.times import format_time

log = logging.getLogger(__name__)

WAIT_SECONDS = 1.0  # before a check: cycles that come in quick succession start none
LEAST_SECONDS = 2.0  # that must be left until the next cycle
_MOST_DOUBLINGS = 6  # of the number of plans that are skipped after lost checks


@dataclass(frozen=True, eq=False)
class _Job:
    worker: Worker
    plan: Plan
    earliest: float  # on the monotonic clock, as is the next
    next_cycle: float
    is_simulated: bool


class Checker:
    """For the daemon's thread, which calls `poll` about once a second. No call blocks.

    The process starts with the first check, and stays for the next unless it has to be killed.
    """

    def __init__(self, seconds: float) -> None:
        self._seconds = seconds
        self._process: SolverProcess | None = None
        self._job: _Job | None = None
        self._idle = False
        self._running: tuple[float, float] | None = None  # a check's beginning, and its seconds
        self._cycled = -math.inf
        self._losses = self._to_skip = 0

    def schedule(self, worker: Worker, plan: Plan, seconds_left: float) -> None:
        """After a cycle. `seconds_left` is what was left of its step when it began."""
        now, seconds_left = time.monotonic(), seconds_left - plan.seconds
        if is_simulated := seconds_left == math.inf:  # taken to last as long as the step before
            seconds_left, self._cycled = now - self._cycled, now
        if self._to_skip:
            self._to_skip -= 1
        elif plan.gap is None or plan.gap > CLOSE_GAP:
            self._job = _Job(worker, plan, now + WAIT_SECONDS, now + seconds_left, is_simulated)

    def cancel(self) -> None:
        """Before a cycle, which makes the last plan's check useless and needs the processor."""
        self._job = None
        if self._has_run_for(1.0):
            self._lose("overran its time")
        elif self._running:
            self.close()

    def close(self) -> None:
        """Ends the process. A later check starts another, for the plant of that time."""
        process, self._process = self._process, None
        self._job, self._running, self._idle = None, None, False
        if process:
            process.kill()

    def poll(self) -> float | None:
        """The gap of the scheduled plan, once a check has narrowed it."""
        gap = None
        while (process := self._process) and not process.events.empty():
            kind, content = process.events.get()
            if kind == "idle":
                self._idle = True
            elif kind == "check":
                gap = self._take(*content)
            else:
                self._lose(content)
        if self._has_run_for(2.0, GRACE_SECONDS):
            self._lose("overran its time")
        elif self._job and not self._running:
            self._begin(self._job)
        return gap

    def _has_run_for(self, share: float, more: float = 0.0) -> bool:
        """Whether a check is running, and has taken this share of its time and `more` seconds."""
        began, seconds = self._running or (math.inf, 0.0)
        return time.monotonic() - began > share * seconds + more

    def _begin(self, job: _Job) -> None:
        now, solve = time.monotonic(), job.worker.last_solve
        # A fallback, or a hung solver's best so far, is not the plan that the worker finished.
        if solve is None or solve.plan.schedule is not job.plan.schedule:
            return
        if not job.earliest <= now <= job.next_cycle - LEAST_SECONDS:
            return
        if (process := self._process) is None:
            self._process = SolverProcess(job.worker.setup, f"{__package__}.check_process")
        elif self._idle:
            seconds = min(self._seconds, (job.next_cycle - now) / 2)
            self._idle, self._running = False, (now, seconds)
            process.ask((solve.snapshot, solve.before, solve.after, seconds))

    def _take(self, gap: float | None, better: bytes | None) -> float | None:
        job, self._job, self._running, self._losses = self._job, None, None, 0
        if job is None:
            return None
        # Whether a check ends in time depends on the host, and a simulation must not.
        if carried := better is not None and not job.is_simulated:
            job.worker.begin_with(better)
        gap = min((g for g in (gap, job.plan.gap) if g is not None), default=None)
        step = format_time(job.plan.start)
        log.info(
            "step %s: checked, %s%s",
            step,
            "without a bound" if gap is None else f"gap {100 * gap:.2f} %",
            "; the next cycle starts from a better plan" if carried else "",
            extra={"event": "check", "step": step, "gap": gap, "improved": carried},
        )
        return None if gap == job.plan.gap else gap

    def _lose(self, how: str) -> None:
        """Each loss in a row doubles the pause, so a plant too large to check costs little."""
        self.close()
        self._to_skip = 2 ** min(self._losses, _MOST_DOUBLINGS) - 1
        self._losses += 1
        log.warning("the check process %s; control goes on", how, extra={"event": "check_lost"})
