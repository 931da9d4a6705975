"""What makes two runs comparable that leave other energy in store, or serve other demand."""

from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np

from hubdispatch.models.estimates import PlantEstimates, find_networks
from hubdispatch.models.plan import Schedule
from hubdispatch.models.plant import Plant
from hubdispatch.models.series import Array
from hubdispatch.models.snapshot import Snapshot

Item = tuple[str, str]  # a component or a node, and what the money is for
IN_STORE, DELIVERED, UNSERVED = "energy in store", "energy delivered", "unserved energy"


@dataclass(frozen=True)
class AllowanceRates:
    """Per energy: what a run gains by holding or having delivered more, and owes for a lack."""

    stores: Mapping[str, float]
    loads: Mapping[str, float]  # those that may run ahead or behind
    dearest: Mapping[str, float]  # supply, by node
    unserved: Mapping[str, float]  # that, or the node's `unserved_cost` if it is higher

    @classmethod
    def at(cls, plant: Plant, prices: Snapshot) -> "AllowanceRates":
        prices = replace(prices, states=plant.initial_states())
        estimates = PlantEstimates(plant, find_networks(plant), prices)
        loads = {
            name: float(estimates.price(part.nodes[0]).mean())
            for name, part in plant.components.items()
            if part.has_demand and prices.states[name].memory
        }
        # So that leaving demand unserved never looks like a saving.
        dearest = dict.fromkeys(plant.nodes, 0.0)
        for node, network in find_networks(plant).items():
            offers = (
                plant.components[n].offer(at, prices, estimates) for n, at in network.connections
            )
            dearest[node] = max([0.0, *(float(offer.price.max()) for offer in offers if offer)])
        unserved = {n: max(p, plant.nodes[n].unserved_cost or 0.0) for n, p in dearest.items()}
        return cls(_stored_worths(plant, estimates), loads, dearest, unserved)

    @property
    def without_penalties(self) -> "AllowanceRates":
        """For the rules: nobody pays an `unserved_cost`, so avoiding theirs saves no money."""
        return replace(self, unserved=self.dearest)

    def allowances(self, truth: Snapshot, schedule: Schedule) -> dict[Item, Array]:
        """Money in each step, as a cost."""
        traces = schedule.components
        allowances: dict[Item, Array] = {}
        for name, worth in self.stores.items():
            level, before = traces[name].level, truth.states[name].level
            assert level is not None and before is not None
            allowances[name, IN_STORE] = -worth * np.diff(level, prepend=before)
        for name, worth in self.loads.items():
            allowances[name, DELIVERED] = worth * truth.hours * traces[name].power
        for node, price in self.unserved.items():
            allowances[node, UNSERVED] = price * truth.hours * schedule.nodes[node].unserved
        return allowances


def _stored_worths(plant: Plant, estimates: PlantEstimates) -> dict[str, float]:
    """Per energy of a store's level. One that nothing refills at a price is left out."""
    return {
        name: store.discharge_efficiency
        * float(estimates.stored_worth(store.node, store.usable).mean())
        for name, store in plant.stores.items()
        if estimates.price(store.node).any()
    }
