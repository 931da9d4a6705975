"""The rolling horizon: each week in full, within what the rest of the year leaves it."""

from collections.abc import Iterator, Mapping
from dataclasses import asdict, dataclass, replace
from itertools import pairwise
from typing import Any

import numpy as np

from hubdispatch.controller.forecasts.history import WEEK
from hubdispatch.controller.outcomes import StepOutcome, schedule_of
from hubdispatch.controller.planner import Planner
from hubdispatch.controller.steering import AnnualTrajectory
from hubdispatch.models.accounts import account
from hubdispatch.models.checks import tolerance
from hubdispatch.models.ledger import Ledger, doubts_about_initial, year_of, year_start
from hubdispatch.models.plan import Plan, Schedule
from hubdispatch.models.plant import Plant
from hubdispatch.models.snapshot import Snapshot, State
from hubdispatch.models.solvers.options import Options
from hubdispatch.models.times import DAY, HOUR, format_time
from hubdispatch.studies.annual.day_model import with_horizon
from hubdispatch.studies.annual.expected import expected_series
from hubdispatch.studies.annual.planner import trajectory_for
from hubdispatch.studies.annual.results import Week, YearPlan
from hubdispatch.studies.free_trade import contracts_left_out
from hubdispatch.studies.job_runner import JobRunner, one_by_one

_MOST_WEEKS_A_LEG, _MOST_WEEKS_A_LARGE_LEG = 4, 8
_FEW_MACHINES = 4
_DAY_AND_BEYOND = 36 * HOUR


def _is_large(plant: Plant) -> bool:
    """Whether a whole week in one solve, and a plan for the year each month, take too long."""
    return len(plant.machines) > _FEW_MACHINES


@dataclass(frozen=True, eq=False)
class _Leg:
    """Weeks that follow one plan for the rest of the year."""

    plant: Plant
    options: Options
    weeks: list[tuple[int, int]]
    ledger: Ledger
    states: Mapping[str, State]
    planners: dict[int, Planner]  # by steps; shared by all legs, since one takes seconds to build

    def planner(self, plant: Plant) -> Planner:
        if plant.steps not in self.planners:
            self.planners[plant.steps] = Planner(plant, self.options)
        return self.planners[plant.steps]


def legs_of(plant: Plant, start: int, end: int) -> Iterator[list[tuple[int, int]]]:
    """Weeks of whole steps. A day or two that are left over join the last one.

    A leg spans up to a quarter of what is left of the year, so the last ones are single weeks.
    """
    week = with_horizon(plant, WEEK)
    year_end = year_start(year_of(start, plant.timezone) + 1, plant.timezone)
    end = start - (start - end) // week.step * week.step
    weeks = list(pairwise([*range(start, max(end - 2 * DAY, start + 1), week.horizon), end]))
    most = _MOST_WEEKS_A_LARGE_LEG if _is_large(plant) else _MOST_WEEKS_A_LEG
    while weeks:
        count = min(max((year_end - weeks[0][0]) // WEEK // 4, 1), most)
        yield weeks[:count]
        weeks = weeks[count:]


def plan_year(
    plant: Plant, start: int, end: int, options: Options, run_jobs: JobRunner = one_by_one
) -> YearPlan:
    """From the plant's initial state and figures, to an `end` within the same year."""
    ledger, states = Ledger.opened(plant, start), plant.initial_states()
    weeks: list[Week] = []
    planners: dict[int, Planner] = {}
    warnings = list(_input_warnings(plant, start, ledger))
    for spans in legs_of(plant, start, end):
        key = format_time(spans[0][0])
        done = run_jobs(_plan_leg, {key: _Leg(plant, options, spans, ledger, states, planners)})[
            key
        ]
        ledger = replace(ledger, totals=done["totals"])
        states = {name: State(**fields) for name, fields in done["states"].items()}
        weeks += [Week(**fields) for fields in done["weeks"]]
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


def _input_warnings(plant: Plant, start: int, ledger: Ledger) -> Iterator[str]:
    """Raises an `InputError` if a series has no data to expect."""
    hourly, end = with_horizon(plant, DAY), year_start(ledger.year + 1, plant.timezone)
    expected = expected_series(hourly, start, -((start - end) // hourly.step))
    yield from (*expected.notes, *expected.warnings)
    yield from doubts_about_initial(plant, start)
    yield from contracts_left_out(plant)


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


def _plan_leg(leg: _Leg) -> dict[str, Any]:
    ledger, states, weeks, annual = leg.ledger, leg.states, [], None
    if leg.plant.yearly_rules:
        annual = trajectory_for(leg.plant, leg.weeks[0][0], ledger, singly=not _is_large(leg.plant))
    for planner in leg.planners.values():
        planner.carried = None  # a resumed run has none either
    solve = _day_by_day if _is_large(leg.plant) else _at_once
    for start, end in leg.weeks:
        plant = with_horizon(leg.plant, end - start)
        snapshot = _snapshot(plant, start, states)
        plan = solve(leg, plant, snapshot, ledger, annual)
        ledger = ledger.after(plant, snapshot, plan.schedule)
        states = dict(_states_after(plant, snapshot, plan.schedule))
        weeks.append(_summed(plant, snapshot, plan, ledger, annual))
    return {
        "weeks": [asdict(week) for week in weeks],
        "totals": ledger.totals,
        "states": {name: asdict(state) for name, state in states.items()},
        "outlook": annual.warnings if annual else (),
    }


def _snapshot(plant: Plant, start: int, states: Mapping[str, State]) -> Snapshot:
    series = expected_series(plant, start, plant.steps).series
    return Snapshot(start, plant.step, plant.steps, plant.timezone, series, states)


def _at_once(
    leg: _Leg, plant: Plant, week: Snapshot, ledger: Ledger, annual: AnnualTrajectory | None
) -> Plan:
    planner = leg.planner(plant)
    planner.carried = None  # last week's pattern has no step in common with this one
    return planner.plan(annual.steered(plant, ledger, week, budgeted=True) if annual else week)


def _day_by_day(
    leg: _Leg, plant: Plant, week: Snapshot, ledger: Ledger, annual: AnnualTrajectory | None
) -> Plan:
    """Each day sets out from the last one's plan, and looks a little beyond its own end."""
    ahead, states, steps = with_horizon(plant, _DAY_AND_BEYOND), week.states, []
    size = with_horizon(plant, DAY).steps
    for first in range(0, week.steps, size):
        snapshot = _snapshot(ahead, int(week.times[first]), states)
        if annual:
            snapshot = annual.steered(ahead, ledger, snapshot)
        plan, day = leg.planner(ahead).plan(snapshot), snapshot.first(min(size, week.steps - first))
        kept = [StepOutcome.of(plan.schedule, t) for t in range(day.steps)]
        ledger = ledger.after(plant, day, done := schedule_of(kept))
        states = dict(_states_after(plant, day, done))
        steps += kept
    return account(plant, week, schedule_of(steps), "feasible", plan.method)


def _summed(
    plant: Plant, snapshot: Snapshot, plan: Plan, ledger: Ledger, annual: AnnualTrajectory | None
) -> Week:
    nodes = plan.schedule.nodes.items()
    return Week(
        snapshot.start,
        snapshot.end,
        plan.cost,
        plan.co2,
        energy={
            name: {node: plant.hours * flow.sum() for node, flow in trace.flows.items()}
            for name, trace in plan.schedule.components.items()
        },
        unserved={name: plant.hours * node.unserved.sum() for name, node in nodes},
        dumped={name: plant.hours * node.dumped.sum() for name, node in nodes},
        prices=annual.prices_at(snapshot.end) if annual else {},
        figures={each.rule: each.figure for each in ledger.standings(plant, snapshot.end)},
    )


def _states_after(
    plant: Plant, snapshot: Snapshot, schedule: Schedule
) -> Iterator[tuple[str, State]]:
    for name, component in plant.components.items():
        state, trace = snapshot.states[name], schedule.components[name]
        for t in range(snapshot.steps):
            state = component.advance(trace.action(t), snapshot, t, state)
        yield name, state
