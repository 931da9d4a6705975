"""The charts that only the live page has: they set what was expected beside what was measured."""

from collections.abc import Sequence

import numpy as np

from hubdispatch.adapters.reports.charts import Columns, Json, chart, line
from hubdispatch.adapters.reports.groups import carrier_of, role_of
from hubdispatch.adapters.web.corrections import Move
from hubdispatch.models.plant import Plant


def corrected_steps(moves: Sequence[Move], times: range) -> dict[str, list[int]]:
    """By unit, the indices of the steps in which it was corrected."""
    steps: dict[str, set[int]] = {}
    for move in moves:
        if move.start in times:
            steps.setdefault(move.name, set()).add(times.index(move.start))
    return {name: sorted(indices) for name, indices in steps.items()}


def planned_against_measured(plant: Plant, columns: Columns) -> list[Json]:
    """A chart for each unit that takes commands and has a meter. The page shows one at a time."""
    charts = [
        chart(
            name,
            plant.power_unit,
            "steps",
            [
                line("measured", columns["measured", name], "accent"),
                line("planned", columns["planned", name], "ink", dashed=True),
            ],
        )
        | {"height": 210}
        for name in sorted(plant.components, key=lambda name: role_of(plant, name) != "machine")
        if plant.components[name].takes_commands
        and {("measured", name), ("planned", name)} <= columns.keys()
    ]
    section = {"title": "planned against measured", "choice": "Unit", "charts": charts}
    return [section] if charts else []


def learnt(plant: Plant, columns: Columns) -> list[Json]:
    charts = []
    for figure in ("efficiency", "capacity"):
        lines = [
            line(name, 100 * columns[figure, name], colour)
            for colour, name in enumerate(plant.components)
            if (figure, name) in columns
        ]
        if lines:
            drawn = chart(figure.capitalize(), "% of the plant file's", "steps", lines)
            charts.append(drawn | {"spans": [95, 100]})
    return [{"title": "learnt over time", "charts": charts}] if charts else []


def forecast_against_actual(plant: Plant, columns: Columns) -> list[Json]:
    """For each carrier, the loads and the sources that have a meter, or else all of them."""
    kinds: dict[str, list[str]] = {}
    for name, component in plant.components.items():
        if ("forecast", name) in columns:
            what = "demand" if role_of(plant, name) == "load" else "sources"
            kinds.setdefault(f"{carrier_of(plant, component.nodes[0])} {what}", []).append(name)
    charts = []
    for title, names in kinds.items():
        metered = [name for name in names if ("measured", name) in columns]
        expected = np.sum([columns["forecast", name] for name in metered or names], axis=0)
        lines = [line("forecast", expected, "ink", dashed=True)]
        if metered:
            sign = -1 if role_of(plant, metered[0]) == "load" else 1
            actual = sign * np.sum([columns["measured", name] for name in metered], axis=0)
            lines.insert(0, line("measured", actual, "accent"))
        if len(metered) < len(names):
            title += f" ({len(metered)} of {len(names)} metered)"
        charts.append(chart(title, plant.power_unit, "steps", lines))
    return [{"title": "forecast against actual", "charts": charts}] if charts else []
