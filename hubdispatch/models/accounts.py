"""Turns a schedule into a plan: what it costs, what it emits and what to warn of."""

from collections.abc import Iterator, Mapping

import numpy as np

from hubdispatch.models import holds
from hubdispatch.models.checks import differs, flag, tolerance
from hubdispatch.models.components.base import Component
from hubdispatch.models.plan import Plan, Schedule, Status
from hubdispatch.models.plant import Plant
from hubdispatch.models.reserve.verifier import with_reserves
from hubdispatch.models.series import Array, Mask
from hubdispatch.models.snapshot import Snapshot
from hubdispatch.models.windows import touched

_UNSERVED = "stay unserved"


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
        warnings += [f"{name} {concern}" for concern in holds.concerns(trace, snapshot, state)]
    for name, rule in plant.all_rules:
        _book(costs, rule.costs(plant, snapshot, schedule))
        warnings += [f"{name} {concern}" for concern in rule.concerns(plant, snapshot, schedule)]
    if plant.reserves:
        schedule = with_reserves(plant, snapshot, schedule)
    for name, reserve in plant.reserves.items():
        _book(costs, reserve.income(plant, snapshot, schedule.reserves[name]))
        warnings += [f"{name} {t}" for t in reserve.lacks(plant, snapshot, schedule.reserves[name])]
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
        positions={name: market.position_in(snapshot) for name, market in plant.markets.items()},
    )


def _book(costs: dict[str, Mapping[str, Array]], more: Mapping[str, Mapping[str, Array]]) -> None:
    for owner, items in more.items():
        own = costs.get(owner, {})
        costs[owner] = {**own, **{k: own.get(k, 0.0) + money for k, money in items.items()}}


def node_warnings(plant: Plant, snapshot: Snapshot, schedule: Schedule) -> Iterator[str]:
    for name, trace in schedule.nodes.items():
        gaps = {_UNSERVED: trace.unserved}
        if not plant.nodes[name].dump:
            gaps["have nowhere to go and are dumped"] = trace.dumped
        for fate, power in gaps.items():
            if power.any():
                energy = f"{power.sum() * snapshot.hours:.6g} {plant.energy_unit}"
                gap, lacks = power > tolerance(0), fate == _UNSERVED
                yield from flag(gap, f"{name}: {energy} {fate}", snapshot)
                yield from _lowered_limits(plant, snapshot, schedule, name, gap, lacks=lacks)


def _lowered_limits(
    plant: Plant, snapshot: Snapshot, schedule: Schedule, node: str, gap: Mask, *, lacks: bool
) -> Iterator[str]:
    """Limits that vary, and that bind in the steps in which a node does not balance."""
    found: dict[str, None] = {}  # a link is met at both its ends
    for end, steps in _within_reach(plant, snapshot, schedule, node, gap, lacks=lacks).items():
        for name in plant.attached[end]:
            part = plant.components[name]
            # A lack needs more flow into the node, and a surplus less.
            rises = lacks == (end == part.nodes[0])
            limit = part.power_limits(snapshot)[rises]
            if not isinstance(limit, np.ndarray):
                continue
            binds = steps & (limit != part.power_range[rises])
            binds &= _is_at_limit(part, schedule.components[name].power, snapshot, upper=rises)
            serviced = binds & touched(part.maintenance_windows, snapshot)
            texts = list(flag(serviced, f"{node}: {name} is in maintenance", snapshot))
            if (lowered := binds & ~serviced).any():
                least = f"{abs(limit[lowered]).min():.6g} {plant.power_unit}"
                texts += flag(lowered, f"{node}: the limit of {name} is down to {least}", snapshot)
            found |= dict.fromkeys(texts)
    yield from found


def _within_reach(
    plant: Plant, snapshot: Snapshot, schedule: Schedule, node: str, gap: Mask, *, lacks: bool
) -> dict[str, Mask]:
    """The nodes that could make up for a gap, each with the steps in which the way has room."""
    reached, waiting = {node: gap}, [node]
    for near in waiting:
        for name in plant.attached[near]:
            part, power = plant.components[name], schedule.components[name].power
            for far in part.nodes:
                origin, to = (far, near) if lacks else (near, far)
                if to not in part.onward(origin):
                    continue
                forward = not part.transfer or to == part.nodes[0]
                steps = reached[near] & ~_is_at_limit(part, power, snapshot, upper=forward)
                steps &= snapshot.states[name].in_service(snapshot)
                steps &= ~touched(part.maintenance_windows, snapshot)
                known = reached.get(far, np.zeros_like(gap))
                if (steps & ~known).any():
                    reached[far] = steps | known
                    waiting.append(far)
    return reached


def _is_at_limit(part: Component, power: Array, snapshot: Snapshot, *, upper: bool) -> Mask:
    kept = 1 - part.transfer.loss if part.transfer and upper else 1.0
    limit = np.asarray(part.power_limits(snapshot)[upper] * kept)
    return np.isfinite(limit) & ~differs(power, np.where(np.isfinite(limit), limit, 0.0))
