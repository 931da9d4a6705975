"""Makes a series of time-stamped values: finds each value's duration, and fills short gaps."""

from collections.abc import Callable

import numpy as np

from hubdispatch.models.contracts import rows_as_series
from hubdispatch.models.series import Array, Indices, Mask, Series
from hubdispatch.models.times import DAY, HOUR, format_duration, format_time

LONGEST_BRIDGED = 3 * HOUR
TYPICAL_YEARS = range(2000, 2051)
_MOST_PIECES = 60  # of one bridged gap
_JITTER = 0.1  # spacings this close count as equal, as do those of months


def to_series(
    instants: Indices,
    values: Array,
    lone_length: int,
    mark_ends: bool = False,
    stated: Indices | None = None,
    are_energies: bool = False,
) -> tuple[Series, list[str]]:
    """The series and its notices. Instants rise strictly, and NaN marks a missing value.

    `stated` is how long each row holds, if the file says so. `lone_length` is how long a single
    row holds if not.
    """
    order = -1 if mark_ends else 1  # seen backwards in time, ends are starts
    starts = order * instants[::order]
    if stated is None:
        lengths, notices = lengths_of_rows(starts, lone_length)
    else:
        lengths, notices = stated[::order].copy(), []
        if (overlaps := lengths[:-1] > np.diff(starts)).any():
            lengths[:-1][overlaps] = np.diff(starts)[overlaps]
            notices.append("some intervals overlap, and were cut short")
    if stated is None and lengths.size > 1 and _alike(lengths, np.array(30 * DAY)).all():
        month = np.datetime64(int(order * (starts[-1] + 15 * DAY)), "s").astype("datetime64[M]")
        lengths[-1] = (month + 1 - month.astype("datetime64[s]")).astype(np.int64)
    lengths = lengths[::order]
    instants = instants - lengths * mark_ends
    values, hourly = _hourly_values_spread(instants, values)
    if are_energies:  # mean power = energy / hours
        values = values * HOUR / np.where(hourly, HOUR, lengths)
    known = ~np.isnan(values)
    series, gap_notices = with_gaps_filled(instants[known], lengths[known], values[known])
    if not (known[0] and known[-1]):
        notices.append(
            f"empty cells at an end leave data from {format_time(series.start)} "
            f"to {format_time(series.end)}"
        )
    return series, notices + gap_notices


def to_contract(
    instants: Indices,
    values: Array,
    row_lengths: Callable[[Indices], Indices],
    mark_ends: bool = False,
    stated: Indices | None = None,
    are_energies: bool = False,
) -> Series:
    """As `to_series`, but nothing is filled in: a missing row or value stays NaN."""
    if stated is None:
        lengths = row_lengths(instants)
        lengths = np.append(lengths[0], lengths[:-1]) if mark_ends else lengths
    else:
        lengths = stated
    starts = instants - lengths * mark_ends
    lengths = np.minimum(lengths, np.append(np.diff(starts), lengths[-1]))
    return rows_as_series(starts, lengths, values * HOUR / lengths if are_energies else values)


def held_lengths(instants: Indices, lone_length: int, mark_ends: bool = False) -> Indices:
    """Each row holds until the next, and the last for the usual spacing."""
    spacings = np.diff(instants)
    usual = np.sort(spacings)[(spacings.size - 1) // 2] if spacings.size else lone_length
    return np.append(usual, spacings) if mark_ends else np.append(spacings, usual)


def usual_length(series: Series) -> int:
    return int(np.sort(np.diff(series.edges))[series.values.size // 2])


def every_year(typical: Series) -> Series:
    """A typical year's hours on the same dates of each year. 29 February repeats the 28th."""
    first, last = (np.datetime64(str(year)) for year in (TYPICAL_YEARS.start, TYPICAL_YEARS.stop))
    days = np.arange(first, last, dtype="datetime64[D]")
    months = days.astype("datetime64[M]")
    year = np.datetime64(typical.start, "s").astype("datetime64[Y]").astype("datetime64[M]")
    own_months = year + months.astype(int) % 12
    own_days = np.minimum(own_months + (days - months), (own_months + 1) - np.timedelta64(1, "D"))
    hours = own_days.astype(np.int64)[:, None] * DAY + np.arange(0, DAY, HOUR)
    return Series.regular(int(days[0].astype(np.int64)) * DAY, HOUR, typical.at(hours.ravel()))


def _alike(a: Indices, b: Indices) -> Mask:
    return abs(a - b) <= _JITTER * np.maximum(a, b)


def lengths_of_rows(instants: Indices, lone_length: int) -> tuple[Indices, list[str]]:
    """How long each row holds: until the next, unless rows are missing in between.

    Three like spacings in a row set the resolution, which may change within a file.
    """
    spacings = np.diff(instants)
    if not spacings.size:
        return np.array([lone_length]), []
    threes = np.flatnonzero(
        _alike(spacings[:-2], spacings[1:-1]) & _alike(spacings[1:-1], spacings[2:])
    )
    typical = np.sort(spacings)[(spacings.size - 1) // 2]
    steady = np.unique([threes, threes + 1, threes + 2])
    notices = []
    if 2 * steady.size >= spacings.size:
        latest = np.maximum(steady.searchsorted(np.arange(spacings.size), side="right") - 1, 0)
        usual = spacings[steady[latest]]
        if (changes := np.flatnonzero(~_alike(usual[:-1], usual[1:]))).size:
            before, after = (format_duration(int(s)) for s in usual[changes[0] :][:2])
            notices.append(
                f"the rows' spacing changes between {before} and {after} at "
                f"{format_time(abs(instants[changes[0] + 1]))}; each value holds until the next"
            )
    elif typical <= HOUR and 2 * _alike(spacings, typical).sum() >= spacings.size:
        usual = np.full_like(spacings, typical)
    else:  # a tariff, or a log of changes
        if spacings.max() > 1.5 * spacings.min():
            notices.append("the rows are unevenly spaced; each value holds until the next")
        return np.append(spacings, typical), notices
    return np.append(np.where(spacings > 1.5 * usual, usual, spacings), usual[-1]), notices


def _hourly_values_spread(instants: Indices, values: Array) -> tuple[Array, Mask]:
    """Spreads hourly values that stand only in each hour's first row, and marks those rows."""
    missing = np.isnan(values)
    if not missing.any():
        return values, missing
    _, firsts, hour, sizes = np.unique(
        instants // HOUR, return_index=True, return_inverse=True, return_counts=True
    )
    hourly = (instants[firsts] % HOUR == 0) & ~missing[firsts] & (sizes > 1)
    hourly &= np.add.reduceat(missing.astype(int), firsts) == sizes - 1
    beside = np.pad(hourly, 1)
    hourly &= beside[:-2] | beside[2:]  # one such hour alone is a gap
    return np.where(hourly[hour], values[firsts][hour], values), hourly[hour]


def with_gaps_filled(starts: Indices, lengths: Indices, values: Array) -> tuple[Series, list[str]]:
    """The series and its notices. Short gaps are interpolated linearly; long ones stay NaN."""
    ends = starts + lengths
    before = np.flatnonzero(starts[1:] > ends[:-1])
    opens, spans = ends[before], starts[before + 1] - ends[before]
    short = spans <= LONGEST_BRIDGED
    pieces = np.where(short, np.clip(spans // lengths[before], 1, _MOST_PIECES), 1)

    gap = np.repeat(np.arange(before.size), pieces)
    piece = np.arange(gap.size) - (pieces.cumsum() - pieces)[gap]
    piece_starts = opens[gap] + spans[gap] * piece // pieces[gap]
    line = np.interp(piece_starts + spans[gap] / pieces[gap] / 2, starts + lengths / 2, values)
    series = Series(
        np.append(np.insert(starts, before[gap] + 1, piece_starts), ends[-1]),
        np.insert(values, before[gap] + 1, np.where(short[gap], line, np.nan)),
    )
    remarks = ((short, "filled by interpolation"), (~short, "too long to fill, and left empty"))
    return series, [
        f"{_gaps(opens[chosen], spans[chosen])}: {text}" for chosen, text in remarks if chosen.any()
    ]


def _gaps(opens: Indices, spans: Indices) -> str:
    longest = spans.argmax()
    where = f"{format_duration(int(spans[longest]))} from {format_time(opens[longest])}"
    return f"no data for {where}" if spans.size == 1 else f"{spans.size} gaps, at most {where}"
