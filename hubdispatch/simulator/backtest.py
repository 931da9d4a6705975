"""Simulates a controller over a past span, and gives its saving over rule-based dispatch."""

import re
import time
from collections import Counter
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import asdict, dataclass, replace
from functools import partial
from typing import TYPE_CHECKING, Any

from hubdispatch.controller.cycle import Controller, Decision
from hubdispatch.controller.markets.starting_point import StartingPoint
from hubdispatch.controller.outcomes import StepOutcome, planned_gaps, schedule_of
from hubdispatch.controller.outlook import Outlook, contracts_within, take_snapshot
from hubdispatch.controller.rule_based.controller import RuleBasedController
from hubdispatch.controller.rule_based.step_balance import Layout
from hubdispatch.controller.steering import AnnualController
from hubdispatch.errors import InputError
from hubdispatch.models.accounts import account
from hubdispatch.models.ledger import Standing, standings_of
from hubdispatch.models.plan import Holding, Plan, Schedule, Status
from hubdispatch.models.plant import Plant
from hubdispatch.models.series import Series
from hubdispatch.models.snapshot import Snapshot, State
from hubdispatch.models.times import format_time
from hubdispatch.simulator.dynamics.results import DynamicRun, refined
from hubdispatch.simulator.dynamics.totals import StepTotals
from hubdispatch.simulator.market import MarketReplay
from hubdispatch.simulator.plant import SimulatedPlant
from hubdispatch.simulator.reserves import ReserveReplay
from hubdispatch.simulator.saving import saving_over_rules
from hubdispatch.simulator.sub_steps import SubStepPlant

if TYPE_CHECKING:  # the daemon loads this module, and no Pyomo
    from hubdispatch.simulator.sampling import Sample

Forecast = Callable[[int], Mapping[str, Series]]  # the series that the controller sees at a time
Events = Callable[[int, SimulatedPlant], None]  # called before each step
Progress = Callable[[int, int], None]  # steps done, and steps in all
Done = Schedule | Sequence[StepTotals]  # what a plant did: in whole steps, or in sub-steps

MOST_STEPS = 5_000_000  # beyond it, the result no longer fits into memory
_MOST_KINDS_OF_WARNING = 20
_PARTICULARS = re.compile(r"(at|in \d+ steps from \S+ to) \S+Z|(?<!\S)-?\d[\d.,e+-]*")


@dataclass(frozen=True, slots=True)
class Cycle:
    time: int
    seconds: float  # from snapshot to verified setpoints
    status: Status
    method: str

    def to_json(self) -> dict[str, Any]:
        return asdict(self) | {"time": format_time(self.time)}


@dataclass(frozen=True, eq=False)
class Backtest:
    plan: Plan  # what the plant did
    cycles: tuple[Cycle, ...]
    standings: tuple[Standing, ...] = ()  # of the yearly rules
    sample: "Sample | None" = None  # of its plans, checked against the exact method

    def to_json(self) -> dict[str, Any]:
        document = self.plan.to_json() | {"cycles": [cycle.to_json() for cycle in self.cycles]}
        if self.standings:
            document["annual"] = [standing.to_json() for standing in self.standings]
        if self.sample:
            document["check"] = self.sample.to_json()
        return document


def backtest(
    plant: Plant,
    start: int,
    end: int,
    controller: Controller,
    *,
    states: Mapping[str, State] | None = None,
    forecast: Forecast | None = None,
    outlook: Outlook | None = None,
    annual: AnnualController | None = None,
    market: MarketReplay | None = None,
    events: Events | None = None,
    progress: Progress | None = None,
) -> Backtest:
    """One cycle for each step that starts before `end`. The plant's own series are the truth.

    The controller sees those, or what `forecast` gives, and sees them through `outlook`.
    `annual` steers it towards the yearly rules, and `market` bids and gives the positions.
    `states` stand in for the plant file's `initial` ones.
    """
    truth = true_series(plant, start, end)
    truth = replace(truth, states={**truth.states, **(states or {})})
    look = outlook.snapshot if outlook else partial(take_snapshot, plant)
    cycles: list[Cycle] = []
    simulated, warnings = SimulatedPlant(plant, states), WarningTally()
    reserves = ReserveReplay(plant) if plant.reserves else None

    def step(t: int) -> StepOutcome:
        now = start + t * plant.step
        if events:
            events(now, simulated)
        series = forecast(now) if forecast else None
        began = time.perf_counter()
        snapshot = replace(look(now, simulated.states, series), is_receding=True)
        if annual:
            paused = time.perf_counter()
            annual.renew_if_due(snapshot)
            began += time.perf_counter() - paused  # a daemon does this beside its cycles
            snapshot = annual.steered(snapshot)
        if market:
            paused = time.perf_counter()
            market.advance(StartingPoint(now, snapshot.states, steering=snapshot.steering))
            began += time.perf_counter() - paused
            known = contracts_within(plant, now, snapshot.end, market.known_at(now))
            snapshot = replace(snapshot, contracts={**snapshot.contracts, **known})
        snapshot = reserves.told(snapshot) if reserves else snapshot
        decision = controller.cycle(snapshot)
        if reserves:
            delivered = reserves.delivered(snapshot, decision.plan)
            decision = Decision.of(plant, snapshot, delivered, decision.source)
        plan = decision.plan
        cycles.append(Cycle(now, time.perf_counter() - began, plan.status, plan.method))
        controller.prepare()
        warnings.add(now, plan.warnings)
        true = truth.window(t, 1)
        outcome = simulated.step(true, decision.commands, planned_gaps(plan))
        if annual:
            annual.count(true, schedule_of([outcome]))
        return outcome

    schedule = schedule_of(map(step, _reported(truth.steps, progress)))
    notes = (*(annual.notes if annual else ()), *warnings.summary(len(cycles)))
    return concluded(plant, truth, schedule, cycles, notes, market, reserves)


def concluded(
    plant: Plant,
    truth: Snapshot,
    done: Done,
    cycles: Sequence[Cycle],
    notes: Iterable[str],
    market: MarketReplay | None = None,
    reserves: ReserveReplay | None = None,
) -> Backtest:
    """The result of a closed loop. `notes` go to its warnings."""
    if market:
        truth = replace(truth, contracts={**truth.contracts, **market.contracts})
        notes = (*market.notes, *notes)
    held = reserves.holdings(truth) if reserves else None
    truth = reserves.settled(truth) if reserves else truth
    # Optimal cycles do not add up to an optimal span, so that is never claimed.
    method = Counter(cycle.method for cycle in cycles).most_common(1)[0][0]
    fell_back = any(cycle.method == method and cycle.status == "fallback" for cycle in cycles)
    plan = account_span(plant, truth, done, "fallback" if fell_back else "feasible", method, held)
    standings = tuple(standings_of(plant, truth, plan.schedule))
    missed = (
        f"{s.rule} is missed in {s.year}: {s.figure_text}, against {s.limit_text}"
        for s in standings
        if s.is_missed
    )
    plan = replace(
        plan,
        seconds=sum(cycle.seconds for cycle in cycles),
        warnings=(*plan.warnings, *missed, *notes),
    )
    return Backtest(plan, tuple(cycles), standings)


def backtest_rules(
    plant: Plant,
    start: int,
    end: int,
    *,
    simulated: SubStepPlant | None = None,
    progress: Progress | None = None,
) -> Plan:
    """What the plant does over the same span under the rule-based controller.

    `simulated` is a fresh plant in sub-steps. Without it, the plant file is played in whole steps.
    The rules cannot follow a position, so they trade freely at a market's price.
    """
    truth = true_series(plant, start, end)
    truth = without_positions(plant, truth)
    windows = outlooks(plant, truth, progress)
    if simulated is None:
        ideal = SimulatedPlant(plant)
        schedule = schedule_of(ideal.step(window, {}) for window in windows)
        return account_span(plant, truth, schedule, "fallback", "rules")
    steps = []
    for window in windows:
        simulated.begin(window)
        while (totals := simulated.advance({})) is None:
            pass
        steps.append(totals)
    return account_span(plant, truth, steps, "fallback", "rules")


def rules_ahead(
    plant: Plant, snapshot: Snapshot, give_way: Callable[[], None] = lambda: None
) -> Plan:
    """What the rule-based operator would do over a plan's steps, from the same states.

    It has the outages, but heeds no override, so that a costly one lowers the saving.
    """
    free = {n: replace(s, hold=None, bookings=s.outages) for n, s in snapshot.states.items()}
    snapshot = without_positions(plant, replace(snapshot, states=free))

    def steps() -> Iterator[StepOutcome]:
        give_way()
        for outcome in RuleBasedController(Layout(plant), snapshot).run():
            yield outcome
            give_way()

    return account_span(plant, snapshot, schedule_of(steps()), "fallback", "rules")


def without_positions(plant: Plant, snapshot: Snapshot) -> Snapshot:
    """In which every step of every market is open."""
    traded = {name for market in plant.markets.values() for name in market.contract_series}
    others = {name: series for name, series in snapshot.contracts.items() if name not in traded}
    return replace(snapshot, contracts=others)


def outlooks(plant: Plant, span: Snapshot, progress: Progress | None) -> Iterator[Snapshot]:
    """For each step of a span, the plant's series over a horizon from there."""
    whole = take_snapshot(plant, span.start, span.states, steps=span.steps + plant.steps - 1)
    return (whole.window(t, plant.steps) for t in _reported(span.steps, progress))


def unserved_energy(plant: Plant, plan: Plan) -> float:
    return float(sum(node.unserved.sum() for node in plan.schedule.nodes.values())) * plant.hours


def comparison(
    plant: Plant, plan: Plan, rules: Plan, prices: Snapshot | None = None
) -> dict[str, Any]:
    """The keys of a result that compare it with the rule-based run."""
    steps = rules.to_json()
    theirs = {key: steps[key] for key in ("cost", "co2", "components", "nodes")}
    theirs["unserved"] = unserved_energy(plant, rules)
    if isinstance(rules, DynamicRun):
        theirs["breaches"] = rules.breaches.to_json()
        theirs["starts"] = dict(rules.starts)
    return {"rules": theirs, "saving": saving_over_rules(plant, plan, rules, prices).to_json()}


def true_series(plant: Plant, start: int, end: int) -> Snapshot:
    """The plant's series over a span, which they must cover. Holes inside are filled, and named."""
    if end <= start:
        raise InputError(
            f"the span from {format_time(start)} to {format_time(end)} is empty; "
            "choose an end after its start"
        )
    steps = -((start - end) // plant.step)
    require_data(plant, start, start + (steps - 1) * plant.step)
    if steps > MOST_STEPS:
        raise InputError(f"the span has {steps} steps, and the limit is {MOST_STEPS}; shorten it")
    return take_snapshot(plant, start, plant.initial_states(), steps=steps)


def require_data(plant: Plant, first: int, last: int) -> None:
    """Refuse steps that start outside the data, which a snapshot would fill in for."""
    problems = []
    for name in plant.series_in_use:
        series = plant.series[name]
        if series.is_empty:
            problems.append(
                f"series {name} arrives live, so there is no data; give it a `file` or `values`"
            )
        elif first + plant.step <= series.start or last >= series.end:
            outside = first if first < series.start else max(first, series.end)
            problems.append(
                f"series {name} has no data at {format_time(outside)}; it runs from "
                f"{format_time(series.start)} to {format_time(series.end)}, so keep within that "
                "span or add data"
            )
    if problems:
        raise InputError(*problems)


def _reported(steps: int, progress: Progress | None) -> Iterator[int]:
    """Counts the steps, and reports each when it is done."""
    for t in range(steps):
        yield t
        if progress:
            progress(t + 1, steps)


def account_span(
    plant: Plant,
    truth: Snapshot,
    done: Done,
    status: Status,
    method: str,
    held: Mapping[str, Holding] | None = None,
) -> Plan:
    """The costs and warnings of what a plant did over a span, and `held` as its reserves."""
    # An end level binds at the end of a horizon, and a span's end is none.
    stores = {name: plant.components[name].altered(end_level="free") for name in plant.stores}
    unbound = plant.model_copy(update={"components": plant.components | stores})
    schedule = done if isinstance(done, Schedule) else schedule_of(step.outcome for step in done)
    means = account(unbound, truth, replace(schedule, reserves=held or {}), status, method)
    return means if isinstance(done, Schedule) else refined(plant, truth, means, done)


class WarningTally:
    """Counts warnings by kind, that is, apart from their figures and times."""

    def __init__(self, counted: str = "cycles warned") -> None:
        self._counted = counted
        self._first: dict[str, tuple[int, str]] = {}
        self._counts: Counter[str] = Counter()

    def add(self, now: int, warnings: Iterable[str]) -> None:
        kinds = {_PARTICULARS.sub("", warning): warning for warning in warnings}
        for kind, warning in kinds.items():
            self._first.setdefault(kind, (now, warning))
            self._counts[kind] += 1

    def summary(self, total: int) -> Iterator[str]:
        for kind, count in self._counts.most_common(_MOST_KINDS_OF_WARNING):
            start, warning = self._first[kind]
            yield f"{count} of {total} {self._counted}, first at {format_time(start)}: {warning}"
        if (more := len(self._counts) - _MOST_KINDS_OF_WARNING) > 0:
            yield f"there were {more} rarer kinds of warning"
