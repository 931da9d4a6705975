"""Rough prices and sizes from a plant's data, without optimising.

They guide the fallback, settle ties and stand in for missing limits.
Nodes joined by links count as one.
"""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from hubdispatch.models.components.base import Offer
from hubdispatch.models.plant import Plant
from hubdispatch.models.series import Array
from hubdispatch.models.snapshot import Snapshot


@dataclass(frozen=True, eq=False)
class Network:
    """Nodes that links join."""

    nodes: tuple[str, ...]
    connections: tuple[tuple[str, str], ...]  # component and node; no links
    efficiency: float  # of all its links in a row
    has_outlet: bool  # what one grid delivers can go to another, be dumped or be lost in a ring


def find_networks(plant: Plant) -> dict[str, Network]:
    """The network of each node."""
    links = plant.links
    networks: dict[str, Network] = {}
    for seed in plant.nodes:
        if seed in networks:
            continue
        nodes, inner = [seed], {}
        for node in nodes:
            for name in plant.attached[node]:
                if name in links and name not in inner:
                    inner[name] = links[name]
                    nodes += {links[name].far_end(node)}.difference(nodes)
        connections = [(n, node) for node in nodes for n in plant.attached[node] if n not in links]
        grids = sum(bool(plant.components[name].tariff) for name, _ in connections)
        network = Network(
            nodes=tuple(nodes),
            connections=tuple(connections),
            efficiency=math.prod(1 - link.loss for link in inner.values()),
            has_outlet=grids > 1
            or len(inner) >= len(nodes)
            or any(plant.nodes[node].dump for node in nodes),
        )
        networks |= dict.fromkeys(nodes, network)
    return networks


class PlantEstimates:
    """The `Estimates` of one cycle, each worked out when first asked for."""

    def __init__(self, plant: Plant, networks: dict[str, Network], snapshot: Snapshot) -> None:
        self._plant, self._networks, self._snapshot = plant, networks, snapshot
        self._ceilings: dict[Network, float] = {}
        self._prices: dict[Network, Array] = {}
        self._marginal: dict[Network, tuple[Offer, float]] = {}

    def ceiling(self, node: str) -> float:
        network = self._networks[node]
        if network not in self._ceilings:
            snapshot, components = self._snapshot, self._plant.components
            total = sum(
                components[name].reach(at, snapshot, snapshot.states[name])
                for name, at in network.connections
                if network.has_outlet or not components[name].tariff
            )
            self._ceilings[network] = 1.0 + 2 * total / max(network.efficiency, 1e-3)
        return self._ceilings[network]

    def traded_price(self, node: str) -> Array | None:
        connections = self._networks[node].connections
        traded = any(self._plant.components[name].tariff for name, _ in connections)
        return self.price(node) if traded else None

    def price(self, node: str) -> Array:
        network = self._networks[node]
        if network not in self._prices:
            self._prices[network] = np.zeros(self._snapshot.steps)  # ends a loop of converters
            self._prices[network] = self._merit_order_price(network)
        return self._prices[network]

    def stored_worth(self, node: str, capacity: float) -> Array:
        price = self.price(node)
        if self._networks[node] not in self._marginal:
            # Nothing refills the store on request, so its energy averts a shortfall.
            return price + 1e-3 * self.dearest_price
        price = price + self.cycling_cost(node, capacity)
        return np.maximum(price, 1e-6 * self.dearest_price)  # free energy is worth keeping

    def cycling_cost(self, node: str, capacity: float) -> float:
        """There is one start for every capacity / (1 − demand / minimum) of energy."""
        self.price(node)
        offer, demand = self._marginal.get(self._networks[node], (None, 0.0))
        if offer and 0 <= demand < offer.minimum and capacity > 0:
            return offer.start_cost * (1 - demand / offer.minimum) / capacity
        return 0.0

    def has_load(self, node: str) -> bool:
        parts, states = self._plant.components, self._snapshot.states
        return any(
            parts[name].demand(at, self._snapshot, states[name]) is not None
            for name, at in self._networks[node].connections
        )

    def has_dump(self, node: str) -> bool:
        return any(self._plant.nodes[other].dump for other in self._networks[node].nodes)

    @cached_property
    def dearest_price(self) -> float:
        prices = [c.dearest_price(self._snapshot) for c in self._plant.components.values()]
        prices += [node.unserved_cost or 0.0 for node in self._plant.nodes.values()]
        return max(prices) or 1.0

    def _merit_order_price(self, network: Network) -> Array:
        """The price of the offer that covers the last of the demand; of grids, if there are any."""
        snapshot = self._snapshot
        members = [
            (self._plant.components[n].as_learnt(snapshot.states[n]), n, node)
            for n, node in network.connections
        ]
        sellers = [member for member in members if member[0].tariff] or members
        offers = [o for c, _, node in sellers if (o := c.offer(node, snapshot, self))]
        demand = np.zeros(snapshot.steps)
        if not offers:
            return demand
        if len(offers) > 1 or offers[0].minimum:
            for component, name, node in members:
                part = component.usual_demand(node, snapshot, snapshot.states[name])
                if part is not None:
                    demand += part
        offers.sort(key=lambda offer: offer.price.sum())
        covered = np.cumsum([offer.capacity for offer in offers[:-1]])
        mean_demand = float(demand.mean())
        self._marginal[network] = offers[covered.searchsorted(mean_demand)], mean_demand
        prices = np.array([offer.price for offer in offers])
        return prices[covered.searchsorted(demand), np.arange(snapshot.steps)]
