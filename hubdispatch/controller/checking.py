"""Checks a finished plan by branch and bound: how far from the optimum it is, and a better one."""

from contextlib import suppress
from dataclasses import dataclass, replace

import numpy as np

from hubdispatch.controller.planner import Carried, Planner
from hubdispatch.errors import NoPlanError
from hubdispatch.models.plan import CLOSE_GAP
from hubdispatch.models.problem import ZERO, Problem, Solution
from hubdispatch.models.series import Array
from hubdispatch.models.snapshot import Snapshot
from hubdispatch.models.solvers.encodings import ordering_binaries
from hubdispatch.models.solvers.exact import BranchAndBound
from hubdispatch.models.solvers.options import Deadline


@dataclass(frozen=True, eq=False)
class Solved:
    """One call of `Planner.plan`, from which its problem and its solution follow."""

    snapshot: Snapshot
    before: Carried | None  # what it started from
    after: Carried  # what it left


@dataclass(frozen=True, eq=False)
class Check:
    """The figures are objectives, which hold penalties and the worth of stored energy too."""

    time: int  # of the plan's first step
    objective: float  # of the plan
    best: float  # of the best verified plan, which may be that one
    bound: float | None  # no plan has a lower one
    better: Carried | None = None  # what the best plan leaves to the next cycle, if it is another

    @property
    def gap(self) -> float | None:
        """The most that the plan can be from the optimum."""
        return _gap(self.objective, self.bound)

    @property
    def excess(self) -> float:
        """The least that the plan is from the optimum, measured as a gap is."""
        return _gap(self.objective, self.best) or 0.0


def check_plan(planner: Planner, solved: Solved, seconds: float) -> Check | None:
    """Searches from the plan for about so long, or to `CLOSE_GAP`. None for a robust plan.

    `planner` has the plant and options that made the plan, and is left as it is.
    """
    snapshot, after = solved.snapshot, solved.after
    deadline = Deadline(seconds)
    if (task := planner.task_behind(snapshot, solved.before, after)) is None:
        return None
    problem = _without_worse_resorts(task.problem, after.x)
    plan = Solution(after.x, problem.objective(after.x), memory=after.memory)
    solver = BranchAndBound(ordering_binaries, after.memory)
    found = solver.solve(problem, plan, CLOSE_GAP, deadline) or plan
    check = Check(snapshot.start, plan.objective, plan.objective, found.bound)
    if _gap(found.objective, plan.objective):  # dearer, since it does without a last resort
        return replace(check, bound=None)  # which holds only for plans that do so too
    if _gap(plan.objective, found.objective):
        found = replace(found, memory={**plan.memory, **found.memory})
        with suppress(NoPlanError):
            better = planner.verified_start(snapshot, task, found, after)
            return replace(check, best=found.objective, better=better)
    return check


def _gap(objective: float, bound: float | None) -> float | None:
    return Solution(np.zeros(0), objective, bound).gap


def _without_worse_resorts(problem: Problem, x: Array) -> Problem:
    """No saving makes a plan better that needs a worse last resort than `x` does."""
    worst = problem.resort[x > ZERO].max(initial=0)
    return replace(problem, upper=np.where(problem.resort > worst, 0.0, problem.upper))
