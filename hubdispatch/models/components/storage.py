"""A tank, a battery or a borehole."""

import math
from collections.abc import Iterator, Mapping

import numpy as np

from hubdispatch.models.checks import flag, outside, tolerance
from hubdispatch.models.components.base import Estimates, Givens, register
from hubdispatch.models.components.limits import (
    clip,
    highest,
    in_step,
)
from hubdispatch.models.components.rate_curve import (
    most_power,
)
from hubdispatch.models.components.storage_band import band_concerns
from hubdispatch.models.components.storage_model import formulate_storage, storage_givens
from hubdispatch.models.components.storage_ratings import StorageRatings
from hubdispatch.models.plan import Action, Trace
from hubdispatch.models.series import Array
from hubdispatch.models.snapshot import Command, Snapshot, State
from hubdispatch.models.statement import Statement


@register("storage")
class Storage(StorageRatings):
    """flow = discharge − charge, both measured at the node, never both in one step.

    level[t] = level[t−1] × (1 − loss_per_hour)^h
               + h × (charge × charge_efficiency − discharge / discharge_efficiency)

    A level may lie outside its band, having started there, leaked there or been left behind by
    a band that moves, but the store is never driven further out.
    """

    def formulate(self, model: Statement) -> None:
        formulate_storage(self, model)

    def givens(
        self, snapshot: Snapshot, state: State, estimates: Estimates, expected: Array | None
    ) -> Givens:
        return storage_givens(self, snapshot, state, estimates)

    def has_open_end(self, snapshot: Snapshot) -> bool:
        return self.end_level == "auto"

    def reach(self, node: str, snapshot: Snapshot, state: State) -> float:
        return max(map(highest, self.rates(snapshot, state)))

    def dearest_price(self, snapshot: Snapshot) -> float:
        return self.wear_cost

    def costs(self, trace: Trace, snapshot: Snapshot, state: State) -> Mapping[str, Array]:
        if not self.wear_cost:
            return {}
        return {"wear": snapshot.hours * self.wear_cost * np.maximum(trace.power, 0.0)}

    def violations(self, trace: Trace, snapshot: Snapshot, state: State) -> Iterator[str]:
        assert trace.level is not None
        flow, level, h = trace.power, trace.level, snapshot.hours
        limits = self.limits_along(trace, snapshot, state) if state.available else (0.0, 0.0)
        wrong = outside(flow, *limits)
        yield from flag(wrong, "exceeds a power limit", snapshot)

        kept = self.store.as_learnt(state).retention(h)
        idle = np.append(self.level_in(state), level[:-1]) * kept
        drawn = np.where(flow > 0, flow / self.discharge_efficiency, flow * self.charge_efficiency)
        floor, capacity = self.store.band(snapshot)
        slack = tolerance(capacity.max())
        wrong = abs(idle - h * drawn - level) > slack
        yield from flag(wrong, "has a level that does not follow from its flow", snapshot)
        wrong = level < np.minimum(idle, floor) - slack
        yield from flag(wrong, "is discharged below its minimum", snapshot)
        wrong = level > np.maximum(idle, capacity) + slack
        yield from flag(wrong, "is charged above its capacity", snapshot)

    def concerns(self, trace: Trace, snapshot: Snapshot, state: State) -> Iterator[str]:
        assert trace.level is not None
        store = self.store.during(snapshot)
        slack, start, end = tolerance(store.capacity), self.level_in(state), trace.level[-1]
        if self.store.has_moving_band:
            yield from band_concerns(self.store, snapshot, start, trace.level)
        else:
            band = f"outside its band of {store.min_level:g} to {store.capacity:g}"
            low, high = store.min_level - slack, store.capacity + slack
            if not low <= start <= high:
                yield f"starts at a level of {start:g}, {band}"
            yield from flag((trace.level < low) | (trace.level > high), f"lies {band}", snapshot)
        low, high = self.store.target or (-math.inf, math.inf)
        if end < low - slack:
            yield f"ends {low - end:.6g} short of its end level of {low:g}"
        if end > high + slack:
            yield f"ends {end - high:.6g} above its end level of {high:g}"

    def respond(self, command: Command, snapshot: Snapshot, t: int, state: State) -> Action:
        h = snapshot.hours
        idle = self.level_in(state) * self.store.as_learnt(state).retention(h)
        floor, capacity = self.store.edges(snapshot, t)
        room = max(capacity - idle, 0.0) / self.charge_efficiency / h
        content = max(idle - floor, 0.0) * self.discharge_efficiency / h
        most_charge, most_discharge = self.rated_limits(snapshot, state)
        charge, discharge = in_step(most_charge, t), in_step(most_discharge, t)
        if self.charge_curve:
            gain = h * self.charge_efficiency
            charge = most_power(self.charge_curve, charge, idle, capacity, gain)
        if self.discharge_curve:
            gain = -h / self.discharge_efficiency
            discharge = most_power(self.discharge_curve, discharge, idle, capacity, gain)
        flow = clip(command.power, -min(charge, room), min(discharge, content))
        drawn = flow / self.discharge_efficiency if flow > 0 else flow * self.charge_efficiency
        return Action({self.node: flow}, flow, level=idle - h * drawn)
