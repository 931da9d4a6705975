"""Takes in deliveries of contracts, such as a position: each whole, or not at all."""

import zlib
from collections import deque
from dataclasses import dataclass, replace

import numpy as np

from hubdispatch.models.contracts import Contract, Span, day_of, known_span, open_spans
from hubdispatch.models.series import Series
from hubdispatch.models.times import format_time, local_date
from hubdispatch.models.units import unit_in
from hubdispatch.runtime.plant_setup import PlantSetup
from hubdispatch.runtime.received_series import ReceivedSeries

KEPT = "Nothing of it is taken, and what was stored before stays"
REMEMBERED = 2000  # messages of one series; a retained one may lie behind a day's later trades
_MOST_UNSHARED = 200


@dataclass(frozen=True, eq=False)
class _Heard:
    series: Series
    digest: int
    time: int


class ContractBook:
    """The checks on deliveries, and how a daemon's own are joined with those of another."""

    def __init__(self, setup: PlantSetup) -> None:
        self._setup, self._plant = setup, setup.plant
        self.kinds = setup.plant.contracts
        self._unshared = {name: deque[_Heard](maxlen=_MOST_UNSHARED) for name in self.kinds}

    def check(self, name: str, series: Series, unit: str | None, now: float | None) -> None:
        """A `ValueError` with the cause and the remedy, if a delivery is to be refused."""
        kind, plant = self.kinds[name], self._plant
        if unit is not None:
            if (stated := unit_in(unit)) is None:
                example = plant.power_unit if kind.measures == "power" else "EUR/MWh"
                raise ValueError(f"the unit {unit!r} is unknown; write one like {example}")
            scale = self._setup.sources[name].scale
            if misfit := kind.unit_misfit(stated, scale, plant.power_unit, series):
                raise ValueError(misfit)
        span = known_span(series)
        if span and now is not None and span.end <= day_of(now, plant.timezone).start:
            last, today = (local_date(t, plant.timezone) for t in (span.end - 1, now))
            raise ValueError(
                f"it ends with {last}, a past day, and today is {today}; check its dates, and "
                "send a day that is not over"
            )
        if flaw := next(kind.flaws(series, plant.power_unit, plant.timezone, now), None):
            raise ValueError(flaw)

    def doubts(
        self, name: str, series: Series, whole: Series, now: float | None, *, has_unit: bool
    ) -> list[str]:
        """Of a delivery that is taken. `whole` is the contract with it."""
        kind, span = self.kinds[name], known_span(series)
        small = None if has_unit else kind.smallness(series, self._plant.power_unit)
        short = None if kind.is_sparse or not span else self._shortfall(span, whole, now)
        return [f"doubted: {text}" for text in (small, short) if text]

    def _shortfall(self, span: Span, whole: Series, now: float | None) -> str | None:
        """One that begins or ends at midnight is meant to cover whole days."""
        timezone = self._plant.timezone
        first, last = day_of(span.start, timezone), day_of(span.end - 1, timezone)
        if span.start != first.start and span.end != last.end:
            return None
        for day in (first, last):
            start = max(day.start, int(now or 0))
            if start < day.end and (left := open_spans(whole, start, day.end)):
                hours = (day.end - day.start) / 3600
                return (
                    f"it leaves {local_date(day.start, timezone)}, a day of {hours:g} hours from "
                    f"{format_time(day.start)}, open {left[0]}; send the whole day"
                )
        return None

    def note(self, name: str, series: Series, digest: int, now: float | None) -> None:
        """A delivery that was taken, and that a commander may not have heard."""
        self._unshared[name].append(_Heard(series, digest, int(now or 0)))

    def restored(
        self, name: str, own: ReceivedSeries | None, other: ReceivedSeries
    ) -> ReceivedSeries:
        """`other` was stored or shared. Only later deliveries that it has not heard go over it."""
        other, unshared = self._rescaled(name, other), self._unshared[name]
        if own is None:
            self.note(name, other.series, (0, *other.digests)[-1], other.received)
            return other
        heard, series = set(other.digests), own.series.overlaid(other.series)
        later = [h for h in unshared if h.digest not in heard and h.time >= (other.received or 0)]
        unshared.clear()
        unshared.extend(later)
        for each in later:
            series = series.overlaid(each.series)
        digests = (*(d for d in own.digests if d not in heard), *other.digests)[-REMEMBERED:]
        received = own.received if later else other.received
        span = known_span(other.series)  # what lies before it is over, and was forgotten there
        start = min(span.start, day_of(received or 0, self._plant.timezone).start) if span else 0
        series = series.between(start, series.end)
        return replace(other, series=series, digests=digests, received=received)

    def _rescaled(self, name: str, old: ReceivedSeries) -> ReceivedSeries:
        """A new `scale` corrects the stored values, unless it only suits a new sender."""
        kind, source, unit = self.kinds[name], self._setup.sources[name], self._plant.power_unit
        if (old.scale, old.offset) == (source.scale, source.offset):
            return old
        new = old.rescaled(source.scale, source.offset)
        if new and (_is_plausible(kind, new.series, unit) >= _is_plausible(kind, old.series, unit)):
            return replace(new, fed=Series())
        return replace(old, scale=source.scale, offset=source.offset, fed=Series())


def _is_plausible(kind: Contract, series: Series, power_unit: str) -> bool:
    return not (kind.excess(series, power_unit) or kind.smallness(series, power_unit))


def digest_of(series: Series) -> int:
    return zlib.crc32(series.edges.tobytes() + series.values.tobytes())


def changes_in(new: Series, old: Series) -> Series:
    """The intervals of `new` that `old` does not have with the same value."""
    edges = np.union1d(new.edges, old.edges.clip(new.start, new.end))
    values = new.at(edges[:-1])
    return Series(edges, np.where(values == old.at(edges[:-1]), np.nan, values))
