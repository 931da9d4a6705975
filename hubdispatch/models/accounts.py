"""Turns a schedule into a plan: what it costs, what it emits and what to warn of."""

from collections.abc import Iterator, Mapping

import numpy as np

from hubdispatch.models.checks import flag, tolerance
from hubdispatch.models.plan import Plan, Schedule, Status
from hubdispatch.models.plant import Plant
from hubdispatch.models.series import Array
from hubdispatch.models.snapshot import Snapshot


def account(
    plant: Plant, snapshot: Snapshot, schedule: Schedule, status: Status, method: str
) -> Plan:
    costs: dict[str, Mapping[str, Array]] = {}
    emissions = np.zeros(snapshot.steps)
    warnings = [*snapshot.warnings, *node_warnings(plant, snapshot, schedule)]
    for name, component in plant.components.items():
        trace, state = schedule.components[name], snapshot.states[name]
        if items := component.costs(trace, snapshot, state):
            costs[name] = items
        if component.tariff:
            emissions += component.tariff.emissions(snapshot, trace.power)
        warnings += [f"{name} {concern}" for concern in component.concerns(trace, snapshot, state)]
    for name, rule in plant.all_rules:
        for owner, items in rule.costs(plant, snapshot, schedule).items():
            own = costs.get(owner, {})
            costs[owner] = {**own, **{k: own.get(k, 0.0) + money for k, money in items.items()}}
        warnings += [f"{name} {concern}" for concern in rule.concerns(plant, snapshot, schedule)]
    return Plan(
        start=snapshot.start,
        step=snapshot.step,
        steps=snapshot.steps,
        schedule=schedule,
        costs=costs,
        emissions=emissions,
        status=status,
        method=method,
        warnings=tuple(warnings),
    )


def node_warnings(plant: Plant, snapshot: Snapshot, schedule: Schedule) -> Iterator[str]:
    for name, trace in schedule.nodes.items():
        gaps = {"stay unserved": trace.unserved}
        if not plant.nodes[name].dump:
            gaps["have nowhere to go and are dumped"] = trace.dumped
        for fate, power in gaps.items():
            if power.any():
                energy = f"{power.sum() * snapshot.hours:.6g} {plant.energy_unit}"
                yield from flag(power > tolerance(0), f"{name}: {energy} {fate}", snapshot)
