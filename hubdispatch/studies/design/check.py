"""Checks a design: dispatches and verifies its plant in every step of the span.

The span is cut into weeks, which are solved independently. `Profiles` of the whole span give
each its stores' first and last levels, its period's peaks, and its share of a cap on CO2.
"""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from itertools import pairwise
from typing import Any

import numpy as np

from hubdispatch.controller.planner import Planner
from hubdispatch.errors import NoPlanError
from hubdispatch.models.billing import DEMAND_CHARGE
from hubdispatch.models.capabilities import Tariff
from hubdispatch.models.extension import Extension
from hubdispatch.models.plant import Plant
from hubdispatch.models.problem import Resort
from hubdispatch.models.series import Array
from hubdispatch.models.snapshot import Snapshot, State
from hubdispatch.models.solvers.options import Options
from hubdispatch.models.times import DAY
from hubdispatch.studies.design.blocks import rules_of_a_step
from hubdispatch.studies.design.design import Profiles, profiles_of
from hubdispatch.studies.design.goals import grids_at, reached_nodes, renewables
from hubdispatch.studies.design.operation import Operation
from hubdispatch.studies.design.periods import whole_span
from hubdispatch.studies.design.relaxation import Relaxation
from hubdispatch.studies.design.site import Site, altered
from hubdispatch.studies.job_runner import JobRunner

_WEEK, _MOST_STEPS = 8 * DAY, 400  # a month has four such weeks
_ROUNDING = 1e-5  # of the peak demand


@dataclass(frozen=True, eq=False)
class Check:
    """Arrays have a value for each step of the span. Sums are for a year."""

    site: Site
    flows: Mapping[str, Mapping[str, Array]]  # by component and node
    levels: Mapping[str, Array]
    unserved: Mapping[str, Array]  # by node
    dumped: Mapping[str, Array]
    costs: Mapping[str, float]  # by component, and by node for demand that is unserved at a price
    warnings: tuple[str, ...]

    @property
    def operation(self) -> float:
        return sum(self.costs.values())

    def energy(self, power: Array) -> float:
        return float(power.sum()) * self.site.span.hours * self.site.per_year

    @property
    def co2(self) -> float:
        return float(_emitted(self.site, self._traded()).sum()) * self.site.per_year

    def _traded(self) -> dict[str, Array]:
        plant = self.site.plant
        return {name: self.flows[name][plant.components[name].nodes[0]] for name in plant.tariffs}

    def renewable_share(self, site: Site) -> float:
        """`site` is the one that was designed, which knows the copies of its components."""
        components, nodes = self.site.plant.components, reached_nodes(site)

        def gives(name: str, sign: int) -> float:
            return self.energy(np.maximum(sign * self.flows[name][components[name].nodes[0]], 0))

        used = sum(gives(name, 1) for name in renewables(site) if name in components)
        used -= sum(gives(name, -1) for name in grids_at(self.site.plant, nodes))
        used -= sum(self.energy(self.dumped[node]) for node in nodes)
        return used / (sum(map(self.energy, site.demands().values())) or 1.0)

    def broken_cap(self) -> Iterator[str]:
        carbon, room = self.site.plant.carbon, _room_under_cap(self.site, self._traded())
        if carbon and room and (excess := -room[1].min()) > 1e-3 * (carbon.cap or 0.0):
            yield f"the check emits up to {excess:.6g} kg above the cap on CO2"


def relaxed_profiles(site: Site) -> Profiles:
    """By one LP of the whole span. Under `unserved`, what even that cannot serve; under `scarce`,
    the steps in which more supply would lessen that, at once or through a store."""
    operation = Operation(site, whole_span(site))
    more, cost = Extension(operation.problem), operation.problem.cost
    # The cap on CO2 gives way before demand does.
    dirtiest = max((abs(rates).max() for _, _, rates in operation.emissions()), default=0) or 1.0
    price = 1e-2 * cost[operation.problem.resort == Resort.SHORTFALL].min(initial=1e9) / dirtiest
    more.enter(operation.wide_rows, more.columns(len(operation.wide_rows), cost=price), -1)
    problem = more.problem()
    optimum = Relaxation(problem).solve(problem.lower, problem.upper)
    if optimum is None:
        raise NoPlanError("the designed plant cannot keep its stores at their `min_level`")
    columns = {n: operation.variable(n, "unserved", of_node=True) for n in site.plant.nodes}
    return {
        **profiles_of(operation, optimum.x),
        "unserved": {n: optimum.x[c].tolist() for n, c in columns.items()},
        "scarce": {n: (optimum.slopes[c] < cost[c] / 2).tolist() for n, c in columns.items()},
    }


def shortfalls(site: Site, unserved: Mapping[str, Any]) -> dict[str, Array]:
    """At each node that has to be served, without what is only rounding."""
    least = _ROUNDING * site.peak
    found = {
        n: np.array(u) for n, u in unserved.items() if site.plant.nodes[n].unserved_cost is None
    }
    return {node: each * (each > least) for node, each in found.items() if each.max() > least}


def checked(site: Site, profiles: Profiles, run_jobs: JobRunner, label: str) -> Check:
    """`site` holds the designed plant."""
    plant, span = site.plant, site.span
    jobs = {f"{label}, step {steps.start}": _week(site, profiles, steps) for steps in _weeks(span)}
    weeks = list(run_jobs(_dispatched, jobs).values())

    def joined(*keys: str) -> Array:
        parts = weeks
        for key in keys:
            parts = [part[key] for part in parts]
        return np.concatenate(parts)

    parts = plant.components.items()
    flows = {
        n: {node: joined("components", n, "flows", node) for node in c.nodes} for n, c in parts
    }
    unserved = {node: joined("nodes", node, "unserved") for node in plant.nodes}
    costs = {name: sum(week["costs"].get(name, 0.0) for week in weeks) for name in flows}
    for name, tariff in plant.tariffs.items():
        peaks = _peaks(tariff, span, flows[name][plant.components[name].nodes[0]])
        costs[name] += float(
            tariff.charges(tariff.periods(span)) * tariff.step_shares(span) @ peaks
        )
    for name, node in plant.nodes.items():
        if node.unserved_cost:
            costs[f"unserved at {name}"] = node.unserved_cost * span.hours * unserved[name].sum()
    return Check(
        site=site,
        flows=flows,
        levels={n: joined("components", n, "level") for n in plant.stores},
        unserved=unserved,
        dumped={node: joined("nodes", node, "dumped") for node in plant.nodes},
        costs={name: float(cost) * site.per_year for name, cost in costs.items()},
        warnings=tuple(text for week in weeks for text in week["warnings"]),
    )


def _weeks(span: Snapshot) -> Iterator[range]:
    """None reaches from one month into the next."""
    edges = [0, *(np.flatnonzero(np.diff(span.months)) + 1).tolist(), span.steps]
    a_day = DAY // span.step
    length = min(_WEEK // span.step, max(_MOST_STEPS // a_day, 1) * a_day)
    if span.steps <= length:
        edges = [0, span.steps]
    for first, end in pairwise(edges):
        yield from (range(i, min(i + length, end)) for i in range(first, end, length))


def _week(site: Site, profiles: Profiles, steps: range) -> tuple[Plant, Snapshot]:
    plant, snapshot = site.plant, site.during(steps.start, len(steps))
    components, before = dict(plant.components), steps.start - 1  # −1: the span is a cycle
    states = {name: part.neutral_state(snapshot) for name, part in components.items()}
    for name, part in plant.components.items():
        if part.store:
            levels = np.clip(profiles["content"][name], *part.store.band(site.span))
            states[name] = State(level=float(levels[before]))
            components[name] = part.altered(end_level=float(levels[steps[-1]]))
        elif part.tariff:
            peaks = _peaks(part.tariff, site.span, np.array(profiles["bought"][name]))
            states[name] = State(peak=float(peaks[steps.start]))
        elif name in profiles["on"]:
            states[name] = State(running=profiles["on"][name][before] > 1e-6)
    carbon, traded = plant.carbon, {name: np.array(b) for name, b in profiles["bought"].items()}
    for name, tariff in plant.tariffs.items():
        if tariff.co2_credit:
            traded[name] -= profiles["sold"][name]
    if carbon and carbon.per != "day" and (room := _room_under_cap(site, traded)):
        allowed = float((_emitted(site, traded, capped=True) + np.maximum(room[0], 0))[steps].sum())
        carbon = carbon.model_copy(update={"per": "month"})
        share = carbon.share_covered(snapshot)
        carbon = carbon.model_copy(update={"cap": max(allowed, 0.0) / share})
    changes = {"components": components, "rules": rules_of_a_step(plant), "carbon": carbon}
    week = altered(plant, horizon=len(steps) * plant.step, series={}, **changes)
    return week, replace(snapshot, states=states)


def _dispatched(job: tuple[Plant, Snapshot]) -> dict[str, Any]:
    plant, snapshot = job
    plan = Planner(plant, Options()).plan(snapshot)
    costs = {
        name: float(sum(money.sum() for item, money in items.items() if item != DEMAND_CHARGE))
        for name, items in plan.costs.items()
    }
    # These two are judged over the whole span.
    warnings = [w for w in plan.warnings if "stay unserved" not in w and "its cap " not in w]
    return plan.to_json() | {"costs": costs, "warnings": warnings}


def _peaks(tariff: Tariff, span: Snapshot, bought: Array) -> Array:
    """In each step, the peak of its period."""
    _, firsts, numbers = np.unique(tariff.periods(span), return_index=True, return_inverse=True)
    means = tariff.intervals(span).means(np.maximum(bought, 0))
    return np.maximum.reduceat(means, firsts)[numbers]


def _emitted(site: Site, traded: Mapping[str, Array], *, capped: bool = False) -> Array:
    span, grids = site.span, site.plant.tariffs.items()
    parts = (g.emissions(span, traded[name]) for name, g in grids if g.carbon or not capped)
    return sum(parts, np.zeros(span.steps))


def _room_under_cap(site: Site, traded: Mapping[str, Array]) -> tuple[Array, Array] | None:
    """What each period's cap leaves: spread over the steps, and by period."""
    carbon, span = site.plant.carbon, site.span
    if carbon is None or carbon.cap is None:
        return None
    numbers, caps = carbon.caps_over(span, span.steps)
    room = caps - np.bincount(numbers, _emitted(site, traded, capped=True))
    return (room / np.bincount(numbers))[numbers], room
