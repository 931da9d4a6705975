"""Sums a step's sub-steps, before anything nets out."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from hubdispatch.controller.outcomes import StepOutcome, schedule_of
from hubdispatch.models.plan import Action, Trace
from hubdispatch.models.plant import Plant
from hubdispatch.models.snapshot import Snapshot

_BAND_SLACK = 1e-3  # of the capacity; a store that rests at its minimum leaks below it


@dataclass(frozen=True, slots=True)
class GridTotals:
    bought: float  # mean power
    over_import: float  # energy
    over_export: float


@dataclass(frozen=True, slots=True, eq=False)
class StepTotals:
    outcome: StepOutcome  # mean flows; a machine is running if it ran at all
    costs: Mapping[str, Mapping[str, float]]  # by component and item, without demand charges
    emissions: float  # kg of CO2
    grids: Mapping[str, GridTotals]
    seconds_outside_band: Mapping[str, int]  # by store
    starts: Mapping[str, int]  # by machine


def total(plant: Plant, true: Plant, fine: Snapshot, outcomes: Sequence[StepOutcome]) -> StepTotals:
    """`fine` has the sub-steps and the states before them. Limits are those of `plant`."""
    schedule = schedule_of(outcomes)
    costs, emissions, grids, outside, starts = {}, 0.0, {}, {}, {}
    for name, trace in schedule.components.items():
        component, state = plant.components[name], fine.states[name]
        if items := true.components[name].costs(trace, fine, state):
            costs[name] = {item: float(money.sum()) for item, money in items.items()}
        if component.tariff:
            emissions += float(component.tariff.emissions(fine, trace.power).sum())
            low, high = component.power_limits(fine)
            grids[name] = GridTotals(
                float(np.maximum(trace.power, 0.0).mean()),
                float(np.maximum(trace.power - high, 0.0).sum()) * fine.hours,
                float(np.maximum(low - trace.power, 0.0).sum()) * fine.hours,
            )
        if component.store and trace.level is not None:
            floor, capacity = component.store.band(fine)
            beyond = np.maximum(floor - trace.level, trace.level - capacity)
            outside[name] = fine.step * int((beyond > _BAND_SLACK * capacity).sum())
        if trace.running is not None:
            before = np.append(bool(state.running), trace.running[:-1])
            starts[name] = int((trace.running & ~before).sum())
    outcome = StepOutcome(
        {name: _mean_action(trace) for name, trace in schedule.components.items()},
        {name: float(node.unserved.mean()) for name, node in schedule.nodes.items()},
        {name: float(node.dumped.mean()) for name, node in schedule.nodes.items()},
    )
    return StepTotals(outcome, costs, emissions, grids, outside, starts)


def _mean_action(trace: Trace) -> Action:
    return Action(
        flows={node: float(flow.mean()) for node, flow in trace.flows.items()},
        power=float(trace.power.mean()),
        running=None if trace.running is None else bool(trace.running.any()),
        level=None if trace.level is None else float(trace.level[-1]),
        mode=None if trace.mode is None else next(filter(None, reversed(trace.mode)), ""),
        steered=trace.steered,
    )
