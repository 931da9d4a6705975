"""The component of each network that takes up what the others leave: a passive store, or a grid."""

import math
from collections.abc import Mapping
from dataclasses import dataclass

from hubdispatch.controller.rule_based.step_balance import Layout
from hubdispatch.models.components.base import Component
from hubdispatch.models.estimates import Network
from hubdispatch.models.plan import Action
from hubdispatch.models.plant import Plant


@dataclass(frozen=True)
class Slack:
    """flow = demand − supply, where *supply* is what the network's commanded units add to it.

    A source counts only with what it is curtailed by, so the *demand* is that of the loads, less
    all that the sources could give.
    """

    name: str
    node: str
    network: Network
    members: tuple[tuple[str, str], ...]  # the other components that take commands, and their nodes

    def supplies(
        self, actions: Mapping[str, Action], potentials: Mapping[str, float]
    ) -> dict[str, float]:
        """By member."""
        supplies = {name: -potentials.get(name, 0.0) for name, _ in self.members}
        for name, node in self.members:
            supplies[name] += actions[name].flows[node]
        return supplies


class RealtimeLayout(Layout):
    """Its machines have no start delay: a correction asks where they are going."""

    def __init__(self, plant: Plant) -> None:
        prompt = {
            name: plant.components[name].altered(start_delay=0)
            for name, machine in plant.machines.items()
            if machine.start_delay
        }
        super().__init__(plant.model_copy(update={"components": plant.components | prompt}))
        assert plant.realtime
        self.interval = plant.realtime.interval
        interlocked = {name for rule in self.interlocks for name in rule.members(plant)}
        machines = {name: each for name, each in plant.machines.items() if name not in interlocked}
        # Those that modulate down to nothing, and those for which a start or a stop is an event.
        self.freely_switched = {
            name
            for name, machine in machines.items()
            if not (machine.is_sticky or machine.least or machine.start_delay or machine.must_run)
        }
        self.switched = [name for name in machines if name not in self.freely_switched]
        self.slacks: dict[str, Slack] = {}
        for network in dict.fromkeys(self.networks.values()):
            ranks = {each: _rank(plant.components[each[0]]) for each in network.connections}
            if any(ranks.values()):
                name, node = max(ranks, key=ranks.__getitem__)
                members = (
                    c for c in ranks if c[0] != name and plant.components[c[0]].takes_commands
                )
                self.slacks[name] = Slack(name, node, network, tuple(members))


def _rank(component: Component) -> int:
    if component.store and component.store.passive:
        return 5
    return 1 + has_position(component) + 2 * has_limits(component) if component.tariff else 0


def has_position(grid: Component) -> bool:
    assert grid.tariff
    return bool(grid.tariff.market and grid.tariff.market.position)


def has_limits(grid: Component) -> bool:
    assert grid.tariff
    return bool(grid.tariff.demand_charge) or min(map(abs, grid.power_range)) < math.inf
