"""Turns a schedule into a plan: what it costs, what it emits and what to warn of."""

from collections.abc import Iterator, Mapping

import numpy as np

from hubdispatch.models.checks import differs, flag, tolerance
from hubdispatch.models.plan import Plan, Schedule, Status
from hubdispatch.models.plant import Plant
from hubdispatch.models.series import Array, Mask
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
                yield from _lowered_limits(plant, snapshot, schedule, name, power > tolerance(0))


def _lowered_limits(
    plant: Plant, snapshot: Snapshot, schedule: Schedule, node: str, gap: Mask
) -> Iterator[str]:
    """Limits that vary, and that bind at a node in the steps in which it does not balance."""
    for name in plant.attached[node]:
        part, power = plant.components[name], schedule.components[name].power
        low, high = part.power_limits(snapshot)
        kept = 1 - part.transfer.loss if part.transfer else 1.0
        # A lack needs more flow into the node, and a surplus less.
        rises = (schedule.nodes[node].unserved > tolerance(0)) == (node == part.nodes[0])
        for limit, reached, rating, is_needed in (
            (low, low, part.power_range[0], ~rises),
            (high, high * kept, part.power_range[1], rises),
        ):
            if isinstance(limit, np.ndarray):
                binds = gap & is_needed & (limit != rating) & ~differs(power, np.asarray(reached))
                if binds.any():
                    least = f"{abs(limit[binds]).min():.6g} {plant.power_unit}"
                    what = f"{node}: the limit of {name} is down to {least}"
                    yield from flag(binds, what, snapshot)
