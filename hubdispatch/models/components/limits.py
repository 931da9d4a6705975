"""Power limits, and sums that begin afresh in each period. All three views use them."""

import math
from functools import lru_cache
from typing import Annotated

import numpy as np
from pydantic import Field

from hubdispatch.models.fields import SeriesValue, Varying
from hubdispatch.models.series import Array, Indices, Mask
from hubdispatch.models.snapshot import Snapshot, State
from hubdispatch.models.values import Calendar, NonNegative, Sum, upper_bound
from hubdispatch.models.windows import Windows, touched

Limit = float | Array  # an array if it differs from step to step
Rating = Annotated[NonNegative, Field(json_schema_extra={"minimum": 0})]  # in a plant file
_IN_SERVICE = State()
_PLAIN = (float, int)


def rated(value: float | Varying | None) -> float:
    """The most that a limit ever allows. One that is left out, or is a series, has no end."""
    if isinstance(value, _PLAIN):
        return value
    return math.inf if value is None else upper_bound(value)


def least(value: float | Varying) -> float:
    """The least that a limit ever is, as far as the plant file tells."""
    if isinstance(value, Calendar):
        return min(map(least, (value.otherwise, *(period.value for period in value.calendar))))
    if isinstance(value, Sum):
        return sum(map(least, value.sum))
    if isinstance(value, SeriesValue) and value.table:
        return min(result for _, result in value.table)
    return 0.0 if isinstance(value, Varying) else value


def limit(value: float | Varying | None, snapshot: Snapshot, state: State = _IN_SERVICE) -> Limit:
    """A power limit as it applies: zero while out of service, and where a series is negative."""
    if not state.available:
        return 0.0
    if value is None:
        return math.inf
    if isinstance(value, _PLAIN):
        return value
    return np.maximum(snapshot.value(value), 0.0)


def outside_of(maintenance: Windows, most: Limit, snapshot: Snapshot) -> Limit:
    """The limit, or zero in the steps that maintenance reaches into."""
    if not maintenance:
        return most
    serviced = _serviced(
        maintenance, snapshot.start, snapshot.step, snapshot.steps, snapshot.timezone
    )
    return np.where(serviced, 0.0, most)


@lru_cache(maxsize=64)  # the plant's view asks in every step
def _serviced(maintenance: Windows, start: int, step: int, steps: int, timezone: str) -> Mask:
    return touched(maintenance, Snapshot(start, step, steps, timezone, {}, {}))


def in_step(most: Limit, t: int) -> float:
    return float(most[t]) if isinstance(most, np.ndarray) else most


def highest(most: Limit) -> float:
    return float(most.max()) if isinstance(most, np.ndarray) else most


def capped(most: Limit, ceiling: float) -> Limit:
    return np.minimum(most, ceiling) if isinstance(most, np.ndarray) else min(most, ceiling)


def held_power(state: State) -> float:
    """The largest command held on a component, which may lie beyond any sensible flow."""
    holds = (state.hold, *state.bookings)
    return max((abs(hold.command.power) for hold in holds if hold), default=0.0)


def sum_givens(name: str, periods: Indices, so_far: float) -> dict[str, Array | float]:
    """For a `Statement.running_sum` that begins afresh in each period."""
    goes_on = np.append(1.0, periods[1:] == periods[:-1])
    return {f"{name}_goes_on": goes_on, f"{name}_so_far": so_far}


def tally(state: State, name: str, period: int) -> float:
    """A remembered sum, if it belongs to this period. One without a period is an initial one."""
    memory = state.memory
    return memory.get(name, 0.0) if memory.get(f"{name}_period", period) == period else 0.0


def tallied(state: State, name: str, period: int, added: float) -> dict[str, float]:
    """The entries of `State.memory` after adding to a sum."""
    return {name: tally(state, name, period) + added, f"{name}_period": float(period)}


def clip(value: float, lower: float, upper: float) -> float:
    return min(max(value, lower), upper)
