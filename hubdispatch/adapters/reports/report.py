"""A plan or a backtest as one HTML file that needs nothing else."""

from collections import Counter
from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import replace
from pathlib import Path

import numpy as np

from hubdispatch.adapters.reports.annual import standings_table
from hubdispatch.adapters.reports.charts import (
    Json,
    Picture,
    chart,
    line,
    position_columns,
    schedule_columns,
    tariff_columns,
)
from hubdispatch.adapters.reports.document import write_document
from hubdispatch.adapters.reports.groups import groups_of
from hubdispatch.adapters.reports.study import Part, Text, card, warnings_card
from hubdispatch.adapters.reports.units import run_counts, timeline, units_table
from hubdispatch.controller.outlook import take_snapshot
from hubdispatch.errors import InputError
from hubdispatch.models.plan import Plan
from hubdispatch.models.plant import Plant
from hubdispatch.models.series import Array
from hubdispatch.models.snapshot import Snapshot
from hubdispatch.models.times import format_duration, format_span
from hubdispatch.simulator.backtest import Backtest
from hubdispatch.simulator.saving import period_charges, saving_over_rules, with_shared_charges

_RULES = "“Rules” is a rule-based operator, simulated on the same plant over the same steps."


def write_report(
    path: Path,
    plant: Plant,
    plan: Plan,
    rules: Plan | None = None,
    *,
    prices: Snapshot | None = None,
    basis: Sequence[str] = (),
    backtest: Backtest | None = None,
) -> None:
    """Writes the report, with a comparison if `rules` covers the same steps.

    `basis` says what was known in advance. `backtest` is the one whose record the plan is.
    """
    columns = schedule_columns(plan.schedule) | position_columns(plan)
    with suppress(InputError):  # a plan on built-in forecasts may lie beyond the data
        span = prices or take_snapshot(plant, plan.start, plant.initial_states(), steps=plan.steps)
        columns |= tariff_columns(plant, span)
    picture, runs = Picture(plant, columns), [plan, rules] if rules else [plan]
    has_charges = any(map(period_charges, runs))
    totals = [line("hubdispatch", _cost_so_far(plant, plan), "good")]
    totals += [line("rules", _cost_so_far(plant, rules), "ink", dashed=True)] if rules else []
    title = "Cost so far" + " (demand charges shared out by time)" * has_charges
    money = {"title": "cost", "charts": [chart(title, plant.currency, "totals", totals)]}
    times = format_span(plan.start, plan.start + plan.steps * plan.step, plant.timezone)
    cards: list[Part] = [*warnings_card(plan.warnings, plant.timezone)]
    cards.append(
        Text("About this report", [*_about(plan, backtest), *basis, *[_RULES] * bool(rules)])
    )
    if backtest and backtest.standings:
        note = "The rule-based operator heeds no yearly rule."
        cards.append(replace(standings_table(backtest.standings), note=note))
    saving = saving_over_rules(plant, plan, rules, prices) if rules else None
    content = {
        "name": plant.name,
        "currency": plant.currency,
        "energy_unit": plant.energy_unit,
        "subtitle": f"{'backtest' if backtest else 'plan'}, {times}",
        "axis": {
            "start": plan.start,
            "step": plan.step,
            "steps": plan.steps,
            "timezone": plant.timezone,
        },
        "runs": [{"cost": run.cost, "co2": run.co2, "unserved": _unserved(run)} for run in runs],
        "items": _items(plant, runs),
        "market": _market(runs),
        "saving": saving and saving.to_json() | {"served_value": saving.served_value},
        "has_charges": has_charges,
        "cards": [card(part) for part in cards],
        "units": card(units_table(plant, plan)),
        "diagram": picture.diagram(slice(None), {}),
        "sections": [*timeline(plant, columns, run_counts(plan)), *picture.sections(), money],
    }
    write_document(path, plant.name, content, "diagram.js", "report.js")


def _about(plan: Plan, backtest: Backtest | None) -> Iterator[str]:
    steps = f"{plan.steps:,} step{'s' * (plan.steps > 1)} of {format_duration(plan.step)}"
    if backtest is None:
        gap = (
            "" if plan.gap is None else f" It is at most {100 * plan.gap:.2f} % above the cheapest."
        )
        yield f"This is one plan for {steps}. It is {plan.origin}.{gap}"
        return
    yield f"This is what a simulated plant did in {steps}, while the controller kept planning anew."
    for (status, method), count in Counter((c.status, c.method) for c in backtest.cycles).items():
        origin = replace(plan, status=status, method=method).origin
        yield f"{count:,} of the plans {'was' if count == 1 else 'were'} {origin}."


def _market(runs: list[Plan]) -> Json | None:
    """The split of the money, with one sum for each run, and the first run's imbalance."""
    if (ours := runs[0].market) is None:
        return None
    splits = [market.split if (market := run.market) else {} for run in runs]
    sums = {item: [split.get(item, 0.0) for split in splits] for item in ours.split}
    sums["all other costs"] = [r.cost - sum(s.values()) for r, s in zip(runs, splits, strict=True)]
    return {
        "rows": list(sums.items()),
        "is_held": any(position.is_held.any() for position in runs[0].positions.values()),
        "short": ours.short_energy,
        "long": ours.long_energy,
        "surcharge": ours.imbalance_surcharge,
    }


def _cost_so_far(plant: Plant, plan: Plan) -> Array:
    shared = with_shared_charges(plant, plan).costs
    items = [money for costs in shared.values() for money in costs.values()]
    return np.cumsum(sum(items, np.zeros(plan.steps)))


def _unserved(plan: Plan) -> float:
    nodes = plan.schedule.nodes.values()
    return float(sum(node.unserved.sum() for node in nodes)) * plan.step / 3600


def _items(plant: Plant, runs: list[Plan]) -> list[Json]:
    """Each group's costs by item, with one sum for each run."""
    rows = []
    for group in groups_of(plant):
        costs = [[run.costs.get(name, {}) for name in group.members] for run in runs]
        for item in dict.fromkeys(item for run in costs for items in run for item in items):
            sums = [float(sum(np.sum(items.get(item, 0)) for items in run)) for run in costs]
            if any(abs(money) > 1e-9 for money in sums):
                rows.append({"label": group.label, "item": item, "sums": sums})
    return rows
