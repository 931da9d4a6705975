"""What rule-based dispatch takes from a forecast: demand, peaks, and energy to keep in store."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from hubdispatch.controller.rule_based.bands import band_ahead
from hubdispatch.controller.rule_based.merit import Merit
from hubdispatch.controller.rule_based.step_balance import Layout
from hubdispatch.models.billing import Drawn, spans_steps
from hubdispatch.models.capabilities import Store, Tariff
from hubdispatch.models.components.base import Offer
from hubdispatch.models.components.limits import Limit, clip
from hubdispatch.models.estimates import Network
from hubdispatch.models.series import Array
from hubdispatch.models.snapshot import Snapshot, State
from hubdispatch.models.times import HOUR

_RUN_HOURS = 24.0  # a start's cost is spread over this long a run, unless a full store ends it
_BILLED_HOURS = 360.0  # a new peak serves for the rest of the period: half a month, on average
_MARGIN = 1.1  # on a reserve, for losses


@dataclass(frozen=True, eq=False)
class Needs:
    """The demand, the offers and the reserves of one network over a snapshot."""

    layout: Layout
    merit: Merit
    snapshot: Snapshot
    network: Network

    @cached_property
    def stores(self) -> dict[str, Store]:
        """Each with its widest band."""
        found = ((n, self.layout.plant.components[n].store) for n, _ in self.network.connections)
        return {name: store.during(self.snapshot) for name, store in found if store}

    @cached_property
    def bands(self) -> dict[str, tuple[Array, Array]]:
        """For the stores whose band moves: the levels to keep between, after each step."""
        parts = ((name, self.layout.plant.components[name]) for name in self.stores)
        return {
            name: band_ahead(
                part, self.snapshot, self.snapshot.states[name], self._supply - self.demand
            )
            for name, part in parts
            if part.store and part.store.has_moving_band
        }

    @cached_property
    def _supply(self) -> Limit:
        """Of all machines and grids in service."""
        states = self.snapshot.states
        return sum(_capacities(offer) for n, _, offer in self.offers if states[n].available)

    @cached_property
    def capacity(self) -> float:
        return sum(store.usable for store in self.stores.values())

    @cached_property
    def offers(self) -> list[tuple[str, str, Offer]]:
        """Of the machines and grids that supply it, cheapest first."""
        found = [
            (name, node, offer)
            for name, node in self.network.connections
            if (offer := self.merit.offer(name, node)) and offer.capacity
        ]
        return sorted(found, key=lambda entry: entry[2].price.sum())

    @cached_property
    def demand(self) -> Array:
        """Of its loads, less what its sources give."""
        snapshot, total = self.snapshot, np.zeros(self.snapshot.steps)
        for name, node in self.network.connections:
            component = self.layout.plant.components[name]
            if component.supply:
                total -= np.maximum(snapshot.value(component.supply.available), 0.0)
            elif (demand := component.usual_demand(node, snapshot, State())) is not None:
                total += demand
        return total

    @cached_property
    def firm_reserve(self) -> Array:
        """What stores must hold after each step for peaks that all units together cannot meet."""
        reserve = self._reserve(self._supply)
        if self.shaved_peak:
            reserve = np.maximum(reserve, self._reserve(self.shaved_peak))
        return reserve

    @cached_property
    def metered(self) -> dict[str, Tariff]:
        """Its grids that have a demand charge."""
        tariffs, grids = self.layout.tariffs, self.merit.grids.get(self.network, ())
        return {name: tariffs[name] for name in grids if any(tariffs[name].demand_charge or ())}

    @cached_property
    def shaved_peak(self) -> float:
        """Under a demand charge, the lowest import that the stores can hold the demand to."""
        if not (self.metered and self.stores):
            return 0.0
        high, snapshot = float(self.demand.max()), self.snapshot
        parts = (self.layout.plant.components[name] for name in self.stores)
        rate = sum(float(np.mean(part.power_limits(snapshot)[1])) for part in parts)
        paid = sum(
            snapshot.states[name].paid_peak(tariff.periods(snapshot)[0])
            for name, tariff in self.metered.items()
        )
        low = max(high - rate, _MARGIN * float(self.demand.mean()), paid, 0.0)
        for halving in range(12 if low < high else 0):
            middle = (low + high) / 2 if halving else low
            drawn = np.cumsum(np.append(0.0, self.demand - middle)) * self.snapshot.hours
            fits = _MARGIN**2 * (drawn - np.minimum.accumulate(drawn)).max() <= self.capacity
            low, high = (low, middle) if fits else (middle, high)
        return max(high, paid)

    def import_limit(self, name: str, state: State, t: int) -> tuple[float, float]:
        """The import to keep a metered grid to, and the surcharge per energy above it."""
        tariff, snapshot = self.metered[name], self.snapshot
        periods = tariff.periods(snapshot)
        limit = max(state.paid_peak(periods[t]), self.shaved_peak)
        months = round(tariff.period_days / 30)
        hours = _BILLED_HOURS * months * float((self.demand > limit).mean())
        if spans_steps(tariff.billing_interval, snapshot.step):
            # What the interval has stayed below the limit, or above it, is spread over its rest.
            intervals = tariff.intervals(snapshot)
            drawn = Drawn.recalled(state.memory, intervals.starts[t])
            rest = int(intervals.starts[t] + intervals.seconds[t] - snapshot.times[t])
            limit = max(limit + (limit * drawn.seconds - drawn.energy * HOUR) / rest, 0.0)
        return limit, float(tariff.charges(periods)[t]) / max(hours, _BILLED_HOURS / 24)

    @cached_property
    def peak_reserve(self) -> Array:
        """The same for peaks above the cheapest unit, which would need a dearer one."""
        if len(self.offers) < 2:
            return self.firm_reserve
        return np.maximum(self._reserve(_capacities(self.offers[0][2])), self.firm_reserve)

    def _reserve(self, supply: Limit) -> Array:
        reserve = np.zeros(self.snapshot.steps)
        excess = (self.demand - supply) * self.snapshot.hours
        if self.stores and np.any(supply) and (excess > 0).any():
            for t in range(len(reserve) - 1, 0, -1):
                needed = reserve[t] + excess[t] * (_MARGIN if excess[t] > 0 else 1 / _MARGIN)
                reserve[t - 1] = clip(needed, 0.0, self.capacity)
        return reserve

    def start_surcharge(self, offer: Offer, t: int) -> float:
        """A start's cost per energy of the run that it begins."""
        if not offer.start_cost:
            return 0.0
        demand = max(float(self.demand[t]), 0.0)
        energy = _RUN_HOURS * (clip(demand, offer.minimum, offer.capacity) or offer.capacity)
        if demand < offer.minimum and self.capacity:
            energy = min(energy, self.capacity / (1 - demand / offer.minimum))
        return offer.start_cost / energy


def _capacities(offer: Offer) -> Limit:
    return offer.capacity if offer.capacities is None else offer.capacities
