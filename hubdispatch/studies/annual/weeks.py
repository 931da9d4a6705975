"""The rolling horizon: each week in full, within what the rest of the year leaves it."""

from collections.abc import Iterator, Mapping
from dataclasses import asdict, dataclass, replace
from itertools import pairwise
from typing import Any

import numpy as np

from hubdispatch.controller.forecasts.history import WEEK
from hubdispatch.controller.planner import Planner
from hubdispatch.models.checks import tolerance
from hubdispatch.models.plan import Plan
from hubdispatch.models.plant import Plant
from hubdispatch.models.snapshot import Snapshot, State
from hubdispatch.models.solvers.options import Options
from hubdispatch.models.times import DAY, format_time
from hubdispatch.models.yearly.ledger import Ledger, doubts_about_initial, year_start
from hubdispatch.studies.annual.day_model import with_horizon
from hubdispatch.studies.annual.expected import expected_series
from hubdispatch.studies.annual.navigator import course_for
from hubdispatch.studies.annual.results import Week, YearPlan
from hubdispatch.studies.many import Many, one_by_one


@dataclass(frozen=True, eq=False)
class _Job:
    plant: Plant
    options: Options
    start: int
    end: int
    ledger: Ledger
    states: Mapping[str, State]


def week_edges(plant: Plant, start: int, end: int) -> list[int]:
    """In whole steps. A day or two that are left over join the last week."""
    week = with_horizon(plant, WEEK)
    end = start - (start - end) // week.step * week.step
    return [*range(start, max(end - 2 * DAY, start + 1), week.horizon), end]


def plan_year(
    plant: Plant, start: int, end: int, options: Options, many: Many = one_by_one
) -> YearPlan:
    """From the plant's initial state and figures, to an `end` within the same year."""
    ledger, states = Ledger.opened(plant, start), plant.initial_states()
    weeks: list[Week] = []
    warnings = list(_doubts(plant, start, ledger))
    for first, last in pairwise(week_edges(plant, start, end)):
        key = format_time(first)
        done = many(_plan_week, {key: _Job(plant, options, first, last, ledger, states)})[key]
        ledger = replace(ledger, totals=done["totals"])
        states = {name: State(**fields) for name, fields in done["states"].items()}
        weeks.append(Week(**done["week"]))
        outlook = done["outlook"]
    standings = tuple(ledger.standings(plant, weeks[-1].end))
    warnings += _shortfalls(plant, weeks)
    if standings and not standings[0].final:
        warnings += outlook
    warnings += [
        f"{rule.rule} cannot be met: the best that was found is {rule.figure_text}, against "
        f"{rule.limit_text}"
        for rule in standings
        if rule.final and not rule.met
    ]
    return YearPlan(tuple(weeks), standings, tuple(dict.fromkeys(warnings)))


def _doubts(plant: Plant, start: int, ledger: Ledger) -> Iterator[str]:
    """About the input. Without data to expect, it is an `InputError`."""
    hourly, end = with_horizon(plant, DAY), year_start(ledger.year + 1, plant.timezone)
    expected = expected_series(hourly, start, -((start - end) // hourly.step))
    yield from (*expected.notes, *expected.warnings)
    yield from doubts_about_initial(plant, start)


def _shortfalls(plant: Plant, weeks: list[Week]) -> Iterator[str]:
    for name, node in plant.nodes.items():
        gaps = {"stay unserved": [week.unserved[name] for week in weeks]}
        if not node.dump:
            gaps["have nowhere to go and are dumped"] = [week.dumped[name] for week in weeks]
        for fate, energy in gaps.items():
            if (hit := np.flatnonzero(np.array(energy) > tolerance(0))).size:
                yield (
                    f"{name}: {sum(energy):.6g} {plant.energy_unit} {fate}, first in the week "
                    f"from {format_time(weeks[hit[0]].start)}"
                )


def _plan_week(job: _Job) -> dict[str, Any]:
    plant = with_horizon(job.plant, job.end - job.start)
    series = expected_series(plant, job.start, plant.steps).series
    snapshot = Snapshot(job.start, plant.step, plant.steps, plant.timezone, series, job.states)
    prices, outlook = {}, list[str]()
    if plant.yearly_rules:
        course = course_for(job.plant, job.start, job.ledger)
        snapshot = course.steered(plant, job.ledger, snapshot, budgeted=True)
        outlook += course.warnings
        for name, bearing in course.bearings.items():
            prices[name] = float(np.interp(job.end, course.times, bearing.price))
    plan = Planner(plant, job.options).plan(snapshot)
    ledger, nodes = job.ledger.after(plant, snapshot, plan.schedule), plan.schedule.nodes.items()
    week = Week(
        job.start,
        job.end,
        plan.cost,
        plan.co2,
        energy={
            name: {node: plant.hours * flow.sum() for node, flow in trace.flows.items()}
            for name, trace in plan.schedule.components.items()
        },
        unserved={name: plant.hours * node.unserved.sum() for name, node in nodes},
        dumped={name: plant.hours * node.dumped.sum() for name, node in nodes},
        prices=prices,
        figures={each.rule: each.figure for each in ledger.standings(plant, job.end)},
    )
    return {
        "week": asdict(week),
        "totals": ledger.totals,
        "states": {name: asdict(state) for name, state in _states_after(plant, snapshot, plan)},
        "outlook": outlook,
    }


def _states_after(plant: Plant, snapshot: Snapshot, plan: Plan) -> Iterator[tuple[str, State]]:
    for name, component in plant.components.items():
        state, trace = snapshot.states[name], plan.schedule.components[name]
        for t in range(snapshot.steps):
            state = component.advance(trace.action(t), snapshot, t, state)
        yield name, state
