"""Every unit under its own name: a timeline of its runs, and a table of what it did."""

from collections.abc import Mapping, Sequence

import numpy as np

from hubdispatch.adapters.reports.charts import Columns, Json, chart, line
from hubdispatch.adapters.reports.groups import groups_of, role_of
from hubdispatch.adapters.reports.study import Cell, Table
from hubdispatch.models.plan import Plan
from hubdispatch.models.plant import Plant
from hubdispatch.models.series import Mask
from hubdispatch.models.times import HOUR, format_ahead

_ORDER = ("machine", "store", "supply", "load", "grid", "network")
_MOST_ROWS = 12  # in one chart of the timeline
_MOST_WITH_LINKS = 48  # units; a large network's links would crowd out the rest


def _by_role(plant: Plant) -> list[str]:
    return sorted(plant.components, key=lambda name: _ORDER.index(role_of(plant, name)))


def timeline(
    plant: Plant,
    columns: Columns,
    notes: Mapping[str, str],
    corrected: Mapping[str, Sequence[int]] | None = None,
) -> list[Json]:
    """A section with a row for each unit that takes commands. `corrected` has steps' indices."""
    colours = {name: i for i, group in enumerate(groups_of(plant)) for name in group.members}
    names = [n for n in _by_role(plant) if plant.components[n].takes_commands]
    if len(names) > _MOST_WITH_LINKS:
        names = [name for name in names if role_of(plant, name) != "network"]
    rows = [
        line(name, columns["power", name], colours[name])
        | {"note": notes.get(name, ""), "corrected": (corrected or {}).get(name)}
        for name in names
        if ("power", name) in columns
    ]
    if not rows:
        return []
    parts = np.array_split(range(len(rows)), -(-len(rows) // _MOST_ROWS))
    charts = [chart("", plant.power_unit, "runs", [rows[i] for i in part]) for part in parts]
    return [{"title": "runs of each unit", "wide": True, "charts": charts}]


def _runs(plan: Plan) -> dict[str, Mask]:
    """A machine without a minimum load may be on while nothing flows, which is no run."""
    return {
        name: trace.running & ((np.abs([*trace.flows.values()]) > 1e-6).any(0) | (trace.live < 1))
        for name, trace in plan.schedule.components.items()
        if trace.running is not None
    }


def next_switches(plant: Plant, plan: Plan) -> dict[str, str]:
    """For each machine, its next start and its next stop, in words."""
    notes = {}
    for name, running in _runs(plan).items():
        switches = np.flatnonzero(running[1:] != running[:-1])[:2] + 1
        times = [format_ahead(plan.times[t], plan.start, plant.timezone) for t in switches]
        verbs = ("runs until", "starts again") if running[0] else ("starts", "stops")
        lasting = "runs throughout the plan" if running[0] else "no start is planned"
        notes[name] = ", ".join(map(" ".join, zip(verbs, times, strict=False))) or lasting
    return notes


def _use(plan: Plan) -> dict[str, tuple[float, int]]:
    """Each machine's hours and runs. One that is under way at the start counts as a run."""
    return {
        name: (running.sum() * plan.step / HOUR, int((np.diff(running, prepend=0) > 0).sum()))
        for name, running in _runs(plan).items()
    }


def run_counts(plan: Plan) -> dict[str, str]:
    return {
        name: f"{hours:,.6g} h in {runs:,} run{'s' * (runs > 1)}" if runs else "does not run"
        for name, (hours, runs) in _use(plan).items()
    }


def units_table(plant: Plant, plan: Plan) -> Table:
    rows: list[list[Cell]] = []
    use, hours = _use(plan), plan.step / HOUR
    for name in _by_role(plant):
        flows = plan.schedule.components[name].flows.items()
        sides = [
            ", ".join(
                f"{_rounded(energy)} {word} {node}"
                for node, flow in flows
                if (energy := np.maximum(sign * flow, 0).sum() * hours) > 1e-6
            )
            for sign, word in ((1, "to"), (-1, "from"))
        ]
        cost = sum(float(money.sum()) for money in plan.costs.get(name, {}).values())
        figures = *use.get(name, (None, None)), cost or None
        rows.append([name, *(side or None for side in sides), *figures])
    energy = plant.energy_unit
    header = ["unit", f"gives, {energy}", f"takes, {energy}", "hours", "runs"]
    return Table("Each unit", [*header, f"own cost, {plant.currency}"], rows)


def _rounded(energy: float) -> str:
    return f"{energy:,.0f}" if energy >= 100 else f"{energy:.3g}"
