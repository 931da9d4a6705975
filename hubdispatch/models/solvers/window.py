"""A span of steps as an LP of its own, with the rest of the horizon held as it is."""

import math
from copy import copy
from dataclasses import dataclass, replace

import numpy as np
from scipy import sparse

from hubdispatch.models.problem import Arrays, Problem
from hubdispatch.models.series import Array, Mask
from hubdispatch.models.solvers.highs import Lp

_SLACK = 1e-6  # by which a row may be off and still count as met


@dataclass(frozen=True, eq=False)
class Point:
    """A solution of an LP, and the bounds that hold it to its pattern.

    The pattern is the value of each binary and, where a disjunction needed it, the members
    that are shut: held at zero.
    """

    x: Array
    lower: Array
    upper: Array
    objective: float = math.inf
    basic: Mask | None = None  # columns, then rows
    duals: Array | None = None


class Window:
    """The LP of some steps. Its attributes, bounds and points use its own columns and rows."""

    def __init__(self, problem: Problem, point: Point, steps: range, *, lean: bool) -> None:
        """A `lean` window drops the columns that the point's pattern fixes; it fits no other."""
        self.problem = problem
        inside = (problem.columns.step >= steps.start) & (problem.columns.step < steps.stop)
        self._held = np.where(inside, point.x.clip(point.lower, point.upper), point.x)
        kept = inside.copy()
        if lean:
            kept &= ~_settle(problem, point, self._held, inside)
        is_free, live = kept & (problem.upper > 0), []
        for choices in problem.choices:
            if (can_clash := is_free[choices.columns].sum(axis=1) > 1).any():
                live.append(choices.subset(can_clash))
                kept[live[-1].columns] = True
        self.columns = columns = np.flatnonzero(kept)
        local = np.cumsum(kept) - 1
        self.choices = [replace(choices, columns=local[choices.columns]) for choices in live]
        self.upper = problem.upper[columns]
        self.binary, self.family = problem.binary[columns], problem.columns.family[columns]
        tied = np.zeros(len(inside), bool)
        tied[problem.switches.on[problem.switches.tied]] = True
        self.tied = tied[columns]

        self._held[columns] = 0.0
        held = problem.matrix @ self._held
        row_lower, row_upper = problem.row_lower - held, problem.row_upper - held
        part = problem.matrix[:, columns]
        rows_inside = (problem.rows.step >= steps.start) & (problem.rows.step < steps.stop)
        # A row without a free column stays only if it is broken, so that the LP fails.
        used = rows_inside & ((row_lower > _SLACK) | (row_upper < -_SLACK))
        used[part.indices] = True
        self._rows = rows = np.flatnonzero(used)
        renumbered = (np.cumsum(used, dtype=np.int32) - 1)[part.indices]
        self.arrays = Arrays(
            sparse.csc_array((part.data, renumbered, part.indptr), (len(rows), len(columns))),
            problem.cost[columns],
            problem.objective(self._held),
            point.lower[columns],
            point.upper[columns],
            row_lower[rows],
            row_upper[rows],
        )
        self.lp = Lp(self.arrays)
        self._inside, self._rows_inside = inside, rows_inside
        self._members = np.concatenate([columns, len(inside) + rows])
        if point.basic is not None:
            self.lp.start_from(point.basic[self._members], point.x[columns])

    def whole_values(self, x: Array) -> Array:
        """The whole problem's x: the window's values, and the fixed ones outside it."""
        whole = self._held.copy()
        whole[self.columns] = x
        return whole

    def merged(self, whole: Point, part: Point) -> Point:
        """A point of the whole problem, with the window's part of it replaced."""
        columns = self.columns
        x, lower, upper = self.whole_values(part.x), whole.lower.copy(), whole.upper.copy()
        lower[columns], upper[columns] = part.lower, part.upper
        # Within the steps, what was left out is a column at its bound or a slack row.
        inside = np.concatenate([self._inside, self._rows_inside])
        basic = np.arange(len(inside)) >= len(x)
        duals = np.zeros(len(self._rows_inside))
        basic[self._members], duals[self._rows] = part.basic, part.duals
        if whole.basic is not None:
            basic = np.where(inside, basic, whole.basic)
        if whole.duals is not None:
            duals = np.where(self._rows_inside, duals, whole.duals)
        return Point(x, lower, upper, part.objective, basic, duals)

    def deciding_before(self, step: int) -> "Window":
        """The same LP, with integrality relaxed from this step on."""
        early = self.problem.columns.step[self.columns] < step
        view = copy(self)
        view.binary = self.binary & early
        view.choices = [choices.subset(early[choices.columns[:, 0]]) for choices in self.choices]
        return view


def _settle(problem: Problem, point: Point, x: Array, inside: Mask) -> Mask:
    """The columns whose value follows from the pattern. Puts those values into x."""
    switches, matrix = problem.switches, problem.matrix
    fixed = (problem.lower == problem.upper) | (problem.binary & (point.lower == point.upper))
    counts = np.diff(switches.first_weight, append=len(switches.weights))
    idle = switches.weights[np.repeat(point.upper[switches.on] == 0, counts, axis=0)]
    idle = idle[inside[idle]]
    x[idle], fixed[idle] = 0.0, True
    if not switches.tied.any():
        return fixed

    # Starts and stops stand only in rows with binaries. They keep their values, unless such a
    # row is broken or holds a binary that may change.
    touches = sparse.csc_array((np.ones(matrix.nnz), matrix.indices, matrix.indptr), matrix.shape)
    follower = ((touches @ problem.binary == 0) @ touches == 0) & ~problem.binary
    follower[switches.weights] = False
    activity = matrix @ x
    broken = (activity < problem.row_lower - _SLACK) | (activity > problem.row_upper + _SLACK)
    changing = problem.binary & inside & (~fixed | (x != point.x))
    disturbed = (broken | (touches @ changing > 0)) @ touches > 0
    return fixed | (follower & ~disturbed & (problem.resort == 0))
