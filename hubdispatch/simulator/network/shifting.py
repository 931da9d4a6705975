"""Shifts a building's heat demand in time, keeping its energy."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from hubdispatch.models.series import Array, Indices
from hubdispatch.models.times import HOUR

LONGEST_SHIFT = 6 * HOUR

_EASING = 2 * HOUR


@dataclass(frozen=True)
class Period:
    """The shifts of a span, such as a day."""

    start: int
    end: int
    shifts: Mapping[str, int]  # s by building; below zero is earlier


def longest_shift(length: int) -> int:
    """The longest shift, in s, that can be eased in and out in a period of `length` s."""
    return length // 4


def shifted(demand: Array, edges: Indices, start: int, end: int, shift: int) -> Array:
    """The demand between `edges`, moved by `shift` seconds from `start` to `end`.

    By the time t, the building has drawn what it would have by t − shift × w(t). The weight w
    rises from 0 to 1 at the start and falls back at the end. So the period keeps its energy, and
    no heat moves by more than the shift.
    """
    easing = min(max(_EASING, 2 * abs(shift)), (end - start) / 2)
    weight = (np.minimum(edges - start, end - edges) / easing).clip(0, 1)
    drawn = np.append(0.0, demand.cumsum())
    moved = np.diff(np.interp(edges - shift * weight, edges, drawn)).clip(min=0)
    return np.where(weight[:-1] + weight[1:] > 0, moved, demand)
