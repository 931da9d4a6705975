"""Verifies a schedule from the plant's data by plain arithmetic, without the optimiser."""

from collections.abc import Iterator

import numpy as np

from hubdispatch.models.checks import differs, flag, tolerance
from hubdispatch.models.holds import departs
from hubdispatch.models.plan import Schedule
from hubdispatch.models.plant import Plant
from hubdispatch.models.series import Array, Mask
from hubdispatch.models.snapshot import Snapshot


def violations(plant: Plant, snapshot: Snapshot, schedule: Schedule) -> list[str]:
    """Every way in which the plant could not or may not follow the schedule."""
    if malformed := list(_malformed(plant, snapshot, schedule)):
        return malformed
    found = [
        f"{name} {violation}"
        for name, component in plant.components.items()
        for violation in component.violations(
            schedule.components[name], snapshot, snapshot.states[name]
        )
    ]
    for name, rule in plant.all_rules:
        found += [f"{name} {violation}" for violation in rule.violations(plant, snapshot, schedule)]
    for name, state in snapshot.states.items():
        is_ordered = state.hold or state.bookings
        if is_ordered and departs(
            plant.components[name], schedule.components[name], snapshot, state
        ):
            found.append(f"{name} departs from the command that is held on it")
    return [*found, *_imbalances(plant, snapshot, schedule)]


def node_demand(plant: Plant, node: str, snapshot: Snapshot) -> Array | float:
    """The most that can stay unserved at a node."""
    total: Array | float = 0.0
    for name in plant.attached[node]:
        demand = plant.components[name].demand(node, snapshot, snapshot.states[name])
        if demand is not None:
            total = total + demand
    return total


def _malformed(plant: Plant, snapshot: Snapshot, schedule: Schedule) -> Iterator[str]:
    # NaN passes every comparison below, so it is ruled out first.
    arrays: list[Array | Mask] = []
    for node in schedule.nodes.values():
        arrays += [node.unserved, node.dumped]
    for trace in schedule.components.values():
        arrays += [trace.power, *trace.flows.values()]
        arrays += [array for array in (trace.level, trace.running) if array is not None]
        if trace.mode is not None:
            arrays.append(np.zeros(len(trace.mode)))
    if any(len(array) != snapshot.steps for array in arrays):
        yield f"the schedule does not have {snapshot.steps} steps throughout"
    elif not np.isfinite(np.concatenate(arrays)).all():
        yield "the schedule holds a number that is not finite"
    else:
        for name, trace in schedule.components.items():
            commanded = plant.components[name].commanded_flow(trace)
            if trace.power is not commanded and differs(trace.power, commanded).any():
                yield f"{name} has a setpoint that differs from its flow"


def _imbalances(plant: Plant, snapshot: Snapshot, schedule: Schedule) -> Iterator[str]:
    for name, attached in plant.attached.items():
        unserved, dumped = schedule.nodes[name].unserved, schedule.nodes[name].dumped
        flows = np.array(
            [unserved, -dumped, *(schedule.components[c].flows[name] for c in attached)]
        )
        slack = tolerance(abs(flows).max())
        yield from flag(abs(flows.sum(axis=0)) > slack, f"{name} is out of balance", snapshot)
        if flows[:2].any():
            wrong = (np.minimum(unserved, dumped) < -slack) | (
                unserved > node_demand(plant, name, snapshot) + slack
            )
            yield from flag(wrong, f"{name} books an impossible shortfall or surplus", snapshot)
