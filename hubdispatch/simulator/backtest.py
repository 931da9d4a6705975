"""Simulates a controller in closed loop over a past span."""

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
from hubdispatch.controller.steering import AnnualController
from hubdispatch.models.ledger import Standing, standings_of
from hubdispatch.models.plan import Plan, Status
from hubdispatch.models.plant import Plant
from hubdispatch.models.series import Series
from hubdispatch.models.snapshot import Snapshot, State
from hubdispatch.models.times import format_time
from hubdispatch.simulator.market import MarketReplay
from hubdispatch.simulator.plant import SimulatedPlant
from hubdispatch.simulator.reserves import ReserveReplay
from hubdispatch.simulator.spans import (
    Done,
    Progress,
    account_span,
    reported,
    true_series,
)

if TYPE_CHECKING:  # the daemon loads this module, and no Pyomo
    from hubdispatch.simulator.sampling import Sample

Forecast = Callable[[int], Mapping[str, Series]]  # the series that the controller sees at a time
Events = Callable[[int, SimulatedPlant], None]  # called before each step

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

    schedule = schedule_of(map(step, reported(truth.steps, progress)))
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
