"""The default method: a local search that starts from the last plan.

Effort is counted in LP solves and labels, not seconds, so the same input gives the same plan. The
deadline is only a safety net.
"""

import math
from dataclasses import replace

import numpy as np

from hubdispatch.errors import NoPlanError
from hubdispatch.models.problem import ZERO, Problem, Report, Solution, Start, ignore
from hubdispatch.models.series import Array
from hubdispatch.models.solvers.by_parts import is_wide, relaxed_by_parts, solved_by_parts
from hubdispatch.models.solvers.dive import cutoff_below
from hubdispatch.models.solvers.encodings import ordering_binaries
from hubdispatch.models.solvers.exact import BranchAndBound
from hubdispatch.models.solvers.improving import WIDE, Improvement
from hubdispatch.models.solvers.options import DEFAULT_GAP, Deadline, Options
from hubdispatch.models.solvers.search import Search, is_large

_FEW_DECISIONS = 60  # so few that a first cycle can afford HiGHS's branch and bound
_NODES = 200
_GAP_RISE = 0.01  # above its lowest since the last cold search; more calls for another one


class Auto:
    name = "auto"

    def __init__(self, options: Options) -> None:
        self._options = options

    def solve(self, problem: Problem, start: Start | None, report: Report = ignore) -> Solution:
        return self._solve(problem, start, None, report)

    def improve(self, problem: Problem, x: Array) -> Solution:
        """A cold solve that is no worse than a solution of this very problem."""
        return self._solve(problem, None, x, ignore)

    def _solve(
        self, problem: Problem, start: Start | None, known: Array | None, report: Report
    ) -> Solution:
        cycle, gap = _Cycle(problem, start, self._options.deadline(), report), self._options.gap
        if is_large(problem) and known is None and gap is None:
            start = start or relaxed_by_parts(problem)
            if start and is_wide(problem):
                solution, is_settled = solved_by_parts(problem, start, cycle.number, cycle.deadline)
                if solution and is_settled and not cycle.has_new_penalties(solution.x):
                    return cycle.with_memory(solution)
                start = Start(solution.x, solution.memory, 0) if solution else start
        return cycle.with_memory(cycle.proven(cycle.searched(start, known), gap))


class _Cycle:
    """One solve's stages, and what it carries from the last solve to the next."""

    def __init__(
        self, problem: Problem, start: Start | None, deadline: Deadline, report: Report
    ) -> None:
        self._problem, self.deadline, self._report = problem, deadline, report
        self._carried, self._is_cold = start.memory if start else {}, start is None
        self.number = int(self._carried.get("cycle", -1)) + 1
        self._lowest_gap = float(self._carried.get("lowest_gap", math.inf))
        self._accepted = np.zeros(problem.steps)  # the last plan's penalties need no new proof
        if start:
            ahead = self._carried.get("penalties", self._accepted)[start.elapsed : problem.steps]
            self._accepted[: len(ahead)] = ahead

    def has_new_penalties(self, x: Array) -> bool:
        return not (self._problem.penalties(x) <= self._accepted * (1 + 1e-6)).all()

    def searched(self, start: Start | None, known: Array | None) -> Improvement:
        """The local search, set against a cold one if its plan has drifted from the relaxation."""
        warm = chosen = Improvement(self._problem, start, self.number, self.deadline)
        if known is not None:
            warm.search.from_values(known)
        warm.run()
        is_new_step = start is not None and start.elapsed > 0
        # An extra solve within a step should not wait, and may be that of another problem.
        if (gap := warm.gap) is None or not (is_new_step or self._is_cold):
            return warm
        if gap > self._lowest_gap + _GAP_RISE and self.deadline.left:
            solution = warm.solution
            if solution and not self.has_new_penalties(solution.x):
                self._report(solution)
                chosen = self._better_of(warm)
                self._lowest_gap = gap if chosen.gap is None else chosen.gap
        self._lowest_gap = min(self._lowest_gap, gap)
        return chosen

    def _better_of(self, warm: Improvement) -> Improvement:
        """Runs the cold search, since small moves can keep a pattern that has ceased to fit."""
        cold = Improvement(self._problem, None, self.number, self.deadline)
        cold.run()
        old, new = warm.search.best, cold.search.best
        assert old is not None
        if new is None or self.has_new_penalties(new.x):
            return warm
        return cold if new.objective < cutoff_below(old.objective) else warm

    def proven(self, improvement: Improvement, gap: float | None) -> Solution:
        """The search's plan, after branch and bound where a gap or a last resort asks for it."""
        problem, search, nodes = self._problem, improvement.search, None
        penalty_unproven = False  # whether it takes a last resort that it may not need
        if search.best and self.has_new_penalties(search.best.x):
            penalty_unproven = not _settle_last_resorts(search, self.deadline)
        if search.best:
            search.refine()
        solution = improvement.solution
        if gap is not None:  # money may outweigh a penalty in the relaxation too
            penalty_unproven = solution is not None and bool(problem.penalties(solution.x).any())
        elif penalty_unproven or solution is None or (self._is_cold and _has_few_decisions(search)):
            gap, nodes = DEFAULT_GAP / 10, _NODES if solution else None
        if gap is not None and (penalty_unproven or not (solution and solution.is_within(gap))):
            if solution is not None:
                self._report(solution)
            memory = solution.memory if solution else {}
            solver = BranchAndBound(ordering_binaries, self._carried)
            if solution := solver.solve(problem, solution, gap, self.deadline, nodes):
                solution = replace(solution, memory={**memory, **solution.memory})
        if solution is None:
            raise NoPlanError("it found no solution")
        return solution

    def with_memory(self, solution: Solution) -> Solution:
        notes = {
            "cycle": np.array(self.number),
            "penalties": self._problem.penalties(solution.x),
            "lowest_gap": np.array(self._lowest_gap),
        }
        return replace(solution, memory={**solution.memory, **notes})


def _settle_last_resorts(search: Search, deadline: Deadline) -> bool:
    """Tries to avoid penalised slack. Returns whether only the relaxation's is left."""
    problem = search.problem
    if search.relaxed is None and search.avoid(problem.resort > 0, deadline):
        return True
    if search.relaxed is None:
        search.from_scratch(WIDE, deadline)
    if search.relaxed is None:
        return False
    search.avoid((problem.resort > 0) & (search.relaxed.x <= ZERO), deadline)
    assert search.best is not None
    return not problem.has_more_penalties(search.best.x, search.relaxed.x)


def _has_few_decisions(search: Search) -> bool:
    """Whether the binaries and binding disjunctions are few enough for branch and bound."""
    best, problem = search.best, search.problem
    assert best is not None
    shut = best.upper < problem.upper
    held = sum(int(shut[c.columns].any(axis=1).sum()) * (len(c.cells) - 1) for c in problem.choices)
    return int(problem.binary.sum()) + held <= _FEW_DECISIONS
