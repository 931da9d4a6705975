"""Power limits, and sums that begin afresh in each period. All three views use them."""

import math

import numpy as np

from hubdispatch.models.series import Array, Indices
from hubdispatch.models.snapshot import State


def rated(value: float | None) -> float:
    """A limit that is left out is none."""
    return math.inf if value is None else value


def limit(value: float | None, state: State) -> float:
    """A power limit as it applies now: zero while out of service."""
    return rated(value) if state.available else 0.0


def held_power(state: State) -> float:
    """The size of the command held on a component, which may lie beyond any sensible flow."""
    return abs(state.hold.command.power) if state.hold else 0.0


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
