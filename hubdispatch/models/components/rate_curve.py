"""A store's power limit by its level: a share of the limit at each share of the capacity.

A power lasts for a whole step, so it has to be allowed at every level that the step passes.
A concave curve is the least of its segments' lines, and each line binds at one end of the step.
"""

from functools import lru_cache
from itertools import pairwise
from typing import Annotated

import numpy as np
from pydantic import AfterValidator

from hubdispatch.models.fields import Table
from hubdispatch.models.series import Array

Points = tuple[tuple[float, float], ...]
_STRAIGHT = 1e-9  # a smaller bend is rounding


def _whole(points: Points) -> Points:
    """From empty to full: level beyond the table's ends."""
    return tuple(sorted({(0.0, points[0][1]), *points, (1.0, points[-1][1])}))


def _check(points: Points) -> Points:
    for number in (number for point in points for number in point):
        if not 0 <= number <= 1:
            raise ValueError(f"{number:g} is no share from 0 to 1; write 0.8 for 80 %")
    whole = _whole(points)
    for (x0, y0), (x, y), (x1, y1) in zip(whole, whole[1:], whole[2:], strict=False):
        if y < (straight := y0 + (y1 - y0) * (x - x0) / (x1 - x0)) - _STRAIGHT:
            raise ValueError(
                f"the curve bends upwards at {x:g}, and has to be concave; raise that entry to "
                f"{straight:.6g} or more, or lower the curve at {x0:g} or {x1:g}"
            )
    return points


RateCurve = Annotated[Table, AfterValidator(_check)]


@lru_cache(maxsize=256)
def lines(points: Points) -> Points:
    """The value at 0 and the slope of each segment, but for one at the full limit."""
    slopes = ((x0, y0, (y1 - y0) / (x1 - x0)) for (x0, y0), (x1, y1) in pairwise(_whole(points)))
    found = ((y - slope * x, slope) for x, y, slope in slopes)
    return tuple(line for line in found if line != (1, 0))


def share_at(points: Points, level: Array | float, capacity: Array | float) -> Array:
    """Of the limit. A store without capacity counts as empty."""
    return np.interp(level * per_capacity(capacity), *np.array(points).T)


def per_capacity(capacity: Array | float) -> Array:
    return 1 / np.where(capacity > 0, capacity, np.inf)


def most_power(points: Points, limit: float, level: float, capacity: float, gain: float) -> float:
    """For a step from `level`, in which each unit of power adds `gain` to it."""
    most, scale = limit, 1 / capacity if capacity else 0.0
    for base, slope in lines(points):
        most = min(most, limit * (base + slope * min(level * scale, 1.0)))
        if slope * gain < 0:  # it binds at the step's end
            at_start = limit * (base + slope * level * scale)
            most = min(most, at_start / (1 - limit * slope * gain * scale))
    return max(most, 0.0)
