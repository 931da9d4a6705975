"""The past of a running plant's series: as received, as measured, or borrowed from older data."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field, replace

import numpy as np

from hubdispatch.controller.forecasts.calendar import utc_offset
from hubdispatch.controller.forecasts.forecaster import HISTORY, up_to
from hubdispatch.models.plant import Plant
from hubdispatch.models.series import Series
from hubdispatch.models.snapshot import Command
from hubdispatch.models.times import DAY

WEEK = 7 * DAY
_YEAR = 365.25 * DAY
_FINE_SLOTS = 4  # so far back, values keep their own resolution
_CAPPED = 0.01  # a source this near to its setpoint may have had more to give


@dataclass(frozen=True, eq=False)
class Past:
    """What was recorded of one series. Part of the stored format."""

    received: Series = field(default_factory=Series)
    measured: Series = field(default_factory=Series)
    scale: float = 1.0  # the plant file's, when `received` was recorded
    offset: float = 0.0

    def extended(self, received: Series, measured: Series, now: int, slot: int) -> "Past":
        return replace(
            self,
            received=_joined(self.received, up_to(received, now), now, slot),
            measured=_joined(self.measured, measured, now, slot),
        )

    def rescaled(self, scale: float, offset: float) -> "Past":
        if (scale, offset) == (self.scale, self.offset):
            return self
        received = Series()
        if self.scale:
            received = self.received.scaled(1, -self.offset).scaled(scale / self.scale, offset)
        return Past(received, self.measured, scale, offset)

    def before(self, now: int) -> Series:
        """A measurement wins over what was forecast for its time."""
        return up_to(self.received.overlaid(self.measured), now)


def _joined(old: Series, new: Series, now: int, slot: int) -> Series:
    """Trimmed by count and not by age, so that a clock that jumps deletes nothing."""
    if new.is_empty:
        return old
    series = _in_slots(old.overlaid(new), slot, (now // slot - _FINE_SLOTS) * slot)
    fine = np.count_nonzero(series.edges > now - (_FINE_SLOTS + 1) * slot)
    most = (HISTORY + DAY) // slot + int(fine)
    return Series(series.edges[-most - 1 :], series.values[-most:])


def _in_slots(series: Series, slot: int, until: int) -> Series:
    """Before `until`, means over whole slots."""
    edges, is_old = series.edges, series.edges < until
    if not (edges[is_old] % slot).any():
        return series
    bounds = np.union1d(edges[is_old] // slot, -(-edges[is_old] // slot)) * slot
    cuts = np.union1d(bounds, edges[~is_old])
    seconds = np.diff(edges) * ~np.isnan(series.values)
    covered, total = (
        np.diff(np.interp(cuts, edges, np.append(0, parts.cumsum())))
        for parts in (seconds, seconds * np.nan_to_num(series.values))
    )
    means = np.divide(total, covered, out=np.full(len(total), np.nan), where=covered > 0)
    return Series(cuts, means)


def borrowed(series: Series, now: int, timezone: str) -> Series:
    """Data that has ended, moved to lead up to `now` on the same weekdays and local times.

    It is the same season of an earlier year if the data have that, and else their last weeks.
    """
    if series.is_empty or series.end >= now:
        return Series()
    period = WEEK if series.end - series.start > WEEK else DAY
    shift = -((series.end - now) // period) * period
    in_season = round(np.ceil((now - series.end) / _YEAR) * _YEAR / WEEK) * WEEK
    if series.start + 2 * WEEK <= now - in_season <= series.end:
        shift = in_season
    shift += utc_offset(now - shift, timezone) - utc_offset(now, timezone)
    return up_to(Series(series.edges + shift, series.values), now)


def measured_series(
    plant: Plant,
    powers: Iterable[tuple[int, str, float]],
    commands: Mapping[int, Mapping[str, Command]],
) -> dict[str, Series]:
    """What the mean powers of loads and sources, by step, say of the series behind them."""
    found: dict[str, Series] = {}
    for start, name, power in powers:
        component = plant.components[name]
        value, sign = component.metered_series
        command, supply = commands.get(start, {}).get(name), component.supply
        is_capped = command and abs(power - command.power) <= _CAPPED * abs(power)
        if supply and supply.curtailable and is_capped:
            continue
        if value and value.table is None and value.scale:
            one = Series.regular(start, plant.step, [(sign * power - value.offset) / value.scale])
            found[value.series] = found.get(value.series, Series()).overlaid(one)
    return found
