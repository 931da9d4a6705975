"""Plans a large network part by part, since an LP of twice the size takes four times as long.

A problem's largest network is cut at its links. While a part is solved, the links to its neighbours
keep their flows. The cuts move from one sweep to the next, so that each link is free in one of two.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import lru_cache
from itertools import pairwise
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from hubdispatch.models.problem import ZERO, Memory, Problem, Solution, Start
from hubdispatch.models.series import Array, Indices, Mask
from hubdispatch.models.solvers.improving import Improvement
from hubdispatch.models.solvers.options import Deadline
from hubdispatch.models.solvers.schedules.structure import ABSENT, Structure, structure_of
from hubdispatch.models.solvers.search import Search, is_relaxed

_PART_WIDTH = 400  # columns in one step; in narrower parts, too much depends on the cuts
_FEWEST_PARTS = 3
_RELAXED_PART = 13_000  # columns in all
_BINDING = 5.0  # times the usual price; a cut link that is worth more holds back what is needed


@dataclass(frozen=True, eq=False)
class Part:
    """A subproblem. What is attached to no node of the network, like the grid, is in all parts."""

    columns: Mask
    rows: Mask

    def problem(self, whole: Problem, x: Array) -> Problem:
        """The part's problem, with all other columns fixed at x."""
        held = whole.matrix @ np.where(self.columns, 0.0, x)
        moved = replace(whole, row_lower=whole.row_lower - held, row_upper=whole.row_upper - held)
        return moved.restricted(self.columns, self.rows)

    def start(self, whole: Start) -> Start:
        """The part's own entries of each array that is indexed by columns, or columns and rows."""
        masks = {mask.shape: mask for mask in self._masks()}
        memory = {name: array[masks.get(array.shape, ())] for name, array in whole.memory.items()}
        return Start(whole.x[self.columns], memory, whole.elapsed)

    def put_back(self, own: Memory, whole: dict[str, NDArray[Any]]) -> None:
        masks = {(int(mask.sum()),): mask for mask in self._masks()}
        for name, array in own.items():
            if (mask := masks.get(array.shape)) is not None:
                whole.setdefault(name, np.zeros(len(mask), array.dtype))[mask] = array

    def _masks(self) -> tuple[Mask, Mask]:
        return self.columns, np.append(self.columns, self.rows)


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


def parts_of(problem: Problem, count: int, turn: int) -> list[Part]:
    """About `count` equal parts; none without a network. Odd turns cut between the even cuts."""
    structure = structure_of(problem)
    first, last = _spans(structure)
    rows, columns = structure.row_family, len(structure.rows) + structure.column_family
    places = np.sort(first[columns][first[columns] <= last[columns]])
    if not len(places):
        return []
    shares = (np.arange(count) + turn % 2 / 2) / count
    edges = np.unique([0, *places[(shares * len(places)).astype(int)], places[-1] + 1])
    members = [(first >= begin) & (last < end) for begin, end in pairwise(edges)]
    return [Part(each[columns], each[rows]) for each in members] if len(members) > 1 else []


@lru_cache(maxsize=4)
def _spans(structure: Structure) -> tuple[Indices, Indices]:
    """For each family of rows, then of columns, the first and last node it is attached to."""
    height, width = len(structure.rows), len(structure.columns)
    network = max(structure.networks, key=len, default=[])
    place = np.full(height, -1)
    place[network] = range(len(network))
    pairs = [(row, f) for f, rows in structure.rows_of.items() if f != ABSENT for row in rows]
    rows, families = np.array(pairs).T
    at_node = place[rows] >= 0

    # A row joins its columns, unless it is a node's or they stand at several nodes themselves.
    node = np.full(width, -1)
    node[families[at_node]] = place[rows[at_node]]
    touching = np.unique(np.array([rows, node[families]])[:, node[families] >= 0], axis=1)[0]
    joins = ((place < 0) & (np.bincount(touching, minlength=height) < 2))[rows]
    edges = np.ones(joins.sum()), (rows[joins], height + families[joins])
    group = connected_components(sparse.coo_array(edges, (height + width,) * 2), directed=False)[1]

    first, last = np.full(len(group), len(network)), np.full(len(group), -1)
    for members in (rows[at_node], height + families[at_node]):
        np.minimum.at(first, group[members], place[rows[at_node]])
        np.maximum.at(last, group[members], place[rows[at_node]])
    return first[group], last[group]
