"""What one run of a span saves over another: running costs, period charges and what is in store."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from hubdispatch.controller.outlook import take_snapshot
from hubdispatch.models.billing import DEMAND_CHARGE
from hubdispatch.models.estimates import PlantEstimates, find_networks
from hubdispatch.models.plan import Plan
from hubdispatch.models.plant import Plant
from hubdispatch.models.snapshot import Snapshot

_LEAST_BASE = 0.05  # of what is spent; a net cost below it is what purchases and sales leave over


@dataclass(frozen=True)
class Saving:
    """amount = rules_cost − cost + stored_value

    Both costs hold the period charges only for the span's share of their periods.
    """

    cost: float
    rules_cost: float
    stored_value: float  # of the energy left in stores, beyond the rule-based run's
    period_charges: float = 0.0  # the part of `amount` that they make up
    spent: float = 0.0  # under the rules, before any income

    @property
    def amount(self) -> float:
        return self.rules_cost - self.cost + self.stored_value

    @property
    def operating(self) -> float:
        """The part of `amount` that is energy, starts and wear."""
        return self.rules_cost - self.cost - self.period_charges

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
    """Compares two runs of one span. `prices` is as in `stored_value`."""
    ours, theirs = (with_shared_charges(plant, run) for run in (plan, rules))
    sums = [float(money.sum()) for items in theirs.costs.values() for money in items.values()]
    return Saving(
        ours.cost,
        theirs.cost,
        stored_value(plant, plan, rules, prices),
        period_charges(theirs) - period_charges(ours),
        sum(money for money in sums if money > 0),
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


def stored_value(plant: Plant, plan: Plan, other: Plan, prices: Snapshot | None = None) -> float:
    """Of what a plan leaves in stores beyond another: what that energy takes to make.

    That is a mean over `prices`, or else over the span's last horizon.
    """
    if prices is None:
        steps = min(plant.steps, plan.steps)
        prices = take_snapshot(plant, plan.times[-steps], plant.initial_states(), steps=steps)
    value = 0.0
    for name, worth in stored_worths(plant, prices).items():
        level, other_level = (run.schedule.components[name].level for run in (plan, other))
        assert level is not None and other_level is not None
        value += (level[-1] - other_level[-1]) * worth
    return float(value)


def stored_worths(plant: Plant, prices: Snapshot) -> dict[str, float]:
    """Per energy of a store's level. One that nothing refills at a price is left out."""
    estimates = PlantEstimates(plant, find_networks(plant), prices)
    return {
        name: store.discharge_efficiency
        * float(estimates.stored_worth(store.node, store.usable).mean())
        for name, store in plant.stores.items()
        if estimates.price(store.node).any()
    }
