"""The daemon's year: it counts what the plant does, and has the course renewed aside."""

import logging
import threading
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from functools import partial

import numpy as np

from hubdispatch.adapters.steering import new_helm
from hubdispatch.adapters.worker.once import call_aside
from hubdispatch.controller.metering import metered_step
from hubdispatch.controller.outcomes import schedule_of
from hubdispatch.controller.steering import Course
from hubdispatch.controller.supervision import Supervisor
from hubdispatch.models.plant import Plant
from hubdispatch.models.snapshot import Command, Snapshot, State
from hubdispatch.models.times import DAY, HOUR, format_time
from hubdispatch.models.yearly.ledger import Ledger, Standing, year_of

log = logging.getLogger(__name__)

RENEWAL_SECONDS = 900.0


@dataclass(frozen=True, eq=False)
class YearMemory:
    """Part of the stored format."""

    ledger: Ledger
    initial: Mapping[str, Mapping[str, float]]  # the plant file's figures so far, at the time
    course: Course | None = None
    earlier: Ledger | None = None  # the last year's, in case the clock has only jumped
    uncounted: int = 0  # seconds of this year in which the daemon did not run
    step: Snapshot | None = None  # the one that is not counted yet
    commands: Mapping[str, Command] = field(default_factory=dict)


class Yearbook:
    """For one thread. With `inline`, a cycle renews its own course, as in a backtest."""

    def __init__(self, plant: Plant, *, steering: bool, blind: bool, inline: bool) -> None:
        self._plant, self._steering, self._blind, self._inline = plant, steering, blind, inline
        self._initial = Ledger.opened(plant, 0).totals
        self._renewing = threading.Thread()
        self._renewed: tuple[int, Course | str] | None = None  # handed over by that thread
        self.start_afresh()

    def start_afresh(self) -> None:
        self._helm = new_helm(self._plant, self._blind)
        self._earlier: Ledger | None = None
        self._uncounted = 0
        self._step: Snapshot | None = None
        self._commands: Mapping[str, Command] = {}
        self._corrections: dict[str, Mapping[str, float]] = {}

    def memory(self) -> YearMemory | None:
        if (ledger := self._helm.ledger) is None:
            return None
        initial = {n: own for n, own in self._initial.items() if n not in self._corrections}
        rest = self._earlier, self._uncounted, self._step, self._commands
        return YearMemory(ledger, initial, self._helm.course, *rest)

    def resume(self, memory: YearMemory, names: set[str]) -> None:
        """A rule that is new, or whose `initial` figures are, goes on from those.

        `names` are the components that have stayed the same.
        """
        plant, helm, stored = self._plant, self._helm, memory.ledger.totals
        same = {n for n, own in self._initial.items() if own.keys() == stored.get(n, {}).keys()}
        self._corrections = {
            name: own
            for name, own in self._initial.items()
            if name not in same or (any(own.values()) and own != memory.initial.get(name))
        }
        totals = {n: stored[n] if n in same else own for n, own in self._initial.items()}
        helm.ledger, self._earlier = Ledger(memory.ledger.year, totals), memory.earlier
        self._uncounted = 0 if self._corrections else memory.uncounted
        if self._steering and same == totals.keys():
            helm.inherit(memory.course)
        if (step := memory.step) and step.step == plant.step:
            series = {name: np.zeros(1) for name in plant.series_in_use} | dict(step.series)
            states = plant.initial_states() | {n: s for n, s in step.states.items() if n in names}
            self._step = replace(step, series=series, states=states)
            self._commands = {n: command for n, command in memory.commands.items() if n in names}

    def record(self, start: int, states: Mapping[str, State], supervisor: Supervisor) -> None:
        """Counts the last step, if it is over at `start`."""
        plant, helm, step = self._plant, self._helm, self._step
        if step and step.start != start:
            helm.count(step, schedule_of([metered_step(plant, step, self._commands, supervisor)]))
            # Until there is a snapshot, as while paused, the series keep their last values.
            self._step, self._commands = replace(step, start=start, states=states), {}
            self._uncounted += max(start - step.end, 0)
        if (ledger := helm.ledger) is None:
            return
        year, earlier = year_of(start, plant.timezone), self._earlier
        if year != ledger.year:
            fits = (
                earlier and earlier.year == year and earlier.totals.keys() == ledger.totals.keys()
            )
            helm.ledger = earlier if earlier and fits else ledger.afresh(year)
            self._earlier, self._uncounted = ledger, 0
        if self._corrections and helm.ledger:
            helm.ledger = replace(helm.ledger, totals={**helm.ledger.totals, **self._corrections})
            self._corrections = {}

    def steered(self, snapshot: Snapshot) -> Snapshot:
        helm = self._helm
        self._step = replace(snapshot.first(1), scenarios={}, warnings=())
        if renewed := self._renewed:
            self._renewed = None
            helm.renewed(*renewed)
        if self._steering and self._inline:
            helm.renew_if_due(snapshot)
        return helm.steered(snapshot)

    def commanded(self, commands: Mapping[str, Command]) -> None:
        self._commands = commands

    def has_news(self, start: int) -> bool:
        """Whether the step went unsteered, and now there is a course or word that it failed."""
        return self._renewed is not None and not self._helm.steers(start)

    def renew(self, start: int) -> None:
        """Begins a renewal if one is due, and returns at once. Cycles go on with the last."""
        helm, busy = self._helm, self._inline or self._renewed or self._renewing.is_alive()
        if self._steering and helm.ledger and not busy and helm.is_due(start, retry=HOUR):
            self._renewing = threading.Thread(
                target=self._renew, args=(start, helm.ledger), name="year", daemon=True
            )
            self._renewing.start()

    def _renew(self, start: int, ledger: Ledger) -> None:
        outcome = call_aside(partial(self._helm.navigator, start, ledger), RENEWAL_SECONDS)
        if isinstance(outcome, Course):
            text = "; ".join([f"the year is planned from {format_time(start)}", *outcome.notes])
            log.info("%s", text, extra={"event": "steering"})
        self._renewed = start, outcome

    def standings(self, now: int) -> list[Standing]:
        return list(ledger.standings(self._plant, now)) if (ledger := self._helm.ledger) else []

    def alarms(self) -> list[str]:
        if self._uncounted <= DAY:
            return []
        return [
            f"the yearly figures lack {self._uncounted / HOUR:.0f} h in which the daemon did not "
            "run; write the true ones into the rules' `initial`, and reload"
        ]
