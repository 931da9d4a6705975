"""Enters what an external model has measured into a sub-step's balance."""

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace

from hubdispatch.controller.estimation.tracking import Reading
from hubdispatch.controller.outcomes import StepOutcome
from hubdispatch.controller.rule_based.step_balance import StepBalance
from hubdispatch.models.checks import tolerance
from hubdispatch.models.estimates import find_networks
from hubdispatch.models.plan import Action
from hubdispatch.models.plant import Plant
from hubdispatch.models.snapshot import Command
from hubdispatch.simulator.dynamics.coverage import Coverage

_STANDSTILL = 0.01  # of a machine's rating
_EMPTY = 1e-3  # of a store's capacity


@dataclass(frozen=True, slots=True)
class Measurement:
    """Powers are a sub-step's means. Levels and switches are those at its end."""

    readings: Mapping[str, Reading]  # each has a store's level, or else a power
    unserved: Mapping[str, float]  # power, by node


class MeasuredBalance:
    """Call `enter` and then `settled` for each sub-step. `nodes` are those that the model touches.

    As in any schedule, a load's flow is what it asks for, and its lack is the node's.
    """

    def __init__(self, plant: Plant, coverage: Coverage) -> None:
        self._plant, self._coverage, self._own_nodes = plant, coverage, coverage.own_nodes(plant)
        self._played = [name for name in plant.components if name in coverage.played]
        self._loads = [name for name in self._played if plant.components[name].has_demand]
        self.nodes = {node for name in self._played for node in plant.components[name].nodes}
        networks = find_networks(plant)
        self._on_grid = {
            node
            for grid in plant.tariffs
            for node in networks[plant.components[grid].nodes[0]].nodes
        }
        self._sheets: dict[str, Action] = {}  # the last point on each data sheet
        self._unmetered: dict[str, str] = {}  # by own node, the store that takes its balance
        self._unserved: dict[str, float] = {}

    def enter(
        self, step: StepBalance, measured: Measurement, told: Mapping[str, Command]
    ) -> dict[str, float]:
        """Replaces the played components' actions. Gives what each played load lacks."""
        for name in self._played:
            step.set(name, self._action(step, name, measured.readings[name], told.get(name)))
            step.held.add(name)
        step.kept_on = [name for name in step.kept_on if name not in self._coverage.played]
        self._unserved, lacks = dict(measured.unserved), {}
        unclaimed = dict(measured.unserved)
        for name in self._loads:
            action, node = step.actions[name], self._plant.components[name].nodes[0]
            if node in measured.unserved:
                lacks[name] = unclaimed.pop(node, 0.0)
            elif node in self._on_grid:  # it draws less because it wants less
                lacks[name] = 0.0
            else:
                lacks[name] = _shortfall(step, name, node)
                self._unserved[node] = self._unserved.get(node, 0.0) + lacks[name]
            asked = action.power - lacks[name]
            step.set(name, replace(action, flows={node: asked}, power=asked))
        for node, lack in self._unserved.items():
            step.net[node] += lack
        return lacks

    def _action(
        self, step: StepBalance, name: str, reading: Reading, told: Command | None
    ) -> Action:
        component, own, power = step.plant.components[name], step.actions[name], reading.power
        node = component.nodes[0]
        if power is None:
            power = _power_by_level(step, name, reading)
            if node in self._own_nodes and not told:
                self._unmetered.setdefault(node, name)
        if not component.switching:
            flows = {node: power}
            if len(component.nodes) > 1:
                flows = self._by_data_sheet(step, name, Command(power))[0]
            return Action(flows, power, level=reading.level, mode=own.mode)
        running = reading.running
        if running is None:
            idle = max(component.switching.least / 2, _STANDSTILL * component.switching.most)
            running = bool(told and told.running) or power > idle
        flows, mode = dict.fromkeys(own.flows, 0.0), None
        if running or power:
            steered = {**(told.flows if told else {}), **(reading.flows or {})}
            command = Command(power, True, told.mode if told else None, steered)
            flows, mode = self._by_data_sheet(step, name, command)
            if power < 0:  # a unit that cools down gives no fuel back
                flows = {node: flow * (flow == power) for node, flow in flows.items()}
        mode = None if own.mode is None else (mode or "") * running
        flows |= reading.flows or {}
        return Action(flows, power, running, mode=mode, steered=own.steered)

    def _by_data_sheet(
        self, step: StepBalance, name: str, command: Command
    ) -> tuple[dict[str, float], str | None]:
        """The flows at a power, and the mode. Beyond its range, they are in proportion.

        Where the data sheet lets it not run at all, as in maintenance, its last point stands in.
        """
        component = step.plant.components[name]
        unbound = replace(
            step.states[name], available=True, running=True, duration=math.inf, power=None
        )
        sheet = component.respond(command, step.snapshot, step.t, unbound)
        if sheet.power:
            self._sheets[name] = sheet
        elif not command.power:
            return dict(sheet.flows), sheet.mode
        elif name in self._sheets:
            sheet = self._sheets[name]
        else:
            return dict.fromkeys(component.nodes, 0.0) | {component.nodes[0]: command.power}, None
        flows = {
            node: command.power if flow == sheet.power else flow * command.power / sheet.power
            for node, flow in sheet.flows.items()
        }
        return flows, sheet.mode

    def settled(self, step: StepBalance, settle: Callable[[], StepOutcome]) -> StepOutcome:
        """`settle` lets the other components close the gaps that the model leaves to them."""
        left = {node: self._left_at(step, node) for node in self._own_nodes}
        step.net |= dict.fromkeys(left, 0.0)
        measured = {name: step.actions[name] for name in self._played}
        outcome = settle()
        actions = dict(outcome.actions)
        gaps = {node: outcome.dumped[node] - outcome.unserved[node] for node in step.net}
        for name, action in measured.items():
            if (cut := step.actions[name]) is not action:  # for lack of input; yet it has run
                for node, flow in action.flows.items():
                    gaps[node] += flow - cut.flows[node]
                actions[name] = step.actions[name] = action
        gaps |= left
        unserved = {n: max(-gap, 0.0) + self._unserved.get(n, 0.0) for n, gap in gaps.items()}
        return StepOutcome(actions, unserved, {node: max(gap, 0.0) for node, gap in gaps.items()})

    def _left_at(self, step: StepBalance, node: str) -> float:
        """The gap that counts at a node of the model's own. The rest is its losses and inertia."""
        network, may_dump = step.layout.networks[node], self._plant.nodes[node].dump
        may_lack = node not in self._on_grid and self._unserved.keys().isdisjoint(network.nodes)
        if name := self._unmetered.get(node):
            action, capacity = step.actions[name], self._plant.stores[name].capacity
            power = action.power - step.net[node]
            empty = _EMPTY * capacity if capacity < math.inf else 0.0
            if may_lack and (action.level or 0.0) <= empty:
                power = min(power, max(action.power, 0.0))  # it gave only its last content
            if may_dump:
                power = max(power, min(action.power, 0.0))  # what it has not gained was dumped
            step.set(name, replace(action, flows={node: power}, power=power))
        gap = step.net[node]
        if abs(gap) <= tolerance(0):
            return 0.0
        return gap * may_dump if gap > 0 else max(gap, -step.demand(node)) * may_lack


def _shortfall(step: StepBalance, name: str, node: str) -> float:
    demand = step.plant.components[name].demand(node, step.snapshot, step.states[name])
    wanted = 0.0 if demand is None else float(demand[step.t])
    lack = wanted + step.actions[name].power
    return lack if lack > tolerance(wanted) else 0.0


def _power_by_level(step: StepBalance, name: str, reading: Reading) -> float:
    """power = (level × retention − new level) / hours, through the efficiency of its direction"""
    store, hours = step.plant.stores[name], step.snapshot.hours
    kept = (step.states[name].level or 0.0) * store.retention(hours)
    drawn = float(kept - (reading.level or 0.0)) / hours
    return drawn * store.discharge_efficiency if drawn > 0 else drawn / store.charge_efficiency
