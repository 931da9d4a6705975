"""Optimises one snapshot after another, each starting from what the last one left."""

import io
from collections.abc import Callable, Iterator
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from hubdispatch.controller.valuation import Valuation, Worths
from hubdispatch.errors import NoPlanError
from hubdispatch.models.accounts import account
from hubdispatch.models.continuation import has_open_end
from hubdispatch.models.learnt import has_learnt
from hubdispatch.models.plan import Plan, Status
from hubdispatch.models.plant import Plant
from hubdispatch.models.problem import Memory, Problem, Solution, Start
from hubdispatch.models.series import Array
from hubdispatch.models.snapshot import Snapshot
from hubdispatch.models.solvers.methods import Method, methods_for
from hubdispatch.models.solvers.options import Options
from hubdispatch.models.uncertainty.futures import Futures, FuturesModel
from hubdispatch.models.uncertainty.hedging import Task, hedged_task, is_hedged
from hubdispatch.models.verifier import violations


@dataclass(frozen=True, eq=False)
class Carried:
    """All that a plan inherits from the one before. With it, a cycle can be repeated exactly."""

    start: int
    power: Array  # component × step
    x: Array
    memory: Memory
    worths: Worths | None = None  # that the plan was made with
    renewed: Worths | None = None  # for the next
    # Not stored: that of the plan, while the worths wait to be renewed from it.
    snapshot: Snapshot | None = None

    @classmethod
    def of(cls, plan: Plan, solution: Solution, worths: Worths | None) -> "Carried":
        power = np.array([trace.power for trace in plan.schedule.components.values()])
        return cls(plan.start, power, solution.x, solution.memory, worths)

    def to_bytes(self) -> bytes:
        buffer = io.BytesIO()
        arrays = {f"memory.{name}": array for name, array in self.memory.items()}
        for key, worths in (("worths", self.worths), ("renewed", self.renewed)):
            arrays |= {key: np.array(worths.to_json())} if worths else {}
        np.savez(buffer, allow_pickle=False, start=self.start, power=self.power, x=self.x, **arrays)
        return buffer.getvalue()

    @classmethod
    def from_bytes(cls, data: bytes) -> "Carried":
        arrays = dict(np.load(io.BytesIO(data), allow_pickle=False))
        start, power, x = (arrays.pop(name) for name in ("start", "power", "x"))
        texts = (arrays.pop(key, None) for key in ("worths", "renewed"))
        worths, renewed = (None if text is None else Worths.from_json(str(text)) for text in texts)
        memory = {name.removeprefix("memory."): array for name, array in arrays.items()}
        return cls(int(start), power, x, memory, worths, renewed)


class Planner:
    """Gives verified plans only."""

    def __init__(self, plant: Plant, options: Options) -> None:
        self._plant, self._options = plant, options
        self._models = {False: FuturesModel(plant)}  # by whether it learns
        self._methods = methods_for(options)
        self._valuation = Valuation(plant)
        self.carried: Carried | None = None
        self._solved: tuple[Problem, Array] | None = None  # behind the last plan

    def prepare(self) -> None:
        """Renews the worths if that is due. Otherwise the next plan begins with that."""
        if (carried := self.carried) is None:
            self._valuation.compile()
        elif carried.snapshot:
            self.carried = replace(carried, snapshot=None)
            with suppress(Exception):  # a later plan tries again, and tells of a failure
                self.carried = replace(self.carried, renewed=self._valuation.of(carried.snapshot))

    def warm_start(self) -> bytes | None:
        """What the last solve leaves to the next, for another process or the journal."""
        return None if self.carried is None else self.carried.to_bytes()

    def begin_with(self, warm_start: bytes | None) -> None:
        self.carried = None if warm_start is None else Carried.from_bytes(warm_start)

    def plan(self, snapshot: Snapshot, on_progress: Callable[[Plan], None] | None = None) -> Plan:
        """The plan of the chosen method or, where that fails, of `auto`.

        `on_progress` receives a verified plan that is found before a long search begins.
        """
        try:
            return self._plan(snapshot, on_progress)
        except NoPlanError:
            booked = {name: state for name, state in snapshot.states.items() if state.later_holds}
            if not booked:
                raise
        # What cannot be done later is no reason to do without the optimiser now.
        states = {name: replace(state, bookings=state.outages) for name, state in booked.items()}
        plan = self._plan(replace(snapshot, states={**snapshot.states, **states}), on_progress)
        text = f"the booked overrides of {', '.join(booked)} cannot all be met, and are left out"
        return replace(plan, warnings=(*plan.warnings, text))

    def _plan(self, snapshot: Snapshot, on_progress: Callable[[Plan], None] | None) -> Plan:
        def report(method: Method, task: Task, solution: Solution) -> None:
            if on_progress:
                with suppress(NoPlanError):
                    on_progress(self._verified(method, snapshot, task, solution))

        if self.carried:
            self.prepare()
        carried, self.carried = self.carried, None  # a failed cycle leaves nothing behind
        worths = carried and (carried.renewed or carried.worths)
        if not (worths and self._valuation.is_usable(worths, snapshot)):
            worths = self._valuation.of(snapshot)
        pending = snapshot if self._valuation.is_due(worths, snapshot) else None
        failures: list[str] = []
        if not worths.by_component and has_open_end(self._plant, snapshot):
            failures.append("what the plan leaves behind could not be valued, so it counts as 0")
        for task, start, label in self._tasks(snapshot, carried, worths):
            for method in self._methods:
                try:
                    solution = task.solve(method.solve, start, partial(report, method, task))
                    plan = self._verified(method, snapshot, task, solution)
                except NoPlanError as error:
                    failures.append(f"method {method.name} gave no plan{label}: {error}")
                else:
                    self.carried = replace(Carried.of(plan, solution, worths), snapshot=pending)
                    self._solved = task.problem, solution.x
                    return replace(plan, warnings=(*plan.warnings, *failures))
        raise NoPlanError("; ".join(failures))

    def valued_plan(self, snapshot: Snapshot) -> tuple[Plan, float, float]:
        """With its cost less the worth of what it leaves behind, and apart, its penalties."""
        plan = self.plan(snapshot)
        assert self._solved
        problem, x = self._solved
        penalties = float(problem.penalties(x).sum())
        return (
            plan,
            problem.objective(x) - float(problem.cost * x @ (problem.resort > 0)),
            penalties,
        )

    def task_behind(
        self, snapshot: Snapshot, before: Carried | None, after: Carried
    ) -> Task | None:
        """The task that a call of `plan` solved. None if it is robust, and so has no bound."""
        if self._options.uncertainty == "robust" and is_hedged(self._options, snapshot):
            return None
        tasks = (task for task, _, _ in self._tasks(snapshot, before, after.worths))
        return next((task for task in tasks if len(task.problem.cost) == len(after.x)), None)

    def verified_start(
        self, snapshot: Snapshot, task: Task, solution: Solution, own: Carried
    ) -> Carried:
        """The next cycle's start from a solution found elsewhere, or a `NoPlanError`."""
        plan = self._verified(self._methods[0], snapshot, task, solution)
        return replace(Carried.of(plan, solution, own.worths), renewed=own.renewed)

    def model_for(self, snapshot: Snapshot) -> FuturesModel:
        """A second model is compiled when estimates first appear."""
        if (learns := has_learnt(snapshot)) not in self._models:
            self._models[learns] = FuturesModel(self._plant, learns=learns)
        return self._models[learns]

    def _tasks(
        self, snapshot: Snapshot, last: Carried | None, worths: Worths | None
    ) -> Iterator[tuple[Task, Start | None, str]]:
        """The problem for all futures, if there are several, and then for the forecast alone."""
        elapsed = None if last is None else _steps_since(last.start, snapshot)
        start = expected = None
        if last and elapsed is not None and len(last.power) == len(self._plant.components):
            start = Start(last.x, last.memory, elapsed)
            if self._options.gap != 0:  # a proven optimum has no penalty for changing plans
                ahead = last.power.take(np.arange(snapshot.steps) + elapsed, axis=1, mode="clip")
                expected = dict(zip(self._plant.components, ahead, strict=True))

        def fitting(task: Task) -> Start | None:  # not so if it was left by another model
            return start if start and len(start.x) == len(task.problem.cost) else None

        snapshot = _with_margins(snapshot).with_worths(worths.by_component if worths else {})
        model = self.model_for(snapshot)
        instance = model.instance(snapshot, expected)
        if is_hedged(self._options, snapshot):
            task = hedged_task(instance, Futures(model, snapshot, expected), self._options)
            yield task, fitting(task), " for all futures"
        task = Task(instance)
        yield task, fitting(task), ""

    def _verified(self, method: Method, snapshot: Snapshot, task: Task, solution: Solution) -> Plan:
        model = self.model_for(snapshot)
        schedule = model.schedule(task.instance, *task.for_forecast(solution))
        if found := violations(self._plant, snapshot, schedule):
            raise NoPlanError(f"its plan failed verification: {'; '.join(found[:3])}")
        status: Status = "optimal" if solution.is_within(self._options.target_gap) else "feasible"
        plan = account(self._plant, snapshot, schedule, status, solution.method or method.name)
        warnings = [*plan.warnings, *model.runaway_flows(task.instance, schedule, snapshot)]
        if self._options.uncertainty and self._plant.series_in_use and not snapshot.scenarios:
            warnings.append("there are no scenarios, so the plan trusts the forecast")
        return replace(plan, gap=solution.gap, warnings=tuple(warnings))


def _with_margins(snapshot: Snapshot) -> Snapshot:
    """The optimiser is told of a lower paid peak. The plan is priced on the true one."""
    if not snapshot.margins:
        return snapshot
    states = dict(snapshot.states)
    for name, margin in snapshot.margins.items():
        states[name] = replace(states[name], peak=max(states[name].peak - margin, 0.0))
    return replace(snapshot, states=states)


def _steps_since(start: int, snapshot: Snapshot) -> int | None:
    """How far into the plan from `start` the snapshot begins; None if not on one of its steps."""
    elapsed, rest = divmod(snapshot.start - start, snapshot.step)
    return elapsed if not rest and 0 <= elapsed <= snapshot.steps else None
