"""What the actions of one step cost, as an operator counts it."""

import math
from collections.abc import Callable
from dataclasses import replace

from hubdispatch.controller.outcomes import StepOutcome, schedule_of, trace_of
from hubdispatch.controller.rule_based.interlocks import broken_interlocks
from hubdispatch.controller.rule_based.step_balance import StepBalance
from hubdispatch.models.billing import DEMAND_CHARGE
from hubdispatch.models.checks import tolerance
from hubdispatch.models.components.commitment_checks import STARTS_AND_STOPS
from hubdispatch.models.plan import Action

ImportLimit = Callable[[str], tuple[float, float]]  # of a grid, with the surcharge above it
_GAP_PRICE = 1e3  # in the plant's dearest price


class StepCosts:
    """In money per step, without starts and stops. A new peak is a surcharge on its energy."""

    def __init__(self, step: StepBalance, dearest_price: float, limit: ImportLimit) -> None:
        self._step, self._gap_price, self._limit = step, _GAP_PRICE * dearest_price, limit
        self.window = replace(step.snapshot.window(step.t, 1), states=step.states)
        self._known: dict[tuple[object, ...], float] = {}
        plant = step.plant
        self._priced = [n for n, c in plant.components.items() if c.takes_commands]
        self._priced = [name for name in self._priced if name not in step.layout.links]
        self._rules = [rule for _, rule in plant.all_rules if self._pays(rule.costs)]

    def total(self) -> float:
        """With a price on what stays unbalanced."""
        if broken_interlocks(self._step):
            return math.inf
        total = sum(self._of(name) for name in self._priced)
        total += self.window.hours * sum(map(self._gap_cost, self._step.net.items()))
        for rule in self._rules:
            costs = rule.costs(self._step.plant, self.window, schedule_of([self.outcome()]))
            total += sum(float(money[0]) for items in costs.values() for money in items.values())
        return total

    def imbalance(self) -> float:
        """The power that stays unserved or has nowhere to go, where that has no price."""
        costs = map(self._gap_cost, self._step.net.items())
        gaps = zip(costs, map(abs, self._step.net.values()), strict=True)
        return sum(gap for cost, gap in gaps if cost >= self._gap_price * gap)

    def turnover(self) -> float:
        return sum(abs(self._of(name)) for name in self._priced)

    def outcome(self) -> StepOutcome:
        net = self._step.net
        unserved, dumped = ({n: max(sign * net[n], 0.0) for n in net} for sign in (-1, 1))
        return StepOutcome(self._step.actions, unserved, dumped)

    def switching(self, name: str, action: Action) -> float:
        """Of a start or a stop that the action is."""
        return self._items(name, action).get(STARTS_AND_STOPS, 0.0)

    def _pays(self, costs: Callable[..., object]) -> bool:
        return bool(costs(self._step.plant, self.window, schedule_of([self.outcome()])))

    def _gap_cost(self, gap: tuple[str, float]) -> float:
        name, net = gap
        if abs(net) <= tolerance(0):
            return 0.0
        node = self._step.plant.nodes[name]
        if net > 0:
            return 0.0 if node.dump else self._gap_price * net
        is_priced = node.unserved_cost is not None and -net <= self._step.demand(name) * (1 + 1e-9)
        return -net * ((node.unserved_cost or 0.0) if is_priced else self._gap_price)

    def _of(self, name: str) -> float:
        action = self._step.actions[name]
        key = name, action.running, action.mode, *action.flows.values()
        if key not in self._known:
            items = self._items(name, action)
            items.pop(STARTS_AND_STOPS, None)
            if DEMAND_CHARGE in items:
                limit, surcharge = self._limit(name)
                items[DEMAND_CHARGE] = self.window.hours * surcharge * max(action.power - limit, 0)
            self._known[key] = sum(items.values())
        return self._known[key]

    def _items(self, name: str, action: Action) -> dict[str, float]:
        trace = trace_of(action)
        items = self._step.plant.components[name].costs(trace, self.window, self._step.states[name])
        return {item: float(money[0]) for item, money in items.items()}
