"""Counts what the plant does towards its yearly rules, and has the year's trajectory renewed."""

import logging
from collections.abc import Mapping
from concurrent.futures import Future
from dataclasses import dataclass, field, replace
from functools import partial

import numpy as np

from hubdispatch.controller.estimation.metering import metered_step
from hubdispatch.controller.estimation.supervision import Supervisor
from hubdispatch.controller.outcomes import schedule_of
from hubdispatch.controller.steering import AnnualTrajectory
from hubdispatch.models.carbon_cap import CARBON, with_emitted
from hubdispatch.models.ledger import Ledger, Standing, into_year, year_of
from hubdispatch.models.plant import Plant
from hubdispatch.models.snapshot import Command, Snapshot, State
from hubdispatch.models.times import DAY, HOUR, format_time
from hubdispatch.models.yearly.rule import Totals
from hubdispatch.runtime.plant_setup import ControlSettings
from hubdispatch.runtime.ports import Jobs
from hubdispatch.studies.annual.steering import annual_controller

log = logging.getLogger(__name__)

RENEWAL_SECONDS = 900.0


@dataclass(frozen=True, eq=False)
class YearMemory:
    """Part of the stored format."""

    ledger: Ledger
    kinds: Mapping[str, str]  # what each rule counted
    initial: Mapping[str, Totals]  # the plant file's figures so far, where it had any
    course: AnnualTrajectory | None = None
    earlier: Ledger | None = None  # the last year's, in case the clock has only jumped
    uncounted: Mapping[str, int] = field(default_factory=dict)  # seconds of this year, by rule
    step: Snapshot | None = None  # the one that is not counted yet
    commands: Mapping[str, Command] = field(default_factory=dict)


class AnnualAccounting:
    """Without `jobs`, a cycle plans the year itself, as in a backtest."""

    def __init__(self, plant: Plant, settings: ControlSettings, jobs: Jobs | None) -> None:
        self._plant, self._jobs = plant, jobs
        self._steering, self._blind = settings.steering, settings.blind
        self._rules = rules = plant.yearly_rules
        self._kinds = {
            name: " ".join([rule.type, rule.bound, *sorted(rule.subjects(plant))])
            for name, rule in rules.items()
        }
        self._initial = {
            n: r.initial_totals(plant) for n, r in rules.items() if r.has_initial(plant)
        }
        self._renewal: tuple[int, Future[AnnualTrajectory | str]] | None = None  # with its start
        self.start_afresh()

    def start_afresh(self) -> None:
        self._annual = annual_controller(self._plant, self._blind)
        self._earlier: Ledger | None = None
        self._uncounted = dict.fromkeys(self._rules, 0)
        self._step: Snapshot | None = None
        self._commands: Mapping[str, Command] = {}
        self._to_open = set(self._rules)  # these go on from the plant file, at the next cycle

    def memory(self) -> YearMemory | None:
        if (ledger := self._annual.ledger) is None:
            return None
        kinds = {name: kind for name, kind in self._kinds.items() if name not in self._to_open}
        rest = self._earlier, dict(self._uncounted), self._step, self._commands
        return YearMemory(ledger, kinds, self._initial, self._annual.trajectory, *rest)

    def resume(self, memory: YearMemory, names: set[str]) -> None:
        """A rule that is new, or whose `initial` figures are, goes on from the plant file.

        `names` are the components that have stayed the same.
        """
        plant, annual = self._plant, self._annual
        same = {name for name, kind in self._kinds.items() if memory.kinds.get(name) == kind}
        corrected = {name for name, own in self._initial.items() if own != memory.initial.get(name)}
        self._to_open = (self._rules.keys() - same) | corrected
        totals = {**Ledger.opened(plant, 0).totals, **{n: memory.ledger.totals[n] for n in same}}
        annual.ledger = Ledger(memory.ledger.year, totals)
        self._uncounted |= {name: memory.uncounted.get(name, 0) for name in same}
        if same == self._rules.keys():
            self._earlier = memory.earlier
            annual.inherit(memory.course if self._steering else None)
        if (step := memory.step) and step.step == plant.step:
            series = {name: np.zeros(1) for name in plant.series_in_use} | dict(step.series)
            states = plant.initial_states() | {n: s for n, s in step.states.items() if n in names}
            self._step = replace(step, series=series, states=states)
            self._commands = {n: command for n, command in memory.commands.items() if n in names}

    def record(self, start: int, states: Mapping[str, State], supervisor: Supervisor) -> None:
        """Counts the last step, if it is over at `start`."""
        plant, annual, gap = self._plant, self._annual, 0
        if (step := self._step) and step.start != start:
            gap = max(start - (step.end if self._counts(step, supervisor) else step.start), 0)
            # Until there is a snapshot, as while paused, the series keep their last values.
            self._step, self._commands = replace(step, start=start, states=states), {}
        if (ledger := annual.ledger) is None:
            return
        if (year := year_of(start, plant.timezone)) != ledger.year:
            back = self._earlier if self._earlier and self._earlier.year == year else None
            annual.ledger, self._earlier = back or ledger.afresh(year), ledger
            self._uncounted = dict.fromkeys(self._rules, 0)
            gap = min(gap, into_year(start, plant.timezone))
        self._uncounted = {name: seconds + gap for name, seconds in self._uncounted.items()}
        self._open(start)

    def _counts(self, step: Snapshot, supervisor: Supervisor) -> bool:
        try:
            done = metered_step(self._plant, step, self._commands, supervisor)
            self._annual.count(step, schedule_of([done]))
        except Exception:  # as with a setpoint of an earlier plant file; control must go on
            log.exception("a step could not be counted towards the yearly rules")
            return False
        return True

    def _open(self, start: int) -> None:
        if not self._to_open:
            return
        plant, annual, fresh = self._plant, self._annual, Ledger.opened(self._plant, start)
        totals = dict((annual.ledger or fresh).totals)
        for name in self._to_open:
            totals[name] = fresh.totals[name]
            self._uncounted[name] = 0 if name in self._initial else into_year(start, plant.timezone)
        annual.ledger, self._to_open = replace(fresh, totals=totals), set()

    def steered(self, snapshot: Snapshot) -> Snapshot:
        annual = self._annual
        self._open(snapshot.start)
        if CARBON in self._rules:  # the ledger knows of meters and corrections, the grids do not
            emitted = annual.ledger_for(snapshot).totals[CARBON]["emitted"]
            snapshot = with_emitted(self._plant, snapshot, emitted)
        self._step = replace(snapshot.first(1), scenarios={}, warnings=())
        if not self._steering:
            annual.ledger_for(snapshot)  # it still follows the seasonal stores
            return snapshot
        if self._renewal and self._renewal[1].done():
            start, outcome, self._renewal = self._renewal[0], self._renewal[1].result(), None
            annual.renewed(start, outcome)
            if isinstance(outcome, AnnualTrajectory):
                text = "; ".join([f"the year is planned from {format_time(start)}", *outcome.notes])
                log.info("%s", text, extra={"event": "steering"})
        if self._jobs is None:
            annual.renew_if_due(snapshot)
        return annual.steered(snapshot)

    def commanded(self, commands: Mapping[str, Command]) -> None:
        self._commands = commands

    def has_news(self, start: int) -> bool:
        """Whether a renewal has ended, and the step had no trajectory of this plant file."""
        annual, has_ended = self._annual, bool(self._renewal and self._renewal[1].done())
        return has_ended and (annual.is_inherited or not annual.steers(start))

    def renew(self, start: int) -> None:
        """Begins a renewal if one is due, and returns at once. Cycles go on with the last."""
        annual, jobs = self._annual, None if self._renewal else self._jobs
        if self._steering and annual.ledger and jobs and annual.is_due(start, retry=HOUR):
            work = partial(annual.planner, start, annual.ledger)
            self._renewal = start, jobs.in_process("year", work, RENEWAL_SECONDS)

    def standings(self, now: int) -> list[Standing]:
        return list(ledger.standings(self._plant, now)) if (ledger := self._annual.ledger) else []

    def alarms(self) -> list[str]:
        lacking = {n: s for n, s in self._uncounted.items() if s > DAY and self._rules[n].is_summed}
        if not lacking:
            return []
        return [
            f"the yearly figures of {', '.join(lacking)} lack {max(lacking.values()) / HOUR:.0f} h "
            "that the daemon did not count; write the true ones into `initial`, and reload"
        ]
