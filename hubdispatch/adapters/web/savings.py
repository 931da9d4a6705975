"""The saving so far, counted in a thread of its own once each step's readings are in."""

import logging
import queue
import threading
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass, replace
from pathlib import Path

from hubdispatch.adapters.solver_process.worker import FIRST_START_SECONDS, Worker
from hubdispatch.adapters.state.tallies import Tallies, TallyFile
from hubdispatch.controller.cycle import Controller
from hubdispatch.errors import NoPlanError
from hubdispatch.models.plant import Plant
from hubdispatch.models.snapshot import Snapshot
from hubdispatch.models.solvers.options import Options
from hubdispatch.runtime.records import CycleRecord, Means, history_line
from hubdispatch.runtime.status_reporter import View
from hubdispatch.runtime.timing import Timing
from hubdispatch.studies.audit.running import Decide, counted, reserve_income

log = logging.getLogger(__name__)

MOST_WAITING = 200  # cycles; a simulation may outrun the count


@dataclass(frozen=True, eq=False)
class _Step:
    plant: Plant
    snapshot: Snapshot  # of its first cycle
    line: dict[str, float]  # as in the history, without the readings
    income: float  # from reserves
    is_shadow: bool


class RunningSaving:
    """`tallies` may be read from any thread. `give_way` lets a cycle go first."""

    def __init__(self, plant: Plant, folder: Path | None, give_way: Callable[[], None]) -> None:
        self._file, self._give_way = TallyFile(folder) if folder else None, give_way
        self.tallies = self._file.read(plant.currency) if self._file else Tallies(plant.currency)
        self._steps: dict[int, _Step] = {}  # not counted yet, by their start
        self._twin: tuple[Controller, Worker] | None = None
        self._cycles: queue.Queue[tuple[View, CycleRecord, bool] | None] = queue.Queue()
        self._thread = threading.Thread(target=self._work, name="savings", daemon=True)
        self._thread.start()

    def observe(self, view: View, record: CycleRecord, sent: bool) -> None:
        if self._cycles.qsize() < MOST_WAITING:
            self._cycles.put((view, record, sent))

    def close(self) -> None:
        self._cycles.put(None)
        self._thread.join(1.0)
        self._dismiss_twin()

    def _work(self) -> None:
        while cycle := self._cycles.get():
            try:
                self._take(*cycle)
            except Exception:  # the next step may fare better
                log.exception("a step could not be added to the saving")

    def _take(self, view: View, record: CycleRecord, sent: bool) -> None:
        over = [
            self._steps.pop(start) for start in sorted(self._steps) if self._is_over(start, record)
        ]
        is_shadow = view.status.mode == "shadow"
        if record.snapshot and record.decision and (sent or is_shadow):
            commands, traces = record.decision.commands, record.decision.plan.schedule.components
            means = {n: replace(c, power=c.power * traces[n].live[0]) for n, c in commands.items()}
            line = history_line(record.snapshot, means if sent else {})
            income = reserve_income(view.plant, record.snapshot, record.decision.plan.schedule)
            step = _Step(view.plant, record.snapshot, line, income * sent, not sent)
            if first := self._steps.get(record.start):  # setpoints hold to the end of their step
                step = replace(step, plant=first.plant, snapshot=first.snapshot) if sent else first
            self._steps[record.start] = step
        for step in over:
            self._count(step, record.measured)
        if not is_shadow:
            self._dismiss_twin()

    def _is_over(self, start: int, record: CycleRecord) -> bool:
        """A meter that reports once a step may be heard only after the next step's cycle."""
        step = self._steps[start].snapshot.step
        if record.start != start + step:
            return record.start != start
        heard, before = (record.measured.get(t, {}).keys() for t in (start, start - step))
        return heard >= before

    def _count(self, step: _Step, measured: Means) -> None:
        self._give_way()
        plant, start, tallies = step.plant, step.snapshot.start, self.tallies
        if tallies.currency != plant.currency:
            tallies = self._file.read(plant.currency) if self._file else Tallies(plant.currency)
        line = step.line | dict(measured.get(start, {}))
        # A level's reading reaches the count through the next snapshot.
        line = {title: value for title, value in line.items() if not title.startswith("level/")}
        tally = tallies.shadow if step.is_shadow else tallies.live
        if tally.until == start + plant.step:  # as after a restart within a simulation's step
            return
        with suppress(NoPlanError):  # a step that the twin cannot serve is left out
            decide = self._planner(plant) if step.is_shadow else None
            tally = counted(tally, plant, step.snapshot, line, decide, step.income)
            self.tallies = (
                replace(tallies, shadow=tally) if decide else replace(tallies, live=tally)
            )
            if self._file:
                self._file.write(self.tallies)

    def _planner(self, plant: Plant) -> Decide:
        """The daemon's plans set out from the plant's levels, so the twin needs its own.

        They are made in a process that lives only while no setpoints are sent.
        """
        if self._twin is None or self._twin[0].plant is not plant:
            self._dismiss_twin()
            timing = Timing.of(plant.step, None)
            worker = Worker(plant, Options(time_limit=timing.solve), timing.patience)
            self._twin = Controller(plant, worker, timing.fallback), worker
            worker.wait_until_idle(FIRST_START_SECONDS)
        return self._twin[0].cycle

    def _dismiss_twin(self) -> None:
        twin, self._twin = self._twin, None
        if twin:
            twin[1].close()
