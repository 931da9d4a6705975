"""The readings of an energy meter as mean power."""

import numpy as np

from hubdispatch.adapters.series.intervals import with_gaps_filled
from hubdispatch.errors import InputError
from hubdispatch.models.series import Array, Indices, Mask, Series
from hubdispatch.models.times import HOUR, format_duration, format_time

_DEEPEST_DIP = 3  # large rises from one reading to the next


def from_meter(instants: Indices, readings: Array) -> tuple[Series, list[str]]:
    """power = rise from one reading to the next / hours between them"""
    known = ~np.isnan(readings)
    instants, readings = instants[known], readings[known]
    if readings.size < 2:
        raise InputError("a meter needs two readings or more; add some")
    if (falls := int((np.diff(readings) < 0).sum())) > max(readings.size // 4, 1):
        raise InputError(
            f"the values fall {falls} times, so they are no meter readings; "
            "write `kind: energy` for energy per interval, or remove `kind`"
        )
    notices = []
    if (stray := _outlying_readings(readings)).any():
        notices.append(
            f"readings out of line with their neighbours are left out, {stray.sum()} in all, "
            f"the first at {format_time(instants[stray][0])}"
        )
    instants, readings = instants[~stray], readings[~stray]
    if (dips := _dips(readings)).any():
        notices.append(
            f"the count dips a little, first at {format_time(instants[dips][0])}; that is no "
            f"reset, so such readings are left out, {dips.sum()} in all"
        )
        readings[-1], dips[-1] = readings[~dips][-1], False  # the series keeps its end
    instants, rises = instants[~dips], np.diff(readings[~dips])
    lengths = np.diff(instants)
    if not (counted := rises >= 0).any():
        raise InputError("the meter's readings only fall; check the column")
    if not counted.all():
        notices.append(
            f"the meter starts anew after {format_time(instants[:-1][~counted][0])}; "
            f"such intervals count as gaps, {(~counted).sum()} in all"
        )
    if lengths.max() > 1.5 * np.median(lengths):
        longest = lengths.argmax()
        notices.append(
            f"no reading for {format_duration(int(lengths[longest]))} from "
            f"{format_time(instants[longest])}; the energy between two readings is spread evenly"
        )
    power = rises * HOUR / lengths
    series, gaps = with_gaps_filled(instants[:-1][counted], lengths[counted], power[counted])
    return series, notices + gaps


def _outlying_readings(readings: Array) -> Mask:
    """Marks dropouts and spikes, after which the count goes on where it was; not resets."""
    stray = np.zeros(readings.size, bool)
    changes = np.flatnonzero(np.diff(readings)) + 1
    for low in (np.flatnonzero(np.diff(readings) < 0) + 1).tolist():
        after = changes[changes.searchsorted(low, side="right") :][:1]
        if after.size and readings[after[0]] >= readings[low - 1]:
            stray[low : after[0]] = True
        elif low > 1 and readings[low] >= readings[low - 2] > 0:
            stray[low - 1] = True
    return stray


def _dips(readings: Array) -> Mask:
    """Marks readings a little below the highest so far, as a computed or corrected count has.

    A reset loses half of the count or more, and a new meter differs by far more than a rise.
    """
    dips, rises = np.zeros(readings.size, bool), np.diff(readings)
    if not (rises > 0).any():
        return dips
    deepest = _DEEPEST_DIP * np.quantile(rises[rises > 0], 0.9, method="lower")
    for row in (np.flatnonzero(rises < 0) + 1).tolist():
        if dips[row - 1]:
            continue
        peak, end = readings[row - 1], row
        while end < readings.size and max(peak - deepest, peak / 2) < readings[end] < peak:
            end += 1
        dips[row:end] = True
    return dips
