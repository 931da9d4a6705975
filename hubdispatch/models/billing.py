"""The intervals over which a meter averages the import, and what the open one holds so far."""

from collections.abc import Mapping
from dataclasses import dataclass
from datetime import date
from functools import lru_cache

import numpy as np

from hubdispatch.models.series import Array, Indices
from hubdispatch.models.times import DAY, HOUR, format_duration, local_days, wall_clock

DEMAND_CHARGE = "demand charge"  # the item in a grid's costs


@dataclass(frozen=True, eq=False)
class Intervals:
    """The billing interval of each step: the one in which the step starts."""

    starts: Indices  # of its first step
    seconds: Indices  # a change of the clocks makes one of over an hour longer or shorter

    @property
    def numbers(self) -> Indices:
        """Counted from 0."""
        return np.unique(self.starts, return_inverse=True)[1]

    def means(self, power: Array) -> Array:
        """In each step, the mean over those of its interval that are given."""
        numbers = self.numbers
        return (np.bincount(numbers, power) / np.bincount(numbers))[numbers]


@dataclass(frozen=True, slots=True)
class Drawn:
    """The import of one interval so far, and the time for which it is known."""

    energy: float = 0.0
    seconds: float = 0.0

    @classmethod
    def recalled(cls, memory: Mapping[str, float], start: float) -> "Drawn":
        """From `State.memory`, if that is about the interval from `start`."""
        if memory.get("interval_start") != start:
            return cls()
        return cls(memory["interval_energy"], memory["interval_seconds"])

    def remembered(self, start: float) -> dict[str, float]:
        """The entries of `State.memory`."""
        return {
            "interval_start": float(start),
            "interval_energy": self.energy,
            "interval_seconds": self.seconds,
        }

    def plus(self, power: float, seconds: int) -> "Drawn":
        """An export takes nothing back."""
        return Drawn(self.energy + max(power, 0.0) * seconds / HOUR, self.seconds + seconds)

    def mean(self, seconds: float) -> float:
        """Over a whole interval, if no more is drawn."""
        return float(self.energy * HOUR / seconds)


def spans_steps(interval: int | None, step: int) -> bool:
    """If not, each step is an interval. Studies lengthen the step, whatever the interval."""
    return interval is not None and interval > step and interval % step == 0


@lru_cache(maxsize=32)
def clocked(interval: int | None, start: int, step: int, steps: int, timezone: str) -> Intervals:
    """Counted from local midnight. The arrays are shared: do not change them."""
    times = start + step * np.arange(steps)
    if interval is None or not spans_steps(interval, step):
        return Intervals(times, np.full(steps, step))
    days, midnights = local_days(times, timezone)
    if HOUR % interval == 0:  # so the hour that the clocks repeat has intervals of its own
        begins = times - (times - midnights) % interval
        ends = begins + interval
    else:
        dates = [date.fromordinal(day) for day in range(days[0], days[-1] + 1)]
        marks = range(0, DAY + 1, interval)
        edges = np.unique([wall_clock(day, mark, timezone) for day in dates for mark in marks])
        after = edges.searchsorted(times, side="right")
        begins, ends = edges[after - 1], edges[after]
    begins, ends = (edge + (start - edge) % step for edge in (begins, ends))
    return Intervals(begins, ends - begins)


def interval_fault(interval: int, step: int) -> str | None:
    """Why a plant with this step cannot be billed in such intervals."""
    if interval == step or (spans_steps(interval, step) and DAY % interval == 0):
        return None
    if not interval:
        return "an interval has to last; write it like 15min, or leave it out for the step"
    given, own = format_duration(interval), format_duration(step)
    if DAY % interval:
        return f"{given} does not divide a day, so no clock marks it; write it like 15min or 1h"
    if interval < step:
        return f"{given} is shorter than the step of {own}; write `step: {given}`, or leave it out"
    shorter = format_duration(int(np.gcd(interval, step)))
    return f"{given} is no whole number of steps of {own}; correct it, or write `step: {shorter}`"
