"""The forecasts that have arrived, and what stands in where they have run out."""

import numpy as np

from hubdispatch.models.plant import Plant
from hubdispatch.models.series import Series
from hubdispatch.models.times import DAY

MOST_INTERVALS = 200_000  # kept of one series' forecasts
MOST_REPEATED_DAYS = 7  # for which the last day of a forecast that has run out stands in


class Forecasts:
    """The forecasts received so far, each laid over the older ones."""

    def __init__(self, plant: Plant) -> None:
        self._plant, self._contracts = plant, plant.contracts.keys()
        self.live = {name: Series() for name in plant.series}

    def add(self, name: str, forecast: Series) -> None:
        merged = self.live[name].overlaid(forecast)
        if merged.values.size > MOST_INTERVALS:
            last = max(int(merged.edges.searchsorted(forecast.end)), MOST_INTERVALS)
            merged = merged.between(merged.edges[last - MOST_INTERVALS], merged.edges[last])
        self.live[name] = merged

    def forget_before(self, start: int, *names: str) -> None:
        """Keeps the last day of data up to `start`, which stands in where forecasts fall short."""
        for name in names or self.live:
            series = self.live[name]
            self.live[name] = series.between(_end_before(series, start) - DAY, series.end)

    def series(self, start: int, *, files_first: bool = False, ahead: int = 0) -> dict[str, Series]:
        """The plant's series for the horizon from `start`, with the forecasts laid over them."""
        span = start - DAY, start + (self._plant.lookahead or self._plant.horizon) + ahead
        series = dict(self._plant.series)
        for name, live in self.live.items():
            if name in self._contracts:
                series[name] = self.agreed(name, start - DAY, files_first=files_first)
            elif not live.is_empty:
                own, near = series[name].between(*span), live.between(*span)
                merged = near.overlaid(own) if files_first else own.overlaid(near)
                has_past = not np.isnan(merged.between(span[0], start + 1).values).all()
                series[name] = merged if has_past else _repeated(live, start).overlaid(merged)
        return series

    def agreed(self, name: str, start: int, *, files_first: bool = False) -> Series:
        """All of a contract from `start` on. Nothing stands in where it has no value."""
        own, live = (s.between(start, s.end) for s in (self._plant.series[name], self.live[name]))
        return live.overlaid(own) if files_first else own.overlaid(live)


def _repeated(series: Series, start: int) -> Series:
    """A series that has run out, moved by whole days to end in the day before `start`."""
    end = _end_before(series, start)
    days = (start - end) // DAY
    if not 0 < days < MOST_REPEATED_DAYS:
        return series
    past = series.between(series.start, end)
    return Series(past.edges + days * DAY, past.values)


def _end_before(series: Series, instant: int) -> int:
    """Where the data before an instant ends. Whatever lies later, such as a stray forecast for
    next year, has no say."""
    known = np.flatnonzero(~np.isnan(series.values[: series.edges.searchsorted(instant)]))
    return min(int(series.edges[known[-1] + 1]), instant) if known.size else instant
