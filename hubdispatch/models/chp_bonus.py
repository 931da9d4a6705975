"""A premium on cogenerated power, which is tied to the heat that is used."""

from collections.abc import Iterator, Mapping, Sequence

import numpy as np

from hubdispatch.models.components.base import Givens
from hubdispatch.models.equipment import Equipment
from hubdispatch.models.fields import Fault, NodeName, Positive, Value
from hubdispatch.models.plan import Schedule
from hubdispatch.models.plant_rules import Names, Parts, PlantRule
from hubdispatch.models.series import Array
from hubdispatch.models.snapshot import Snapshot
from hubdispatch.models.statement import Rule, Statement
from hubdispatch.models.values import NonNegative
from hubdispatch.models.yearly.cogeneration import not_cogenerating, parts_of, ports_of
from hubdispatch.models.yearly.rule import net_flow

Ports = Sequence[tuple[str, str]]  # components, each with a node


class ChpBonus(PlantRule):
    """It is paid on min(power, power_to_heat × useful heat).

    useful heat = min(the units' heat, all heat that is made where theirs goes − what is dumped)

    That is negative where a store is emptied into a dump, which takes the bonus back. Otherwise
    any heat could earn it on a detour through the store.
    """

    units: Names
    power: NodeName
    bonus: NonNegative  # per energy
    power_to_heat: Positive | None = None  # left out: that of the units at full load
    market_price: Value | None = None  # nothing is paid while it is negative

    def faults(self, plant: Equipment) -> Iterator[Fault]:
        if wrong := list(not_cogenerating(plant, self.units, self.power)):
            yield from wrong
            return
        for name in self.units:
            if not self._full_load(plant, name)[0]:
                yield ("units",), f"{name} never makes power and heat at once; name a CHP"

    def _full_load(self, plant: Equipment, name: str) -> tuple[float, float]:
        """Power and heat where it cogenerates the most power, without supplementary firing."""
        points = [(0.0, 0.0)]
        for part in parts_of(plant, name):
            products = np.sum(list(part.outputs.values()), axis=0)
            power = np.array(part.outputs.get(self.power, 0 * products))
            points += [(p, h) for p, h in zip(power, products - power, strict=True) if h > 1e-9 * p]
        return max(points, key=lambda point: (point[0], -point[1]))

    def _ratio(self, plant: Equipment) -> float:
        if self.power_to_heat:
            return self.power_to_heat
        power, heat = np.sum([self._full_load(plant, name) for name in self.units], axis=0)
        return float(power / heat)

    def _ports(self, plant: Equipment) -> tuple[Ports, Ports, Ports, list[str]]:
        """The units' power, their heat, the heat of others, and the nodes that their heat reaches.

        A unit with a bonus of its own is not among the others, or both would claim one demand.
        """
        ports = ports_of(plant, self.units, self.power)
        heated = plant.downstream((node for _, node in ports["heat"]), links_only=True)
        paid = {name for r in plant.rules.values() if isinstance(r, ChpBonus) for name in r.units}
        others = []
        for node in heated:
            for name in plant.attached[node]:
                part = plant.components[name]
                makes = part.switching and part.supplies(node) and not part.onward(node)
                only_buys = part.tariff and part.tariff.sell_price is None
                if name not in paid and (makes or only_buys or part.supply):
                    others.append((name, node))
        return ports["power"], ports["heat"], others, heated

    def _full_rate(self, snapshot: Snapshot) -> Array:
        return np.maximum(snapshot.value(self.bonus), 0.0)

    def rate(self, snapshot: Snapshot) -> Array:
        """What is paid per energy in each step."""
        if self.market_price is None:
            return self._full_rate(snapshot)
        return self._full_rate(snapshot) * (snapshot.value(self.market_price) >= 0)

    # The optimiser's view

    def formulate(self, model: Statement, plant: Equipment, parts: Parts) -> None:
        def total(ports: Ports) -> Rule:
            return lambda t: sum(parts[name].flows[node][t] for name, node in ports)

        def dumped_at(i: int, node: str) -> Rule:
            dumped, net = model.variable(f"dumped_{i}"), net_flow(plant, parts, node)
            model.require(f"dumped_{i}", lambda t: dumped[t] >= net(t))
            return lambda t: dumped[t]

        ports = self._ports(plant)
        (power, heat, others), heated, ratio = map(total, ports[:3]), ports[3], self._ratio(plant)
        earning, rate = model.variable("earning"), model.given("rate")
        model.require("power", lambda t: earning[t] <= power(t))
        model.require("heat", lambda t: earning[t] <= ratio * heat(t))
        model.cost(lambda t: -model.hours * rate[t] * earning[t])
        if dumps := [dumped_at(i, n) for i, n in enumerate(heated) if plant.nodes[n].dump]:
            lost, full_rate = model.variable("lost"), model.given("full_rate")

            def used(t: int) -> object:
                return ratio * (heat(t) + others(t) - sum(dumped(t) for dumped in dumps))

            model.require("used", lambda t: earning[t] - lost[t] <= used(t))
            model.cost(lambda t: model.hours * full_rate[t] * lost[t])

    def givens(self, plant: Equipment, snapshot: Snapshot) -> Givens:
        return {"rate": self.rate(snapshot), "full_rate": self._full_rate(snapshot)}

    # Plain arithmetic

    def _income(self, plant: Equipment, snapshot: Snapshot, schedule: Schedule) -> Array:
        """Per hour."""
        power, heat, others, heated = self._ports(plant)
        dumped = np.sum([schedule.nodes[node].dumped for node in heated], axis=0)
        useful = _total(schedule, heat) - np.maximum(dumped - _total(schedule, others), 0.0)
        earning = np.minimum(_total(schedule, power), self._ratio(plant) * useful)
        return earning * np.where(earning > 0, self.rate(snapshot), self._full_rate(snapshot))

    def lapsed(self, plant: Equipment, snapshot: Snapshot, schedule: Schedule) -> Array:
        """The money that a negative `market_price` costs a schedule in each step."""
        always = self.model_copy(update={"market_price": None})
        full, paid = (rule._income(plant, snapshot, schedule) for rule in (always, self))
        return snapshot.hours * (full - paid)

    def mean_rate(self, plant: Equipment, snapshot: Snapshot, schedule: Schedule) -> Array:
        """What a schedule earns per energy of the units' power."""
        power = _total(schedule, self._ports(plant)[0])
        return self._income(plant, snapshot, schedule) / np.where(power > 0, power, np.inf)

    def costs(
        self, plant: Equipment, snapshot: Snapshot, schedule: Schedule
    ) -> Mapping[str, Mapping[str, Array]]:
        """The units share it by their power, and equally while none runs."""
        powers = np.array([schedule.components[name].flows[self.power] for name in self.units])
        weights = np.where(powers.sum(axis=0) > 0, powers, 1.0)
        shares = weights / weights.sum(axis=0)
        money = 0.0 - snapshot.hours * self._income(plant, snapshot, schedule)
        return {n: {"CHP bonus": money * s} for n, s in zip(self.units, shares, strict=True)}


def _total(schedule: Schedule, ports: Ports) -> Array:
    return np.sum([schedule.components[name].flows[node] for name, node in ports], axis=0)
