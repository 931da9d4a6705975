"""A plant's model in other futures than the forecast, and which of its commands hold in all."""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from hubdispatch.models.dispatch import DispatchModel, Instance
from hubdispatch.models.estimates import find_networks
from hubdispatch.models.plant import Plant
from hubdispatch.models.series import Array
from hubdispatch.models.snapshot import Snapshot
from hubdispatch.models.uncertainty.joining import Future


class FuturesModel(DispatchModel):
    def future(self, instance: Instance, commanded: list[str]) -> Future:
        components, steps = self.plant.components, self.plant.steps
        lines = [self._flow_lines[self.components[n]][components[n].nodes[0]] for n in commanded]
        entries = steps * np.array(lines, int)
        return Future(
            instance.problem,
            self._readout.matrix(instance.givens).tocsr()[entries],
            self._readout.constant(instance.givens)[entries],
            np.array([self._overruling_cost(instance, name) for name in commanded]),
        )

    def _overruling_cost(self, instance: Instance, name: str) -> float:
        """Local control departs from a command only in need, so doing so must not pay: neither
        by the price of the energy, nor by keeping a peak down.
        """
        plant, estimates = self.plant, instance.estimates
        nodes = plant.components[name].nodes
        neighbours = (other for node in nodes for other, _ in self._networks[node].connections)
        price = max(abs(estimates.price(nodes[0])).max(), 1e-3 * estimates.dearest_price)
        tariffs = (plant.components[other].tariff for other in neighbours)
        if any(tariff and tariff.demand_charge for tariff in tariffs):
            price = estimates.dearest_price
        return float(2 * price * plant.hours)


class Futures:
    """Makes the futures of one cycle."""

    def __init__(
        self, model: FuturesModel, snapshot: Snapshot, expected: dict[str, Array] | None
    ) -> None:
        self._model, self.snapshot, self._expected = model, snapshot, expected
        self._commanded = firm_commands(model.plant, snapshot)

    def of(self, instance: Instance) -> Future:
        return self._model.future(instance, self._commanded)

    def instance(self, series: Mapping[str, Array]) -> Instance:
        """With these series in place of the forecast's."""
        other = replace(self.snapshot, series={**self.snapshot.series, **series})
        return self._model.instance(other, self._expected)


def firm_commands(plant: Plant, snapshot: Snapshot) -> list[str]:
    """The components that keep to their setpoint when the first step's forecast is wrong.

    As in local control, a network's error goes to its grids, else to its stores, else to the
    machines that feed it. Links carry it there, and sources give what there is.
    A passive store keeps to no setpoint.
    """
    following = {name for name, c in plant.components.items() if c.transfer or c.supply}
    following |= {name for name, store in plant.stores.items() if store.passive}
    for network in set(find_networks(plant).values()):
        members = [
            (name, node, plant.components[name])
            for name, node in network.connections
            if snapshot.states[name].during(snapshot, 0).available
        ]
        grids = [name for name, _, c in members if c.tariff]
        stores = [name for name, _, c in members if c.store]
        feeders = [name for name, node, c in members if node in c.main_outputs]
        following.update(grids or stores or feeders)
    return [n for n, c in plant.components.items() if c.takes_commands and n not in following]
