"""Readings and setpoints, summed up by period so that many take no more memory than one."""

import math
from dataclasses import dataclass, field

from hubdispatch.models.snapshot import Snapshot

_SHORTEST = 300  # seconds; within less, a machine's lags hide its curve

Signal = tuple[str, str]  # a component, and `power`, `level`, `running` or `flow/<node>`


def period_length(step: int) -> int:
    """A step, or as many as make five minutes."""
    return step * math.ceil(_SHORTEST / step)


@dataclass(slots=True)
class Tally:
    """One signal's values in a period. Each counts for the time since the one before."""

    until: int
    last: float = 0.0
    low: float = math.inf
    high: float = -math.inf
    count: int = 0
    seconds: int = 0
    total: float = 0.0  # value × seconds
    positive: float = 0.0  # the same, of the values above zero
    travel: float = 0.0  # Σ |change| from one value to the next
    changes: int = 0

    def add(self, time: int, value: float) -> None:
        if (seconds := time - self.until) <= 0:
            return  # a repeat, or out of order
        if self.count and value != self.last:
            self.travel += abs(value - self.last)
            self.changes += 1
        if value < self.low:
            self.low = value
        if value > self.high:
            self.high = value
        if value > 0:
            self.positive += value * seconds
        self.total += value * seconds
        self.seconds += seconds
        self.count += 1
        self.until, self.last = time, value

    @property
    def mean(self) -> float:
        return self.total / self.seconds

    def repeats(self, before: "Tally") -> bool:
        """Whether it has stood at the very value with which the period before ended."""
        return self.low == self.high == before.last


@dataclass(slots=True)
class Period:
    start: int
    end: int
    readings: dict[Signal, Tally] = field(default_factory=dict)
    refused: dict[Signal, Tally] = field(default_factory=dict)  # as out of range
    late: set[Signal] = field(default_factory=set)  # what came now was for a period long over
    told: dict[str, Tally] = field(default_factory=dict)  # each machine's setpoints, all alike
    modes: dict[str, set[str | None]] = field(default_factory=dict)  # that it was told to run in
    is_withdrawn: bool = False  # some setpoints did not go out
    outlook: Snapshot | None = None  # from its last step on, for the weather

    def setpoints(self, name: str) -> Tally | None:
        return None if self.is_withdrawn else self.told.get(name)


class Periods:
    """The period that runs, and the one before it, for which readings may still come."""

    def __init__(self, step: int) -> None:
        self._step, self.length = step, period_length(step)
        self.current: Period | None = None
        self._ended: Period | None = None
        self._coming = Period(0, 0)  # for readings that are ahead of the cycle

    def at(self, time: int) -> Period | None:
        """That of a reading with this stamp, unless it is closed or far ahead."""
        for period in (self.current, self._coming, self._ended):
            if period and period.start < time <= period.end:
                return period
        return None

    def move_to(self, start: int, outlook: Snapshot | None) -> Period | None:
        """Moves on to the step from `start`, and gives the period that is closed by that."""
        current, closed = self.current, None
        if current and (start - current.start) % self._step == 0:
            if current.start <= start < current.end:
                return None
            if current.end <= start < self._coming.end:
                if outlook and current.start <= outlook.start < current.end:
                    current.outlook = outlook
                closed, self._ended, self.current = self._ended, current, self._coming
        if self.current is None or self.current is current:  # the first, or the clock has jumped
            self._ended, self.current = None, Period(start, start + self.length)
        self._coming = Period(self.current.end, self.current.end + self.length)
        return closed
