"""The merit order: each component's price per energy for supplying a node."""

import math
from dataclasses import dataclass

import numpy as np

from hubdispatch.controller.rule_based.step_balance import Layout, StepBalance
from hubdispatch.models.components.base import Offer
from hubdispatch.models.estimates import Network, PlantEstimates
from hubdispatch.models.series import Array
from hubdispatch.models.snapshot import Snapshot


class Merit:
    """Prices over one snapshot, each worked out when first asked for."""

    def __init__(self, layout: Layout, snapshot: Snapshot) -> None:
        self.networks, self._tariffs, self._snapshot = layout.networks, layout.tariffs, snapshot
        self._components = layout.plant.components
        self.estimates = PlantEstimates(layout.plant, layout.networks, snapshot)
        self._offers: dict[tuple[str, str, bool], Offer | None] = {}
        self.grids: dict[Network, list[str]] = {}
        self.sell_prices: dict[Network, Array] = {}
        for name, tariff in layout.tariffs.items():
            network = layout.networks[self._components[name].nodes[0]]
            self.grids.setdefault(network, []).append(name)
            if tariff.sell_price is not None:
                price = tariff.full_sell_price(snapshot)
                self.sell_prices[network] = np.maximum(self.sell_prices.get(network, price), price)

    def offer(self, name: str, node: str, exporting: bool = False) -> Offer | None:
        """None for what does not supply the node. `exporting` values trade at selling prices."""
        key = name, node, exporting
        if key not in self._offers:
            component, snapshot = self._components[name], self._snapshot
            if component.supply:
                self._offers[key] = Offer(snapshot.value(component.supply.cost), 0.0)
            else:
                alone = self.networks[node] in self.grids
                valuation = _Valuation(self, exporting, alone)
                self._offers[key] = component.as_learnt(snapshot.states[name]).offer(
                    node, snapshot, valuation
                )
        return self._offers[key]

    def price(self, step: StepBalance, name: str, node: str) -> float | None:
        """The offer in a step so far: what would otherwise be sold has its selling price."""
        exporting = any(
            self.is_exporting(step, self.networks[other])
            for other in self._components[name].nodes
            if other != node and self.networks[other] in self.sell_prices
        )
        offer = self.offer(name, node, exporting)
        return None if offer is None else float(offer.price[step.t])

    def is_exporting(self, step: StepBalance, network: Network) -> bool:
        bought = sum(step.actions[name].power for name in self.grids[network])
        return sum(step.net[node] for node in network.nodes) > bought

    def sell_price(self, name: str, t: int) -> float:
        tariff = self._tariffs[name]
        if tariff.sell_price is None:
            return -math.inf
        return float(tariff.full_sell_price(self._snapshot)[t])


@dataclass(frozen=True)
class _Valuation:
    """The `Estimates` behind one offer."""

    merit: Merit
    exporting: bool
    alone: bool  # against a grid, a unit gets no credit for outputs that have no market

    def ceiling(self, node: str) -> float:
        return self.merit.estimates.ceiling(node)

    def price(self, node: str) -> Array:
        sold = self.merit.sell_prices.get(self.merit.networks[node]) if self.exporting else None
        return self.merit.estimates.price(node) if sold is None else sold

    def traded_price(self, node: str) -> Array | None:
        if self.merit.networks[node] in self.merit.grids:
            return self.price(node)
        return 0 * self.price(node) if self.alone else None

    @property
    def dearest_price(self) -> float:
        return self.merit.estimates.dearest_price

    def cycling_cost(self, node: str, capacity: float) -> float:
        return self.merit.estimates.cycling_cost(node, capacity)

    def has_load(self, node: str) -> bool:
        return self.merit.estimates.has_load(node)

    def has_dump(self, node: str) -> bool:
        return self.merit.estimates.has_dump(node)

    def stored_worth(self, node: str, capacity: float) -> Array:
        return self.merit.estimates.stored_worth(node, capacity)
