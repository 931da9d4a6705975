"""One correction, as a pure function: from the plan's commands to those that hold the limits.

Units move cheapest first, and start or stop only if nothing else helps. Machines are slow, so
stores, sources and loads stand in for what a machine has been told to do but may not have done yet.
Within the limits, a grid is then held to its position where that pays.
"""

import math
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field, replace
from enum import IntEnum
from functools import partial

from hubdispatch.controller.cycle import within_rating
from hubdispatch.controller.outcomes import trace_of
from hubdispatch.controller.realtime.holding import FlowPrice, Holder, Holding
from hubdispatch.controller.realtime.slacks import RealtimeLayout, Slack
from hubdispatch.controller.rule_based.gaps import GapCloser, Move
from hubdispatch.controller.rule_based.step_balance import EPS, StepBalance
from hubdispatch.models.checks import tolerance
from hubdispatch.models.components.limits import clip
from hubdispatch.models.estimates import Network
from hubdispatch.models.learnt import learnt_in
from hubdispatch.models.plan import Action
from hubdispatch.models.snapshot import Command, Snapshot, State

_SHORTEST_DISCHARGE = 20  # seconds for which a store has to keep up its power


@dataclass(frozen=True)
class Need:
    """What a slack's limits ask of its network's supply. Part of the stored format."""

    least: float = -math.inf
    most: float = math.inf
    deadband: float = 0.0  # no unit starts or stops for less
    demand: float | None = None  # as last measured
    # By machine, the least and the most that it may be supplying, after its recent commands.
    unsettled: Mapping[str, tuple[float, float]] = field(default_factory=dict)
    holding: Holding | None = None


@dataclass(frozen=True, eq=False)
class Situation:
    """All that a correction depends on. Part of the stored format."""

    time: int
    step: Snapshot  # the plan's first, with the present levels and outages
    planned: Mapping[str, Command]
    in_force: Mapping[str, Command]
    needs: Mapping[str, Need]  # by slack
    prices: Mapping[str, Mapping[str, float]]  # by component and node, of one more unit of energy
    potentials: Mapping[str, float] = field(default_factory=dict)  # of the sources
    switched: Mapping[str, Command] = field(default_factory=dict)  # by earlier corrections
    fixed: tuple[str, ...] = ()  # they keep the command in force
    switchable: tuple[str, ...] = ()
    flow_prices: Mapping[str, FlowPrice] = field(default_factory=dict)  # with a `Need.holding`


@dataclass(frozen=True, eq=False)
class Correction:
    commands: Mapping[str, Command]  # for a slack, the flow that is expected there
    actions: Mapping[str, Action]
    unmet: tuple[str, ...] = ()  # the slacks whose needs the units could not meet
    violations: tuple[str, ...] = ()  # if there are any, the commands are the planned ones


class _Tier(IntEnum):
    SLACK = 0
    MODULATE = 1
    DUMP = 2
    SWITCH = 3


def correct(layout: RealtimeLayout, situation: Situation) -> Correction:
    """Verified commands for all components that take any."""
    step = _Step(layout, situation)
    unmet = step.meet_needs()
    if found := tuple(step.violations()):
        step = _Step(layout, situation)
        commands = {**step.commands(), **{n: step.base[n] for n in step.units}}
        return Correction(commands, step.actions, unmet, found)
    return Correction(step.commands(), step.actions, unmet)


class _Step(StepBalance):
    """The plan's step, in which a slack's flow is bounded by its need.

    What the plan leaves over at a node does not count as a gap.
    """

    def __init__(self, layout: RealtimeLayout, situation: Situation) -> None:
        self.layout, self.plant, self._slacks = layout, layout.plant, layout.slacks
        self.snapshot, self.t, self.states = situation.step, 0, situation.step.states
        self._situation, self._interval = situation, layout.interval
        self._freely_switched = layout.freely_switched
        self.held, self.kept_on = set(situation.fixed), []
        fixed = {name: situation.in_force[name] for name in situation.fixed}
        self.base = {**situation.planned, **situation.switched, **fixed}
        self.units = [name for name in self.base if name not in self._slacks]
        self._spans: dict[int, Snapshot] = {}
        self._bounds = dict.fromkeys(self._slacks, (-math.inf, math.inf))
        self._ramp_states: dict[str, State] = {}
        self._start = {name: self._on_base(name) for name in self.base}
        self.actions = {name: self._as_planned(name) for name in self.base}
        self.net = dict.fromkeys(self.plant.nodes, 0.0)
        self._demands = {
            name: self.actions[name].power + self._supply(slack)
            for name, slack in self._slacks.items()
        }
        for name, action in self._start.items():
            self.set(name, action)

    def _on_base(self, name: str) -> Action:
        command, component = self.base[name], self.plant.components[name]
        if not (component.switching and command == self._situation.in_force[name]):
            return self._response_to(name, command)
        action = component.respond(command, self.snapshot, 0, self.states[name])
        if action.running and command.running is False:  # the plan cannot feed it
            return Action(dict.fromkeys(action.flows, 0.0), 0.0, False, steered=action.steered)
        return action

    def _as_planned(self, name: str) -> Action:
        """What the plan's balance counts on, though the unit may since have tripped or run out."""
        action, command = self._start[name], self._situation.planned[name]
        component = self.plant.components[name]
        if name in self._situation.potentials or not departs(action, command):
            return action
        if len(component.nodes) == 1:
            return Action({component.nodes[0]: command.power}, command.power)
        state = replace(self.states[name], available=True)
        return component.respond(command, self.snapshot, 0, state)

    def _supply(self, slack: Slack) -> float:
        return sum(slack.supplies(self.actions, self._situation.potentials).values())

    def _span(self, seconds: int) -> Snapshot:
        if seconds not in self._spans:
            self._spans[seconds] = replace(self.snapshot, start=self._situation.time, step=seconds)
        return self._spans[seconds]

    def _views(self, name: str) -> Iterator[tuple[Snapshot, State]]:
        """A command has to suit each: the step, and the time until the next correction."""
        component, state = self.plant.components[name], self.states[name]
        before = self._situation.in_force[name]
        if component.store:
            yield self._span(max(2 * self._interval, _SHORTEST_DISCHARGE)), state
            return
        is_bound = component.switching and component.switching.is_sticky and before.running
        if is_bound and state.available:
            if name not in self._ramp_states:
                steady = State(running=True, memory=learnt_in(state))
                action = component.respond(before, self.snapshot, 0, steady)
                self._ramp_states[name] = component.advance(action, self.snapshot, 0, steady)
            yield self._span(self._interval), self._ramp_states[name]
        yield self.snapshot, state

    def _response_to(self, name: str, command: Command) -> Action:
        component = self.plant.components[name]
        if name in self._slacks:
            flow = clip(command.power, *self._bounds[name])
            return Action({self._slacks[name].node: flow}, flow)
        if (potential := self._situation.potentials.get(name)) is not None:
            is_free = command.mode != "curtailed" and command is self.base[name]
            flow = potential if is_free else clip(command.power, 0.0, potential)
            mode = "curtailed" if flow < potential - EPS else "normal"
            return Action({component.nodes[0]: flow}, flow, mode=mode)
        if name in self.held and self.states[name].available:
            return component.respond(command, self.snapshot, 0, self.states[name])
        views = list(self._views(name))
        if command.running is False and len(views) > 1:
            views.insert(0, views[-1])  # a minimum run turns a stop into a descent, which ramps
        for snapshot, state in views:
            action = component.respond(command, snapshot, 0, state)
            if action.running:
                command = replace(command, power=action.power, running=True)
        return action

    def meet_needs(self) -> tuple[str, ...]:
        """Gives the slacks whose needs are left unmet."""
        needs, unmet = self._situation.needs, []
        for name, need in needs.items():
            self._bound(name, need.least, need.most)
        own_nodes = {self._slacks[name].node for name in needs}
        for node in self.plant.nodes:
            if node not in own_nodes:
                self._close(node, _Tier.DUMP)
        # Passive stores go first: a lack of heat outranks the limit of a grid.
        for name in sorted(needs, key=lambda name: not self.plant.components[name].store):
            node = self._slacks[name].node
            left = self._close(node, _Tier.DUMP)
            if abs(left) > needs[name].deadband:
                left = self._close(node, _Tier.SWITCH)
            if abs(left) > max(needs[name].deadband, EPS):
                unmet.append(name)
        for name, need in needs.items():
            if need.holding and abs(self.net[self._slacks[name].node]) <= EPS:
                self._hold(self._slacks[name], need, need.holding)
        for name, need in needs.items():
            if need.unsettled:
                self._stand_in(name, need)
        return tuple(unmet)

    def _bound(self, name: str, least: float, most: float) -> None:
        demand, node = self._demands[name], self._slacks[name].node
        self._bounds[name] = demand - most, demand - least
        self.set(name, self._response_to(name, Command(self.actions[name].power - self.net[node])))

    def _hold(self, slack: Slack, need: Need, holding: Holding) -> None:
        assert need.demand is not None
        supply = self._supply(slack)
        amount = clip(clip(supply, holding.least, holding.most), need.least, need.most) - supply
        spread = holding.short_spread if amount > 0 else holding.long_spread
        holder = Holder(self, self._holding_moves, self._situation.flow_prices, self._machine_cost)
        holder.move(slack, amount, spread, need.demand - supply)

    def _holding_moves(self, network: Network, adding: bool) -> list[Move]:
        """A store keeps its back-off for the limits."""
        moves = []
        for move in self._moves((), True, network, adding):
            store, floor = self.plant.stores.get(move.name), self.snapshot.backoffs.get(move.name)
            if adding and store and floor and floor[0] and not store.passive:
                level = self.states[move.name].level or 0.0
                if level <= store.edges(self.snapshot, 0)[0] + floor[0]:
                    continue
            moves.append(move)
        return moves

    def _machine_cost(self, name: str, action: Action) -> float:
        """Per hour, without its fuel."""
        component, step = self.plant.components[name], self.snapshot
        items = component.costs(trace_of(action), step, self.states[name])
        return sum(float(money[0]) for money in items.values()) / step.hours

    def _stand_in(self, name: str, need: Need) -> None:
        supplies = self._slacks[name].supplies(self.actions, {})
        to_rise = sum(max(supplies[n] - low, 0.0) for n, (low, _) in need.unsettled.items())
        to_fall = sum(max(high - supplies[n], 0.0) for n, (_, high) in need.unsettled.items())
        least = need.least + to_rise
        self._bound(name, least, max(need.most - to_fall, least))
        self._close(self._slacks[name].node, _Tier.MODULATE, machines=False)

    def _close(self, node: str, last: _Tier, *, machines: bool = True) -> float:
        if abs(self.net[node]) <= EPS:
            return 0.0
        switchable = self._situation.switchable if last == _Tier.SWITCH else ()
        GapCloser(self, partial(self._moves, switchable, machines)).close(node)
        return self.net[node]

    def _moves(
        self, switchable: tuple[str, ...], machines: bool, network: Network, adding: bool
    ) -> list[Move]:
        moves, components = [], self.plant.components
        for name, node in network.connections:
            price, machine = (
                self._situation.prices.get(name, {}).get(node),
                components[name].switching,
            )
            if name in self._slacks:
                moves.append(Move(_Tier.SLACK, node, name))
            elif price is not None and (machines or not machine):
                is_free = name in self._freely_switched
                moves.append(Move(_Tier.MODULATE, node, name, price))
                if is_free or name in switchable:
                    tier = _Tier.MODULATE if is_free else _Tier.SWITCH
                    moves.append(Move(tier, node, name, price, switches=True))
        if not (adding or any(name in self._slacks for name, _ in network.connections)):
            moves += [Move(_Tier.DUMP, n) for n in network.nodes if self.plant.nodes[n].dump]
        return moves

    def _has_moved(self, name: str) -> bool:
        action, command = self.actions[name], self.base[name]
        if name in self.held or not self.states[name].available:
            return False
        if name in self._situation.potentials:
            return action.power != self._start[name].power
        if action is self._start[name] and action.running is not None:
            return command != self._situation.in_force[name] and departs(action, command)
        return departs(action, command)

    def commands(self) -> dict[str, Command]:
        commands = dict(self.base)
        for name in filter(self._has_moved, self.units):
            action = self.actions[name]
            flows = {node: action.flows[node] for node in action.steered}
            command = Command(action.power + 0.0, action.running, action.mode or None, flows)
            commands[name] = within_rating(self.plant.components[name], command)
        for name, slack in self._slacks.items():
            need = self._situation.needs.get(name)
            demand = self._demands[name] if need is None or need.demand is None else need.demand
            flow = clip(demand - self._supply(slack), *self.plant.components[name].power_range)
            commands[name] = Command(flow + 0.0)
        return commands

    def violations(self) -> Iterator[str]:
        """By the verifier's view of each unit that has moved."""
        for name in filter(self._has_moved, self.units):
            action = self.actions[name]
            if not all(map(math.isfinite, (action.power, *action.flows.values()))):
                yield f"{name} has a setpoint that is not finite"
            elif name not in self._situation.potentials:  # the forecast does not bound a source
                yield from (f"{name} {text}" for text in self._faults(name, action))
        for rule in self.layout.interlocks:
            was_met = rule.is_met(lambda name: bool(self._start[name].running))
            if was_met and not rule.is_met(lambda name: bool(self.actions[name].running)):
                yield f"{', '.join(rule.members(self.plant))} break their interlock"

    def _faults(self, name: str, action: Action) -> Iterator[str]:
        component, (*ramps, (snapshot, state)) = self.plant.components[name], self._views(name)
        trace = trace_of(action)
        yield from component.violations(trace, snapshot, state)
        for snapshot, state in ramps:  # there it has no start, and so draws no fuel for one
            steady = component.respond(trace.command(0), snapshot, 0, replace(state, power=None))
            yield from component.violations(trace_of(steady), snapshot, state)


def departs(action: Action | Command, command: Command) -> bool:
    differs = abs(action.power - command.power) > tolerance(abs(command.power))
    return differs or action.running != command.running
