"""The mean power that an energy counter shows."""

from collections import deque

from hubdispatch.models.times import HOUR

_MOST_KEPT = 100  # readings in a window


class CounterRate:
    """Over the last `window` seconds, or since the reading before if that is longer ago.

    The span in which the counter fell, by a wrap or a new meter, is left out. A low reading
    changes nothing until the counter rises from it, since a meter may show 0 while it starts.
    """

    def __init__(self, window: float, longest_gap: float) -> None:
        self._window = window - min(window / 10, 1.0)  # readings are not quite regular
        self._longest_gap = max(longest_gap, 2 * window)
        self._last: tuple[float, float] | None = None  # time and energy
        self._fallen: tuple[float, float] | None = None  # a lower reading since
        self._total = 0.0, 0.0  # the seconds that count, and their energy
        self._totals = deque([self._total])

    def add(self, time: float, energy: float) -> float | None:
        """None while it is not known. Two falls in a row are a `ValueError`."""
        if self._last is None or not 0 <= time - self._last[0] <= self._longest_gap:
            self._last, self._fallen, self._totals = (time, energy), None, deque([self._total])
            return None
        before = self._last if energy >= self._last[1] else self._fallen
        if before is None or energy < before[1]:
            self._fallen = time, energy
            if before:
                raise ValueError("it keeps falling, so it is no counter; check the point")
            return None
        if before is self._fallen and energy == before[1]:
            return None
        self._last, self._fallen = (time, energy), None
        seconds, counted = self._total[0] + time - before[0], self._total[1] + energy - before[1]
        self._total, totals = (seconds, counted), self._totals
        if seconds - totals[-1][0] >= self._window / _MOST_KEPT:
            totals.append(self._total)
        while len(totals) > 1 and seconds - totals[1][0] >= self._window:
            totals.popleft()
        span = seconds - totals[0][0]
        return (counted - totals[0][1]) / span * HOUR if span >= self._window else None
