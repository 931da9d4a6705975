"""What a design minimises beside money: its CO2, or the share that is not renewable."""

from dataclasses import dataclass
from typing import Literal

import numpy as np

from hubdispatch.models.plant import Plant
from hubdispatch.models.series import Array
from hubdispatch.studies.design.operation import Operation
from hubdispatch.studies.design.site import Site

Burden = Literal["co2", "renewable-share"]


@dataclass(frozen=True)
class Goal:
    """The least cost, within a limit on a burden if there is one; or else the least burden."""

    burden: Burden | None = None
    limit: float | None = None
    is_cleanest: bool = False


def burden_of(operation: Operation, burden: Burden) -> tuple[Array, float]:
    """As rates × columns + constant: kg of CO2 a year, or 1 − the renewable share."""
    site, counts = operation.site, operation.counts
    rates = np.zeros(len(operation.problem.cost))
    if burden == "co2":
        for _, flow, kg in operation.emissions():
            rates[flow] = kg * counts
        return rates, 0.0
    originals = operation.periods.originals
    demand = sum(float(counts @ each[originals]) for each in site.demands().values())
    reached = reached_nodes(site)
    gains = [operation.variable(n, key) for n in renewables(site) for key in ("used", "bought")]
    losses = [operation.variable(node, "dumped", of_node=True) for node in reached]
    losses += [operation.variable(name, "sold") for name in grids_at(site.plant, reached)]
    for sign, variables in ((-1, gains), (1, losses)):
        for columns in filter(len, variables):
            rates[columns] = sign * counts / (demand or 1.0)
    return rates, 1.0


def renewables(site: Site) -> list[str]:
    models = {candidate.name: candidate.model for candidate in site.candidates}
    return [n for n in site.plant.components if models.get(n, n) in site.section.renewable]


def reached_nodes(site: Site) -> list[str]:
    """Where renewable energy can go. What is sold or dumped there does not count as used."""
    sources = (site.plant.components[name].nodes[0] for name in renewables(site))
    return site.plant.downstream(sources, links_only=False)


def grids_at(plant: Plant, nodes: list[str]) -> list[str]:
    return [n for n, c in plant.components.items() if c.tariff and c.nodes[0] in nodes]
