"""The `Clock` of a simulation, or of a caller's own loop, which waits for each step's setpoints."""

import math
import time
from collections.abc import Callable
from contextlib import AbstractContextManager, nullcontext

from hubdispatch.runtime.messages import Tick


class LockstepClock:
    """The time is that of the last tick, and unknown before the first."""

    may_replan, may_jump = False, True

    def __init__(self) -> None:
        self.run: str | None = ""
        self.trouble: str | None = "no clock yet; start `hubdispatch simulate --lockstep`"
        self._now: int | None = None
        self._stored: int | None = None  # the time before a restart

    def now(self) -> float | None:
        return self._now

    def host_time(self) -> float:
        return time.time()

    def step_start(self, now: float, step: int) -> int:
        return int(now)

    def real_seconds(self, seconds: float) -> float:
        return math.inf

    def ticking(self, step: int, wake: Callable[[], None]) -> AbstractContextManager[None]:
        return nullcontext()

    def follow(self, tick: Tick, latest_reading: float) -> bool:
        if (before := self._stored if self._now is None else self._now) is None:
            restarted = latest_reading > tick.time  # retained readings may be from another time
        else:
            restarted = tick.run != self.run or tick.time < before
        self.run, self._now, self.trouble = tick.run, tick.time, None
        return restarted

    def resume(self, run: str, time: int) -> None:
        if self._now is None:
            self.run, self._stored = run, time
