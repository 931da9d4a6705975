"""What one run of a span saves over another: running costs, period charges and what is in store."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from hubdispatch.controller.outlook import take_snapshot
from hubdispatch.models.billing import DEMAND_CHARGE
from hubdispatch.models.plan import Plan
from hubdispatch.models.plant import Plant
from hubdispatch.models.snapshot import Snapshot
from hubdispatch.simulator.allowances import AllowanceRates

_LEAST_BASE = 0.05  # of what is spent; a net cost below it is what purchases and sales leave over


@dataclass(frozen=True)
class Saving:
    """amount = rules_cost − cost + stored_value + served_value

    Both costs hold the period charges only for the span's share of their periods.
    """

    cost: float
    rules_cost: float
    stored_value: float  # of what stores and flexible loads have got beyond the rule-based run's
    period_charges: float = 0.0  # the part of `amount` that they make up
    spent: float = 0.0  # under the rules, before any income
    served_value: float = 0.0  # of the demand that is served beyond it

    @property
    def amount(self) -> float:
        return self.rules_cost - self.cost + self.stored_value + self.served_value

    @property
    def operating(self) -> float:
        """The part of `amount` that is energy, served or not, starts and wear."""
        return self.rules_cost - self.cost + self.served_value - self.period_charges

    @property
    def share(self) -> float | None:
        """Of the net cost or income under the rules. None where that is too small to be a base."""
        base = abs(self.rules_cost)
        is_base = base > max(_LEAST_BASE * self.spent, 1e-9) and base >= abs(self.amount)
        return self.amount / base if is_base else None

    def to_json(self) -> dict[str, Any]:
        keys = "amount", "share", "operating", "period_charges", "stored_value"
        return {key: getattr(self, key) for key in keys}


def saving_over_rules(
    plant: Plant, plan: Plan, rules: Plan, prices: Snapshot | None = None
) -> Saving:
    """Compares two runs of one span. Energy has its worth over `prices`, or the last horizon."""
    if prices is None:
        steps = min(plant.steps, plan.steps)
        prices = take_snapshot(plant, plan.times[-steps], plant.initial_states(), steps=steps)
    rates = AllowanceRates.at(plant, prices)
    ours, theirs = (with_shared_charges(plant, run) for run in (plan, rules))
    sums = [float(money.sum()) for items in theirs.costs.values() for money in items.values()]
    return Saving(
        ours.cost,
        theirs.cost,
        _left_over(plant, plan, rates) - _left_over(plant, rules, rates),
        period_charges(theirs) - period_charges(ours),
        sum(money for money in sums if money > 0),
        _served_beyond(plant, plan, rules, rates),
    )


def period_charges(plan: Plan) -> float:
    return float(sum(np.sum(items.get(DEMAND_CHARGE, 0.0)) for items in plan.costs.values()))


def with_shared_charges(plant: Plant, plan: Plan) -> Plan:
    """Each step bears the share of its period's demand charge that it has of the period's time.

    A bill has the whole charge from the first peak on, so one day would claim a month's saving.
    """
    span, costs = (
        Snapshot(plan.start, plan.step, plan.steps, plant.timezone, {}, {}),
        {**plan.costs},
    )
    for name, tariff in plant.tariffs.items():
        if (due := costs.get(name, {}).get(DEMAND_CHARGE)) is not None:
            periods = np.unique(tariff.periods(span), return_inverse=True)[1]
            shared = np.bincount(periods, due)[periods] * tariff.step_shares(span)
            costs[name] = {**costs[name], DEMAND_CHARGE: shared}
    return replace(plan, costs=costs)


def _left_over(plant: Plant, plan: Plan, rates: AllowanceRates) -> float:
    """The worth of what is in store at the end, and of what flexible loads have got."""
    traces, value = plan.schedule.components, 0.0
    for name, worth in rates.stores.items():
        level = traces[name].level
        assert level is not None
        value += worth * level[-1]
    for name, worth in rates.loads.items():
        value -= worth * plant.hours * traces[name].power.sum()
    return float(value)


def _served_beyond(plant: Plant, plan: Plan, rules: Plan, rates: AllowanceRates) -> float:
    """A penalty counts against the plan, and never for it."""
    value = 0.0
    for node in plant.nodes:
        ours, theirs = (run.schedule.nodes[node].unserved.sum() for run in (plan, rules))
        price = rates.dearest[node] if theirs > ours else rates.unserved[node]
        value += price * plant.hours * (theirs - ours)
    return float(value)
