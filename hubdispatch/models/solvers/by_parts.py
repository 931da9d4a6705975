"""Plans a large network part by part, since an LP of twice the size takes four times as long.

While a part is solved, the links to its neighbours keep their flows. The cuts move from one sweep
to the next, so that each link is free in one of two.
"""

from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import NDArray

from hubdispatch.models.problem import ZERO, Problem, Solution, Start
from hubdispatch.models.solvers.improving import Improvement
from hubdispatch.models.solvers.options import Deadline
from hubdispatch.models.solvers.parts import Part, parts_of
from hubdispatch.models.solvers.search import Search, is_relaxed

_PART_WIDTH = 400  # columns in one step; in narrower parts, too much depends on the cuts
_FEWEST_PARTS = 3
_RELAXED_PART = 13_000  # columns in all
_BINDING = 5.0  # times the usual price; a cut link that is worth more holds back what is needed


def is_wide(problem: Problem) -> bool:
    return _part_count(problem) >= _FEWEST_PARTS


def _part_count(problem: Problem) -> int:
    return round(len(problem.cost) / problem.steps / _PART_WIDTH)


def relaxed_by_parts(problem: Problem) -> Start | None:
    """A near-optimal solution of the LP relaxation, as the start of a first plan.

    A wide network gets more sweeps, since its first plan keeps these flows across its cuts.
    """

    def relaxed(part: Problem, start: Start | None) -> Solution | None:
        search = Search(part)
        search.relax(start)
        return search.relaxed

    start, count = None, max(len(problem.cost) // _RELAXED_PART, _part_count(problem), 2)
    for turn in range(-3 if is_wide(problem) else -1, 1):
        if (found := _sweep(problem, parts_of(problem, count, turn), start, relaxed)) is None:
            return None
        start = Start(found.x, found.memory, 0)
    return start


def solved_by_parts(
    problem: Problem, start: Start, number: int, deadline: Deadline
) -> tuple[Solution | None, bool]:
    """A wide network's solution, and whether no fixed flow across a cut is binding."""

    def improved(part: Problem, start: Start | None) -> Solution | None:
        improvement = Improvement(part, start, number, deadline, len(parts))
        improvement.run()
        return improvement.solution

    found = None
    for turn in (number + 1, number) if is_relaxed(start) else (number,):
        parts = parts_of(problem, _part_count(problem), turn)
        if (found := _sweep(problem, parts, start, improved)) is None:
            break
        start = Start(found.x, found.memory, 0)
    return found, found is not None and not _cuts_are_binding(problem, parts, found)


def _sweep(
    problem: Problem,
    parts: list[Part],
    start: Start | None,
    solve: Callable[[Problem, Start | None], Solution | None],
) -> Solution | None:
    x = start.x[problem.columns.shifted(start.elapsed)] if start else np.zeros(len(problem.cost))
    x, duals = x.clip(problem.lower, problem.upper), np.zeros(len(problem.row_lower))
    memory: dict[str, NDArray[Any]] = {}
    for part in parts:
        own = start and part.start(start)
        if (found := solve(part.problem(problem, x), own)) is None:
            return None
        x[part.columns], duals[part.rows] = found.x, found.duals
        part.put_back(found.memory, memory)
    # What hangs on nodes of two parts was held, and may no longer fit.
    fits = parts and problem.allows(x)
    return Solution(x, problem.objective(x), None, memory, duals) if fits else None


def _cuts_are_binding(problem: Problem, parts: list[Part], solution: Solution) -> bool:
    duals, cut = solution.duals, ~np.any([part.columns for part in parts], axis=0)
    assert duals is not None
    links, x = problem.matrix[:, cut], solution.x[cut]
    reduced = problem.cost[cut] - duals @ links
    can_move = np.where(reduced < 0, x < problem.upper[cut] - ZERO, x > problem.lower[cut] + ZERO)
    usual = np.quantile(abs(duals[links.indices]), 0.75)
    return bool((abs(reduced[can_move]) > _BINDING * usual + ZERO).any())
