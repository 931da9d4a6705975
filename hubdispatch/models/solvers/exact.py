"""The MILP methods: branch and bound in HiGHS, adding a disjunction's binaries once violated."""

import math
from dataclasses import replace

import numpy as np

from hubdispatch.errors import NoPlanError
from hubdispatch.models.problem import (
    ZERO,
    Memory,
    Problem,
    Report,
    Resort,
    Solution,
    Start,
    ignore,
)
from hubdispatch.models.series import Array
from hubdispatch.models.solvers.dive import Effort
from hubdispatch.models.solvers.encodings import Encoding, Milp, binary_per_cell, ordering_binaries
from hubdispatch.models.solvers.options import Deadline, Options
from hubdispatch.models.solvers.search import Search


class BranchAndBound:
    """Solves to a gap. A solution's memory lists the disjunctions that needed binaries."""

    def __init__(self, encoding: Encoding, memory: Memory) -> None:
        self._encoding = encoding
        self.enforced: set[int] = set(memory.get("enforced", np.zeros(0)).tolist())  # families

    def enforce_violated(self, problem: Problem, x: Array) -> bool:
        """Whether `x` violates a disjunction that had no binaries so far."""
        known = len(self.enforced)
        self.enforced |= problem.violated_families(x)
        return len(self.enforced) > known

    def solve(
        self,
        problem: Problem,
        start: Solution | None,
        gap: float,
        deadline: Deadline,
        nodes: int | None = None,
    ) -> Solution | None:
        """The best solution found, `start` included."""
        limits = {} if nodes is None else {"mip_max_nodes": nodes}
        best = self._solve_with_penalties(problem, start, gap, deadline, **limits)
        # A penalty can be outweighed: a tiny shortfall may cost less than a start. So try
        # without each last resort that the solution uses, the gravest first.
        for resort in reversed(Resort):
            uses = problem.resort == resort
            if best is None or not deadline.left or not (best.x[uses] > ZERO).any():
                continue
            unused = (problem.resort > resort) & (best.x <= ZERO)
            closed = replace(problem, upper=np.where(uses | unused, 0.0, problem.upper))
            if without := self._solve_with_penalties(closed, None, gap, deadline, **limits):
                problem, best = closed, without
        if best is None:
            return None
        enforced = np.array(sorted(self.enforced), int)
        return replace(best, memory={**best.memory, "enforced": enforced})

    def _solve_with_penalties(
        self, problem: Problem, best: Solution | None, gap: float, deadline: Deadline, **limits: int
    ) -> Solution | None:
        bound = None if best is None else best.bound
        while deadline.left and not (best and best.is_within(gap)):
            x, proven = self._run(problem, best, deadline, mip_rel_gap=gap, **limits)
            if x is not None and math.isfinite(proven):  # it also bounds the whole, tighter problem
                bound = proven if bound is None else max(bound, proven)
            found = None if x is None else _made_exact(problem, x)
            if found and (best is None or found.objective < best.objective):
                best = found
            best = best and replace(best, bound=bound)
            if x is None or not self.enforce_violated(problem, x):
                break
        return best

    def _run(
        self, problem: Problem, start: Solution | None, deadline: Deadline, **options: float
    ) -> tuple[Array | None, float]:
        milp = Milp(problem, None if start is None else start.x)
        for choices in problem.choices:
            if (enforced := np.isin(choices.family, list(self.enforced))).any():
                self._encoding(milp, choices.subset(enforced))
        return milp.solve(None, time_limit=deadline.left, **options)


def _made_exact(problem: Problem, x: Array) -> Solution | None:
    """Removes HiGHS's tolerances from a solution, and repairs the disjunctions it violates."""
    search = Search(problem)
    search.from_values(x)
    return search.solution


class Standard:
    """One binary a segment, from cold: the baseline."""

    name = "standard"

    def __init__(self, options: Options) -> None:
        self._options = options

    def solve(self, problem: Problem, start: Start | None, report: Report = ignore) -> Solution:
        solver = BranchAndBound(binary_per_cell, {})
        for choices in problem.choices:
            if choices.are_weights:
                solver.enforced.update(choices.family.tolist())
        options = self._options
        return _found(solver.solve(problem, None, options.target_gap, options.deadline()))


class ReducedMilp:
    """One binary a unit and step, and ordering binaries only for curves that need them."""

    name = "milp"

    def __init__(self, options: Options) -> None:
        self._options = options

    def solve(self, problem: Problem, start: Start | None, report: Report = ignore) -> Solution:
        deadline, memory = self._options.deadline(), start.memory if start else {}
        search, solver = Search(problem, memory), BranchAndBound(ordering_binaries, memory)
        if start:
            search.from_start(start, 1, Effort())
        search.from_scratch(Effort(), deadline)  # the carried pattern may have gone stale
        if search.relaxed is not None:
            solver.enforce_violated(problem, search.relaxed.x)
        if solution := search.solution:
            report(solution)
        return _found(solver.solve(problem, solution, self._options.target_gap, deadline))


def _found(solution: Solution | None) -> Solution:
    if solution is None:
        raise NoPlanError("HiGHS found no solution, or none in the time allowed")
    return solution
