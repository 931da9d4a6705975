"""One solve of a design problem, by either method."""

import math
from dataclasses import dataclass, replace
from typing import Literal

import numpy as np

from hubdispatch.errors import NoPlanError
from hubdispatch.models.problem import ZERO, Problem, Resort, Solution
from hubdispatch.models.series import Array
from hubdispatch.models.solvers.encodings import Outcome, Progress
from hubdispatch.models.solvers.options import DEFAULT_GAP, Deadline
from hubdispatch.studies.design.fix_and_relax import FixAndRelax
from hubdispatch.studies.design.fixing import in_pattern, made_whole
from hubdispatch.studies.design.goals import Goal
from hubdispatch.studies.design.impossible import beyond_any_size, least_shortfall, refusal
from hubdispatch.studies.design.milp import solve_milp
from hubdispatch.studies.design.operation import Operation
from hubdispatch.studies.design.relaxation import Optimum, OutOfTimeError, Relaxation
from hubdispatch.studies.design.sizing import Sizing
from hubdispatch.studies.design.triangles import on_grid

_MILP_SECONDS = 600.0  # unless a gap or a time limit is given
_FEW_DECISIONS, _NODES = 400, 500  # so few that `auto` can afford a short branch and bound


class LimitError(NoPlanError):
    """No design was found within the limit on a burden."""


@dataclass(frozen=True)
class Settings:
    method: str = "auto"
    gap: float | None = None  # to prove; None leaves the effort to the method
    time_limit: float | None = None  # for one solve
    days: int | Literal["all"] | None = None  # typical days; None chooses
    triangle_grid: int | None = None  # intervals a side


@dataclass(frozen=True, eq=False)
class Solved:
    sizing: Sizing
    x: Array
    bound: float
    method: str

    @property
    def objective(self) -> float:
        return self.sizing.problem.objective(self.x)

    @property
    def gap(self) -> float | None:
        return Solution(self.x, self.objective, self.bound).gap if self.bound > -math.inf else None


def solve(
    operation: Operation, goal: Goal, settings: Settings, progress: Progress | None = None
) -> Solved:
    """A design that meets all demand, or an `InputError` that says which demand cannot be met."""
    return _Solver(operation, goal, settings, progress).run()


class _Solver:
    def __init__(
        self, operation: Operation, goal: Goal, settings: Settings, progress: Progress | None
    ) -> None:
        self._operation, self._goal = operation, goal
        self._settings, self._progress = settings, progress
        self._deadline = Deadline(settings.time_limit or math.inf)
        self._sizing = Sizing(operation, goal)
        self._lp = Relaxation(self._sizing.problem, self._deadline)

    def run(self) -> Solved:
        sizing, settings = self._sizing, self._settings
        root = self._lp.solve(sizing.problem.lower, sizing.closed)
        if root is None:
            raise LimitError if self._goal.limit is not None else beyond_any_size(self._operation)
        if settings.triangle_grid:
            return self._on_grid(root, settings.triangle_grid)
        if sizing.is_whole(root.x):
            return Solved(sizing, root.x, root.objective, "lp")
        if settings.method == "milp":
            return self._branch(root, None, None)

        heuristic = FixAndRelax(sizing, self._lp, self._progress)
        heuristic.run(root)
        best = heuristic.best
        if best is None or sizing.is_short(best.x):
            if self._goal.limit is not None and not self._is_small():
                raise LimitError
            return self._branch(root, None, best)
        solved = Solved(sizing, best.x, heuristic.bound, "fix-and-relax")
        gap = DEFAULT_GAP / 10 if settings.gap is None else settings.gap
        goes_on = settings.gap is not None or (settings.method == "auto" and self._is_small())
        if goes_on and self._deadline.left and (solved.gap or 0.0) > gap:
            return self._branch(root, solved, None, gap)
        return solved

    def _is_small(self) -> bool:
        base = self._sizing.base
        bends = sum(len(c.columns) * (len(c.cells) - 1) for c in base.choices if c.are_weights)
        return base.binary.sum() + bends + len(self._sizing.built) <= _FEW_DECISIONS

    def _milp(
        self, whole: Sizing, problem: Problem, root: Array, start: Array | None, gap: float | None
    ) -> Outcome:
        settings = self._settings
        scaled = np.append(whole.is_free, np.ones(len(problem.cost) - len(whole.is_free), bool))
        relaxed = np.append(root, np.ones(len(problem.cost) - len(root)))
        limits = {"mip_max_nodes": _NODES} if gap and settings.gap is None else {}
        is_open = settings.gap is None and settings.time_limit is None
        deadline = Deadline(_MILP_SECONDS) if is_open else self._deadline
        gap = gap or (DEFAULT_GAP if settings.gap is None else settings.gap)
        options = {"mip_rel_gap": gap, **limits}
        return solve_milp(problem, scaled, relaxed, start, deadline, self._progress, **options)

    def _branch(
        self, root: Optimum, known: Solved | None, short: Optimum | None, gap: float | None = None
    ) -> Solved:
        """The plain MILP. `short` is a design that leaves demand unserved."""
        sizing, whole = self._sizing, Sizing(self._operation, self._goal, is_whole=True)
        shared = len(sizing.problem.cost) - len(sizing.switches)
        start: Array | None = None
        if known:
            start = np.append(known.x[:shared], 1.0 * (known.x[whole.with_switch] > ZERO))
        outcome = self._milp(whole, replace(whole.problem, upper=whole.closed), root.x, start, gap)
        bound = max(outcome.bound, root.objective)
        found = None if outcome.x is None else self._exact(outcome.x[: len(root.x)], root)
        if known:
            bound = max(known.bound, bound if bound < math.inf else -math.inf)
            if not (found and found.objective < known.objective):
                return replace(known, bound=bound)
        if found:
            return Solved(sizing, found.x, bound, "milp")
        if self._goal.limit is not None:
            raise LimitError
        if bound == math.inf and short is None:
            outcome = self._milp(whole, least_shortfall(whole), root.x, None, DEFAULT_GAP)
        x = short.x if short else outcome.x
        if x is None or not sizing.is_short(x[: len(root.x)]):
            raise OutOfTimeError
        verdict = "no design can" if bound == math.inf else "no design was found that can"
        remedy = "minimum loads, times or sizes are in the way, so add a smaller unit or a store"
        raise refusal(sizing, x, verdict, remedy)

    def _exact(self, x: Array, root: Optimum) -> Optimum | None:
        """Rids a solution of HiGHS's tolerances, and mends the disjunctions that it violates."""
        sizing, lp = self._sizing, Relaxation(self._sizing.problem)
        found = in_pattern(sizing, lp, x, root.x)
        if found is None or sizing.is_short(found.x):
            found = made_whole(sizing, lp, replace(root, x=x))
        return None if found is None or sizing.is_short(found.x) else found

    def _on_grid(self, root: Optimum, intervals: int) -> Solved:
        """Its flows lie on the grid's triangles, and so off the curves."""
        whole = Sizing(self._operation, self._goal, is_whole=True)
        problem = on_grid(whole, intervals)
        closed = np.where(problem.resort >= Resort.SHORTFALL, 0.0, problem.upper)
        outcome = self._milp(whole, replace(problem, upper=closed), root.x, None, None)
        if outcome.x is None:
            raise NoPlanError("no design was found on the grid; leave out --triangle-grid")
        return Solved(whole, outcome.x[: len(whole.problem.cost)], outcome.bound, "milp")
