"""What a plant did: as its meters show it, and as its model would have it with the same decisions.

Only the second may be compared with a simulated run, or the model's error would count as a saving.
That error goes to the node's grid, which prices it. Where no grid can take it, it joins the node's
*rest*: a load that every run has to serve. So does what unbalanced meters leave over.
"""

from collections.abc import Collection, Mapping
from dataclasses import dataclass, replace
from itertools import accumulate
from typing import Any

import numpy as np

from hubdispatch.models.checks import size_of, tolerance
from hubdispatch.models.components.load import Load
from hubdispatch.models.fields import SeriesValue
from hubdispatch.models.plan import NodeTrace, Schedule, Trace
from hubdispatch.models.plant import Plant
from hubdispatch.models.series import Array, Series
from hubdispatch.models.snapshot import Snapshot, State
from hubdispatch.studies.audit.flows import DUMP, METER, Flows
from hubdispatch.studies.audit.meters import Meters, known_or

_REDUCED = ("curtailed", "shed")  # the modes in which a meter shows less than there was


def rest_of(node: str) -> str:
    """The name of that load, and of its series. No name in a plant file holds a slash."""
    return f"{node}/rest"


def metered_series(name: str) -> str:
    return f"{name}/metered"


def is_fuel_node(plant: Plant, node: str) -> bool:
    """Whether a grid feeds it for machines alone."""
    parts = [plant.components[name] for name in plant.attached[node]]
    others = (p.has_demand or p.supply or (p.switching and p.supplies(node)) for p in parts)
    return any(part.tariff for part in parts) and not any(others)


@dataclass(frozen=True, eq=False)
class Operation:
    """All is NaN in the steps that the meters do not settle. Stores have no levels yet."""

    flows: Flows
    measured: Mapping[str, Trace]
    modelled: Mapping[str, Trace]
    dumped: Mapping[str, Array]  # by node
    rests: Mapping[str, Array]  # by node; only those that are not zero
    profiles: Mapping[str, Array]  # of the loads and sources that the plant file has otherwise

    @classmethod
    def of(cls, plant: Plant, at: Snapshot, meters: Meters) -> "Operation":
        """The snapshot's series may have gaps."""
        flows = Flows(plant, at, meters)
        modelled = {name: flows.by_model(name) for name in plant.components}
        measured = {name: replace(t, flows=flows.of(name)) for name, t in modelled.items()}
        dumped, rests = {}, {}
        for node, names in plant.attached.items():
            dumped[node] = -flows.values.get((DUMP, node), np.zeros(at.steps))
            if plant.nodes[node].dump:
                is_free = ~flows.rests_on((DUMP, node), METER)
                dumped[node] = dumped[node] + np.maximum(flows.imbalance(node), 0.0) * is_free
            rest = sum((modelled[name].flows[node] for name in names), -dumped[node])
            if grids := [name for name in names if plant.components[name].tariff]:
                grid = max(grids, key=lambda name: np.nansum(abs(modelled[name].power)))
                error = sum(modelled[n].flows[node] - measured[n].flows[node] for n in names)
                power, (low, high) = modelled[grid].power, plant.components[grid].flow_range(node)
                taken = power - (rest if is_fuel_node(plant, node) else error)
                taken = np.clip(taken, np.minimum(low, power), np.maximum(high, power))
                modelled[grid], rest = Trace({node: taken}, taken), rest + taken - power
            if _matters(rest, flows.throughput(node)):
                rests[node] = rest
        profiles = {}
        for name, part in plant.components.items():
            if part.profile is not None:
                given = at.value(part.profile)
                true = _true_profile(plant, name, measured[name].power, given, meters)
                if _matters(true - given, true) or (np.isnan(given) & ~np.isnan(true)).any():
                    profiles[name] = true
        return cls(flows, measured, modelled, dumped, rests, profiles)

    @property
    def series(self) -> dict[str, Array]:
        """Those that `as_metered` reads."""
        rests = {rest_of(node): rest for node, rest in self.rests.items()}
        return rests | {metered_series(name): values for name, values in self.profiles.items()}

    def schedule(
        self, plant: Plant, truth: Snapshot, first: int, *, modelled: bool = True
    ) -> Schedule:
        """The steps of `truth`, which begin at step `first`, for a plant from `as_metered`.

        Levels follow from the flows, so that a corrected reading is no energy.
        """
        part, traces = slice(first, first + truth.steps), {}
        none = np.zeros(truth.steps)
        for name, component in plant.components.items():
            if name not in self.modelled:
                rest = -truth.series[name]
                traces[name] = Trace({component.nodes[0]: rest}, rest)
                continue
            traces[name] = trace = _cut((self.modelled if modelled else self.measured)[name], part)
            if component.store:
                level = levels(plant, name, truth.states[name], trace.power)
                traces[name] = replace(trace, level=level)
        return Schedule(traces, {n: NodeTrace(none, d[part]) for n, d in self.dumped.items()})


def as_metered(
    plant: Plant, profiled: Collection[str], nodes: Collection[str], series: Mapping[str, Series]
) -> Plant:
    """With these loads and sources on series of their own, and with a rest at these nodes."""
    parts = dict(plant.components)
    for name in profiled:
        parts[name] = parts[name].with_profile(_reading(metered_series(name)))
    for node in nodes:
        load: dict[str, Any] = {"type": "load", "node": node, "demand": _reading(rest_of(node))}
        parts[rest_of(node)] = Load.model_construct(**load)
    added = dict.fromkeys([*map(metered_series, profiled), *map(rest_of, nodes)], Series())
    return with_fields(plant, components=parts, series=plant.series | added | dict(series))


def with_fields(plant: Plant, **changes: Any) -> Plant:
    """Unlike a copy, it works out anew what follows from its fields."""
    return Plant.model_construct(
        **{key: getattr(plant, key) for key in Plant.model_fields} | changes
    )


def levels(plant: Plant, name: str, before: State, flow: Array) -> Array:
    """level[t] = level[t−1] × retention − h × drawn[t], whether or not that fits the store"""
    store = plant.stores[name].as_learnt(before)
    drawn = flow * np.where(flow > 0, 1 / store.discharge_efficiency, store.charge_efficiency)
    kept, energies = store.retention(plant.hours), (plant.hours * drawn).tolist()
    path = accumulate(energies, lambda level, out: level * kept - out, initial=before.level or 0.0)
    return np.array(list(path)[1:])


def _reading(series: str) -> SeriesValue:
    return SeriesValue.model_construct(series=series)


def _matters(difference: Array, size: Array) -> bool:
    return size_of(np.nan_to_num(difference)) > 10 * tolerance(size_of(np.nan_to_num(size)))


def _true_profile(plant: Plant, name: str, flow: Array, given: Array, meters: Meters) -> Array:
    """What a load asked for, or a source had."""
    part = plant.components[name]
    size = flow if part.supply else -flow
    if part.initial_state().memory:  # it shifts, so its meter does not show when it was wanted
        return known_or(given, size)
    is_reduced = np.any([meters.get("mode", name, mode) > 0 for mode in _REDUCED], axis=0)
    return np.where(is_reduced, np.fmax(size, given), size)


def _cut(trace: Trace, part: slice) -> Trace:
    return Trace(
        flows={node: flow[part] for node, flow in trace.flows.items()},
        power=trace.power[part],
        running=None if trace.running is None else trace.running[part],
        details={key: values[part] for key, values in trace.details.items()},
        mode=trace.mode and trace.mode[part],
    )
