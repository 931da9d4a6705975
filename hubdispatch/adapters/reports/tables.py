"""A plan as one table with a row for each step, for spreadsheets and data frames."""

import csv
import math
import re
from collections.abc import Iterable, Iterator, Sequence
from itertools import chain
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from hubdispatch.models.plan import Plan
from hubdispatch.models.plant import Plant
from hubdispatch.models.times import format_time

# Where a cell may begin, whichever separator a spreadsheet program expects, and a formula follows.
_FORMULA = re.compile(r"(?:^|(?<=[,;\t\r\n]))(?=[\s\"]*[=+\-@])")


class Column(NamedTuple):
    name: str  # unique, since no name in a plant holds a slash
    unit: str
    values: list[Any]


def columns(plant: Plant, plan: Plan) -> Iterator[Column]:
    power, energy, money = plant.power_unit, plant.energy_unit, plant.currency
    zero = np.zeros(plan.steps)
    costs = {name: sum(items.values(), zero) for name, items in plan.costs.items() if items}
    yield Column("cost", money, sum(costs.values(), zero).tolist())
    yield Column("co2", "kg", plan.emissions.tolist())
    for name, trace in plan.schedule.components.items():
        for node, flow in trace.flows.items():
            yield Column(f"{name}/flow/{node}", power, flow.tolist())
        if trace.running is not None:
            yield Column(f"{name}/running", "", trace.running.tolist())
        if trace.mode is not None:
            yield Column(f"{name}/mode", "", list(trace.mode))
        if trace.level is not None:
            yield Column(f"{name}/level", energy, trace.level.tolist())
        if position := plan.positions.get(name):
            yield Column(f"{name}/position", power, position.held_power.tolist())
            yield Column(f"{name}/imbalance", power, position.imbalance(trace.power).tolist())
        if name in costs:
            yield Column(f"{name}/cost", money, costs[name].tolist())
    for name, gaps in plan.schedule.nodes.items():
        yield Column(f"{name}/unserved", power, gaps.unserved.tolist())
        yield Column(f"{name}/dumped", power, gaps.dumped.tolist())
        if gaps.price is not None:
            yield Column(f"{name}/price", f"{money}/{energy}", gaps.price.tolist())


def write_csv(path: Path, plant: Plant, plan: Plan, rules: Plan | None = None) -> None:
    """The steps of `rules` follow, each title after `rules/`."""
    prefix = "rules"
    while prefix in (*plant.components, *plant.nodes):
        prefix += "_"
    table = list(columns(plant, plan))
    table += [c._replace(name=f"{prefix}/{c.name}") for c in columns(plant, rules)] if rules else []
    titles = [f"{name} [{unit}]" if unit else name for name, unit, _ in table]
    rows = zip(map(format_time, plan.times), *(column.values for column in table), strict=True)
    write_rows(path, ["time [UTC]", *titles], rows)


def write_rows(
    path: Path, header: Sequence[str], rows: Iterable[Sequence[str | float | None]]
) -> None:
    with path.open("w", encoding="utf-8-sig", newline="") as file:  # Excel needs the mark
        csv.writer(file).writerows(map(_cell, row) for row in chain([header], rows))


def _cell(value: str | float | None) -> str:
    if isinstance(value, str):
        return _FORMULA.sub("'", value)
    return "" if value is None or math.isnan(value) else f"{value + 0.0:.10g}"
