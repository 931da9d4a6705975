"""Removes meter spikes from the training data and from the latest measurement."""

import math

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from hubdispatch.models.series import Array


def spike_limit(values: Array) -> float:
    """The largest plausible jump: four times the series' larger jumps, or half its size."""
    known = values[~np.isnan(values)]
    if len(known) < 4:
        return math.inf
    large_jump = np.quantile(abs(np.diff(known)), 0.95 if len(known) > 100 else 0.5)
    return float(max(4 * large_jump, 0.5 * np.median(abs(known)))) or math.inf


def without_spikes(values: Array, limit: float, slots_a_day: int) -> Array:
    """Values far from the median of five become that median, unless they recur by day or week.

    So a jump in the latest value is believed once the next one confirms it.
    """
    places = np.flatnonzero(~np.isnan(values))
    known = values[places]
    if len(known) < 4 or abs(np.diff(known)).max() <= limit:
        return values
    padded = np.concatenate([known[2:0:-1], known, known[-2:-4:-1]])
    median = np.sort(sliding_window_view(padded, 5))[:, 2]
    odd = abs(known - median) > limit
    odd[-2:] &= abs(known[-1] - known[-2]) > limit
    for days in (1, 7):
        before = np.append(np.nan, values).take(places + 1 - days * slots_a_day, mode="clip")
        odd &= ~(abs(known - before) <= limit)
    cleaned = values.copy()
    cleaned[places[odd]] = median[odd]
    return cleaned
