"""The money of one run, in a form that can be set against another's."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np

from hubdispatch.models.plan import NodeTrace, Plan, Schedule, Trace
from hubdispatch.models.plant import Plant
from hubdispatch.models.series import Array
from hubdispatch.models.snapshot import Snapshot
from hubdispatch.simulator.allowances import DELIVERED, IN_STORE, UNSERVED, AllowanceRates, Item
from hubdispatch.simulator.saving import Saving, period_charges, with_shared_charges
from hubdispatch.simulator.spans import account_span


@dataclass(frozen=True, eq=False)
class Account:
    """`allowances` are no payments. They make runs comparable that end or serve differently."""

    plan: Plan
    allowances: Mapping[Item, Array]

    @classmethod
    def of(
        cls, plant: Plant, truth: Snapshot, schedule: Schedule, rates: AllowanceRates
    ) -> "Account":
        # No meter shows what reserve was held, so no run has its income.
        rules = {name: rule for name, rule in plant.all_rules if name not in plant.reserves}
        own = {name: rule for name, rule in plant.rules.items() if name in rules}
        unpaid = plant.told(rules=own, all_rules=list(rules.items()))
        plan = account_span(unpaid, truth, schedule, "feasible", "")
        return cls(plan, rates.allowances(truth, schedule))

    @property
    def items(self) -> dict[Item, Array]:
        """Costs and allowances."""
        costs = {(n, item): m for n, items in self.plan.costs.items() for item, m in items.items()}
        return costs | dict(self.allowances)

    @property
    def by_step(self) -> Array:
        return sum(self.items.values(), np.zeros(self.plan.steps))

    @property
    def total(self) -> float:
        return float(self.by_step.sum())

    def allowed(self, *kinds: str) -> float:
        return float(sum(m.sum() for (_, kind), m in self.allowances.items() if kind in kinds))

    def saving_over(self, other: "Account") -> Saving:
        sums = [money.sum() for items in other.plan.costs.values() for money in items.values()]
        return Saving(
            self.plan.cost + self.allowed(UNSERVED),
            other.plan.cost + other.allowed(UNSERVED),
            other.allowed(IN_STORE, DELIVERED) - self.allowed(IN_STORE, DELIVERED),
            period_charges(other.plan) - period_charges(self.plan),
            float(sum(money for money in sums if money > 0)),
        )


def joined(plant: Plant, parts: Sequence[Account], start: int, steps: int) -> Account:
    """One account for a span, with shared demand charges. A gap has no money, and NaN for flows."""
    plans = [part.plan for part in parts]
    places = np.concatenate([(np.array(plan.times) - start) // plant.step for plan in plans])

    def spread(pieces: Sequence[np.ndarray | None], blank: float | bool = np.nan) -> np.ndarray:
        whole = np.full(steps, blank)
        whole[places] = np.concatenate([piece for piece in pieces if piece is not None])
        return whole

    traces = {}
    for name, first in plans[0].schedule.components.items():
        own = [plan.schedule.components[name] for plan in plans]
        traces[name] = Trace(
            {node: spread([trace.flows[node] for trace in own]) for node in first.flows},
            spread([trace.mean_power for trace in own]),
            None if first.running is None else spread([trace.running for trace in own], False),
            None if first.level is None else spread([trace.level for trace in own]),
        )
    nodes = {
        node: NodeTrace(
            spread([plan.schedule.nodes[node].unserved for plan in plans]),
            spread([plan.schedule.nodes[node].dumped for plan in plans]),
        )
        for node in plant.nodes
    }
    costs: dict[str, dict[str, Array]] = {}
    for name, item in dict.fromkeys((n, i) for p in plans for n in p.costs for i in p.costs[n]):
        pieces = [plan.costs.get(name, {}).get(item, np.zeros(plan.steps)) for plan in plans]
        costs.setdefault(name, {})[item] = spread(pieces, 0.0)
    emissions = spread([plan.emissions for plan in plans], 0.0)
    whole = Plan(
        start, plant.step, steps, Schedule(traces, nodes), costs, emissions, "feasible", ""
    )
    counts = spread([np.ones(plan.steps) for plan in plans], 0.0)
    shared = {
        name: {item: money * counts for item, money in items.items()}
        for name, items in with_shared_charges(plant, whole).costs.items()
    }
    allowances = {
        item: spread([part.allowances.get(item, np.zeros(part.plan.steps)) for part in parts], 0.0)
        for item in dict.fromkeys(item for part in parts for item in part.allowances)
    }
    return Account(replace(whole, costs=shared), allowances)
