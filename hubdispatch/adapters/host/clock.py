"""The `Clock` of real time. APScheduler wakes the daemon on each step's boundary."""

import logging
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from datetime import UTC, datetime

from apscheduler.executors.debug import DebugExecutor
from apscheduler.schedulers.background import BackgroundScheduler
from apscheduler.triggers.interval import IntervalTrigger

from hubdispatch.runtime.messages import Tick


class WallClock:
    """Steps begin at the multiples of their length since 1970 UTC."""

    run: str | None = None
    trouble: str | None = None
    may_replan, may_jump = True, False

    def __init__(self, read: Callable[[], float] = time.time) -> None:
        self.now = self.host_time = read

    def step_start(self, now: float, step: int) -> int:
        return int(now // step) * step

    def real_seconds(self, seconds: float) -> float:
        return seconds

    @contextmanager
    def ticking(self, step: int, wake: Callable[[], None]) -> Iterator[None]:
        logging.getLogger("apscheduler").setLevel(logging.WARNING)
        # That executor runs the job in the scheduler's own thread, so no pool outlives the block.
        scheduler = BackgroundScheduler(timezone=UTC, executors={"default": DebugExecutor()})
        epoch = datetime.fromtimestamp(0, UTC)
        grid = IntervalTrigger(seconds=step, start_date=epoch, timezone=UTC)
        scheduler.add_job(wake, grid, misfire_grace_time=None, coalesce=True)  # also when late
        scheduler.start()
        try:
            yield
        finally:
            scheduler.shutdown(wait=False)

    def follow(self, tick: Tick, latest_reading: float) -> bool:
        raise ValueError("a simulator keeps its own time; follow it with `run --lockstep`")

    def resume(self, run: str, time: int) -> None:
        """Does nothing."""
