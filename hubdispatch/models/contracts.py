"""Series of what is agreed with others: how long a row holds, and what makes a delivery unfit."""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from datetime import date, timedelta
from typing import Literal, NamedTuple

import numpy as np

from hubdispatch.models.billing import clocked
from hubdispatch.models.series import Array, Indices, Series
from hubdispatch.models.times import (
    HOUR,
    format_duration,
    format_time,
    local_date,
    local_days,
    wall_clock,
)
from hubdispatch.models.units import Unit

_ROUNDING = 1.001  # by so much a power may pass its limit
_OTHER_UNIT = 1000.0
_OTHER_CURRENCY = 30.0  # a price's `scale` may hold a rate of exchange too


class Span(NamedTuple):
    start: int
    end: int

    def __str__(self) -> str:
        return f"from {format_time(self.start)} to {format_time(self.end)}"


@dataclass(frozen=True)
class Contract:
    """The kind of a contract series, by which it is read and checked."""

    measures: Literal["power", "price"]
    is_sparse: bool = True  # else a delivery day has no step without a value
    longest_row: float = math.inf  # seconds, of a row that does not state its end
    limits: tuple[float, float] = (-math.inf, math.inf)
    limited_by: str = ""  # such as "the connection of grid"
    block: int | None = None  # seconds, of the clocked blocks in which it is traded

    def row_lengths(self, starts: Indices, step: int, timezone: str) -> Indices:
        """How long each row holds. None reaches across a missing row.

        Three equal spacings in a row set the resolution: that of their day or, if the series is
        sparse, of all rows. Without any, a row holds for one step. A row of a series that is traded
        in blocks holds until the next one, or until its block ends.
        """
        spacings = np.diff(starts)
        if self.block:
            blocks = (
                clocked(self.block, t // step * step, step, 1, timezone) for t in starts.tolist()
            )
            left = np.array([block.starts[0] + block.seconds[0] for block in blocks]) - starts
            return np.append(np.minimum(left[:-1], spacings), left[-1])
        same = spacings[1:] == spacings[:-1]
        threes = np.flatnonzero(same[1:] & same[:-1])
        steady = np.unique(spacings[threes])
        is_resolution = np.isin(spacings, steady) & (spacings <= self.longest_row)
        if not self.is_sparse:  # where no row may be missing, two of them tell it
            is_resolution |= spacings <= HOUR
        is_resolution |= spacings <= step
        days = np.zeros(starts.size, int) if self.is_sparse else local_days(starts, timezone)[0]
        days -= days[0]
        finest = np.full(days[-1] + 1, np.inf)
        np.minimum.at(finest, days[:-1], np.where(is_resolution, spacings, np.inf))
        usual = finest.min() if np.isfinite(finest).any() else step
        lengths = np.where(np.isfinite(finest), finest, usual).astype(np.int64)[days]
        # A block of several hours is an hour longer when the clocks go back.
        reach = lengths[:-1] + HOUR * (lengths[:-1] >= 3 * HOUR)
        return np.append(np.where(spacings <= reach, spacings, lengths[:-1]), lengths[-1])

    def holes(self, series: Series, timezone: str, now: float | None = None) -> list[Span]:
        """The spans without a value, in the days that have one. With `now`, from its day on."""
        is_missing = np.isnan(series.values)
        if self.is_sparse or not is_missing.any():
            return []
        first = series.start if now is None else day_of(now, timezone).start
        found = []
        for gap in _runs(series, is_missing):
            opening, closing = day_of(gap.start, timezone), day_of(gap.end - 1, timezone)
            follows = gap.start > max(opening.start, series.start)
            precedes = gap.end < min(closing.end, series.end)
            if opening == closing:
                found += [gap] * (follows or precedes)
            else:
                found += [Span(gap.start, opening.end)] * follows
                found += [Span(closing.start, gap.end)] * precedes
        return [hole for hole in found if hole.end > first]

    def excess(self, series: Series, power_unit: str) -> str | None:
        """Where the series lies furthest beyond its limits."""
        low, high = self.limits
        beyond = np.nan_to_num(
            np.maximum(series.values - high * _ROUNDING, low * _ROUNDING - series.values)
        )
        if not (beyond > 1e-9).any():
            return None
        worst = int(beyond.argmax())
        return (
            f"{series.values[worst]:g} {power_unit} at {format_time(series.edges[worst])} is "
            f"beyond {self.limited_by}, {low + 0.0:g} to {high:g} {power_unit}; check the unit, "
            "the sign and the series' `scale`"
        )

    def smallness(self, series: Series, power_unit: str) -> str | None:
        """A doubt, if all values would also fit the limits at a thousand times their size."""
        size = float(np.nanmax(abs(series.values), initial=0.0))
        most = max((abs(limit) for limit in self.limits if math.isfinite(limit)), default=0.0)
        if not 0 < size * _OTHER_UNIT <= most * _ROUNDING:
            return None
        return (
            f"it is at most {size:g} {power_unit}, where {self.limited_by} allows {most:g}; if it "
            "is in a larger unit, convert it and send it again, or else state its `unit`"
        )

    def unit_misfit(
        self, unit: Unit, scale: float, power_unit: str, series: Series, *, is_mean: bool = True
    ) -> str | None:
        """If `scale` does not turn the stated unit into the plant's.

        Without `is_mean`, energies have been divided by their intervals already.
        """
        if ("power" if unit.measures == "energy" else unit.measures) != self.measures:
            return f"it is in {unit.text}, which is no unit of a {self.measures}; correct that"
        needed, factor = unit.scale_for(power_unit), abs(scale)
        lengths = np.diff(series.edges)[~np.isnan(series.values)]
        if unit.measures == "energy" and is_mean and (lengths != HOUR).any():
            if np.allclose(factor * lengths / HOUR, needed):
                return None
            each = format_duration(int(lengths[lengths != HOUR][0]))
            return (
                f"it is in {unit.text} per {each}, which is an energy; send the mean power, or "
                "give a file or a feed `kind: energy`"
            )
        slack = _OTHER_CURRENCY if self.measures == "price" else _ROUNDING
        if needed / slack <= factor <= needed * slack:
            return None
        return (
            f"it is in {unit.text}, but the plant counts in {power_unit} and the series has "
            f"`scale: {scale:g}`; convert the values, or write `scale: "
            f"{math.copysign(needed, scale):g}`"
        )

    def flaws(
        self, series: Series, power_unit: str, timezone: str, now: float | None = None
    ) -> Iterator[str]:
        """Its holes and its excess, each with the remedy."""
        if holes := self.holes(series, timezone, now):
            more = f", and {len(holes) - 1} more" * (len(holes) > 1)
            yield (
                f"it has a hole {holes[0]}{more}; give each step of a delivery day a value, "
                "which is 0 where nothing was traded"
            )
        if excess := self.excess(series, power_unit):
            yield excess


def rows_as_series(starts: Indices, lengths: Indices, values: Array) -> Series:
    """With NaN between rows that do not meet."""
    edges = np.union1d(starts, starts + lengths)
    spread = np.full(len(edges) - 1, np.nan)
    spread[edges.searchsorted(starts)] = values
    return Series(edges, spread)


def span_of(day: date, timezone: str) -> Span:
    return Span(wall_clock(day, 0, timezone), wall_clock(day + timedelta(1), 0, timezone))


def day_of(instant: float, timezone: str) -> Span:
    """The local day that an instant lies in."""
    return span_of(local_date(instant, timezone), timezone)


def known_span(series: Series) -> Span | None:
    """From the first value to the end of the last."""
    known = np.flatnonzero(~np.isnan(series.values))
    return Span(*map(int, series.edges[[known[0], known[-1] + 1]])) if known.size else None


def open_spans(series: Series, start: int, end: int) -> list[Span]:
    """The parts of a span for which the series has no value."""
    edges = np.union1d([start, end], series.between(start, end).edges.clip(start, end))
    within = Series(edges, series.at(edges[:-1]))
    return _runs(within, np.isnan(within.values))


def _runs(series: Series, chosen: np.ndarray) -> list[Span]:
    turns = series.edges[np.flatnonzero(np.diff(chosen, prepend=False, append=False))].tolist()
    return [Span(*pair) for pair in zip(turns[::2], turns[1::2], strict=True)]
