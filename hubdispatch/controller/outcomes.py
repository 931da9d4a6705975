"""What a plant did in single steps, and the schedule that such steps add up to."""

from array import array
from collections import defaultdict
from collections.abc import Iterable, Mapping
from dataclasses import dataclass

import numpy as np

from hubdispatch.models.plan import Action, NodeTrace, Plan, Schedule, Trace
from hubdispatch.models.plant import Plant
from hubdispatch.models.reserve.verifier import with_reserves
from hubdispatch.models.snapshot import Snapshot


@dataclass(frozen=True, slots=True)
class StepOutcome:
    """At each node, flows + unserved − dumped = 0."""

    actions: Mapping[str, Action]
    unserved: Mapping[str, float]
    dumped: Mapping[str, float]

    @classmethod
    def of(cls, schedule: Schedule, t: int) -> "StepOutcome":
        return cls(
            actions={name: trace.action(t) for name, trace in schedule.components.items()},
            unserved={name: node.unserved[t] for name, node in schedule.nodes.items()},
            dumped={name: node.dumped[t] for name, node in schedule.nodes.items()},
        )


def planned_gaps(plan: Plan, t: int = 0) -> dict[str, float]:
    """dumped − unserved at each node, in one step of a plan."""
    nodes = plan.schedule.nodes
    return {name: float(node.dumped[t] - node.unserved[t]) for name, node in nodes.items()}


def trace_of(action: Action) -> Trace:
    return Trace(
        {node: np.array([flow]) for node, flow in action.flows.items()},
        np.array([action.power]),
        None if action.running is None else np.array([action.running]),
        None if action.level is None else np.array([action.level]),
        {key: np.array([value]) for key, value in action.details.items()},
        None if action.mode is None else [action.mode],
        action.steered,
    )


def schedule_of(outcomes: Iterable[StepOutcome]) -> Schedule:
    """The schedule of one or more steps in a row. Only their numbers are kept, not the objects."""
    columns: defaultdict[tuple[str, ...], array[float]] = defaultdict(lambda: array("d"))
    details: defaultdict[str, dict[str, dict[int, float]]] = defaultdict(dict)
    modes: defaultdict[str, list[str]] = defaultdict(list)
    last, steps = None, 0
    for last in outcomes:
        for name, action in last.actions.items():
            columns["power", name].append(action.power)
            for node, flow in action.flows.items():
                columns["flow", name, node].append(flow)
            if action.running is not None:
                columns["running", name].append(action.running)
            if action.level is not None:
                columns["level", name].append(action.level)
            if action.mode is not None:
                modes[name].append(action.mode)
            for key, value in action.details.items():  # zero in the steps that lack them
                details[name].setdefault(key, {})[steps] = value
        for node, unserved in last.unserved.items():
            columns["unserved", node].append(unserved)
            columns["dumped", node].append(last.dumped[node])
        steps += 1
    if last is None:
        raise ValueError("a schedule needs at least one step")

    table = {key: np.array(column) + 0.0 for key, column in columns.items()}  # no −0.0
    components = {
        name: Trace(
            flows={node: table["flow", name, node] for node in action.flows},
            power=table["power", name],
            running=None if action.running is None else table["running", name] > 0,
            level=table.get(("level", name)),
            details={
                key: np.array([values.get(t, 0.0) for t in range(steps)])
                for key, values in details[name].items()
            },
            mode=modes.get(name),
            steered=action.steered,
        )
        for name, action in last.actions.items()
    }
    nodes = {n: NodeTrace(table["unserved", n], table["dumped", n]) for n in last.unserved}
    return Schedule(components, nodes)


def reserve_lacks(plant: Plant, snapshot: Snapshot, outcome: StepOutcome) -> dict[str, float]:
    """By rule, if the outcome were that of a snapshot's only step."""
    holdings = with_reserves(plant, snapshot, schedule_of([outcome])).reserves
    return {name: float(holding.lack[0]) for name, holding in holdings.items()}
