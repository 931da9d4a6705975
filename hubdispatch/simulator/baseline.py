"""The rule-based operator's run, which a plan or a backtest is compared with."""

from collections.abc import Callable, Iterator
from dataclasses import replace
from typing import Any

from hubdispatch.controller.outcomes import StepOutcome, schedule_of
from hubdispatch.controller.rule_based.controller import RuleBasedController
from hubdispatch.controller.rule_based.step_balance import Layout
from hubdispatch.models.plan import Plan
from hubdispatch.models.plant import Plant
from hubdispatch.models.snapshot import Snapshot
from hubdispatch.simulator.dynamics.results import DynamicRun
from hubdispatch.simulator.plant import SimulatedPlant
from hubdispatch.simulator.saving import saving_over_rules
from hubdispatch.simulator.spans import (
    Progress,
    account_span,
    outlooks,
    true_series,
    unserved_energy,
)
from hubdispatch.simulator.sub_steps import SubStepPlant


def backtest_rules(
    plant: Plant,
    start: int,
    end: int,
    *,
    simulated: SubStepPlant | None = None,
    progress: Progress | None = None,
) -> Plan:
    """What the plant does over the same span under the rule-based controller.

    `simulated` is a fresh plant in sub-steps. Without it, the plant file is played in whole steps.
    The rules cannot follow a position, so they trade freely at a market's price.
    """
    truth = true_series(plant, start, end)
    truth = without_positions(plant, truth)
    windows = outlooks(plant, truth, progress)
    if simulated is None:
        ideal = SimulatedPlant(plant)
        schedule = schedule_of(ideal.step(window, {}) for window in windows)
        return account_span(plant, truth, schedule, "fallback", "rules")
    steps = []
    for window in windows:
        simulated.begin(window)
        while (totals := simulated.advance({})) is None:
            pass
        steps.append(totals)
    return account_span(plant, truth, steps, "fallback", "rules")


def rules_ahead(
    plant: Plant, snapshot: Snapshot, give_way: Callable[[], None] = lambda: None
) -> Plan:
    """What the rule-based operator would do over a plan's steps, from the same states.

    It has the outages, but heeds no override, so that a costly one lowers the saving.
    """
    free = {n: replace(s, hold=None, bookings=s.outages) for n, s in snapshot.states.items()}
    snapshot = without_positions(plant, replace(snapshot, states=free))

    def steps() -> Iterator[StepOutcome]:
        give_way()
        for outcome in RuleBasedController(Layout(plant), snapshot).run():
            yield outcome
            give_way()

    return account_span(plant, snapshot, schedule_of(steps()), "fallback", "rules")


def without_positions(plant: Plant, snapshot: Snapshot) -> Snapshot:
    """In which every step of every market is open."""
    traded = {name for market in plant.markets.values() for name in market.contract_series}
    others = {name: series for name, series in snapshot.contracts.items() if name not in traded}
    return replace(snapshot, contracts=others)


def comparison(
    plant: Plant, plan: Plan, rules: Plan, prices: Snapshot | None = None
) -> dict[str, Any]:
    """The keys of a result that compare it with the rule-based run."""
    steps = rules.to_json()
    theirs = {key: steps[key] for key in ("cost", "co2", "components", "nodes")}
    theirs["unserved"] = unserved_energy(plant, rules)
    if isinstance(rules, DynamicRun):
        theirs["breaches"] = rules.breaches.to_json()
        theirs["starts"] = dict(rules.starts)
    return {"rules": theirs, "saving": saving_over_rules(plant, plan, rules, prices).to_json()}
