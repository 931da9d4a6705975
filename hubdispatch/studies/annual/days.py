"""The rest of a year as periods, each with a few days that stand for all of its own."""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from hubdispatch.models.plant import Plant
from hubdispatch.models.series import Array, Indices
from hubdispatch.models.snapshot import Snapshot
from hubdispatch.models.windows import touched

KINDS = 2  # of day in a period
_DAYS_A_WEEK = 7


@dataclass(frozen=True, eq=False)
class TypicalDay:
    snapshot: Snapshot
    count: float  # of the days that it stands for


@dataclass(frozen=True, eq=False)
class Period:
    start: int
    end: int
    days: list[TypicalDay]


def periods_of(
    plant: Plant, rest: Snapshot, end: int, most_periods: int, *, singly: bool
) -> Iterator[Period]:
    """`plant` has a horizon of one day. `rest` spans whole such days, and reaches `end`.

    The first week is one more period or, with `singly`, one for each day.
    """
    size, count = plant.steps, rest.steps // plant.steps
    starts = rest.start + plant.horizon * np.arange(count + 1)
    shares = np.diff(np.minimum(starts, end)) / plant.horizon  # the last day may be cut short
    profiles = {name: values.reshape(count, size) for name, values in rest.series.items()}
    features = _features(plant, rest).reshape(count, -1)

    def typical(members: Indices) -> TypicalDay:
        """The calendar is that of the most ordinary member."""
        distances = ((features[members] - features[members].mean(axis=0)) ** 2).sum(axis=1)
        start = int(starts[members[distances.argmin()]])
        series = {name: _typical_profile(days[members]) for name, days in profiles.items()}
        snapshot = replace(rest, start=start, steps=size, series=series)
        return TypicalDay(snapshot, float(shares[members].sum()))

    first, later = np.split(np.arange(count), [_DAYS_A_WEEK])
    groups = list(first[:, None]) if singly else [first]
    if later.size:
        groups += np.array_split(later, min(-(-later.size // _DAYS_A_WEEK), most_periods))
    for days in groups:
        kinds = [typical(days[members]) for members in _clusters(features[days])]
        yield Period(int(starts[days[0]]), min(int(starts[days[-1] + 1]), end), kinds)


def _features(plant: Plant, rest: Snapshot) -> Array:
    """Step × feature: the series, and what the calendar decides."""
    weekend = (rest.days - 1) % 7 >= 5
    columns = [weekend * 1.0, *(v / (v.std() or 1.0) for v in rest.series.values())]
    for unit in plant.machines.values():
        columns += [2.0 * touched(w, rest) for w in (unit.maintenance, unit.must_run) if w]
    others = (part for name, part in plant.components.items() if name not in plant.machines)
    columns += [2.0 * touched(w, rest) for part in others if (w := part.maintenance_windows)]
    return np.column_stack(columns)


def _clusters(features: Array) -> list[Indices]:
    """Two halves along the direction in which the days differ most, settled as by k-means."""
    centred = features - features.mean(axis=0)
    side = np.linalg.svd(centred, full_matrices=False)[0][:, 0] > 0
    for _ in range(3):
        if side.all() or not side.any():
            return [np.arange(len(features))]
        near, far = (((centred - centred[s].mean(axis=0)) ** 2).sum(axis=1) for s in (side, ~side))
        side = near < far
    return [members for s in (side, ~side) if (members := np.flatnonzero(s)).size]


def _typical_profile(days: Array) -> Array:
    """The mean day's shape with all the days' spread of values, since averaging hides peaks."""
    profile = np.empty(days.shape[1])
    spread = np.sort(days, axis=None).reshape(days.shape[1], -1).mean(axis=1)
    profile[days.mean(axis=0).argsort(kind="stable")] = spread
    return profile
