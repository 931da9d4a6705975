"""The peak of a grid connection: its highest mean import over one whole billing interval."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import lru_cache

import numpy as np

from hubdispatch.models.billing import Drawn, clocked, spans_steps
from hubdispatch.models.capabilities import Tariff
from hubdispatch.models.snapshot import State
from hubdispatch.models.times import local_months

_KEPT_MONTHS = 4  # so that a clock that jumps to another month and back erases nothing
_LATE_SECONDS = 60  # for which a finished step still takes readings; two steps at least
_WHOLE = 0.9  # the share of an interval that has to be known


@dataclass(slots=True)
class _Step:
    first: tuple[int, float] | None = None  # reading: its stamp and its power
    last: int = 0  # stamp
    energy: float = 0.0  # power × seconds, from the first reading to the last
    gap: int = 0  # the longest time before one of them
    expected: float = 0.0  # the mean that the setpoints give
    seconds: int = 0  # for which there were any


class PeakMeter:
    """A step counts once it is over: by its readings, and without any by its setpoints.

    An interval is the sum of its steps, and counts once it is over too.
    """

    def __init__(self, step: int, timezone: str, tariff: Tariff) -> None:
        self._step, self._timezone, self._tariff = step, timezone, tariff
        self.terms = step, timezone, tariff.billing_interval, tariff.demand_period
        self._sums_steps = spans_steps(tariff.billing_interval, step)
        self._spare = max(step // 10, 5)  # seconds of a step that may have gone unseen
        self.months: dict[int, float] = {}  # by period, without the intervals that are still open
        self._drawn: dict[int, Drawn] = {}  # by interval, without the steps that are still open
        self._counted = 0  # the end of the last step in those sums
        self._open: dict[int, _Step] = {}  # by their start
        self._start: int | None = None  # of the present step
        self._since = 0  # from when it has been watching without a break
        self._last: int | None = None  # the stamp of the last reading
        self._early: tuple[int, float] | None = None  # the last reading before the first cycle

    def resume(self, months: Mapping[int, float], state: State) -> None:
        self.months = {}
        for month, peak in months.items():
            self._settle(month, peak)
        if state.month is not None:
            self._settle(state.month, state.peak)
        if self._sums_steps and "interval_until" in state.memory:
            self._counted = int(state.memory["interval_until"])
            first = self._interval(self._counted)[0]
            self._drawn = {first: Drawn.recalled(state.memory, first)}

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
        """The state with the peak of the period, and the interval, of the step from `start`."""
        before, self._start, period = self._start, start, self._period(start)
        if before is None:
            self._since = now
        if self._early:
            (time, power), self._early = self._early, None
            self.read(time, power)
        if state.month is None:  # the plant file's
            self._settle(period, state.peak)
        has_jumped = before is not None and not 0 <= start - before <= 2 * self._step
        if start < max(self._counted, before or 0):  # steps that come again must not count twice
            self._drawn, self._counted = {}, 0
        closed = math.inf if has_jumped else self._oldest(start)
        sums, peak = self._sums(start, closed), 0.0
        for first, drawn in sums.items():
            seconds = self._interval(first)[1]
            if first + seconds > start:
                continue
            is_closed = first + seconds - self._step < closed
            if is_closed:
                self._drawn.pop(first, None)
            if drawn.seconds < _WHOLE * seconds:
                continue
            if is_closed:
                self._settle(self._period(first), drawn.mean(seconds))
            elif self._period(first) == period:
                peak = max(peak, drawn.mean(seconds))
        if has_jumped:
            self._since = now
            if state.month is not None:
                self._settle(state.month, state.peak)
        state = replace(state, peak=max(peak, self.months.get(period, 0.0)), month=period)
        if not self._sums_steps:
            return state
        first = self._interval(start)[0]
        memory = sums.get(first, Drawn()).remembered(first) | {"interval_until": float(start)}
        return replace(state, memory={**state.memory, **memory})

    def _sums(self, start: int, closed: float) -> dict[int, Drawn]:
        """By interval, what was drawn before `start`. Steps from before `closed` are final."""
        sums = dict(self._drawn)
        for begin in sorted(self._open):
            mean = self._mean(begin) if begin < start else None
            if self._sums_steps and mean is None and begin < start:
                mean = self._expected(begin)  # so a restart does not void the whole interval
            if mean is not None and begin >= self._counted:
                first = self._interval(begin)[0]
                sums[first] = sums.get(first, Drawn()).plus(mean, self._step)
                if begin < closed:
                    self._drawn[first] = sums[first]
                    self._counted = (begin + self._step) * self._sums_steps
            if begin < closed:
                del self._open[begin]
        return sums

    def _interval(self, start: int) -> tuple[int, int]:
        """The start and the length of a step's interval."""
        if not self._sums_steps:
            return start, self._step
        found = clocked(self._tariff.billing_interval, start, self._step, 1, self._timezone)
        return int(found.starts[0]), int(found.seconds[0])

    def _period(self, instant: int) -> int:
        return self._tariff.period_of(_month(instant, self._timezone))

    def _expected(self, start: int) -> float | None:
        step = self._open[start]
        is_whole = step.seconds and step.seconds >= self._step - self._spare
        return step.expected if is_whole else None

    def _oldest(self, start: int) -> int:
        return start - max(2 * self._step, _LATE_SECONDS)

    def _mean(self, start: int) -> float | None:
        step, end = self._open[start], start + self._step
        if step.first is None:
            return self._expected(start)
        time, power = step.first
        # A reading on the boundary, with none before it, describes the whole step.
        is_begun = self._since <= start + self._spare or time == end
        if not is_begun or end - step.last > step.gap + self._spare:  # the meter has fallen silent
            return None
        # Each counts for the time up to it, and the first for the rest: evenly spaced ones alike.
        return (step.energy + power * (self._step - step.last + time)) / self._step

    def _settle(self, month: int, peak: float) -> None:
        period = self._tariff.period_of(month)  # it may have been stored under a monthly charge
        self.months[period] = max(self.months.pop(period, 0.0), peak)
        if len(self.months) > _KEPT_MONTHS:
            del self.months[next(iter(self.months))]


@lru_cache(maxsize=128)
def _month(instant: int, timezone: str) -> int:
    return int(local_months(np.array([instant]), timezone)[0])
