"""The year to expect: a series' own data where it has some, and else that of other years."""

from collections import defaultdict
from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np

from hubdispatch.controller.forecasts.history import WEEK
from hubdispatch.errors import InputError
from hubdispatch.models.plant import Plant
from hubdispatch.models.series import Array, Series
from hubdispatch.models.times import DAY, format_time

_WEEKS_A_YEAR = 365.25 / 7
_YEARS_BACK, _YEARS_ON = range(1, 21), range(-1, -4, -1)
_NEGLIGIBLE = 2 * WEEK  # of a year, which may come from a poorer source without a word


@dataclass(frozen=True, eq=False)
class Expected:
    series: dict[str, Array]
    notes: tuple[str, ...]  # where the values come from, if not simply from the series
    warnings: tuple[str, ...]


def expected_series(plant: Plant, start: int, steps: int, *, blind: bool = False) -> Expected:
    """Other years are moved by whole weeks, which keeps the weekdays.

    With `blind`, earlier years come before what the series themselves hold from `start` on.
    """
    if empty := [n for n in plant.series_in_use if np.isnan(plant.series[n].values).all()]:
        remedy = "give it a `file`, or a `history`, with last year's values or this year's"
        raise InputError(*(f"series {name} has no year to expect; {remedy}" for name in empty))
    series: dict[str, Array] = {}
    notes: dict[str, list[str]] = defaultdict(list)  # a text, and the series to put into it
    warnings: dict[str, list[str]] = defaultdict(list)
    for name in plant.series_in_use:
        own = plant.series[name]
        values = series[name] = np.full(steps, np.nan)
        if blind:
            _fill(values, own.between(own.start, start), start, plant.step, _YEARS_BACK)
        if _fill(values, own, start, plant.step, range(1)) > _NEGLIGIBLE and blind:
            notes["steering sees the true future of {}, for want of an earlier year"].append(name)
        if _fill(values, own, start, plant.step, (*_YEARS_BACK, *_YEARS_ON)) > _NEGLIGIBLE:
            notes["another year of {} stands in, on the same weekdays"].append(name)
        if (missing := np.isnan(values)).any():
            values[missing] = _repeated(own, start, plant.step, steps)[missing]
        if missing.sum() * plant.step > _NEGLIGIBLE:
            warnings[
                f"the data of {{}} run only from {format_time(own.start)} to "
                f"{format_time(own.end)}, which the year's plan repeats without regard to "
                "seasons; give a whole year"
            ].append(name)
    return Expected(series, _sentences(notes), _sentences(warnings))


def _sentences(texts: dict[str, list[str]]) -> tuple[str, ...]:
    return tuple(text.format(", ".join(names)) for text, names in texts.items())


def _fill(values: Array, series: Series, start: int, step: int, years: Iterable[int]) -> int:
    """Fills gaps in place from so many years earlier, and says how many seconds of them."""
    gaps = np.isnan(values).sum()
    for count in years:
        first = start - round(count * _WEEKS_A_YEAR) * WEEK
        if first < series.end and series.start < first + step * len(values):
            np.copyto(values, series.sample(first, step, len(values)), where=np.isnan(values))
    return int(gaps - np.isnan(values).sum()) * step


def _repeated(series: Series, start: int, step: int, steps: int) -> Array:
    """Its whole weeks, or days, over and over. Their holes get the mean."""
    span = series.end - series.start
    period = next((span - span % unit for unit in (WEEK, DAY) if span >= unit), span)
    times = start + step * np.arange(steps) + step // 2
    values = series.at(series.start + (times - series.start) % period)
    return np.nan_to_num(values, nan=float(np.nanmean(series.values)))
