"""Ticks on the step boundary."""

import logging
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from datetime import UTC, datetime

from apscheduler.executors.debug import DebugExecutor
from apscheduler.schedulers.background import BackgroundScheduler
from apscheduler.triggers.interval import IntervalTrigger


@contextmanager
def ticking(step: int, tick: Callable[[], None]) -> Iterator[None]:
    """Calls `tick`, which must be quick, at every multiple of `step` since 1970 UTC."""
    logging.getLogger("apscheduler").setLevel(logging.WARNING)
    # That executor runs the job in the scheduler's own thread, so no pool outlives the block.
    scheduler = BackgroundScheduler(timezone=UTC, executors={"default": DebugExecutor()})
    grid = IntervalTrigger(seconds=step, start_date=datetime.fromtimestamp(0, UTC), timezone=UTC)
    scheduler.add_job(tick, grid, misfire_grace_time=None, coalesce=True)  # late beats never
    scheduler.start()
    try:
        yield
    finally:
        scheduler.shutdown(wait=False)
