"""A `PlanMaker` that answers by its deadline, whatever the solver does."""

import logging
import math
import pickle
import time
from collections.abc import Callable
from dataclasses import dataclass, replace
from queue import Empty

from hubdispatch.adapters.solver_process.process import SolverProcess
from hubdispatch.errors import NoPlanError
from hubdispatch.models.plan import Plan
from hubdispatch.models.plant import Plant
from hubdispatch.models.series import Series
from hubdispatch.models.snapshot import Snapshot
from hubdispatch.models.solvers.options import Options

log = logging.getLogger(__name__)

GRACE_SECONDS = 2.0  # seconds past its patience before a solver is killed: a new one costs as much
FIRST_START_SECONDS = 60.0  # to load and compile; doubled whenever that is not enough
LONGEST_PAUSE = 30.0  # between attempts to start one


@dataclass(frozen=True, eq=False)
class FinishedSolve:
    snapshot: Snapshot
    before: bytes | None  # the start that it was given
    after: bytes  # the start that it left
    plan: Plan


class Worker:
    """For one thread, which also calls `poll` about once a second.

    `start` is what the last finished solve left. A new process takes it over, unless two in a
    row were lost with it.
    """

    def __init__(self, plant: Plant, options: Options, patience: float = math.inf) -> None:
        bare = plant.model_copy(update={"series": dict.fromkeys(plant.series, Series())})
        self.setup, self._patience = pickle.dumps((bare, options)), patience
        self.start: bytes | None = None
        self.started_from: bytes | None = None  # in the last call of `plan`
        self.last_solve: FinishedSolve | None = None
        self.seconds_left = math.inf  # shortens the patience of the next call
        self.trouble: str | None = None  # from a loss until the next plan
        self.while_waiting: Callable[[], None] | None = None  # is called by each `poll` that waits
        self._process: SolverProcess | None = None
        self._idle = self._is_up = self._knows_start = self._closed = False
        self._due = 0.0  # when to kill the process, or to start one
        self._losses = 0  # in a row
        self._start_seconds = FIRST_START_SECONDS
        self._answer: Plan | str | None = None
        self._best: Plan | None = None
        self._snapshot: Snapshot | None = None
        self.poll()

    @property
    def pid(self) -> int | None:
        return self._process.pid if self._process else None

    def begin_with(self, start: bytes | None) -> None:
        self.start, self._knows_start = start, False

    def plan(self, snapshot: Snapshot) -> Plan:
        patience, self.seconds_left = min(self._patience, self.seconds_left), math.inf
        end = time.monotonic() + patience
        for _ in range(2):  # a process that dies early gets one successor
            if not self.wait_until_idle(end - time.monotonic()):
                break
            answer = self._solve(snapshot, end)
            if isinstance(answer, Plan):
                return answer
            if best := self._best:
                cause = answer or "the solver did not finish in time"
                return replace(best, warnings=(*best.warnings, f"{cause}; its best plan is used"))
            if answer is not None:
                raise NoPlanError(answer)
            if self._is_up:
                raise NoPlanError(f"the solver did not answer within {patience:.3g} s")
        raise NoPlanError("the solver is " + ("still busy" if self._is_up else "being started"))

    def prepare(self) -> None:
        """The process does that by itself, after each plan."""

    def _solve(self, snapshot: Snapshot, end: float) -> Plan | str | None:
        process, known = self._process, self._knows_start
        assert process is not None
        self.started_from, self._snapshot = self.start, snapshot
        self._answer = self._best = None
        self._idle, self._knows_start = False, True
        self._due = time.monotonic() + self._patience + GRACE_SECONDS
        process.ask((snapshot, not known, None if known else self.start))
        while self._answer is None and self._process is process and time.monotonic() < end:
            self.poll(end - time.monotonic())
        return self._answer

    def wait_until_idle(self, seconds: float) -> bool:
        end, losses = time.monotonic() + seconds, self._losses
        self.poll()
        while not self._idle and time.monotonic() < end and self._losses < losses + 2:
            self.poll(end - time.monotonic())
        return self._idle

    def poll(self, wait: float = 0.0) -> None:
        """Hears what the process has to say, and replaces it if it is dead or overdue."""
        if self.while_waiting and wait > 0:
            self.while_waiting()
        wait = max(min(wait, 0.05 if self.while_waiting else 0.25), 0.0)
        if (process := self._process) is None or self._closed:
            if self._closed or time.monotonic() < self._due:
                time.sleep(wait)
            else:
                self._process = SolverProcess(self.setup)
                self._due = time.monotonic() + self._start_seconds
            return
        try:
            self._hear(*process.events.get(timeout=wait))
            while self._process is process:
                self._hear(*process.events.get_nowait())
        except Empty:
            if self._idle and process.has_died:
                self._lose("died")
            elif not self._idle and time.monotonic() > self._due:
                self._start_seconds *= 1 if self._is_up else 2
                self._lose("hung")

    def _hear(self, kind: str, content: Plan | str | bytes | None) -> None:
        if kind == "ended" and not self._closed:
            self._lose(str(content))
        elif kind == "idle":
            if self._knows_start and not isinstance(content, Plan | str):
                self.start = content
                if content and self._snapshot and isinstance(plan := self._answer, Plan):
                    self.last_solve = FinishedSolve(
                        self._snapshot, self.started_from, content, plan
                    )
            self._idle = self._is_up = True
        elif kind == "progress" and isinstance(content, Plan):
            self._best = content
        elif kind in ("plan", "failure") and isinstance(content, Plan | str):
            self._answer, self._losses, self.trouble = content, 0, None

    def _lose(self, how: str) -> None:
        assert self._process is not None
        self._process.kill()
        self._losses += 1
        if self._losses > 1:
            self.start = None
        pause = min(2.0 ** min(self._losses - 3, 10), LONGEST_PAUSE) if self._losses > 2 else 0.0
        self._process, self._due = None, time.monotonic() + pause
        self._idle = self._is_up = self._knows_start = False
        self.trouble = f"the solver process {how}, and is replaced"
        log.warning("%s", self.trouble, extra={"event": "solver_lost"})
        self.poll()

    def close(self) -> None:
        """May be called from any thread."""
        self._closed = True
        if process := self._process:
            process.kill(wait=2.0)
