"""The simulated runs that an audit sets beside the meters."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import replace
from itertools import pairwise

import numpy as np

from hubdispatch.controller.outcomes import StepOutcome, schedule_of
from hubdispatch.controller.planner import Planner
from hubdispatch.models.plan import Schedule
from hubdispatch.models.plant import Plant
from hubdispatch.models.snapshot import Snapshot, State
from hubdispatch.models.solvers.options import Options
from hubdispatch.simulator.plant import SimulatedPlant
from hubdispatch.simulator.spans import outlooks
from hubdispatch.studies.audit.accounts import Account, joined
from hubdispatch.studies.audit.case import Case, Stretch
from hubdispatch.studies.audit.operation import with_fields

MOST_IN_ONE_SOLVE = 3000  # steps; a month of quarter-hours fits
Tick = Callable[[int], None]  # is told of steps that are done


def account_of(
    case: Case, run: Callable[[Stretch], Schedule], stretches: Sequence[Stretch] = ()
) -> Account:
    """Each stretch begins in the metered state, but a run keeps the peaks that it has made."""
    plant, parts, grids = case.plant, [], dict[str, State]()
    stretches = stretches or case.stretches
    for stretch in stretches:
        truth = replace(stretch.truth, states={**stretch.truth.states, **grids})
        schedule = run(replace(stretch, truth=truth))
        parts.append(Account.of(plant, truth, schedule, stretch.rates))
        if stretch is not stretches[-1]:
            grids = states_after(plant, truth, schedule, list(plant.tariffs))
    return joined(plant, parts, case.start, case.steps)


def states_after(
    plant: Plant, truth: Snapshot, schedule: Schedule, names: list[str]
) -> dict[str, State]:
    states = {name: truth.states[name] for name in names}
    for name in names:
        part, trace = plant.components[name], schedule.components[name]
        for t in range(truth.steps):
            states[name] = part.advance(trace.action(t), truth, t, states[name])
    return states


def under_rules(plant: Plant, stretch: Stretch, tick: Tick) -> Schedule:
    simulated = SimulatedPlant(plant, stretch.truth.states)

    def steps() -> Iterator[StepOutcome]:
        for t, window in enumerate(outlooks(plant, stretch.truth, None)):
            simulated.states = stretch.with_outages(simulated.states, t)
            yield simulated.step(replace(window, contracts=stretch.truth.contracts), {})
            tick(1)

    return schedule_of(steps())


def with_hindsight(
    case: Case,
    stretch: Stretch,
    optimised: Account,
    options: Options,
    steer: Callable[[Snapshot], Snapshot],
    tick: Tick,
) -> Schedule:
    """One solve from each outage to the next, which leaves in store what `optimised` has then."""
    truth, states = stretch.truth, dict(stretch.truth.states)
    changes = [np.flatnonzero(np.diff(each)) + 1 for each in stretch.available.values()]
    even = np.linspace(0, truth.steps, -(-truth.steps // MOST_IN_ONE_SOLVE) + 1).astype(int)
    outcomes: list[StepOutcome] = []
    for first, last in pairwise(np.unique(np.concatenate([even, *changes])).tolist()):
        part = replace(
            truth.window(first, last - first), states=stretch.with_outages(states, first)
        )
        end = (part.end - case.start) // part.step - 1
        traces = optimised.plan.schedule.components
        ends = {n: float(t.level[end]) for n, t in traces.items() if t.level is not None}
        plant = _for_one_solve(case, part, ends)
        schedule = Planner(plant, options).plan(steer(part)).schedule
        outcomes += [StepOutcome.of(schedule, t) for t in range(part.steps)]
        states = states_after(case.plant, part, schedule, list(states))
        tick(part.steps)
    return schedule_of(outcomes)


def _for_one_solve(case: Case, part: Snapshot, ends: Mapping[str, float]) -> Plant:
    """Its demand charges weigh as they do in the account: by the span's share of their periods."""
    plant = case.plant
    changed = {name: plant.components[name].altered(end_level=end) for name, end in ends.items()}
    for name, tariff in plant.tariffs.items():
        if tariff.demand_charge:
            periods, shares = tariff.periods(case.at), tariff.step_shares(case.at) * case.is_audited
            charges = tariff.charges(np.arange(12))
            for period in {int(p) % 12: p for p in tariff.periods(part)}.values():
                charges[period % 12] *= shares[periods == period].sum()
            changed[name] = plant.components[name].altered(demand_charge=tuple(charges.tolist()))
    horizon, components = part.steps * part.step, plant.components | changed
    return with_fields(plant, components=components, horizon=horizon, lookahead=None)
