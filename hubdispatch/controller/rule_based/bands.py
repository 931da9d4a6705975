"""The levels from which a store can follow a floor that rises, or a capacity that falls."""

import math

import numpy as np

from hubdispatch.models.components.base import Component
from hubdispatch.models.series import Array
from hubdispatch.models.snapshot import Command, Snapshot, State

_HALVINGS = 12


def band_ahead(
    component: Component, snapshot: Snapshot, state: State, supply: Array
) -> tuple[Array, Array]:
    """After each step. `supply` is the power that its network has to spare; a lack is negative."""
    store, hours = component.store, snapshot.hours
    assert store is not None
    floor, capacity = store.band(snapshot)
    low, high = component.power_limits(snapshot)
    gain = hours * store.charge_efficiency * np.minimum(-low, np.maximum(supply, 0.0))
    loss = np.broadcast_to(hours * high / store.discharge_efficiency, snapshot.steps)
    least, most, kept = floor.copy(), capacity.copy(), store.as_learnt(state).retention(hours)
    for t in range(snapshot.steps - 1, 0, -1):
        before = max(least[t] - gain[t], 0.0) / kept
        if least[t] > floor[t - 1] * kept:
            before = _start_for(component, snapshot, state, t, before, least[t])
        least[t - 1] = min(max(least[t - 1], before), capacity[t - 1])
        most[t - 1] = max(min(most[t - 1], (most[t] + loss[t]) / kept), least[t - 1])
    return least, most


def _start_for(
    store: Component, snapshot: Snapshot, state: State, t: int, low: float, target: float
) -> float:
    """The level, from `low` on, at which a step reaches a target. A curve may slow the charging."""

    def reaches(level: float) -> bool:
        action = store.respond(
            Command(-math.inf), snapshot, t, State(level=level, memory=state.memory)
        )
        return (action.level or 0.0) >= target * (1 - 1e-12)

    high = max(target, low)
    if reaches(low):
        return low
    for _ in range(_HALVINGS):
        middle = (low + high) / 2
        low, high = (low, middle) if reaches(middle) else (middle, high)
    return high
