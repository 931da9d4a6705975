"""Plausibility checks on a series: outliers, and meter readings taken for means."""

import re
from collections.abc import Iterator

import numpy as np

from hubdispatch.models.series import Array, Mask, Series
from hubdispatch.models.times import format_time
from hubdispatch.models.units import Unit

_FEWEST = 24  # values, to say what is usual
_FAR = 5  # times the usual range
_METER_TITLE = re.compile(r"meter|reading|cumul|counter|z(ä|ae)hler|kumul", re.IGNORECASE)


def outliers(series: Series) -> Iterator[str]:
    """A notice of values far outside the range from the 1st to the 99th percentile, if any."""
    values = series.values
    known = np.sort(values[~np.isnan(values)])
    if known.size < _FEWEST:
        return
    trimmed = max(known.size // 100, 2)
    low, high = known[trimmed], known[-1 - trimmed]
    reach = _FAR * max(high - low, 0.1 * abs(high))
    odd: Mask = (values > high + reach) | (values < low - reach)
    odd |= (values == 0) & (low > 0.2 * high > 0)  # a logger that has dropped out
    if reach and odd.any():
        worst = np.flatnonzero(odd)[abs(values[odd] - (low + high) / 2).argmax()]
        yield (
            f"outliers are used as they are, {odd.sum()} in all: {values[worst]:g} at "
            f"{format_time(series.edges[worst])}, where {low:g} to {high:g} is usual; "
            "empty the cells that are wrong, or list a mark for no value under `missing`"
        )


def looks_like_a_meter(values: Array, title: str, unit: Unit | None) -> bool:
    rises = np.diff(known := values[~np.isnan(values)])
    if rises.size < 3 or (rises < 0).sum() > rises.size // 20 or (rises > 0).mean() < 0.25:
        return False
    if _METER_TITLE.search(title):
        return True
    if unit and unit.measures != "energy":
        return False
    return rises.size >= _FEWEST - 1 and (bool(unit) or known[0] > 50 * rises.max())
