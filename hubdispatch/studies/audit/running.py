"""The audit of a running plant, one step at a time, against a simulated twin.

The twin serves the same metered loads, under the rules or on plans of its own.
"""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace

import numpy as np

from hubdispatch.controller.cycle import Decision
from hubdispatch.controller.outcomes import planned_gaps, schedule_of
from hubdispatch.models.billing import DEMAND_CHARGE
from hubdispatch.models.plan import Schedule
from hubdispatch.models.plant import Plant
from hubdispatch.models.reserve.verifier import with_reserves
from hubdispatch.models.snapshot import Snapshot, State
from hubdispatch.simulator.allowances import DELIVERED, UNSERVED, AllowanceRates
from hubdispatch.simulator.baseline import without_positions
from hubdispatch.simulator.plant import SimulatedPlant
from hubdispatch.simulator.saving import Saving, period_charges
from hubdispatch.studies.audit.accounts import Account
from hubdispatch.studies.audit.meters import Meters, recorded_key
from hubdispatch.studies.audit.operation import Operation, as_metered, metered_series, rest_of

Decide = Callable[[Snapshot], Decision]


@dataclass(frozen=True)
class Side:
    """The plant or its twin. Part of the stored format."""

    running: float = 0.0  # all costs but demand charges
    spent: float = 0.0  # before any income
    due: Mapping[str, float] = field(default_factory=dict)  # demand charges, by grid and period
    states: Mapping[str, State] = field(default_factory=dict)

    def charges(self, shares: Mapping[str, float]) -> float:
        return sum(money * shares[period] for period, money in self.due.items())


@dataclass(frozen=True)
class Tally:
    """Part of the stored format."""

    since: int | None = None
    until: int | None = None
    seconds: int = 0  # that were counted
    metered_seconds: float = 0.0  # each step by the share of its energy that was metered
    plant: Side = field(default_factory=Side)
    twin: Side = field(default_factory=Side)
    shares: Mapping[str, float] = field(default_factory=dict)  # counted, of each period of `due`
    # What the plant has beyond the twin, in money:
    in_store: float = 0.0
    settled: float = 0.0  # what it had when the twin began anew, and has delivered to loads
    types: Mapping[str, str] = field(default_factory=dict)  # of the components in `states`

    def saving(self, *, by_twin: bool) -> Saving:
        ours, theirs = (self.twin, self.plant) if by_twin else (self.plant, self.twin)
        charges = ours.charges(self.shares), theirs.charges(self.shares)
        return Saving(
            ours.running + charges[0],
            theirs.running + charges[1],
            (self.in_store + self.settled) * (-1 if by_twin else 1),
            charges[1] - charges[0],
            theirs.spent + charges[1],
        )


def counted(
    tally: Tally,
    plant: Plant,
    planned: Snapshot,
    line: Mapping[str, float],
    decide: Decide | None = None,
    income: float = 0.0,
) -> Tally:
    """With the step that `planned` begins with, unless the meters do not settle it.

    `line` is the step's, as in the history. Without `decide`, the twin runs on the rules.
    `income` is the plant's from reserves, which no meter shows.
    """
    ours, twins, settled = _resumed(tally, plant, planned)
    keys = {recorded_key(plant, title): value for title, value in line.items()}
    columns = {key: np.array([value]) for key, value in keys.items() if key}
    meters = Meters("", planned.start, planned.step, 1, columns)
    operation = Operation.of(plant, replace(planned.first(1), states=ours), meters)
    if not operation.flows.is_settled[0]:
        return tally

    metered = as_metered(plant, operation.profiles, operation.rests, {})
    later = {rest_of(node): np.zeros(planned.steps) for node in operation.rests}
    for name in operation.profiles:
        later[metered_series(name)] = planned.value(plant.components[name].profile or 0.0)
    series = {name: np.append(now, later[name][1:]) for name, now in operation.series.items()}
    truth = replace(planned, series={**planned.series, **series})
    rates = AllowanceRates.at(metered, truth)
    for name, store in plant.stores.items():
        # A corrected level is no energy that anybody made. The twin gets it too, as far as it
        # has room, and the rest is taken out of the count.
        read, modelled, level = (each[name].level or 0.0 for each in (planned.states, ours, twins))
        floor, capacity = store.edges(planned, 0)
        moved = min(max(level + read - modelled, min(floor, level)), max(capacity, level))
        settled -= (read - modelled - (moved - level)) * rates.stores.get(name, 0.0)
        ours[name], twins[name] = replace(ours[name], level=read), replace(twins[name], level=moved)

    step = replace(truth.first(1), states=metered.initial_states() | ours)
    done = Account.of(metered, step, operation.schedule(metered, step, 0), rates)
    traces = done.plan.schedule.components
    ours = {
        n: plant.components[n].advance(traces[n].action(0), step, 0, s) for n, s in ours.items()
    }

    twin = SimulatedPlant(metered, twins)
    if decide:
        held = {
            n: replace(twins[n], hold=s.hold, bookings=s.bookings)
            for n, s in planned.states.items()
        }
        decision = decide(replace(planned, states=held))
        step = replace(step, states=twin.states)
        outcome = twin.step(truth, decision.commands, planned_gaps(decision.plan))
        twins_income = reserve_income(plant, planned, decision.plan.schedule)
    else:  # the rules cannot follow a position, so they trade freely
        step = without_positions(plant, replace(step, states=twin.states))
        outcome = twin.step(without_positions(plant, truth), {})
        twins_income = reserve_income(metered, step, schedule_of([outcome]))
    other = Account.of(
        metered, step, schedule_of([outcome]), rates if decide else rates.without_penalties
    )
    twins = {name: twin.states[name] for name in twins}

    shares, periods = dict(tally.shares), {}
    for name, tariff in plant.tariffs.items():
        if tariff.demand_charge:
            period = periods[name] = f"{name}/{tariff.periods(step)[0]}"
            shares[period] = shares.get(period, 0.0) + float(tariff.step_shares(step)[0])
    levels = {name: (ours[name].level or 0.0) - (twins[name].level or 0.0) for name in rates.stores}
    return Tally(
        since=planned.start if tally.since is None else tally.since,
        until=step.end,
        seconds=tally.seconds + step.step,
        metered_seconds=tally.metered_seconds
        + step.step * operation.flows.metered_share(meters.is_read),
        plant=_booked(tally.plant, done, income, periods, ours),
        twin=_booked(tally.twin, other, twins_income, periods, twins),
        shares=shares,
        in_store=float(sum(more * rates.stores[name] for name, more in levels.items())),
        settled=settled + other.allowed(DELIVERED) - done.allowed(DELIVERED),
        types={name: part.type for name, part in plant.components.items()},
    )


def reserve_income(plant: Plant, snapshot: Snapshot, schedule: Schedule) -> float:
    """In a schedule's first step."""
    if not plant.reserves:
        return 0.0
    snapshot = snapshot.first(len(next(iter(schedule.nodes.values())).dumped))
    held = with_reserves(plant, snapshot, schedule).reserves
    costs = (rule.income(plant, snapshot, held[name]) for name, rule in plant.reserves.items())
    return -float(sum(m[0] for each in costs for items in each.values() for m in items.values()))


def _resumed(
    tally: Tally, plant: Plant, planned: Snapshot
) -> tuple[dict[str, State], dict[str, State], float]:
    """The states of both sides, and `settled`. After a gap, only their peaks still differ."""
    types = {name: part.type for name, part in plant.components.items()}
    goes_on = tally.until == planned.start and tally.types == types
    sides: list[dict[str, State]] = [{}, {}]
    for states, side in zip(sides, (tally.plant, tally.twin), strict=True):
        for name, state in planned.states.items():
            is_kept = goes_on or (name in plant.tariffs and tally.types.get(name) == types[name])
            kept = side.states[name] if is_kept else state
            states[name] = replace(
                kept, available=state.available, hold=None, bookings=state.outages
            )
    return sides[0], sides[1], tally.settled + (0.0 if goes_on else tally.in_store)


def _booked(
    side: Side,
    account: Account,
    income: float,
    periods: Mapping[str, str],
    states: Mapping[str, State],
) -> Side:
    plan = account.plan
    due = dict(side.due)
    for grid, period in periods.items():
        due[period] = due.get(period, 0.0) + float(plan.costs[grid][DEMAND_CHARGE][0])
    items = (m for own in plan.costs.values() for item, m in own.items() if item != DEMAND_CHARGE)
    return Side(
        side.running + plan.cost - period_charges(plan) + account.allowed(UNSERVED) - income,
        side.spent + sum(max(float(money[0]), 0.0) for money in items),
        due,
        states,
    )
