"""Holds the best integer solution so far, and the moves that find and improve it."""

import math
from dataclasses import replace

import numpy as np

from hubdispatch.models.problem import ZERO, Memory, Problem, Solution, Start
from hubdispatch.models.series import Array, Indices, Mask
from hubdispatch.models.solvers.dive import Dive, Effort, RoundingCosts, cutoff_below
from hubdispatch.models.solvers.options import Deadline
from hubdispatch.models.solvers.window import Point, Window

_ONE_DESCENT = Effort()
_IMPATIENT = Effort(patience=20)
_SMALL_COLUMNS = 3000  # an LP of the whole horizon is re-solved in about a millisecond
_LARGE_COLUMNS = 20_000  # and here it takes the better part of a second
_SURROUNDINGS = 2  # steps beside a forced change in which other units may switch too


def is_large(problem: Problem) -> bool:
    return len(problem.cost) > _LARGE_COLUMNS


def is_relaxed(start: Start) -> bool:
    """Whether the start is a fractional solution, without an on/off pattern."""
    return "relaxed_basic" in start.memory and "basic" not in start.memory


class Search:
    """The best solution so far. A move keeps its result, and returns True, only if it is better."""

    def __init__(self, problem: Problem, memory: Memory | None = None) -> None:
        self.problem = problem
        self.best: Point | None = None
        self.relaxed: Solution | None = None  # the optimum of the plain LP, once it is known
        self._steps = range(problem.steps)
        self._costs = RoundingCosts(problem, (memory or {}).get("rounding_costs"))
        self._relaxed_memory: Memory = {}
        self._whole: Window | None = None
        self.margin = min(max(problem.steps // 8, 2), 8)  # steps beside open ones, with free flows
        self.is_small = len(problem.cost) <= _SMALL_COLUMNS
        self.is_large = is_large(problem)
        # The steps that a small LP holds; a move on whole runs looks this far.
        self.reach = max(problem.steps * _SMALL_COLUMNS // len(problem.cost), self.margin)
        self.work = 0
        self._is_polished = False  # whether the best point comes from an LP of the whole horizon

    @property
    def solution(self) -> Solution | None:
        best, problem = self.best, self.problem
        if best is None:
            return None
        assert best.basic is not None and best.duals is not None
        shut = (best.upper < problem.upper) & ~problem.binary
        memory = {"basic": best.basic, "shut": shut, "rounding_costs": self._costs.table}
        memory |= self._relaxed_memory
        bound = None if self.relaxed is None else self.relaxed.objective
        return Solution(best.x, best.objective, bound, memory, best.duals)

    def relax(self, start: Start | None) -> Point | None:
        """The optimum of the plain LP, from the basis of the last cycle's."""
        problem = self.problem
        point = Point(problem.lower, problem.lower, problem.upper)
        if start and "relaxed_basic" in start.memory:
            x = start.memory["relaxed_x"][problem.columns.shifted(start.elapsed)]
            point = replace(point, x=x, basic=self._shifted_basis(start, "relaxed_basic"))
        found = self._decided(point, self._steps, before=0)
        if found is not None:
            assert found.basic is not None
            self._relaxed_memory = {"relaxed_x": found.x, "relaxed_basic": found.basic}
            self.relaxed = Solution(
                found.x, found.objective, None, self._relaxed_memory, found.duals
            )
        return found

    def from_relaxed(self, relaxed: Point, effort: Effort) -> bool:
        """Dive from the optimum of the plain LP."""
        return self._dive(relaxed, self._steps, effort)

    def from_scratch(self, effort: Effort, deadline: Deadline) -> bool:
        """Decide all steps anew."""
        return self.redecide(np.ones(self.problem.steps, bool), effort, deadline)

    def redecide(self, steps: Mask, effort: Effort, deadline: Deadline) -> bool:
        """Decide many steps anew: in one dive or, where whole LPs are dear, block by block."""
        problem = self.problem
        point = self._opened(self.best or Point(problem.lower, problem.lower, problem.upper), steps)
        if self.is_small or not len(problem.switches.on):
            return self._dive(point, self._steps, effort)
        if (relaxed := self._decided(point, self._steps, before=0)) is None:
            return False
        if steps.all():
            self.relaxed = Solution(relaxed.x, relaxed.objective)
        size = max(self.reach // 2, 2)
        return self._sweep(relaxed, steps, deadline, size, (size, max(self.margin, size)))

    def from_relaxed_start(self, start: Start, deadline: Deadline) -> bool:
        """Decide all steps, block by block, from a fractional solution of this very problem."""
        problem = self.problem
        point = Point(start.x, problem.lower, problem.upper, basic=start.memory["relaxed_basic"])
        margins = 3, max(3 * self.margin // 4, 3)  # narrow, since the problem is large
        return self._sweep(point, self._marked(self._steps), deadline, 3, margins)

    def _sweep(
        self, point: Point, steps: Mask, deadline: Deadline, size: int, margins: tuple[int, int]
    ) -> bool:
        """Decides block by block, with flows free before each and, for minimum times, after it."""
        for first in range(0, self.problem.steps, size):
            if self.best is not None and not deadline.left:
                return False
            if steps[first : first + size].any():
                end = first + size
                around = self._around(range(first - margins[0], end + margins[1]), 0)
                swept = self._decided(point, around, end) or self._decided(point, self._steps, end)
                if swept is None:
                    return False
                point = swept
        return self._dive(point, self._steps, _ONE_DESCENT)

    def from_values(self, x: Array) -> bool:
        """Take the pattern of a solution that may be slightly off, or violate disjunctions."""
        shut = np.zeros(len(x), bool)
        for choices in self.problem.choices:
            outside = choices.outside(x)
            kept = outside.min(axis=1) < 1e-5
            shut[choices.columns[kept][~choices.cells[outside[kept].argmin(axis=1)]]] = True
        return self._dive(self._pattern(x, shut), self._steps, _ONE_DESCENT)

    def from_start(
        self, start: Start, open_steps: int, effort: Effort, *, at_once: bool = False
    ) -> bool:
        """Shift the last pattern and basis, and decide the horizon's last steps anew.

        `at_once` does both on the LP of the whole horizon, which suits a small effort.
        """
        tail = self._steps[-max(open_steps, start.elapsed) :]
        point = self._opened(self._shifted(start), self._marked(tail))
        at_once = at_once or not len(self.problem.switches.on)
        around = self._steps if at_once else self._around(tail, self.margin + 1)
        # The tail takes many LPs, so they cover only the steps near it, and set out from the
        # levels of the last plan. One LP of the whole horizon then fits the flows to today.
        if around != self._steps:
            decided = self._decided(point, around, len(self._steps), effort)
            if decided and self._dive(decided, self._steps, _ONE_DESCENT):
                return True
        return self._dive(point, self._steps, effort)

    def _shifted(self, start: Start) -> Point:
        problem, memory = self.problem, start.memory
        columns = problem.columns.shifted(start.elapsed)
        if "basic" not in memory:
            return self._pattern(start.x[columns], np.zeros(len(columns), bool))
        point = self._pattern(start.x[columns], memory["shut"][columns])
        return replace(point, basic=self._shifted_basis(start, "basic"))

    def _shifted_basis(self, start: Start, name: str) -> Mask:
        problem = self.problem
        columns, rows = problem.columns.shifted(start.elapsed), problem.rows.shifted(start.elapsed)
        # Rows that were added for one cycle may have no forerunner, hence the clipping.
        return start.memory[name].take(np.append(columns, len(columns) + rows), mode="clip")

    def reopen(self, steps: range, margin: int, effort: Effort) -> bool:
        """Decide a few steps anew, with the flows free for `margin` steps around them."""
        assert self.best is not None
        point = self._opened(self.best, self._marked(steps))
        return self._dive(point, self._around(steps, margin), effort)

    def follow(self, on: Indices, schedules: Mask, near: Point) -> bool:
        """Fixes these units' schedules, and dives from `near`, which may be fractional."""
        x = near.x.copy()
        x[on] = schedules
        if self.best is not None and np.array_equal(x[on], self.best.x[on]):
            return False
        point = replace(self._pattern(x, np.zeros(len(x), bool)), basic=near.basic)
        is_open = self.problem.binary & (abs(x - x.round()) > ZERO)
        point.lower[is_open], point.upper[is_open] = 0.0, 1.0
        return self._dive(point, self._steps, _ONE_DESCENT)

    def force(self, on: Indices, schedule: Mask, effort: Effort) -> bool:
        """Fixes one unit's schedule, and reopens the others around the steps that changed."""
        assert self.best is not None
        changed = np.flatnonzero(schedule != self.best.x[on])
        near = range(changed[0] - _SURROUNDINGS, changed[-1] + 1 + _SURROUNDINGS)
        point = self._opened(self.best, self._marked(near))
        point.lower[on] = point.upper[on] = schedule
        return self._dive(point, self._around(near, self.reach), effort)

    def avoid(self, columns: Mask, deadline: Deadline) -> bool:
        """Do without these columns, even if that is dearer, and change few steps for it."""
        best, problem = self.best, self.problem
        assert best is not None
        used = problem.columns.step[columns & (best.x > ZERO)]
        if not used.size:
            return False
        closed = Search(replace(problem, upper=np.where(columns, 0.0, problem.upper)))
        closed._costs = self._costs
        point = replace(best, upper=np.where(columns, 0.0, best.upper))
        distance = abs(np.arange(problem.steps)[:, None] - used).min(axis=1)
        for radius in (_SURROUNDINGS, self.margin, self.reach):
            opened = closed._opened(point, distance <= radius)
            if deadline.left and closed._dive(opened, self._steps, _IMPATIENT):
                assert closed.best is not None
                upper = np.where(columns, problem.upper, closed.best.upper)
                self.best, self._is_polished = replace(closed.best, upper=upper), True
                return True
        return False

    def polish(self) -> None:
        """Let the flows of the whole horizon adapt to the pattern."""
        assert self.best is not None
        if not self._is_polished:
            self._dive(self.best, self._steps, _ONE_DESCENT, cutoff=math.inf)

    def refine(self) -> None:
        """Solves the best pattern's LP again without a basis, if its values miss the rows.

        HiGHS can call such values optimal on a nearly singular basis, as when a store's charge
        curve binds for many steps in a row.
        """
        assert self.best is not None
        if (error := self.problem.row_error(self.best.x)) <= 1:
            return
        self._whole = None
        found = self._decided(replace(self.best, basic=None), self._steps, len(self._steps))
        if found is not None and self.problem.row_error(found.x) < error:
            self.best = found

    def _decided(
        self, point: Point, steps: range, before: int, effort: Effort = _ONE_DESCENT
    ) -> Point | None:
        """The point made integral up to the step `before`, with the flows free in `steps`."""
        window = self._window(point, steps).deciding_before(before)
        return Dive(window, self._costs, math.inf, effort).run(point)

    def _dive(
        self, point: Point, steps: range, effort: Effort, cutoff: float | None = None
    ) -> bool:
        if cutoff is None:
            cutoff = math.inf if self.best is None else cutoff_below(self.best.objective)
        window = self._window(point, steps)
        dive = Dive(window, self._costs, cutoff, effort)
        before = window.lp.work
        found = dive.run(point)
        self.work += window.lp.work - before
        if steps == self._steps and effort.work == math.inf and self._is_all_open(point):
            if dive.relaxed is not None:
                self.relaxed = dive.relaxed
            elif self.best is not None:  # not even the plain LP beats the best
                self.relaxed = Solution(self.best.x, self.best.objective)
        if found is not None:
            self.best, self._is_polished = found, steps == self._steps
        return found is not None

    def _window(self, point: Point, steps: range) -> Window:
        if steps != self._steps or not self.is_small:
            return Window(self.problem, point, steps, lean=not self.is_small)
        self._whole = self._whole or Window(self.problem, point, steps, lean=False)
        return self._whole

    def _is_all_open(self, point: Point) -> bool:
        problem = self.problem
        return bool((point.lower == problem.lower).all() and (point.upper == problem.upper).all())

    def _pattern(self, x: Array, shut: Mask) -> Point:
        problem = self.problem
        whole = x.round().clip(problem.lower, problem.upper)
        lower = np.where(problem.binary, whole, problem.lower)
        upper = np.where(problem.binary, whole, np.where(shut, problem.lower, problem.upper))
        return Point(x, lower, upper)

    def _opened(self, point: Point, steps: Mask) -> Point:
        problem = self.problem
        columns = steps[problem.columns.step]
        lower = np.where(columns, problem.lower, point.lower)
        return replace(point, lower=lower, upper=np.where(columns, problem.upper, point.upper))

    def _marked(self, steps: range) -> Mask:
        marked = np.zeros(self.problem.steps, bool)
        marked[max(steps.start, 0) : steps.stop] = True
        return marked

    def _around(self, steps: range, margin: int) -> range:
        """The steps with a margin; or all, where a window would save little over the whole LP."""
        around = self._steps[max(steps.start - margin, 0) : steps.stop + margin]
        return self._steps if len(around) > 0.6 * len(self._steps) else around
