"""A bid for one delivery day: a curve of powers over prices in each step."""

from dataclasses import dataclass
from datetime import date
from typing import Any

import numpy as np

from hubdispatch.models.series import Array, Series
from hubdispatch.models.times import format_time

Curve = tuple[tuple[float, float], ...]  # rising prices, with powers that never rise


@dataclass(frozen=True, eq=False)
class Bid:
    """A power is positive if bought. A curve is straight between its points, and level beyond."""

    grid: str
    day: date
    start: int
    step: int
    curves: tuple[Curve, ...]
    forecast: Array  # of the price, in each step
    warnings: tuple[str, ...] = ()

    @property
    def times(self) -> range:
        return range(self.start, self.start + len(self.curves) * self.step, self.step)

    def cleared(self, prices: Array) -> Series:
        """The position at each step's price."""
        pairs = zip(prices, self.curves, strict=True)
        powers = [np.interp(price, *np.array(curve).T) for price, curve in pairs]
        return Series.regular(self.start, self.step, powers)

    def to_json(self) -> dict[str, Any]:
        return {
            "grid": self.grid,
            "day": self.day.isoformat(),
            "time": [format_time(time) for time in self.times],
            "curves": [[{"price": p, "power": q} for p, q in curve] for curve in self.curves],
            "forecast": self.forecast.tolist(),
            "warnings": list(self.warnings),
        }
