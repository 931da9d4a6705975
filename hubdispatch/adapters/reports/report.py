"""A plan or a backtest as one HTML file that needs nothing else."""

from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path

import numpy as np

from hubdispatch.adapters.reports.charts import (
    Json,
    Picture,
    chart,
    line,
    schedule_columns,
    tariff_columns,
)
from hubdispatch.adapters.reports.document import write_document
from hubdispatch.adapters.reports.groups import groups_of
from hubdispatch.controller.outlook import take_snapshot
from hubdispatch.errors import InputError
from hubdispatch.models.plan import Plan
from hubdispatch.models.plant import Plant
from hubdispatch.models.series import Array
from hubdispatch.models.snapshot import Snapshot
from hubdispatch.models.times import format_duration
from hubdispatch.simulator.saving import saving_over_rules


def write_report(
    path: Path,
    plant: Plant,
    plan: Plan,
    rules: Plan | None = None,
    *,
    prices: Snapshot | None = None,
) -> None:
    """Writes the report, with a comparison if `rules` covers the same steps."""
    columns = schedule_columns(plan.schedule)
    with suppress(InputError):  # a plan on built-in forecasts may lie beyond the data
        span = take_snapshot(plant, plan.start, plant.initial_states(), steps=plan.steps)
        columns |= tariff_columns(plant, span)
    picture, runs = Picture(plant, columns), [plan, rules] if rules else [plan]
    totals = [line("hubdispatch", _cost_so_far(plan), "good")]
    totals += [line("rules", _cost_so_far(rules), "ink", dashed=True)] if rules else []
    money = {"title": "cost", "charts": [chart("Cost so far", plant.currency, "totals", totals)]}
    content = {
        "name": plant.name,
        "currency": plant.currency,
        "energy_unit": plant.energy_unit,
        "origin": f"{plan.steps:,} × {format_duration(plan.step)}, {plan.status} by {plan.method}",
        "axis": {
            "start": plan.start,
            "step": plan.step,
            "steps": plan.steps,
            "timezone": plant.timezone,
        },
        "runs": [{"cost": run.cost, "co2": run.co2, "unserved": _unserved(run)} for run in runs],
        "items": _items(plant, runs),
        "market": _market(runs),
        "saving": saving_over_rules(plant, plan, rules, prices).to_json() if rules else None,
        "warnings": plan.warnings,
        "diagram": picture.diagram(slice(None), {}),
        "sections": [*picture.sections(), *_positions(plant, plan), money],
    }
    write_document(path, plant.name, content, "diagram.js", "report.js")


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


def _positions(plant: Plant, plan: Plan) -> Iterator[Json]:
    for name, position in plan.positions.items():
        if not position.is_held.any():
            continue
        flows = [
            line("flow", plan.schedule.components[name].power, "good"),
            line("position", position.held_power, "ink", dashed=True),
        ]
        prices = [line("day-ahead", position.price, "ink")]
        sides = ("short", position.short_price, "bad"), ("long", position.long_price, "good")
        for label, price, colour in sides:
            held = np.where(position.is_held, price, np.nan)
            prices.append(line(label, held, colour, dashed=True))
        charts = [
            chart("Position and flow, bought (+) and sold (−)", plant.power_unit, "steps", flows),
            chart("Market prices", f"{plant.currency}/{plant.energy_unit}", "steps", prices),
        ]
        yield {"title": f"market of {name}", "charts": charts}


def _cost_so_far(plan: Plan) -> Array:
    items = [money for costs in plan.costs.values() for money in costs.values()]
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
