"""One step of a plant while it is being decided: what each part does, and what is left over."""

import copy
import heapq
import math
from collections.abc import Mapping
from dataclasses import dataclass, replace

from hubdispatch.models.components.base import Component
from hubdispatch.models.components.commitment import STARVED
from hubdispatch.models.estimates import find_networks
from hubdispatch.models.plan import Action
from hubdispatch.models.plant import Plant
from hubdispatch.models.plant_rules import Exclusion, Requirement
from hubdispatch.models.snapshot import Command, Snapshot, State

EPS = 1e-7  # a power too small to act on, and far inside the verifier's tolerance


@dataclass(frozen=True, slots=True)
class Route:
    """The way from a gap to the node `end`: the route `before`, and then `link`."""

    end: str
    efficiency: float = 1.0
    length: int = 0
    link: str = ""
    before: "Route | None" = None

    def hops(self) -> list[tuple[str, str, str]]:
        """Link, near node and far node, from the far end back to the gap."""
        hops, route = [], self
        while route.before is not None:
            hops.append((route.link, route.before.end, route.end))
            route = route.before
        return hops


class Layout:
    """How a plant's nodes are joined."""

    def __init__(self, plant: Plant) -> None:
        self.plant = plant
        self.networks = find_networks(plant)
        self.links, self.tariffs = plant.links, plant.tariffs
        self.interlocks = [
            rule for rule in plant.rules.values() if isinstance(rule, Exclusion | Requirement)
        ]
        self._routes: dict[str, dict[str, Route]] = {}

    def with_components(self, others: Mapping[str, Component]) -> "Layout":
        """With others in the place of some, at the same nodes. It has the very same networks."""
        layout = copy.copy(self)
        layout.plant = self.plant.told(components=self.plant.components | dict(others))
        layout.plant.__dict__.pop("machines", None)
        return layout

    def routes(self, node: str, blocked: frozenset[str] = frozenset()) -> Mapping[str, Route]:
        """The route of least loss to each node within reach, nearest first."""
        if not blocked and node in self._routes:
            return self._routes[node]
        routes: dict[str, Route] = {}
        queue = [(-1.0, 0, "", node, Route(node))]
        while queue:
            route = heapq.heappop(queue)[-1]
            if routes.setdefault(route.end, route) is not route:
                continue
            for name in self.plant.attached[route.end]:
                if (link := self.links.get(name)) is None or name in blocked:
                    continue
                far = link.far_end(route.end)
                if far not in routes:
                    kept, length = route.efficiency * (1 - link.loss), route.length + 1
                    onward = Route(far, kept, length, name, route)
                    heapq.heappush(queue, (-kept, length, name, far, onward))
        if not blocked:
            self._routes[node] = routes
        return routes


class StepBalance:
    """Each component's action in step `t`, and `net`, the sum of the flows into each node."""

    def __init__(
        self,
        layout: Layout,
        snapshot: Snapshot,
        t: int,
        states: Mapping[str, State],
        commands: Mapping[str, Command],
    ) -> None:
        """Components without a command do what they must; held ones follow their hold."""
        self.layout, self.plant = layout, layout.plant
        self._unbooked = {name: state for name, state in states.items() if state.bookings}
        if self._unbooked:
            states = {name: state.during(snapshot, t) for name, state in states.items()}
        self.snapshot, self.t, self.states = snapshot, t, states
        self.actions: dict[str, Action] = {}
        self.net = dict.fromkeys(self.plant.nodes, 0.0)
        self.held: set[str] = set()
        self.kept_on: list[str] = []  # told to stop, but kept on by a minimum run or stop limit
        now = snapshot.start + t * snapshot.step
        for name, component in self.plant.components.items():
            state = states[name]
            command = commands.get(name) or component.default_command(snapshot, t, state)
            if state.hold is not None and now < state.hold.until:
                command = state.hold.command
                self.held.add(name)
            action = self.actions[name] = component.respond(command, snapshot, t, state)
            if action.running and command.running is False:
                self.kept_on.append(name)
            for node, flow in action.flows.items():
                self.net[node] += flow

    def response(self, name: str, power: float, running: bool | None = None) -> Action:
        """A machine keeps its mode and its other controls, and runs on where it must."""
        command = Command(power, running)
        if (machine := self.plant.components[name]).switching:
            must_run = machine.default_command(self.snapshot, self.t, self.states[name]).running
            command = machine.adjusted(self.actions[name], power, must_run or running)
        return self._response_to(name, command)

    def _response_to(self, name: str, command: Command) -> Action:
        return self.plant.components[name].respond(
            command, self.snapshot, self.t, self.states[name]
        )

    def live_share(self, name: str) -> float:
        """The share of the step in which a machine has output, if it runs."""
        machine = self.plant.components[name].switching
        return 1.0 - machine.dead_share(self.states[name], self.snapshot.step) if machine else 1.0

    def must_run(self, name: str) -> bool:
        return bool(self.response(name, 0.0, False).running)

    def stopped(self, name: str) -> Action:
        """Off, even where it may not stop; the verifier allows that to a unit marked as starved."""
        action = self.response(name, 0.0, False)
        if not action.running:
            return action
        flows, mode = dict.fromkeys(action.flows, 0.0), action.mode and ""
        return replace(action, flows=flows, power=0.0, running=False, details=STARVED, mode=mode)

    def set(self, name: str, action: Action) -> None:
        before, self.actions[name] = self.actions[name].flows, action
        for node, flow in action.flows.items():
            self.net[node] += flow - before[node]

    def demand(self, node: str) -> float:
        """The most that can stay unserved at a node."""
        demands = (
            self.plant.components[name].demand(node, self.snapshot, self.states[name])
            for name in self.plant.attached[node]
        )
        return sum(float(demand[self.t]) for demand in demands if demand is not None)

    def running_for(self, name: str, node: str, flow: float, like: Action | None = None) -> Action:
        """A running machine's action whose flow into a node is nearest to `flow`.

        Where that leaves a choice, it stays near `like`, or else near its present action.
        """
        machine = self.plant.components[name].as_learnt(self.states[name])
        aim = flow / (self.live_share(name) or 1.0)
        command, aims = machine.aimed(like or self.actions[name], node, aim, self.snapshot, self.t)
        if aims:
            return self._response_to(name, command)

        def at(power: float) -> Action:
            return self._response_to(name, Command(power, True, command.mode, command.flows))

        low, high = at(-math.inf), at(math.inf)
        below, above = low.flows[node] - flow, high.flows[node] - flow
        if below * above >= 0:
            return low if abs(below) <= abs(above) else high
        for _ in range(60):  # false position; halving the far side keeps that from sticking
            power = (low.power * above - high.power * below) / (above - below)
            action = at(power)
            miss = action.flows[node] - flow
            if abs(miss) < EPS / 10:
                break
            if miss * above < 0:
                low, below = high, above
            else:
                below /= 2
            high, above = action, miss
        return action

    def needed_at_end(self, route: Route, amount: float) -> tuple[float, str | None]:
        """What a route's end must add for `amount` to reach the gap, and a link that limits it."""
        bottleneck = None
        for link, near, far in reversed(route.hops()):
            flows = self.actions[link].flows
            changed = self._link_action(link, near, flows[near] + amount).flows
            if abs(changed[near] - flows[near] - amount) > EPS + 1e-9 * abs(amount):
                bottleneck = link
            amount = flows[far] - changed[far]
        return amount, bottleneck

    def send(self, route: Route, amount: float) -> None:
        """Carry power from a route's end to the gap; a negative amount goes the other way."""
        for link, near, far in route.hops():
            flows = self.actions[link].flows
            self.set(link, self._link_action(link, far, flows[far] - amount))
            amount = self.actions[link].flows[near] - flows[near]

    def _link_action(self, name: str, node: str, flow: float) -> Action:
        link = self.layout.links[name]
        if node != link.to:
            flow = -flow * (1 - link.loss) if flow < 0 else -flow / (1 - link.loss)
        return self.response(name, flow)

    def next_states(self) -> dict[str, State]:
        states = {**self.states, **self._unbooked}  # a booking's effect ends with its steps
        return {
            name: component.advance(self.actions[name], self.snapshot, self.t, states[name])
            for name, component in self.plant.components.items()
        }
