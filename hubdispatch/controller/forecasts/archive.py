"""Forecasts of one series that were made in the past, each with its time of issue."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from hubdispatch.models.series import Indices, Series


@dataclass(frozen=True, eq=False)
class Archive:
    issued: Indices  # rising
    forecasts: Sequence[Series]

    @cached_property
    def _reach(self) -> Indices:
        """The furthest that any forecast up to each one looks."""
        return np.maximum.accumulate([forecast.end for forecast in self.forecasts])

    def known_at(self, now: int) -> Series:
        """For each time from `now` on, the newest forecast that was issued by `now`."""
        first = int(self._reach.searchsorted(now, side="right"))
        last = int(self.issued.searchsorted(now, side="right"))
        known, is_whole = Series(), False
        for older in reversed(self.forecasts[first:last]):
            if is_whole and known.start <= max(older.start, now) and older.end <= known.end:
                continue
            known = older.between(now, older.end).overlaid(known)
            is_whole = not (known.is_empty or np.isnan(known.values).any())
        return known if known.is_empty else replace(known, edges=known.edges.clip(min=now))
