"""What incentives ask of a CHP over the year, after Directive 2012/27/EU, Annexes I and II."""

from abc import abstractmethod
from collections.abc import Iterator, Mapping, Sequence
from typing import Self

import numpy as np
from pydantic import model_validator

from hubdispatch.models.components.characteristic import Characteristic
from hubdispatch.models.equipment import Equipment
from hubdispatch.models.fields import Amount, Efficiency, Fault, Loss, NodeName, Spec, refuse
from hubdispatch.models.plan import Schedule
from hubdispatch.models.plant_rules import Names, Parts, not_machines
from hubdispatch.models.series import Array
from hubdispatch.models.snapshot import Snapshot
from hubdispatch.models.statement import Rule, Statement
from hubdispatch.models.yearly.rule import RESERVE, Totals, YearlyRule, net_flow

_SAFE_POINTS = 0.001  # above the limit, which steering aims at
_MILD_WINTER = 0.2  # the share of the good months' surplus that is not spent in advance
_USAGE_PER_FUEL = 0.1  # roughly; a ratio lies about this far from its limit


class CogenerationInitial(Spec):
    fuel: Amount = 0.0
    power: Amount = 0.0
    heat: Amount = 0.0  # useful

    @model_validator(mode="after")
    def _is_whole(self) -> Self:
        if (self.power or self.heat) and not self.fuel:
            refuse([((), "has products without fuel; give `fuel`, `power` and `heat` so far")])
        return self


class Cogeneration(YearlyRule):
    """fuel: all inputs;  power: the output at `power`;  heat: all other outputs, less dumps

    Whatever is dumped where that heat goes, or where links carry it, counts as the units' own.
    """

    units: Names
    power: NodeName
    at_least: float
    initial: CogenerationInitial = CogenerationInitial()

    @abstractmethod
    def _ratio(self, fuel: float, power: float, heat: float) -> float: ...

    def faults(self, plant: Equipment) -> Iterator[Fault]:
        if wrong := list(not_cogenerating(plant, self.units, self.power)):
            yield from wrong
            return
        parts = [part for name in self.units for part in parts_of(plant, name)]
        best = max(ratio for part in parts for ratio in self._at_points(part))
        if best < self.at_least + _SAFE_POINTS and not any(p.follows_weather for p in parts):
            text = f"the best operating point reaches only {best:.4f}, with all heat used; "
            yield ("at_least",), text + "lower the limit, or check the curves"

    def _at_points(self, part: Characteristic) -> Iterator[float]:
        fuel, products = (np.sum(list(f.values()), axis=0) for f in (part.inputs, part.outputs))
        power = np.array(part.outputs.get(self.power, 0 * fuel))
        for point in np.flatnonzero(fuel * products):
            yield self._ratio(fuel[point], power[point], products[point] - power[point])

    def _ports(self, plant: Equipment) -> dict[str, list[tuple[str, str]]]:
        return ports_of(plant, self.units, self.power)

    def _heated(self, plant: Equipment) -> list[str]:
        return plant.downstream((node for _, node in self._ports(plant)["heat"]), links_only=True)

    def subjects(self, plant: Equipment) -> tuple[str, ...]:
        return self.units

    def limit(self, plant: Equipment) -> float:
        return self.at_least

    def measure(self, plant: Equipment) -> str:
        return ""

    def usage_measure(self, plant: Equipment) -> str:
        return plant.energy_unit

    def initial_totals(self, plant: Equipment) -> Totals:
        return self.initial.model_dump()

    def meters(
        self, plant: Equipment, snapshot: Snapshot, schedule: Schedule
    ) -> Mapping[str, Array]:
        fuel, power, heat = (
            snapshot.hours * np.sum([schedule.components[u].flows[n] for u, n in ports], axis=0)
            for ports in self._ports(plant).values()
        )
        dumped = np.sum([schedule.nodes[node].dumped for node in self._heated(plant)], axis=0)
        return {"fuel": -fuel, "power": power, "heat": heat - snapshot.hours * dumped}

    def figure(self, totals: Totals) -> float | None:
        if totals["fuel"] < 1e-6 or totals["power"] < 1e-6:
            return None
        return self._ratio(totals["fuel"], totals["power"], max(totals["heat"], 0.0))

    def reserve(self, spent: Array, made_up: Array) -> Array:
        return RESERVE * spent + _MILD_WINTER * made_up

    def allowed(self, plant: Equipment, reserve: Array) -> Array:
        return -reserve

    def swing(self, plant: Equipment) -> float:
        parts = (part for name in self.units for part in parts_of(plant, name))
        return _USAGE_PER_FUEL * sum(max(f) for part in parts for f in part.inputs.values())

    def energy(self, plant: Equipment, snapshot: Snapshot) -> float:
        return 1 / _USAGE_PER_FUEL

    def stated(self, model: Statement, plant: Equipment, parts: Parts) -> Mapping[str, Rule]:
        def dumped_at(i: int, node: str) -> Rule:
            dumped, net = model.variable(f"dumped_{i}"), net_flow(plant, parts, node)
            model.require(f"dumped_{i}", lambda t: dumped[t] >= net(t))
            return lambda t: model.hours * dumped[t]

        def energy(ports: list[tuple[str, str]]) -> Rule:
            return lambda t: sum(model.hours * parts[unit].flows[node][t] for unit, node in ports)

        fuel, power, heat = map(energy, self._ports(plant).values())
        dumps = [dumped_at(i, n) for i, n in enumerate(self._heated(plant)) if plant.nodes[n].dump]
        return {
            "fuel": lambda t: -fuel(t),
            "power": power,
            "heat": lambda t: heat(t) - sum(dump(t) for dump in dumps),
        }


class OverallEfficiency(Cogeneration):
    """(power + heat) / fuel ≥ at_least"""

    at_least: Efficiency

    def _ratio(self, fuel: float, power: float, heat: float) -> float:
        return (power + heat) / fuel

    def weights(self, plant: Equipment) -> Mapping[str, float]:
        return {"fuel": self.at_least + _SAFE_POINTS, "power": -1.0, "heat": -1.0}


class PrimaryEnergySaving(Cogeneration):
    """1 − fuel / (power / electric_reference + heat / thermal_reference) ≥ at_least"""

    at_least: Loss
    electric_reference: Efficiency
    thermal_reference: Efficiency

    def _ratio(self, fuel: float, power: float, heat: float) -> float:
        return 1 - fuel / (power / self.electric_reference + heat / self.thermal_reference)

    def weights(self, plant: Equipment) -> Mapping[str, float]:
        share = 1 - self.at_least - _SAFE_POINTS
        power, heat = share / self.electric_reference, share / self.thermal_reference
        return {"fuel": 1.0, "power": -power, "heat": -heat}


def not_cogenerating(plant: Equipment, units: Sequence[str], power: str) -> Iterator[Fault]:
    if wrong := list(not_machines(plant, "units", units)):
        yield from wrong
        return
    for name in units:
        outputs = {node for part in parts_of(plant, name) for node in part.outputs}
        if len(outputs) < 2 or not all(part.inputs for part in parts_of(plant, name)):
            yield ("units",), f"{name} does not make two products from a fuel; name a CHP"
            return
        if power not in outputs:
            yield ("power",), f"is no output of {name}; use one of {', '.join(sorted(outputs))}"
            return


def ports_of(
    plant: Equipment, units: Sequence[str], power: str
) -> dict[str, list[tuple[str, str]]]:
    """The unit and the node of each flow, by meter."""
    ports: dict[str, list[tuple[str, str]]] = {"fuel": [], "power": [], "heat": []}
    for name in units:
        fuels = {node for part in parts_of(plant, name) for node in part.inputs}
        for node in plant.components[name].nodes:
            meter = "power" if node == power else "fuel" if node in fuels else "heat"
            ports[meter].append((name, node))
    return ports


def parts_of(plant: Equipment, name: str) -> list[Characteristic]:
    unit = plant.with_curves(name)
    return list(unit.parts) if unit else []
