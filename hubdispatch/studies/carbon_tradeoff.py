"""Cost against CO2 in the dispatch of one horizon."""

from contextlib import suppress
from dataclasses import dataclass, replace

import numpy as np

from hubdispatch.errors import NoPlanError
from hubdispatch.models.dispatch import DispatchModel
from hubdispatch.models.plant import Plant
from hubdispatch.models.series import Array
from hubdispatch.models.snapshot import Snapshot
from hubdispatch.models.solvers.options import Options
from hubdispatch.studies.front import Point
from hubdispatch.studies.goals import Goal, Span, for_goal, solve
from hubdispatch.studies.many import Many, one_by_one

_Case = tuple[Plant, Snapshot, Options]


@dataclass(frozen=True, eq=False)
class CarbonTradeoff:
    """Every point does what the plain plan does: it leaves no more demand unserved, misses no
    further target, and leaves as much in the stores whose `end_level` is `auto`."""

    plant: Plant
    snapshot: Snapshot
    options: Options
    plain: Array  # the solution of the plain plan

    @classmethod
    def of(
        cls, plant: Plant, snapshot: Snapshot, options: Options, many: Many = one_by_one
    ) -> "CarbonTradeoff":
        plain = many(_plain, {"plain": (plant, snapshot, options)})["plain"]
        return cls(plant, snapshot, options, np.array(plain))

    def cheapest(self, limit: float | None) -> Point:
        with suppress(NoPlanError):
            return self._point("cost", limit)
        return self.cleanest()  # it keeps any limit, and may be the only plan that does

    def cleanest(self) -> Point:
        return self._point("co2", None)

    def _point(self, goal: Goal, limit: float | None) -> Point:
        span = Span.of(DispatchModel(self.plant), self.snapshot)
        problem, kept = span.instance.problem, span.columns("kept")
        held = problem.resort > 0
        held[span.columns("unserved") + kept] = True
        lower, plain = problem.lower.copy(), self.plain.clip(problem.lower, problem.upper)
        lower[kept] = plain[kept]
        alike = replace(
            problem,
            cost=np.where(held, 0.0, problem.cost),
            lower=lower,
            upper=np.where(held, plain, problem.upper),
            resort=np.zeros_like(problem.resort),
        )
        solution = solve(for_goal(alike, span.rates, goal, limit), self.options, plain)
        plan = span.plan(solution, self.options)
        return Point(plan.cost, plan.co2, {"gap": plan.gap, "plan": plan.to_json()})


def _plain(case: _Case) -> list[float]:
    plant, snapshot, options = case
    return solve(DispatchModel(plant).instance(snapshot).problem, options).x.tolist()
