"""The moves that bring a settlement period's mean flow to its position, as far as they pay.

A move is tried together with those that make up for it at other nodes, and stands only if

    Δ(machines' costs + Σ price × flow) + spread × Δ(the grid's flow) < 0

A plan's own price of a node says little here: on the position, it lies anywhere between the long
price and the short one.
"""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial

from hubdispatch.controller.realtime.slacks import Slack
from hubdispatch.controller.rule_based.gaps import GapCloser, Move, Order
from hubdispatch.controller.rule_based.step_balance import EPS, StepBalance
from hubdispatch.models.estimates import Network
from hubdispatch.models.plan import Action

_LEAST_GAIN = 1e-6  # of the money that a move turns over; a tie moves nothing


@dataclass(frozen=True)
class FlowPrice:
    """Per energy that a component gives to a node, or takes from it. Part of the stored format."""

    node: str
    giving: float
    taking: float

    def money(self, action: Action) -> float:
        """Per hour."""
        flow = action.flows[self.node]
        return flow * (self.giving if flow > 0 else self.taking)


@dataclass(frozen=True)
class Holding:
    """What a position asks of its network's supply. Part of the stored format."""

    least: float  # with less, the period ends short
    most: float  # with more, it ends long
    short_spread: float  # the imbalance price, less the market's
    long_spread: float


class Holder:
    """Changes a step whose limits are met. `order` gives the moves that modulate."""

    def __init__(
        self,
        step: StepBalance,
        order: Order,
        prices: Mapping[str, FlowPrice],
        machine_cost: Callable[[str, Action], float],
    ) -> None:
        self._step, self._order, self._prices = step, order, prices
        self._machine_cost = machine_cost
        self._has_dump = any(node.dump for node in step.plant.nodes.values())

    def move(self, slack: Slack, amount: float, spread: float, flow: float) -> None:
        """Adds up to `amount` to the supply. `flow` is the grid's, as its meter would show it."""
        price = self._prices[slack.name]
        to_zero = min(amount, flow, key=abs) if amount * flow > 0 else 0.0
        for part, is_import in (to_zero, flow > 0), (amount - to_zero, amount < 0):
            worth = spread + (price.giving if is_import else price.taking)
            if abs(part) > EPS and abs(self._move_best_first(slack, part, worth)) > EPS:
                return

    def _move_best_first(self, slack: Slack, amount: float, worth: float) -> float:
        """Gives what is left of the amount."""
        step, moves = self._step, self._own_moves(slack, amount > 0)
        while moves and abs(amount) > EPS:
            actions, net, trials = step.actions, step.net, []
            for move in moves:
                step.actions, step.net = dict(actions), dict(net)
                moved = self._try(slack, *move, amount)
                gain = worth * moved - self._cost(slack, actions, net)
                if moved * amount > 0 and gain > _LEAST_GAIN * abs(worth * moved) + EPS / 100:
                    trials.append((gain / abs(moved), move, moved, step.actions, step.net))
            step.actions, step.net = actions, net
            if not trials:
                break
            _, best, moved, step.actions, step.net = max(trials, key=lambda trial: trial[0])
            moves.remove(best)
            amount -= moved
        return amount

    def _own_moves(self, slack: Slack, adding: bool) -> list[tuple[Move, bool]]:
        """Each with whether it may dump. A move's price changes there, and where a flow turns."""
        moves = []
        for move in self._moves(slack, None, slack.network, adding):
            moves.append((move, False))
            if move.name in self._step.plant.machines:
                moves += [(move, True)] * self._has_dump
            elif (price := self._prices.get(move.name)) and price.giving != price.taking:
                moves.append((replace(move, bound=0.0), False))
        return moves

    def _moves(
        self, slack: Slack, only: Move | None, network: Network, adding: bool
    ) -> Sequence[Move]:
        if only and network == slack.network:
            return [only]
        machines = self._step.plant.machines
        return [
            move
            for move in self._order(network, adding)
            if move.name != slack.name
            if not move.name or move.name in self._prices or move.name in machines
        ]

    def _try(self, slack: Slack, move: Move, may_dump: bool, amount: float) -> float:
        """Gives what the move has added to the supply. The grid takes up the rest."""
        step, node = self._step, slack.node
        flow, net = step.actions[slack.name].power, step.net[node]
        step.set(slack.name, Action({node: flow - amount - net}, flow - amount - net))
        closer = GapCloser(step, partial(self._moves, slack, move))
        closer.may_dump = may_dump
        closer.close(node)
        moved = amount + step.net[node] + net
        step.set(slack.name, Action({node: flow - moved}, flow - moved))
        return moved if abs(moved) > EPS else 0.0

    def _cost(self, slack: Slack, actions: Mapping[str, Action], net: Mapping[str, float]) -> float:
        """Per hour, of all changes since `actions` but the grid's."""
        step, cost = self._step, 0.0
        dumps = any(left > net[node] + EPS for node, left in step.net.items())
        for name, action in step.actions.items():
            if action is (before := actions[name]) or name == slack.name:
                continue
            price = self._prices.get(name)
            change = price.money(action) - price.money(before) if price else 0.0
            if name in step.plant.machines:
                if dumps:  # its price is a bonus, which dumped heat does not earn
                    change = max(change, 0.0)
                change += self._machine_cost(name, action) - self._machine_cost(name, before)
            cost += change
        return cost
