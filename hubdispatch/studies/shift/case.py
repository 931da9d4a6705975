"""Evaluates shifts on the full network model, and then on the plant's real dispatch."""

from collections.abc import Callable, Mapping
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Literal

import numpy as np
from scipy import sparse

from hubdispatch.errors import InputError, NoPlanError
from hubdispatch.models.dispatch import DispatchModel
from hubdispatch.models.learnt import has_learnt
from hubdispatch.models.plan import Plan
from hubdispatch.models.plant import Plant
from hubdispatch.models.problem import Problem, Solution, Start
from hubdispatch.models.series import Array, Indices, Series
from hubdispatch.models.snapshot import Snapshot
from hubdispatch.models.solvers.auto import Auto
from hubdispatch.models.solvers.dive import Effort
from hubdispatch.models.solvers.options import Options
from hubdispatch.models.solvers.search import Search
from hubdispatch.simulator.network.district import Building, District
from hubdispatch.studies.goals import Goal, Span
from hubdispatch.studies.shift.loads import HeatLoad, NetworkHorizon

Objective = Literal["cost", "co2", "peak"]

# As shares of the money at stake. Among equals, a lower peak wins, and then less shifting.
_PEAK_FIRST, _PEAK_SECOND, _SHIFTING = 1e3, 1e-4, 1e-6


@dataclass(frozen=True, eq=False)
class Shiftable:
    """A building that may shift."""

    network: str
    building: Building
    shifts: Indices  # s, rising, with 0 among them


@dataclass(frozen=True, eq=False)
class Case:
    """The plant, its snapshot and its networks: all that a search needs. It can be pickled."""

    plant: Plant  # without the data of its series
    snapshot: Snapshot
    feeders: Mapping[str, NetworkHorizon]

    @classmethod
    def of(cls, plant: Plant, networks: Mapping[str, District], snapshot: Snapshot) -> "Case":
        fed = {name: each for name, each in networks.items() if name in plant.series_in_use}
        if not fed:
            raise InputError(
                "the plant feeds no heat network; add one under `networks`, and a `load` with "
                "its name as the `demand`"
            )
        if not any(
            max(b.earlier, b.later) >= d.shift_step for d in fed.values() for b in d.buildings
        ):
            raise InputError(
                f"networks.{next(iter(fed))}: no building may shift by as much as `shift_step`; "
                "give the network `earlier: 30min` or `later`, or its nodes `earlier_min`"
            )
        feeders = {
            name: NetworkHorizon.of(name, each, plant.series, snapshot)
            for name, each in fed.items()
        }
        bare = plant.model_copy(update={"series": dict.fromkeys(plant.series, Series())})
        return cls(bare, snapshot, feeders)

    @cached_property
    def shiftable(self) -> list[Shiftable]:
        return [
            Shiftable(name, building, shifts)
            for name, feeder in self.feeders.items()
            for building in feeder.district.buildings
            if len(shifts := feeder.allowed(building)) > 1
        ]

    @property
    def no_shifts(self) -> Indices:
        return np.zeros(len(self.shiftable), np.int64)

    def by_name(self, shifts: Indices) -> dict[str, int]:
        """Every building's shift in s, from the shifts of those that are `shiftable`."""
        names = (b.name for feeder in self.feeders.values() for b in feeder.district.buildings)
        moved = zip(self.shiftable, shifts.tolist(), strict=True)
        return dict.fromkeys(names, 0) | {one.building.name: shift for one, shift in moved}

    def fed(self, shifts: Indices) -> dict[str, HeatLoad]:
        named = self.by_name(shifts)
        return {name: feeder.fed(named) for name, feeder in self.feeders.items()}


@dataclass(frozen=True, eq=False)
class Trial:
    shifts: Indices  # s, of the case's `shiftable`
    fed: Mapping[str, HeatLoad]
    span: Span
    problem: Problem
    solution: Solution
    score: float  # what the searches minimise
    is_refined: bool = False  # whether its dispatch had the effort of `plan`

    @property
    def load(self) -> Array:
        return _total(self.fed)


def _total(fed: Mapping[str, HeatLoad]) -> Array:
    return np.sum([each.load for each in fed.values()], axis=0)


class Scorer:
    """Scores shifts for one objective: score = dispatch + peak_price × peak + shift_price × |s|.

    Every trial leaves as much in the stores whose `end_level` is `auto` as the plain plan does,
    so that none saves by emptying them.
    """

    def __init__(
        self, case: Case, objective: Objective, options: Options, co2_limit: float | None = None
    ) -> None:
        self.case, self.trials = case, 0
        self._goal: Goal = "co2" if objective == "co2" else "cost"
        self._options, self._co2_limit = options, co2_limit
        self._model = DispatchModel(case.plant, learns=has_learnt(case.snapshot))
        fed = case.fed(case.no_shifts)
        self._unshifted = {name: each.load for name, each in fed.items()}
        span = self.span(self._unshifted)
        plain = span.instance.problem
        self._plain, self._kept = Auto(Options()).solve(plain, None).x, span.columns("kept")
        # Prices that rest on estimates follow the load a little; scores must not.
        self._cost = span.problem(self._goal, co2_limit).cost.copy()
        self._cost[self._kept] = 0.0
        money = float(abs(self._cost * self._plain) @ (plain.resort == 0)) or 1.0
        weight = _PEAK_FIRST if objective == "peak" else _PEAK_SECOND
        self.peak_price = weight * money / (float(abs(_total(fed)).max()) or 1.0)
        reach = sum(int(abs(one.shifts).max()) for one in case.shiftable)
        self.shift_price = _SHIFTING * money / max(reach, 1)
        self.resolution = 1e-2 * _SHIFTING * money  # scores that differ by less are equal

    def span(self, loads: Mapping[str, Array]) -> Span:
        snapshot = self.case.snapshot
        return Span.of(self._model, replace(snapshot, series={**snapshot.series, **loads}))

    def problem(self, span: Span) -> Problem:
        problem = span.problem(self._goal, self._co2_limit)
        lower = problem.lower.copy()
        lower[self._kept] = self._plain.clip(problem.lower, problem.upper)[self._kept]
        return replace(problem, cost=self._cost, lower=lower)

    @cached_property
    def couplings(self) -> dict[str, sparse.csr_array]:
        """row × step: how each network's load stands in the equations, found by raising it."""
        loads, couplings = self._unshifted, {}
        problem = self.problem(self.span(loads))
        for name, load in loads.items():
            rise = 1e-3 * float(abs(load).max()) or 1.0
            raised = self.problem(self.span(loads | {name: load + rise})).row_upper
            level = problem.row_upper
            rows = np.flatnonzero((problem.row_lower == level) & (raised != level))
            entries = (level[rows] - raised[rows]) / rise, (rows, problem.rows.step[rows])
            couplings[name] = sparse.csr_array(entries, (len(level), problem.steps))
        return couplings

    def prices(self, trial: Trial) -> Array:
        """network × step: what a little more load adds to the trial's score, its peak aside."""
        duals = trial.solution.duals
        assert duals is not None
        return np.array([-(duals @ coupling) for coupling in self.couplings.values()])

    def quick_trial(self, shifts: Indices, near: Solution) -> Trial | None:
        """Scores shifts by one dive from a nearby solution. None if it finds no dispatch."""
        problem, scored = self._posed(shifts)
        search = Search(problem)
        search.from_start(Start(near.x, near.memory, 0), 1, Effort())
        search.from_scratch(Effort(), self._options.deadline())
        return scored(found) if (found := search.solution) else None

    def full_trial(self, shifts: Indices, near: Array | None = None) -> Trial:
        """Scores shifts with the effort of `plan`, to the gap asked for; or a `NoPlanError`."""
        problem, scored = self._posed(shifts)
        solution = Auto(self._options).improve(problem, self._plain if near is None else near)
        return replace(scored(solution), is_refined=True)

    def unshifted(self) -> Trial:
        """The trial without shifts. For least cost without a gap, it reuses the plain plan."""
        shifts = self.case.no_shifts
        if self._goal != "co2" and self._options.gap is None:
            problem, scored = self._posed(shifts)
            search = Search(problem)
            search.from_values(self._plain)
            if found := search.solution:
                return replace(scored(found), is_refined=True)
        return self.full_trial(shifts)

    def refined(self, trial: Trial) -> Trial:
        return trial if trial.is_refined else self.full_trial(trial.shifts, trial.solution.x)

    def plan(self, trial: Trial) -> Plan:
        """The trial's plan. For CO2, the cheapest of the dispatches that emit the least."""
        span, solution = trial.span, trial.solution
        if self._goal == "co2":
            emitted = float(span.rates @ solution.x)
            problem = span.problem("cost", emitted + 1e-9 * abs(emitted))
            with suppress(NoPlanError):
                alike = replace(problem, lower=trial.problem.lower)
                solution = Auto(self._options).improve(alike, solution.x)
        return span.plan(solution, self._options)

    def _posed(self, shifts: Indices) -> tuple[Problem, Callable[[Solution], Trial]]:
        """The dispatch problem under these shifts, and what turns its solution into a trial."""
        self.trials += 1
        fed = self.case.fed(shifts)
        span = self.span({name: each.load for name, each in fed.items()})
        problem = self.problem(span)
        beside = float(self.peak_price * _total(fed).max() + self.shift_price * abs(shifts).sum())
        return problem, lambda s: Trial(shifts, fed, span, problem, s, s.objective + beside)
