"""Turns a plan's first step into one that delivers the reserve that is called.

The plan itself is the *baseline*. Its reserves hold the moves that the verifier has passed, so
delivering needs no solve: a part of a reserve is that part of each delivering move, and at
most that part of each balancing one.
"""

from dataclasses import replace

import numpy as np

from hubdispatch.controller.outcomes import planned_gaps
from hubdispatch.models.components.converter import Unit
from hubdispatch.models.components.limits import clip
from hubdispatch.models.plan import Action, Plan, Trace
from hubdispatch.models.plant import Plant
from hubdispatch.models.reserve.moves import DUMP, Move, Moves
from hubdispatch.models.series import Array
from hubdispatch.models.snapshot import Command, Snapshot

_NONE = 1e-9  # a smaller power is rounding
_HALVINGS = 45


def delivering(plant: Plant, snapshot: Snapshot, plan: Plan) -> Plan:
    """The position moves with the call. The later steps and the costs stay the baseline's."""
    calls = {name: state.called for name, state in snapshot.reserves.items() if state.called}
    if not calls:
        return plan
    step, moves, warnings = _FirstStep(plant, snapshot, plan), Moves(plant), []
    positions = dict(plan.positions)
    for name in (name for name in moves.of if name in calls):
        rule, holding = moves.rules[name], plan.schedule.reserves[name]
        if (grid := rule.settled_at(plant)) and (own := positions.get(grid)) and own.is_held[0]:
            shifted = own.power[0] - rule.sign * min(calls[name], holding.amount[0])
            positions[grid] = replace(own, power=_with_first(own.power, shifted))
        sizes = {m: float(size[0]) for m, size in zip(moves.of[name], holding.moves, strict=True)}
        power = min(calls[name], float(holding.held[0]))
        if calls[name] > power + _NONE and holding.lack[0]:
            text = f"{name} is called, and delivers only {power:.6g} {plant.power_unit}"
            warnings.append(text)
        if power > _NONE:
            step.deliver(power, sizes)
    return replace(step.plan(), positions=positions, warnings=(*plan.warnings, *warnings))


class _FirstStep:
    def __init__(self, plant: Plant, snapshot: Snapshot, plan: Plan) -> None:
        self._plant, self._snapshot, self._plan = plant, snapshot, plan
        self._actions: dict[str, Action] = {}  # of those that have moved
        self._gaps = planned_gaps(plan)
        self._surplus = dict.fromkeys(plant.nodes, 0.0)  # that no move has made up for yet

    def deliver(self, power: float, sizes: dict[Move, float]) -> None:
        share = power / sum(size for move, size in sizes.items() if move.delivers)
        for move, size in sizes.items():
            needed = size if move.delivers else -move.sign * self._surplus[move.node]
            if (amount := min(needed, share * size)) > _NONE:
                self._move(move, move.sign * amount)

    def _move(self, move: Move, change: float) -> None:
        if move.name == DUMP:
            self._gaps[move.node] -= change
            self._surplus[move.node] += change
            return
        before = self._actions.get(move.name) or self._plan.schedule.components[move.name].action(0)
        after = self._actions[move.name] = self._changed(move, before, change)
        for node, flow in after.flows.items():
            self._surplus[node] += flow - before.flows[node]

    def _changed(self, move: Move, action: Action, change: float) -> Action:
        component, state = self._plant.components[move.name], self._snapshot.states[move.name]
        flow = action.flows[move.node] + change
        if unit := self._plant.with_curves(move.name):
            return self._along_curve(unit.as_learnt(state), move, action, change)
        if component.store:  # its level bears this for `duration`, which may be less than a step
            level = component.respond(Command(flow), self._snapshot, 0, state).level
            return Action({move.node: flow}, flow, level=level)
        if (link := component.transfer) and move.node != link.to:
            flow = -flow * (1 - link.loss) if flow < 0 else -flow / (1 - link.loss)
        return component.respond(Command(flow), self._snapshot, 0, state)

    def _along_curve(self, unit: Unit, move: Move, action: Action, change: float) -> Action:
        part, step = unit.parts[move.part], self._snapshot.first(1)
        flows = {node: np.array([flow]) for node, flow in action.flows.items()}
        rated = part.rated_along(
            Trace(flows, np.array([action.power]), steered=action.steered), step
        )

        def on_the_way(end: dict[str, Array], share: float) -> dict[str, float]:
            point = {n: float(rated[n][0] + share * (end[n][0] - rated[n][0])) for n in rated}
            return part.in_weather(part.at(clip(point[part.first], *part.span), point), step, 0)

        ends = part.ends(move.node, rated)
        end = max(ends, key=lambda each: move.sign * on_the_way(each, 1.0)[move.node])
        before, low, high = on_the_way(end, 0.0), 0.0, 1.0
        for _ in range(_HALVINGS):
            middle = (low + high) / 2
            is_short = abs(on_the_way(end, middle)[move.node] - before[move.node]) < abs(change)
            low, high = (middle, high) if is_short else (low, middle)
        after = on_the_way(end, high)
        moved = {
            n: flow + after.get(n, 0.0) - before.get(n, 0.0) for n, flow in action.flows.items()
        }
        running = unit.has_switch or any(abs(flow) > _NONE for flow in moved.values())
        return replace(action, flows=moved, power=after[part.first], running=running)

    def plan(self) -> Plan:
        schedule = self._plan.schedule
        traces = {n: _begun_with(schedule.components[n], a) for n, a in self._actions.items()}
        nodes = {
            name: replace(
                node, dumped=_with_first(node.dumped, self._gaps[name] + node.unserved[0])
            )
            for name, node in schedule.nodes.items()
        }
        schedule = replace(schedule, components={**schedule.components, **traces}, nodes=nodes)
        return replace(self._plan, schedule=schedule)


def _begun_with(trace: Trace, action: Action) -> Trace:
    return replace(
        trace,
        flows={node: _with_first(flow, action.flows[node]) for node, flow in trace.flows.items()},
        power=_with_first(trace.power, action.power),
        running=None if trace.running is None else _with_first(trace.running, action.running),
        level=None if trace.level is None else _with_first(trace.level, action.level),
        mode=trace.mode and (action.mode or "", *trace.mode[1:]),
    )


def _with_first(values: np.ndarray, first: float | None) -> np.ndarray:
    values = values.copy()
    values[0] = first
    return values
