"""Plans from a starting point to beyond a delivery day, at any prices for that day."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from datetime import date, timedelta

import numpy as np

from hubdispatch.controller.forecasts.settings import ForecastSettings
from hubdispatch.controller.markets.starting_point import StartingPoint
from hubdispatch.controller.outlook import Outlook
from hubdispatch.errors import InputError
from hubdispatch.models.plant import Plant
from hubdispatch.models.snapshot import RulePrice, Snapshot
from hubdispatch.models.solvers.options import Options
from hubdispatch.models.times import DAY, HOUR, format_time, wall_clock

_SHORTEST_PRODUCT = 900  # seconds; finer steps are planned in quarter-hours
_AFTER = 8 * HOUR  # that the plans look beyond the day
_FURTHEST = 7 * DAY


def day_span(day: date, timezone: str) -> tuple[int, int]:
    return wall_clock(day, 0, timezone), wall_clock(day + timedelta(1), 0, timezone)


@dataclass(frozen=True, eq=False)
class DeliveryDay:
    """`plant` has the snapshot's step and horizon, and `steps` are those of the day."""

    plant: Plant
    snapshot: Snapshot
    steps: slice

    @classmethod
    def foreseen(
        cls,
        plant: Plant,
        section: Mapping[str, ForecastSettings] | None,
        day: date,
        point: StartingPoint,
        *,
        builtin: bool,
    ) -> "DeliveryDay":
        """Of a day that has begun, it is the rest."""
        first, end = day_span(day, plant.timezone)
        if not first - _FURTHEST <= point.start < end:
            when = "is over" if point.start >= end else "is more than a week away"
            raise InputError(f"{day} {when} at {format_time(point.start)}; choose another day")
        step = plant.step if _SHORTEST_PRODUCT % plant.step else _SHORTEST_PRODUCT
        start, known_at = (
            first + (time - first) // step * step
            for time in (point.start, min(point.known_at or point.start, point.start))
        )
        last = end + _AFTER
        if not builtin:  # what stood in for missing data would only be warned of
            ends = ((point.series or plant.series)[name].end for name in plant.series_in_use)
            last = max(min(last, *ends, last), end)
        count, skipped = -((start - last) // step), (start - known_at) // step

        def lasting(steps: int) -> Plant:
            return plant.model_copy(update={"step": step, "horizon": steps * step})

        outlook = Outlook(lasting(skipped + count), Options(), section, builtin=builtin)
        seen = outlook.snapshot(known_at, point.states, point.series)
        snapshot = replace(
            seen,
            start=start,
            steps=count,
            series={name: values[skipped:] for name, values in seen.series.items()},
            # A budget is that of one horizon, so only the price carries over.
            steering={name: RulePrice(p.until, p.price) for name, p in point.steering.items()},
            is_receding=True,
        )
        plant = _with_open_ends(plant) if last > end else plant
        return cls(lasting(count), snapshot, slice(*np.searchsorted(snapshot.times, (first, end))))


def _with_open_ends(plant: Plant) -> Plant:
    """An end level recedes with the daemon's horizon, so it binds at no fixed time."""
    bound = (name for name, store in plant.stores.items() if store.target)
    stores = {name: plant.components[name].altered(end_level="auto") for name in bound}
    return plant.model_copy(update={"components": plant.components | stores})
