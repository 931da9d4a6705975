"""Closes the gap at a node by trying one means after another, across links.

Moving a machine changes its other flows too. Such a move is a trial: it stands only if the gaps
that it opens can be closed in turn, and is otherwise cut back or undone.
"""

import math
from collections import Counter
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass

from hubdispatch.controller.rule_based.interlocks import broken_interlocks, companions, corrections
from hubdispatch.controller.rule_based.step_balance import DUST, Route, StepBalance
from hubdispatch.models.components.limits import clip
from hubdispatch.models.estimates import Network
from hubdispatch.models.plan import Action

_DEEPEST = 3  # machines in a chain, as in chiller, heat pump, generator
_MOST_TRIALS = 30  # that one trial may set off
_ATTEMPTS = 4  # at cutting a move back to what its other nodes allow


@dataclass(frozen=True, slots=True)
class Means:
    """One way to add power to a node, or to take power from it."""

    tier: int  # lower tiers go first; within one, the best price after losses
    node: str
    name: str | None  # None: dump
    price: float = 0.0  # paid for adding energy; saved or earned by taking it
    bound: float | None = None  # the power of a grid, store or source goes no further
    switches: bool = False  # a machine may start or stop
    least_efficiency: float = 0.0  # of a route that it is used over


Order = Callable[[Network, bool], Sequence[Means]]  # the means to add (True), or to take


class GapCloser:
    """Works on a board, and leaves the components in `fixed` alone."""

    def __init__(self, board: StepBalance, order: Order, fixed: Iterable[str] = ()) -> None:
        self._board, self._order = board, order
        self._fixed = {*fixed, *board.held}
        self._blocked = frozenset(self._fixed & board.layout.links.keys())
        self._on_trial: list[str] = []
        self._trials_left = 0
        self._cuts: Counter[str] = Counter()
        self.may_dump = True

    def gap(self, node: str, accepted: float = 0.0) -> float:
        """The surplus (+) or deficit (−) at a node, as far as it goes beyond an accepted one."""
        net = self._board.net[node]
        gap = net - clip(net, min(accepted, 0.0), max(accepted, 0.0))
        return gap if abs(gap) > DUST else 0.0

    def close(self, node: str, accepted: float = 0.0, price_cap: float = math.inf) -> float:
        """Close a gap as far as possible, paying up to `price_cap`. Returns what is left."""
        gap, blocked = self.gap(node, accepted), self._blocked
        while gap:
            bottlenecks = set()
            for means, route in self._candidates(node, gap < 0, blocked):
                if means and gap < 0 and means.price > price_cap * route.efficiency:
                    continue
                if means and means.name and not self._can_move(means, gap < 0):
                    continue
                need, bottleneck = self._board.needed_at_end(route, -gap)
                if bottleneck:
                    bottlenecks.add(bottleneck)
                if abs(need) <= DUST:
                    continue
                if means and means.name is None:
                    self._board.send(route, need)
                    if route.length == 0 or not self.gap(node, accepted):
                        return 0.0
                else:
                    self._use(means, route, need)
                left = self.gap(node, accepted)
                if left * gap <= 0:
                    return min(left, 0.0) if self._board.plant.nodes[node].dump else left
                gap = left
            if not bottlenecks:
                break
            blocked |= bottlenecks  # in a mesh there may be a way round them
        return gap

    def _candidates(
        self, node: str, adding: bool, blocked: frozenset[str]
    ) -> Iterator[tuple[Means | None, Route]]:
        """First the opposite gaps of other nodes, which need no means; then the order."""
        board, sign = self._board, 1 if adding else -1
        routes = board.layout.routes(node, blocked)
        for end, route in routes.items():
            if sign * board.net[end] > DUST and end != node:
                yield None, route

        def rank(means: Means) -> tuple[int, float, int]:
            route = routes[means.node]
            kept = max(route.efficiency, 1e-9)
            price = means.price if adding else -means.price
            return means.tier, price / kept if price > 0 else price * kept, route.length

        usable = [
            means
            for means in self._order(board.layout.networks[node], adding)
            if means.node in routes and means.name not in self._fixed
            if routes[means.node].efficiency >= means.least_efficiency
            if means.name or self.may_dump
        ]
        for means in sorted(usable, key=rank):
            yield means, routes[means.node]

    def _can_move(self, means: Means, adding: bool) -> bool:
        assert means.name is not None
        action = self._board.actions[means.name]
        if action.running is None:
            return abs(self._moved(means, 1.0 if adding else -1.0) - action.power) > DUST
        if means.name in self._on_trial or len(self._on_trial) >= _DEEPEST:
            return False
        return (action.running or means.switches) and (self._trials_left > 0 or not self._on_trial)

    def _moved(self, means: Means, change: float) -> float:
        """The power of a grid, store or source after as much of a change as it can make."""
        assert means.name is not None
        power = self._board.actions[means.name].power
        wanted = power + change
        if means.bound is not None:
            wanted = clip(wanted, min(power, means.bound), max(power, means.bound))
        return self._board.response(means.name, wanted).power

    def _use(self, means: Means | None, route: Route, need: float) -> None:
        board = self._board
        if means is None or means.name is None:
            spare = board.net[route.end]
            if spare * need > 0:
                board.send(route, min(spare, need, key=abs))
            return
        name, before = means.name, board.actions[means.name]
        if before.running is None:
            board.set(name, board.response(name, self._moved(means, need)))
            board.send(route, board.actions[name].power - before.power)
            return
        flow = before.flows[means.node]
        if means.switches and before.running and flow * need < 0:
            action = board.response(name, 0.0, False)
        else:
            action = board.running_for(name, means.node, flow + need)
            if action.mode != before.mode and not means.switches:
                return
            if others := companions(board, name, action, self._unmovable):  # it makes up for them
                flow -= _change(board, others, means.node)
                action = board.running_for(name, means.node, flow + need)
        self.attempt(name, action, route, need)

    def attempt(
        self, name: str, action: Action, route: Route | None = None, need: float = 0.0
    ) -> bool:
        """Move a machine to an action, or as near to it as leaves no new gap. False if not at all.

        With a route, the move must help with `need` at its end, and what helps is sent along it.
        """
        board = self._board
        for _ in range(_ATTEMPTS):
            if (others := companions(board, name, action, self._unmovable)) is None:
                return False
            moves = {name: action, **others}
            change = _change(board, moves, route.end) if route else 0.0
            if route and (change * need <= 0 or abs(change) <= DUST):
                return False
            actions, net = dict(board.actions), dict(board.net)
            for moved, new in moves.items():
                board.set(moved, new)
            if route:
                board.send(route, min(change, need, key=abs))
            failure = self._close_after(list(moves), net)
            if failure is None:
                return True
            board.actions, board.net = actions, net
            node, left = failure
            if not action.running or node not in action.flows:
                break
            tried, action = action, board.running_for(name, node, action.flows[node] - left, action)
            if all(abs(action.flows[n] - tried.flows[n]) <= DUST for n in action.flows):
                break
        return False

    def _unmovable(self, name: str) -> bool:
        return name in self._fixed or name in self._on_trial

    def _close_after(
        self, names: list[str], accepted: Mapping[str, float]
    ) -> tuple[str, float] | None:
        """Close the gaps that machines have opened. Returns the first that stays, if any."""
        self._trials_left = self._trials_left - 1 if self._on_trial else _MOST_TRIALS
        self._on_trial.append(names[0])
        try:
            for node in (node for name in names for node in self._board.actions[name].flows):
                if left := self.close(node, accepted[node]):
                    return node, left
            return None
        finally:
            self._on_trial.pop()

    def settle(self, accepted: Mapping[str, float]) -> None:
        """Close all gaps, until no node lacks more than its loads ask for."""
        board = self._board
        for name in board.overrunning:
            if not self._can_be_fed(name):
                board.set(name, board.stopped(name))
                self._fixed.add(name)
        for _ in range((_ATTEMPTS + 1) * len(board.actions)):  # a round cuts one consumer back
            for name, action in corrections(board, self._unmovable):
                board.set(name, action)
                if not action.running:
                    self._fixed.add(name)
            for node in sorted(board.net, key=lambda node: board.net[node] > 0):
                self.serve(node, accepted.get(node, 0.0))
            short = (node for node, net in board.net.items() if net < -DUST)
            if not (any(self._shed(node) for node in short) or broken_interlocks(board)):
                return

    def _can_be_fed(self, name: str) -> bool:
        """Whether a machine can get its inputs, even at the cost of loads. Changes nothing."""
        board = self._board
        actions, net = dict(board.actions), dict(board.net)
        probe = GapCloser(board, self._order, {*self._fixed, name})
        inputs = [node for node, flow in actions[name].flows.items() if flow < 0]
        fed = all(probe.close(node, -board.demand(node)) >= 0 for node in inputs)
        board.actions, board.net = actions, net
        return fed

    def serve(self, node: str, accepted: float = 0.0) -> None:
        """Close a node's gap, but leave loads unserved where that is the cheaper way."""
        if not self.gap(node, accepted):
            return
        cap = self._board.plant.nodes[node].unserved_cost
        if self.close(node, accepted, math.inf if cap is None else cap) < 0 and cap is not None:
            self.close(node, -self._board.demand(node))

    def _shed(self, node: str) -> bool:
        """Pass a deficit beyond a node's demand on to other loads. True if a consumer was cut."""
        board, floor = self._board, -self._board.demand(node)
        if not self.gap(node, floor):
            return False
        routes = board.layout.routes(node)
        for end, route in routes.items():
            need, _ = board.needed_at_end(route, -self.gap(node, floor))
            if end != node and (spare := board.net[end] + board.demand(end)) > 0:
                board.send(route, min(need, spare))
        if self.gap(node, floor) >= 0:
            return False
        consumers = [
            (name, route)
            for end, route in routes.items()
            for name in board.plant.attached[end]
            if board.plant.components[name].takes_commands and name not in board.layout.links
            if board.actions[name].flows[end] < -DUST
        ]
        consumers.sort(key=lambda pair: (pair[0] in board.held, self._must_run(pair[0])))
        for name, route in consumers:
            if (need := board.needed_at_end(route, -self.gap(node, floor))[0]) > DUST:
                before = board.actions[name].flows[route.end]
                board.set(name, self._cut(name, route.end, min(before + need, 0.0)))
                board.send(route, min(board.actions[name].flows[route.end] - before, need))
                self._fixed.add(name)
                return True
        # What is left is drawn by links into their own losses or by a ring of them.
        for name in board.plant.attached[node]:
            if name in board.layout.links and board.actions[name].flows[node] < -DUST:
                board.set(name, board.response(name, 0.0))
                return True
        return False

    def _must_run(self, name: str) -> bool:
        return bool(self._board.response(name, 0.0, False).running)

    def _cut(self, name: str, node: str, flow: float) -> Action:
        """A consumer held down to a flow. A machine that cannot go so low stops, come what may."""
        board = self._board
        if board.actions[name].running is None:
            return board.response(name, flow)
        action = board.running_for(name, node, flow)
        self._cuts[name] += 1  # one that feeds on its own output would be cut back for ever
        if action.flows[node] >= flow - DUST and self._cuts[name] < _ATTEMPTS:
            return action
        return board.stopped(name)


def _change(board: StepBalance, moves: Mapping[str, Action], node: str) -> float:
    """What moves would add to a node."""
    return sum(
        action.flows[node] - board.actions[name].flows[node]
        for name, action in moves.items()
        if node in action.flows
    )
