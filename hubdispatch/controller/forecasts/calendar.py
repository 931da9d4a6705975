"""Slots of equal length in local time, and what a series did in the same slot on earlier days."""

from datetime import datetime
from functools import cached_property, lru_cache
from zoneinfo import ZoneInfo

import numpy as np

from hubdispatch.models.series import Array, Indices, Mask
from hubdispatch.models.times import DAY

DAYS_BACK = 21
_AGES = np.arange(1, DAYS_BACK + 1)
# The weight of a day by its age. The steep second row picks the latest day that has data.
_WEIGHTS = np.array([0.85**_AGES, 0.05**_AGES, 0.93**_AGES * (_AGES % 7 == 0)])
_LIKE_DAY_WEIGHTS = 0.75**_AGES


class Calendar:
    def __init__(self, start: int, slot: int, count: int, timezone: str) -> None:
        self.start, self.slot, self.count = start, slot, count
        self.slots_a_day = DAY // slot
        self._timezone = timezone

    @cached_property
    def _offsets(self) -> Indices:
        """Local time less UTC, looked up slot by slot only on the days when it changes."""
        times = self.start + self.slot * np.arange(self.count)
        days = times // DAY - self.start // DAY
        midnights = (self.start // DAY + np.arange(days[-1] + 2)) * DAY
        daily = np.array([utc_offset(midnight, self._timezone) for midnight in midnights.tolist()])
        offsets: Indices = daily[days]
        changing = offsets != daily[days + 1]
        offsets[changing] = [utc_offset(time, self._timezone) for time in times[changing].tolist()]
        return offsets

    @cached_property
    def _same_utc_slot(self) -> Indices:
        """age × slot: the slot that many days earlier; negative if there is none."""
        return np.arange(self.count) - self.slots_a_day * _AGES[:, None]

    @cached_property
    def _same_local_slot(self) -> Indices:
        offsets = self._offsets
        if offsets.min() == offsets.max():
            return self._same_utc_slot
        change = offsets - offsets.take(self._same_utc_slot, mode="clip")
        return self._same_utc_slot + np.trunc(change / self.slot).astype(int)

    @cached_property
    def _is_like_day(self) -> Mask:
        """age × slot: whether both days are working days, or both are not."""
        middles = self.start + self.slot * np.arange(self.count) + self.slot // 2
        weekday = ((middles + self._offsets) // DAY + 3) % 7  # 1970 began on a Thursday
        is_weekend = np.arange(7) >= 5
        alike = is_weekend[(np.arange(7) - _AGES[:, None]) % 7] == is_weekend
        return alike[:, weekday]

    def week_before(self, values: Array) -> Array:
        return np.append(np.nan, values).take(self._same_local_slot[6] + 1, mode="clip")

    def profiles(self, values: Array, ages: int, by_clock: bool) -> Array:
        """least age × kind × slot: means of the same slot on days that are at least so old.

        The kinds are: all recent days, the latest day, the same weekday, and like days. Where no
        day has data, all are NaN.
        """
        places = self._same_local_slot if by_clock else self._same_utc_slot
        earlier = np.append(np.nan, values).take(places + 1, mode="clip")
        missing = np.isnan(earlier)
        earlier[missing] = 0.0
        present = 1.0 - missing
        table = np.empty((ages, 4, self.count))
        for age in range(ages):
            sums, counts = (self._weighted(part, age) for part in (earlier, present))
            means = np.divide(sums, counts, out=np.full_like(sums, np.nan), where=counts > 0)
            table[age] = np.where(counts > 0, means, means[0])
        return table

    def _weighted(self, days: Array, age: int) -> Array:
        like = _LIKE_DAY_WEIGHTS[age:] @ (days[age:] * self._is_like_day[age:])
        return np.vstack([_WEIGHTS[:, age:] @ days[age:], like])


@lru_cache(maxsize=4096)
def utc_offset(instant: int, timezone: str) -> int:
    offset = datetime.fromtimestamp(instant, ZoneInfo(timezone)).utcoffset()
    return int(offset.total_seconds()) if offset else 0
