"""The recent steps, in memory: under the journal's names, and as columns for the charts."""

import math
from collections import deque
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import dataclass, field, replace

import numpy as np

from hubdispatch.adapters.reports.charts import position_columns, schedule_columns, tariff_columns
from hubdispatch.models.plan import Plan
from hubdispatch.models.plant import Plant
from hubdispatch.models.series import Array, Series
from hubdispatch.models.snapshot import Command, Snapshot
from hubdispatch.runtime.status_reporter import View

MOST_VALUES = 250_000  # in all rows together


@dataclass(eq=False)
class _Row:
    time: int
    means: dict[str, float]  # as in `Journal.history`
    drawn: dict[tuple[str, ...], float] = field(default_factory=dict)  # as in `Columns`


def shown_steps(plant: Plant) -> int:
    """How far the page looks back: as far as ahead, within reason."""
    return min(max(plant.steps, 12), 192)


def outlook_columns(plant: Plant, snapshot: Snapshot) -> dict[tuple[str, ...], Array]:
    """The tariffs, and under ("forecast", component) what loads ask for and sources offer."""
    columns = tariff_columns(plant, snapshot)
    for name, component in plant.components.items():
        with suppress(KeyError):  # a series that was not recorded
            if component.supply:
                columns["forecast", name] = snapshot.value(component.supply.available)
            elif not component.takes_commands:
                demand = component.demand(component.nodes[0], snapshot, snapshot.states[name])
                columns |= {} if demand is None else {("forecast", name): demand}
    return columns


def plan_columns(plan: Plan) -> dict[tuple[str, ...], Array]:
    """What no reading replaces: the positions, and under ("planned", component) the powers."""
    traces = plan.schedule.components.items()
    return position_columns(plan) | {("planned", name): trace.mean_power for name, trace in traces}


class History:
    """For one thread at a time."""

    def __init__(self, plant: Plant) -> None:
        per_row = len(plant.series) + 2 * len(plant.components)
        self._shown = shown_steps(plant)
        self._rows: deque[_Row] = deque(maxlen=max(MOST_VALUES // per_row, self._shown + 1))

    def resume(self, plant: Plant, recorded: Mapping[str, Series], before: int) -> None:
        """Takes the steps that the page shows from the journal's history."""
        times = before - plant.step * np.arange(self._shown, 0, -1)
        columns = {name: series.at(times).tolist() for name, series in recorded.items()}
        for t, time in enumerate(times.tolist()):
            means = {name: v[t] for name, v in columns.items() if not math.isnan(v[t])}
            if means:
                self._rows.append(_Row(time, means))
                self._rebuild(plant, self._rows[-1])

    def add(self, view: View, sent: bool) -> None:
        """A later cycle of the same step replaces the earlier one."""
        plant, rows, cycle = view.plant, self._rows, view.cycle
        if not (cycle and cycle.snapshot and cycle.decision):
            return
        snapshot, start = cycle.snapshot, cycle.start
        again = bool(rows) and rows[-1].time == start
        while rows and rows[-1].time >= start:
            rows.pop()
        if rows and rows[-1].time == start - plant.step and not again:
            self._settle(view, snapshot, rows[-1])
        means = {f"forecast/{name}": float(v[0]) for name, v in snapshot.series.items()}
        means |= {f"level/{n}": s.level for n, s in snapshot.states.items() if s.level is not None}
        columns = schedule_columns(cycle.decision.plan.schedule)
        if sent:
            means |= {f"setpoint/{n}": setpoint.power for n, setpoint in cycle.setpoints.items()}
        else:  # the plant did not follow this plan
            columns = {key: column for key, column in columns.items() if key[0] == "price"}
        columns |= outlook_columns(plant, snapshot) | plan_columns(cycle.decision.plan)
        drawn = {key: float(v[0]) for key, v in columns.items()}
        for name, learnt in view.status.learnt.items():
            drawn |= {(figure, name): value for figure, value in learnt.model_dump().items()}
        rows.append(_Row(start, means, drawn))
        if len(rows) > self._shown + 1:
            rows[-self._shown - 2].drawn = {}

    def _settle(self, view: View, after: Snapshot, row: _Row) -> None:
        """Puts what was measured in a step in the place of what was planned."""
        for name, state in after.states.items():
            if state.level is not None:
                row.drawn["level", name] = state.level
            age = view.status.ages.get(f"telemetry/{name}", math.inf)
            if state.power is not None and view.status.time - age > row.time:
                row.means[f"power/{name}"] = row.drawn["measured", name] = state.power
                _draw_flows(view.plant, row, name, state.power)

    def _rebuild(self, plant: Plant, row: _Row) -> None:
        means, columns = row.means, outlook_columns(plant, _snapshot_of(plant, row))
        row.drawn = {key: float(values[0]) for key, values in columns.items()}
        for name, component in plant.components.items():
            if f"power/{name}" in means:
                power = row.drawn["measured", name] = means[f"power/{name}"]
            elif component.takes_commands:
                power = means.get(f"setpoint/{name}", math.nan)
            else:
                power = -row.drawn.get(("forecast", name), math.nan)
            if not math.isnan(power):
                _draw_flows(plant, row, name, power)
            follows = len(self._rows) > 1 and self._rows[-2].time == row.time - plant.step
            if follows and f"level/{name}" in means:  # at this step's start, and that one's end
                self._rows[-2].drawn["level", name] = means[f"level/{name}"]

    def columns(self, step: int, before: int) -> tuple[int, dict[tuple[str, ...], Array]]:
        """How many steps lead up to a time, and their columns."""
        first = before - self._shown * step
        rows = [row for row in self._rows if first <= row.time < before]
        count = (before - rows[0].time) // step if rows else 0
        columns = {key: np.full(count, np.nan) for key in {k for row in rows for k in row.drawn}}
        for row in rows:
            for key, value in row.drawn.items():
                columns[key][(row.time - rows[0].time) // step] = value
        return count, columns

    def rows(self, start: int, end: int) -> list[tuple[int, dict[str, float]]]:
        return [(row.time, dict(row.means)) for row in self._rows if start <= row.time < end]


def _snapshot_of(plant: Plant, row: _Row) -> Snapshot:
    keys = {name: f"forecast/{name}" for name in plant.series_in_use}
    series = {name: np.array([row.means[key]]) for name, key in keys.items() if key in row.means}
    return Snapshot(row.time, plant.step, 1, plant.timezone, series, plant.initial_states())


def _draw_flows(plant: Plant, row: _Row, name: str, power: float) -> None:
    """Only one flow of a component is measured. Its curve gives the others."""
    component = plant.components[name]
    row.drawn["power", name] = power
    first = "flow", name, component.nodes[0]
    if len(component.nodes) == 1:
        row.drawn[first] = power
    elif first not in row.drawn or not math.isclose(
        power, row.means.get(f"setpoint/{name}", math.nan), rel_tol=1e-3, abs_tol=1e-6
    ):
        state = replace(
            component.initial_state(), running=power > 0, power=power, duration=math.inf
        )
        with suppress(KeyError):  # a series that was not recorded
            action = component.respond(Command(power), _snapshot_of(plant, row), 0, state)
            row.drawn |= {("flow", name, node): flow for node, flow in action.flows.items()}
