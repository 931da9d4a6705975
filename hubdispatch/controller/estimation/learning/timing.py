"""Whether one of two signals that should move together is late, by whole periods."""

from typing import Literal

import numpy as np

from hubdispatch.models.series import Array

HISTORY = 48  # periods that are compared
_LONGEST = 8  # periods of delay that are tried

Timing = Literal["unknown", "in_step", "first_late", "second_late"]


def timing(first: Array, second: Array) -> Timing:
    """Both are shares of full load. One may be a multiple of the other, as under wear."""
    longest = min(len(first) // 3, _LONGEST)
    if longest < 2 or min(np.ptp(first), np.ptp(second)) < 0.1:
        return "unknown"
    first_late, second_late = _misfits(first, second, longest), _misfits(second, first, longest)
    if len(first) >= 12:
        late: tuple[Timing, ...] = "first_late", "second_late"
        for verdict, misses in zip(late, (first_late, second_late), strict=True):
            sums = misses.sum(axis=1)
            if (misses[0] > 0.015).sum() >= 3 and sums[1:].min() < 0.35 * sums[0]:
                return verdict
    sums = (misses.sum(axis=1) for misses in (first_late, second_late))
    return "in_step" if all(each[0] < 0.6 * each[2:5].min() for each in sums) else "unknown"


def _misfits(lagging: Array, leading: Array, longest: int) -> Array:
    """Delay × period: |lagging[t] − factor × leading[t − delay]|, for delays from 0."""
    times = np.arange(longest, len(lagging))
    shifted, later = leading[times - np.arange(longest + 1)[:, None]], lagging[longest:]
    factors = later.sum() / np.maximum(shifted.sum(axis=1, keepdims=True), 1e-9)
    return abs(later - factors.clip(0.5, 2.0) * shifted)
