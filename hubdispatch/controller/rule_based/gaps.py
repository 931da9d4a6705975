"""Closes the gap at a node by trying one move after another, across links.

Moving a machine changes its other flows too. That is a trial: it stands only if the gaps
that it opens can be closed in turn, and is otherwise cut back or undone.
"""

import math
from collections import Counter
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass

from hubdispatch.controller.rule_based.interlocks import broken_interlocks, corrections, implied
from hubdispatch.controller.rule_based.step_balance import EPS, Route, StepBalance
from hubdispatch.models.components.limits import clip
from hubdispatch.models.estimates import Network
from hubdispatch.models.plan import Action

_DEEPEST = 3  # machines in a chain, as in chiller, heat pump, generator
_MOST_TRIALS = 30  # that one trial may set off
_ATTEMPTS = 4  # at cutting a move back to what its other nodes allow


@dataclass(frozen=True, slots=True)
class Move:
    """One way to add power to a node, or to take power from it."""

    tier: int  # lower tiers go first; within one, the best price after losses
    node: str
    name: str = ""  # of the component; empty: dump
    price: float = 0.0  # paid for adding energy; saved or earned by taking it
    bound: float | None = None  # the power of a grid, store or source goes no further
    switches: bool = False  # a machine may start or stop
    least_efficiency: float = 0.0  # of a route that it is used over


Order = Callable[[Network, bool], Sequence[Move]]  # the moves that add (True), or take


class GapCloser:
    """Changes a step's actions to close its gaps, and leaves the components in `fixed` alone."""

    def __init__(self, step: StepBalance, order: Order, fixed: Iterable[str] = ()) -> None:
        self._step, self._order = step, order
        self._fixed = {*fixed, *step.held}
        self._blocked = frozenset(self._fixed & step.layout.links.keys())
        self._in_trial: list[str] = []
        self._trials_left = 0
        self._cuts: Counter[str] = Counter()
        self.may_dump, self.most_trials = True, _MOST_TRIALS

    def gap(self, node: str, accepted: float = 0.0) -> float:
        """The surplus (+) or deficit (−) at a node, as far as it goes beyond an accepted one."""
        net = self._step.net[node]
        gap = net - clip(net, min(accepted, 0.0), max(accepted, 0.0))
        return gap if abs(gap) > EPS else 0.0

    def close(self, node: str, accepted: float = 0.0, price_cap: float = math.inf) -> float:
        """Close a gap as far as possible, paying up to `price_cap`. Returns what is left."""
        gap, blocked = self.gap(node, accepted), self._blocked
        while gap:
            bottlenecks = set()
            for move, route in self._candidates(node, gap < 0, blocked):
                if move and gap < 0 and move.price > price_cap * route.efficiency:
                    continue
                if move and move.name and not self._can_move(move, gap < 0):
                    continue
                need, bottleneck = self._step.needed_at_end(route, -gap)
                if bottleneck:
                    bottlenecks.add(bottleneck)
                if abs(need) <= EPS:
                    continue
                if move and not move.name:
                    self._step.send(route, need)
                    if route.length == 0 or not self.gap(node, accepted):
                        return 0.0
                else:
                    self._use(move, route, need)
                left = self.gap(node, accepted)
                if left * gap <= 0:
                    return min(left, 0.0) if self._step.plant.nodes[node].dump else left
                gap = left
            if not bottlenecks:
                break
            blocked |= bottlenecks  # in a mesh there may be a way round them
        return gap

    def _candidates(
        self, node: str, adding: bool, blocked: frozenset[str]
    ) -> Iterator[tuple[Move | None, Route]]:
        """First the opposite gaps of other nodes, which need no move; then the order."""
        step, sign = self._step, 1 if adding else -1
        routes = step.layout.routes(node, blocked)
        for end, route in routes.items():
            if sign * step.net[end] > EPS and end != node:
                yield None, route

        def rank(move: Move) -> tuple[int, float, int]:
            route = routes[move.node]
            kept = max(route.efficiency, 1e-9)
            price = move.price if adding else -move.price
            return move.tier, price / kept if price > 0 else price * kept, route.length

        usable = [
            move
            for move in self._order(step.layout.networks[node], adding)
            if move.node in routes and move.name not in self._fixed
            if routes[move.node].efficiency >= move.least_efficiency
            if move.name or self.may_dump
        ]
        for move in sorted(usable, key=rank):
            yield move, routes[move.node]

    def _can_move(self, move: Move, adding: bool) -> bool:
        action = self._step.actions[move.name]
        if action.running is None:
            return abs(self._moved(move, 1.0 if adding else -1.0) - action.power) > EPS
        if move.name in self._in_trial or len(self._in_trial) >= _DEEPEST:
            return False
        return (action.running or move.switches) and (self._trials_left > 0 or not self._in_trial)

    def _moved(self, move: Move, change: float) -> float:
        """The power of a grid, store or source after as much of a change as it can make."""
        power = self._step.actions[move.name].power
        wanted = power + change
        if move.bound is not None:
            wanted = clip(wanted, min(power, move.bound), max(power, move.bound))
        return self._step.response(move.name, wanted).power

    def _use(self, move: Move | None, route: Route, need: float) -> None:
        step = self._step
        if move is None:
            spare = step.net[route.end]
            if spare * need > 0:
                step.send(route, min(spare, need, key=abs))
            return
        name, before = move.name, step.actions[move.name]
        if before.running is None:
            step.set(name, step.response(name, self._moved(move, need)))
            step.send(route, step.actions[name].power - before.power)
            return
        flow = before.flows[move.node]
        if move.switches and before.running and flow * need < 0:
            action = step.response(name, 0.0, False)
        else:
            action = step.running_for(name, move.node, flow + need)
            if action.mode != before.mode and not move.switches:
                return
            if others := implied(step, name, action, self._unmovable):  # it makes up for them
                flow -= _change(step, others, move.node)
                action = step.running_for(name, move.node, flow + need)
        self.attempt(name, action, route, need)

    def attempt(
        self, name: str, action: Action, route: Route | None = None, need: float = 0.0
    ) -> None:
        """Move a machine to an action, or as near to it as leaves no new gap, or not at all.

        With a route, the move must help with `need` at its end, and what helps is sent along it.
        """
        step = self._step
        for _ in range(_ATTEMPTS):
            if (others := implied(step, name, action, self._unmovable)) is None:
                return
            moves = {name: action, **others}
            change = _change(step, moves, route.end) if route else 0.0
            if route and (change * need <= 0 or abs(change) <= EPS):
                return
            actions, net = dict(step.actions), dict(step.net)
            for moved, new in moves.items():
                step.set(moved, new)
            if route:
                step.send(route, min(change, need, key=abs))
            if (failure := self._close_after(list(moves), net)) is None:
                return
            step.actions, step.net = actions, net
            node, left = failure
            if not action.running or node not in action.flows:
                return
            tried, action = action, step.running_for(name, node, action.flows[node] - left, action)
            if all(abs(action.flows[n] - tried.flows[n]) <= EPS for n in action.flows):
                return

    def _unmovable(self, name: str) -> bool:
        return name in self._fixed or name in self._in_trial

    def _close_after(
        self, names: list[str], accepted: Mapping[str, float]
    ) -> tuple[str, float] | None:
        """Close the gaps that machines have opened. Returns the first that stays, if any."""
        self._trials_left = self._trials_left - 1 if self._in_trial else self.most_trials
        self._in_trial.append(names[0])
        try:
            for node in (node for name in names for node in self._step.actions[name].flows):
                if left := self.close(node, accepted[node]):
                    return node, left
            return None
        finally:
            self._in_trial.pop()

    def settle(self, accepted: Mapping[str, float]) -> None:
        """Close all gaps, until no node lacks more than its loads ask for."""
        step = self._step
        for name in step.kept_on:
            if not self._can_be_fed(name):
                step.set(name, step.stopped(name))
                self._fixed.add(name)
        for _ in range((_ATTEMPTS + 1) * len(step.actions)):  # a round cuts one consumer back
            for name, action in corrections(step, self._unmovable):
                step.set(name, action)
                if not action.running:
                    self._fixed.add(name)
            for node in sorted(step.net, key=lambda node: step.net[node] > 0):
                self.serve(node, accepted.get(node, 0.0))
            short = (node for node, net in step.net.items() if net < -EPS)
            if not (any(self._shed(node) for node in short) or broken_interlocks(step)):
                return

    def _can_be_fed(self, name: str) -> bool:
        """Whether a machine can get its inputs, even at the cost of loads. Changes nothing."""
        step = self._step
        actions, net = dict(step.actions), dict(step.net)
        probe = GapCloser(step, self._order, {*self._fixed, name})
        inputs = [node for node, flow in actions[name].flows.items() if flow < 0]
        fed = all(probe.close(node, -step.demand(node)) >= 0 for node in inputs)
        step.actions, step.net = actions, net
        return fed

    def serve(self, node: str, accepted: float = 0.0) -> None:
        """Close a node's gap, but leave loads unserved where that is the cheaper way."""
        if not self.gap(node, accepted):
            return
        cap = self._step.plant.nodes[node].unserved_cost
        if self.close(node, accepted, math.inf if cap is None else cap) < 0 and cap is not None:
            self.close(node, -self._step.demand(node))

    def _shed(self, node: str) -> bool:
        """Pass a deficit beyond a node's demand on to other loads. True if a consumer was cut."""
        step, floor = self._step, -self._step.demand(node)
        if not self.gap(node, floor):
            return False
        routes = step.layout.routes(node)
        for end, route in routes.items():
            need, _ = step.needed_at_end(route, -self.gap(node, floor))
            if end != node and (spare := step.net[end] + step.demand(end)) > 0:
                step.send(route, min(need, spare))
        if self.gap(node, floor) >= 0:
            return False
        consumers = [
            (name, route)
            for end, route in routes.items()
            for name in step.plant.attached[end]
            if step.plant.components[name].takes_commands and name not in step.layout.links
            if step.actions[name].flows[end] < -EPS
        ]
        consumers.sort(key=lambda pair: (pair[0] in step.held, step.must_run(pair[0])))
        for name, route in consumers:
            if (need := step.needed_at_end(route, -self.gap(node, floor))[0]) > EPS:
                before = step.actions[name].flows[route.end]
                step.set(name, self._cut(name, route.end, min(before + need, 0.0)))
                step.send(route, min(step.actions[name].flows[route.end] - before, need))
                self._fixed.add(name)
                after = step.actions[name]
                if after.running is not None or after.flows[route.end] > before + EPS:
                    return True  # else it is a load that can shed no more
        # What is left is drawn by links into their own losses or by a ring of them.
        for name in step.plant.attached[node]:
            if name in step.layout.links and step.actions[name].flows[node] < -EPS:
                step.set(name, step.response(name, 0.0))
                return True
        return False

    def _cut(self, name: str, node: str, flow: float) -> Action:
        """A consumer held down to a flow. A machine that cannot go so low is forced off."""
        step = self._step
        if step.actions[name].running is None:
            return step.response(name, flow)
        action = step.running_for(name, node, flow)
        self._cuts[name] += 1  # one that feeds on its own output would be cut back for ever
        if action.flows[node] >= flow - EPS and self._cuts[name] < _ATTEMPTS:
            return action
        return step.stopped(name)


def _change(step: StepBalance, moves: Mapping[str, Action], node: str) -> float:
    """What moves would add to a node."""
    return sum(
        action.flows[node] - step.actions[name].flows[node]
        for name, action in moves.items()
        if node in action.flows
    )
