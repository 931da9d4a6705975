"""A small branch and bound on one window: dives to an integer solution, then improves it.

Branching only changes bounds, so the LP keeps its size and its basis, and a disjunction needs
no binary.
"""

import heapq
import math
from dataclasses import dataclass, field, replace

import numpy as np

from hubdispatch.models.problem import ZERO, Choices, Problem, Solution
from hubdispatch.models.series import Array, Indices, Mask
from hubdispatch.models.solvers.window import Point, Window

_SLIDES = 2
_STEEP = 0.2  # a rounding that costs this share of a step's money deserves a second look


@dataclass(frozen=True)
class Effort:
    rounds: int = 12  # LPs on one way down; with more to decide, each LP decides several
    solves: int = 0  # after so many LPs, no new way down is begun
    work: float = math.inf  # as counted by `Lp`; with that spent, it gives up
    patience: int = 200  # LPs; without any solution by then, HiGHS is the better tool


def cutoff_below(objective: float) -> float:
    """The cutoff for a solution that is better by more than rounding."""
    return objective - 1e-7 * (1 + abs(objective)) if objective < math.inf else objective


class RoundingCosts:
    """What rounding each family's binaries down, and up, has cost so far (pseudo-costs)."""

    def __init__(self, problem: Problem, table: Array | None = None) -> None:
        shape = 2, 2, problem.columns.family.max() + 1  # (loss, distance) × (down, up) × family
        self.table = np.zeros(shape) if table is None else table.copy()

    def per_distance(self, families: Indices) -> Array:
        loss, distance = self.table
        typical = (loss.sum() + 1e-9) / (distance.sum() + 1)
        return (loss[:, families] + 0.3 * typical) / (distance[:, families] + 0.3)

    def record(self, family: int, up: bool, distance: float, before: float, after: float) -> None:
        if after < math.inf and distance > 0.05:
            loss = min(after - before, 0.01 * abs(before))  # a penalty would swamp the mean
            self.table[:, int(up), family] += loss, distance


@dataclass(order=True)
class _Node:
    rank: tuple[bool, float]
    bound: float = field(compare=False)
    lower: Array = field(compare=False)
    upper: Array = field(compare=False)
    depth: int = field(compare=False)
    rounded: tuple[int, bool, float] | None = field(compare=False, default=None)


class Dive:
    def __init__(self, window: Window, costs: RoundingCosts, cutoff: float, effort: Effort) -> None:
        self._window, self._costs, self._cutoff, self._effort = window, costs, cutoff, effort
        binaries = np.flatnonzero(window.binary)
        self._binaries = binaries[np.argsort(window.family[binaries], kind="stable")]
        self._open: list[_Node] = []
        self._work_limit = window.lp.work + effort.work
        self._strong_branchings = effort.rounds
        self._steep = math.inf
        self._solves = 0
        self._best: Point | None = None
        self.relaxed: Solution | None = None  # the first LP's optimum, in the whole problem

    def run(self, point: Point) -> Point | None:
        """The whole problem's best point that it finds within `point`'s bounds and the cutoff."""
        lower, upper = point.lower[self._window.columns], point.upper[self._window.columns]
        self._descend(_Node((False, 0.0), -math.inf, lower, upper, 0))
        while self._open and self._may_go_on():
            node = heapq.heappop(self._open)
            if node.bound < self._cutoff:
                self._descend(node)
        return self._best and self._window.merged(point, self._best)

    def _may_go_on(self) -> bool:
        if self._window.lp.work >= self._work_limit:
            return False
        has_solution = self._cutoff < math.inf
        return self._solves < (self._effort.solves if has_solution else self._effort.patience)

    def _solve(self, lower: Array, upper: Array, cutoff: float) -> float:
        self._solves += 1
        lp = self._window.lp
        return lp.solve(lower, upper, cutoff, self._work_limit - lp.work)

    def _descend(self, node: _Node) -> None:
        objective = self._evaluate(node)
        while objective < math.inf:
            x = self._window.lp.values()
            if self.relaxed is None:
                self.relaxed = Solution(self._window.whole_values(x), objective)
                self._steep = _STEEP * self._window.problem.money_per_step(self.relaxed.x)
            values = x[self._binaries]
            fractional = np.flatnonzero((values > ZERO) & (values < 1 - ZERO))
            if not len(fractional):
                self._finish(node, objective, x)
                return
            children = self._round(node, objective, fractional, values[fractional])
            node, objective = self._choose(*children)

    def _evaluate(self, node: _Node) -> float:
        objective = self._solve(node.lower, node.upper, self._cutoff)
        if node.rounded:
            self._costs.record(*node.rounded, node.bound, min(objective, self._cutoff))
        return objective

    def _choose(self, first: _Node, second: _Node) -> tuple[_Node, float]:
        """The first child, unless it costs a lot and the second is better. Keeps the other."""
        objective = self._evaluate(first)
        if objective - first.bound > self._steep and self._strong_branchings:
            self._strong_branchings -= 1
            other = self._evaluate(second)
            if other < objective:
                first, second, objective, other = second, first, other, objective
            elif objective < math.inf:
                objective = self._solve(first.lower, first.upper, self._cutoff)
            second = replace(second, rank=(False, other), bound=other, rounded=None)
        heapq.heappush(self._open, second)
        return first, objective

    def _round(
        self, node: _Node, objective: float, places: Indices, values: Array
    ) -> tuple[_Node, _Node]:
        """Two child nodes: the costliest binaries rounded, and the alternative to that.

        A start cost levels a unit's fractions over time. Such a plateau is rounded as one.
        """
        columns = self._binaries[places]
        families = self._window.family[columns]
        new = np.ones(len(places), bool)
        new[1:] = (np.diff(places) > 1) | (np.diff(families) != 0) | (abs(np.diff(values)) > ZERO)
        new |= ~self._window.tied[columns]
        plateau = np.cumsum(new) - 1
        length = np.bincount(plateau)
        values, families = values[new], families[new]
        distance = np.array([values, 1 - values]) * length
        loss = self._costs.per_distance(families) * distance
        up = loss[1] < loss[0]
        count = math.ceil(len(values) / max(self._effort.rounds - node.depth, 1))
        order = np.argsort(-loss.max(axis=0), kind="stable")[:count]
        first = order[0]
        if count > 1 and self._window.problem.switches.shortest_run.max(initial=0) > 1:
            # Within one unit, opposite roundings could clash with a minimum time.
            _, lead, unit = np.unique(families[order], return_index=True, return_inverse=True)
            order = order[up[order] == up[order[lead]][unit]]

        def child(plateaus: Indices, to_one: Mask, estimate: float) -> _Node:
            chosen = np.zeros(len(values), bool)
            chosen[plateaus] = True
            members = chosen[plateau]
            lower, upper = node.lower.copy(), node.upper.copy()
            lower[columns[members]] = upper[columns[members]] = to_one[plateau[members]]
            observation = families[first], to_one[first], distance[int(to_one[first]), first]
            rounded = observation if len(plateaus) == 1 else None
            return _Node((False, estimate), objective, lower, upper, node.depth + 1, rounded)

        estimate = objective + loss.min(axis=0).sum() + abs(loss[0, first] - loss[1, first])
        opposite = child(order[:1], ~up, estimate)
        if len(order) == 1:
            return child(order, up, 0.0), opposite
        heapq.heappush(self._open, opposite)
        return child(order, up, 0.0), child(order[:1], up, estimate)

    def _finish(self, node: _Node, objective: float, x: Array) -> None:
        """With integral binaries, fixes each disjunction to a cell, then tries adjacent ones."""
        window, lp = self._window, self._window.lp
        lower, upper, slides = node.lower.copy(), node.upper.copy(), _SLIDES
        lower[self._binaries] = upper[self._binaries] = x[self._binaries].round()
        untouched = True
        while True:
            violated = [c.subset(rows) for c in window.choices if (rows := c.violated(x)).any()]
            if violated:
                if untouched:
                    self._keep_other_cells(node, objective, violated[0], x)
                upper = upper.copy()
                for choices in violated:
                    nearest = _cells_by_distance(choices, x)[:, 0]
                    upper[choices.columns[~choices.cells[nearest]]] = 0.0
                # Sliding may yet win back a part of what this loses.
                cutoff = self._cutoff + 0.5 * abs(self._cutoff - objective)
            else:
                duals = lp.duals()
                slid = self._slide(upper, x, duals) if slides else None
                if objective < self._cutoff:
                    x[self._binaries] = lower[self._binaries]
                    self._best = Point(x, lower, upper, objective, lp.basic(), duals)
                    self._cutoff = cutoff_below(objective)
                if slid is None:
                    return
                upper, slides, cutoff = slid, slides - 1, math.inf
            untouched = False
            objective = self._solve(lower, upper, cutoff)
            if objective == math.inf:
                return
            x = lp.values()

    def _keep_other_cells(self, node: _Node, objective: float, choices: Choices, x: Array) -> None:
        """Branch on one disjunction, for when the binaries leave nothing more to try."""
        if choices.are_weights and self._cutoff < math.inf:
            return  # sliding reaches the neighbouring cells more cheaply
        for cell in _cells_by_distance(choices, x)[0, :3]:
            upper = node.upper.copy()
            upper[choices.columns[0][~choices.cells[cell]]] = 0.0
            rank = True, objective
            heapq.heappush(self._open, _Node(rank, objective, node.lower, upper, node.depth))

    def _slide(self, upper: Array, x: Array, duals: Array) -> Array | None:
        """Move to the neighbouring cell wherever x lies on a border and the other side pays.

        x stays feasible, so the objective can only fall.
        """
        window = self._window
        shut = (upper < window.upper) & ~window.binary
        if not shut.any():
            return None
        gain = np.maximum(duals @ window.arrays.matrix - window.arrays.cost, 0.0) * shut
        slid = upper.copy()
        for choices in window.choices:
            gains = (gain[choices.columns] @ choices.cells.T) * (choices.outside(x) <= ZERO)
            moves = gains.max(axis=1) > 1e-6
            columns = choices.columns[moves]
            slid[columns] = window.upper[columns] * choices.cells[gains[moves].argmax(axis=1)]
        return None if np.array_equal(slid, upper) else slid


def _cells_by_distance(choices: Choices, x: Array) -> Indices:
    """Each disjunction's cells, those first that lie nearest to x."""
    if choices.is_chain:
        weights = x[choices.columns]
        position = weights @ np.arange(weights.shape[1]) / weights.sum(axis=1)
        distance = abs(position[:, None] - 0.5 - np.arange(len(choices.cells)))
    else:
        distance = choices.outside(x)
    return np.argsort(distance, axis=1, kind="stable")
