"""Cost against CO2 in the dispatch of one horizon."""

from dataclasses import dataclass, replace

import numpy as np

from hubdispatch.models.continuation import valued
from hubdispatch.models.dispatch import DispatchModel
from hubdispatch.models.plant import Plant
from hubdispatch.models.problem import Problem, Solution
from hubdispatch.models.series import Array
from hubdispatch.models.snapshot import Snapshot
from hubdispatch.models.solvers.options import Options
from hubdispatch.studies.front import Point
from hubdispatch.studies.goals import Span, for_goal, solve
from hubdispatch.studies.job_runner import JobRunner, one_by_one


@dataclass(frozen=True, eq=False)
class CarbonTradeoff:
    """Every point does what the plain plan does: it leaves no more demand unserved, misses no
    further target, and leaves as much in the stores whose `end_level` is `auto`."""

    plant: Plant
    snapshot: Snapshot
    options: Options
    plain: Array  # the solution of the plain plan
    clean: Array  # that of least CO2, which keeps any limit

    @classmethod
    def of(
        cls, plant: Plant, snapshot: Snapshot, options: Options, run_jobs: JobRunner = one_by_one
    ) -> "CarbonTradeoff":
        case = plant, snapshot, options
        plain, clean = run_jobs(_extremes, {"extremes": case})["extremes"]
        return cls(*case, np.array(plain), np.array(clean))

    def cheapest(self, limit: float | None) -> Point:
        span = Span.of(DispatchModel(self.plant), self.snapshot)
        problem = for_goal(_alike(span, self.plain), span.rates, "cost", limit)
        start = self.plain if limit is None else self.clean
        return self._point(span, solve(problem, self.options, start))

    def cleanest(self) -> Point:
        span = Span.of(DispatchModel(self.plant), self.snapshot)
        return self._point(span, Solution(self.clean, 0.0))

    def _point(self, span: Span, solution: Solution) -> Point:
        plan = span.plan(solution, self.options)
        return Point(plan.cost, plan.co2, {"gap": plan.gap, "plan": plan.to_json()})


def _alike(span: Span, plain: Array) -> Problem:
    """Holds penalties and end levels as in the plain plan, so that the objective is money alone."""
    problem, kept = span.instance.problem, span.columns("kept")
    held = problem.resort > 0
    held[span.columns("unserved") + kept] = True
    lower, plain = problem.lower.copy(), plain.clip(problem.lower, problem.upper)
    lower[kept] = plain[kept]
    return replace(
        problem,
        cost=np.where(held, 0.0, problem.cost),
        lower=lower,
        upper=np.where(held, plain, problem.upper),
        resort=np.zeros_like(problem.resort),
    )


def _extremes(case: tuple[Plant, Snapshot, Options]) -> tuple[list[float], list[float]]:
    plant, snapshot, options = case
    span = Span.of(DispatchModel(plant), valued(plant, snapshot))
    plain = solve(span.instance.problem, options).x
    clean = solve(for_goal(_alike(span, plain), span.rates, "co2", None), options, plain).x
    return plain.tolist(), clean.tolist()
