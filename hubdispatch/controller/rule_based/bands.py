"""The levels from which a store can follow a floor that rises, or a capacity that falls."""

import numpy as np

from hubdispatch.models.components.base import Component
from hubdispatch.models.series import Array
from hubdispatch.models.snapshot import Snapshot


def band_ahead(component: Component, snapshot: Snapshot, supply: Array) -> tuple[Array, Array]:
    """After each step. `supply` is the power that its network has to spare; a lack is negative."""
    store, hours = component.store, snapshot.hours
    assert store is not None
    floor, capacity = store.band(snapshot)
    low, high = component.power_limits(snapshot)
    gain = hours * store.charge_efficiency * np.minimum(-low, np.maximum(supply, 0.0))
    loss = np.broadcast_to(hours * high / store.discharge_efficiency, snapshot.steps)
    least, most, kept = floor.copy(), capacity.copy(), store.retention(hours)
    for t in range(snapshot.steps - 1, 0, -1):
        least[t - 1] = min(max(least[t - 1], (least[t] - gain[t]) / kept), capacity[t - 1])
        most[t - 1] = max(min(most[t - 1], (most[t] + loss[t]) / kept), least[t - 1])
    return least, most
