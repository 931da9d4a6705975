"""What all generated plants share: the step, the tariff, the shapes of series, and tanks."""

from typing import Any

import numpy as np

from hubdispatch.models.plant import Plant
from hubdispatch.models.series import Array, Series
from hubdispatch.models.times import DAY, HOUR, parse_time

TARIFFS = ("flat", "stepped", "spot", "zero", "negative")
_STEPS = ((5, 8), (15, 24), (20, 16), (30, 24), (60, 36))  # minutes, and the horizon in hours
_MIDNIGHT = parse_time("2026-03-09T00:00:00Z")
_DAYS = 6


class Site:
    """A plant under construction. Powers are in kW, and prices per kWh."""

    def __init__(self, family: str, number: int, seed: int) -> None:
        self.name = f"{family}-{seed}"
        self.random = np.random.default_rng([number, seed])
        self.tariff = TARIFFS[seed % 5]
        self.minutes, self.horizon = _STEPS[(number + seed + 2 * (seed // 5)) % 5]
        self.start = _MIDNIGHT + HOUR * int(self.random.integers(24))
        self.series: dict[str, Array] = {}
        self.exact: set[str] = set()  # the series that are known ahead
        self.nodes: dict[str, Any] = {"power": {}}
        self.components: dict[str, Any] = {}

    @property
    def hours(self) -> Array:
        return np.arange(0, _DAYS * 24, self.minutes / 60)

    def plant(self) -> Plant:
        step = 60 * self.minutes
        series = {name: Series.regular(_MIDNIGHT, step, v) for name, v in self.series.items()}
        head = {"version": 1, "name": self.name}
        times = {"step": f"{self.minutes}min", "horizon": f"{self.horizon}h"}
        parts = {"series": series, "nodes": self.nodes, "components": self.components}
        return Plant.from_fields(head | times | parts)

    def between(self, low: float, high: float) -> float:
        return float(self.random.uniform(low, high))

    def one_of(self, *options: Any) -> Any:
        return options[self.random.integers(len(options))]

    def add(self, name: str, kind: str, **fields: Any) -> None:
        self.components[name] = {"type": kind, **fields}

    def bump(self, hour: float, width: float = 2.0) -> Array:
        return np.exp(-0.5 * (((self.hours - hour + 12) % 24 - 12) / width) ** 2)

    def noise(self, spread: float, hours: float) -> Array:
        """Around zero, and straight between draws that lie `hours` apart."""
        knots = np.arange(0, _DAYS * DAY / HOUR + hours, hours)
        return np.interp(self.hours, knots, self.random.normal(0, spread, len(knots)))

    def demand(self, name: str, mean: float, peaks: tuple[float, ...] = (7, 19)) -> str:
        shape = 1 + self.between(0.3, 1.2) * sum(self.bump(hour) for hour in peaks)
        shape *= np.exp(self.noise(0.12, 12) + self.noise(0.08, 0.5))
        self.series[name] = mean * shape / shape.mean()
        return name

    def load(self, name: str, node: str, mean: float, peaks: tuple[float, ...] = (7, 19)) -> float:
        """Adds a load, and gives its highest demand."""
        self.add(name, "load", node=node, demand=self.demand(name, mean, peaks))
        return float(self.series[name].max())

    def pv(self, peak: float) -> None:
        clear = np.maximum(self.bump(12.5, 2.6) - 0.08, 0)
        self.series["sun"] = peak * clear * (0.7 + self.noise(0.25, 3)).clip(0.1, 1)
        self.add("pv", "source", node="power", available="sun")

    def grid(self, fees: float = 0.0, *, sells: bool = False, **more: Any) -> None:
        self.series["price"] = self._price()
        if self.tariff in ("flat", "stepped", "zero"):
            self.exact.add("price")
        if sells:
            more["sell_price"] = {"series": "price", "offset": -self.between(0.005, 0.03)}
        self.add(
            "grid", "grid", node="power", buy_price={"series": "price", "offset": fees}, **more
        )

    def gas(self) -> None:
        self.nodes["gas"] = {}
        self.add("gas_supply", "grid", node="gas", buy_price=self.between(0.045, 0.08))

    def _price(self) -> Array:
        hour, level = np.floor(self.hours), self.between(0.09, 0.16)
        if self.tariff == "flat":
            return np.full(len(hour), level)
        if self.tariff in ("stepped", "zero"):
            first, length = self.one_of(22, 1, 11), self.one_of(3, 5, 8)
            low = 0.0 if self.tariff == "zero" else level * self.between(0.3, 0.7)
            evening = 1 + 0.5 * ((hour - 17) % 24 < 3)
            return np.where((hour - first) % 24 < length, low, level * evening)
        dip = 1.5 if self.tariff == "negative" else 0.5
        spot = 1 + 0.4 * self.bump(8) + 0.7 * self.bump(19) - dip * self.bump(13, 2.5)
        spot += self.noise(0.15, 9) + self.noise(0.08, 1)
        return level * spot[self.hours.searchsorted(hour - 1e-9)]

    def store(self, name: str, node: str, capacity: float, **more: Any) -> None:
        level = capacity * self.between(0.3, 0.6)
        end = self.one_of(level, level, "auto")
        fields = {"capacity": capacity, "initial": {"level": level}, "end_level": end}
        self.add(name, "storage", node=node, **fields | more)

    def tank(self, name: str, node: str, capacity: float, **more: Any) -> None:
        self.store(name, node, capacity, loss_per_hour=self.between(0, 0.008), **more)

    def battery(self, name: str, capacity: float, **more: Any) -> None:
        power, efficiency = capacity / self.one_of(1, 2, 4), self.between(0.92, 0.97)
        rates = dict.fromkeys(("max_charge", "max_discharge"), power)
        losses = dict.fromkeys(("charge_efficiency", "discharge_efficiency"), efficiency)
        self.store(name, "power", capacity, **rates, **losses, **more)

    def rules(self, hourly_cost: float, longest: int = 120) -> dict[str, Any]:
        """A start that costs up to an hour's running, and minimum times in minutes."""
        times = [minutes for minutes in (0, 20, 30, 60, 120, 180, 240) if minutes <= longest]
        return {
            "start_cost": hourly_cost * self.one_of(0.05, 0.2, 0.5, 1.0),
            "min_up": f"{self.one_of(*times[1:])}min",
            "min_down": f"{self.one_of(*times[:-1])}min",
        }
