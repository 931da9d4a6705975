"""From Python's own types to the plant's, with errors that name the argument."""

from datetime import UTC, date, datetime, time
from typing import Any

import numpy as np

from hubdispatch.bootstrap.options import time_argument
from hubdispatch.errors import InputError
from hubdispatch.models.contracts import rows_as_series
from hubdispatch.models.fields import LARGEST_NUMBER
from hubdispatch.models.plant import Plant
from hubdispatch.models.series import Series

Time = datetime | date | str


def instant(place: str, given: Time, timezone: str) -> int:
    """The Unix time. A time without an offset is read in `timezone`."""
    if not isinstance(given, date | str):
        raise InputError(f"{place}: {given!r} is no time; give a datetime or an ISO 8601 string")
    if not isinstance(given, datetime | str):
        given = datetime.combine(given, time())
    return time_argument(place, given if isinstance(given, str) else given.isoformat(), timezone)


def moment(seconds: int) -> datetime:
    return datetime.fromtimestamp(seconds, UTC)


def is_builtin(forecast: str, usual: str) -> bool:
    if forecast not in (usual, "builtin"):
        raise InputError(f"forecast: {forecast!r} is unknown; use {usual!r} or 'builtin'")
    return forecast == "builtin"


def is_pandas_series(given: object) -> bool:
    return hasattr(given, "index") and hasattr(given, "to_numpy")


def series_of(place: str, given: Any, start: int, plant: Plant, name: str) -> Series:
    """A pandas series by its index, or else one value a step from `start`. NaN is a gap."""
    step, timezone, contract = plant.step, plant.timezone, plant.contracts.get(name)
    try:
        values = np.array(given, dtype=float)
    except (TypeError, ValueError):
        values = np.zeros(0)
    is_blank = np.isnan(values).all() and not (contract and values.size)
    if values.ndim != 1 or is_blank or (abs(values) > LARGEST_NUMBER).any():
        raise InputError(f"{place}: give a list or a pandas series of finite numbers")
    if not is_pandas_series(given):
        return Series.regular(start, step, values)
    starts = np.array([instant(f"{place}: its index", stamp, timezone) for stamp in given.index])
    lengths = np.diff(starts)
    if (lengths <= 0).any():
        raise InputError(f"{place}: its times do not rise; sort the index, and drop repeats")
    if contract:
        return rows_as_series(starts, contract.row_lengths(starts, step, timezone), values)
    usual = int(np.sort(lengths)[(len(lengths) - 1) // 2]) if len(lengths) else step
    # A value does not reach across missing rows, but a day or a month may be a little longer.
    lengths = np.append(np.where(lengths < 1.5 * usual, lengths, usual), usual)
    return rows_as_series(starts, lengths, values)
