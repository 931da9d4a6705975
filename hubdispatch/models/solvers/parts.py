"""Cuts a problem's largest network at its links, into parts that can be solved one at a time."""

from dataclasses import dataclass, replace
from functools import lru_cache
from itertools import pairwise
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from hubdispatch.models.problem import Memory, Problem, Start
from hubdispatch.models.series import Array, Indices, Mask
from hubdispatch.models.solvers.schedules.structure import ABSENT, Structure, structure_of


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
