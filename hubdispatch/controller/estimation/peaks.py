"""The month's peak of a grid connection: the highest mean import over one whole step."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import lru_cache

import numpy as np

from hubdispatch.models.snapshot import State
from hubdispatch.models.times import local_months

_KEPT_MONTHS = 4  # so that a clock that jumps to another month and back erases nothing
_LATE_SECONDS = 60  # for which a finished step still takes readings; two steps at least


@dataclass(slots=True)
class _Step:
    first: tuple[int, float] | None = None  # reading: its stamp and its power
    last: int = 0  # stamp
    energy: float = 0.0  # power × seconds, from the first reading to the last
    gap: int = 0  # the longest time before one of them
    expected: float = 0.0  # the mean that the setpoints give
    seconds: int = 0  # for which there were any


class PeakMeter:
    """A step counts once it is over: by its readings, and without any by its setpoints."""

    def __init__(self, step: int, timezone: str) -> None:
        self._step, self._timezone = step, timezone
        self._spare = max(step // 10, 5)  # seconds of a step that may have gone unseen
        self.months: dict[int, float] = {}  # without the steps that are still open
        self._open: dict[int, _Step] = {}  # by their start
        self._start: int | None = None  # of the present step
        self._since = 0  # from when it has been watching without a break
        self._last: int | None = None  # the stamp of the last reading
        self._early: tuple[int, float] | None = None  # the last reading before the first cycle

    def resume(self, months: Mapping[int, float], state: State) -> None:
        self.months = dict(months)
        if state.month is not None:
            self._settle(state.month, state.peak)

    def read(self, time: int, power: float) -> None:
        if self._start is None:
            self._early = time, power
            return
        start = time - 1 - (time - 1 - self._start) % self._step
        if start >= self._oldest(self._start):
            step = self._open.setdefault(start, _Step())
            if step.first is None:
                step.first, step.last = (time, power), time
            step.energy += power * max(time - step.last, 0)
            step.gap = max(step.gap, time - (start if self._last is None else self._last))
            step.last = max(step.last, time)
        self._last = time

    def expect(self, start: int, seconds: int, power: float) -> None:
        """Notes what the setpoints give, for a part of the step from `start`."""
        step = self._open.setdefault(start, _Step())
        step.seconds += seconds
        step.expected += (power - step.expected) * (seconds / step.seconds)

    def move_to(self, start: int, now: int, state: State) -> State:
        """The state with the peak of the month in which the step from `start` lies."""
        before, self._start, month = self._start, start, _month(start, self._timezone)
        if before is None:
            self._since = now
        if self._early:
            (time, power), self._early = self._early, None
            self.read(time, power)
        if state.month is None:  # the plant file's
            self._settle(month, state.peak)
        has_jumped = before is not None and not 0 <= start - before <= 2 * self._step
        peak = 0.0
        for begin in sorted(self._open):
            mean = self._mean(begin) if begin < start else None
            is_closed = has_jumped or begin < self._oldest(start)
            if mean is not None and is_closed:
                self._settle(_month(begin, self._timezone), mean)
            elif mean is not None and _month(begin, self._timezone) == month:
                peak = max(peak, mean)
            if is_closed:
                del self._open[begin]
        if has_jumped:
            self._since = now
            if state.month is not None:
                self._settle(state.month, state.peak)
        return replace(state, peak=max(peak, self.months.get(month, 0.0)), month=month)

    def _oldest(self, start: int) -> int:
        return start - max(2 * self._step, _LATE_SECONDS)

    def _mean(self, start: int) -> float | None:
        step, end = self._open[start], start + self._step
        if step.first is None:
            is_whole = step.seconds and step.seconds >= self._step - self._spare
            return step.expected if is_whole else None
        time, power = step.first
        # A reading on the boundary, with none before it, describes the whole step.
        is_begun = self._since <= start + self._spare or time == end
        if not is_begun or end - step.last > step.gap + self._spare:  # the meter has fallen silent
            return None
        # Each counts for the time up to it, and the first for the rest: evenly spaced ones alike.
        return (step.energy + power * (self._step - step.last + time)) / self._step

    def _settle(self, month: int, peak: float) -> None:
        self.months[month] = max(self.months.pop(month, 0.0), peak)
        if len(self.months) > _KEPT_MONTHS:
            del self.months[next(iter(self.months))]


@lru_cache(maxsize=128)
def _month(instant: int, timezone: str) -> int:
    return int(local_months(np.array([instant]), timezone)[0])
