"""The moves of one cycle of `auto`, in their order."""

from dataclasses import replace

import numpy as np

from hubdispatch.models.problem import ZERO, Problem, Solution, Start
from hubdispatch.models.series import Array, Mask
from hubdispatch.models.solvers.dive import Effort
from hubdispatch.models.solvers.fix_and_optimise import fix_and_optimise
from hubdispatch.models.solvers.options import Deadline
from hubdispatch.models.solvers.rescheduling import (
    MOST_UNITS,
    hubs_to_schedule,
    reschedule_hub,
    reschedule_units,
)
from hubdispatch.models.solvers.schedules.hub import Hub
from hubdispatch.models.solvers.search import Search, is_relaxed
from hubdispatch.models.solvers.window import Point

WIDE = Effort(rounds=60)
_THOROUGH = Effort(solves=16)
_CLOSE = 0.001  # a solution this near the relaxation is left as it is
_BLOCK = 2  # steps that are decided together
_UNIT_MOVES, _FIRST_UNIT_MOVES = 3, 100
_FIRST_WORK = 3e7  # for the pass over a first plan

# A step is stale once its regret has risen by this share of the money that a mean step moves.
_STALE_AHEAD, _STALE_NOW = 0.15, 0.05
_PASSES = 3


class Improvement:
    """Finds a solution and improves it. As one of several `parts`, it takes a share of the work."""

    def __init__(
        self, problem: Problem, start: Start | None, number: int, deadline: Deadline, parts: int = 1
    ) -> None:
        self._problem, self._start, self._deadline, self._parts = problem, start, deadline, parts
        self.search = Search(problem, start.memory if start else {})
        self._number = number
        self._is_done = False
        self._random = np.random.default_rng(number)
        # unit × step: the lowest regret since the step was decided, and whether that was in haste
        self._regret_floor, self._needs_review = self._carried("settled"), self._carried("hasty")
        self._is_barred = problem.upper[problem.switches.on] == 0
        self._regret_floor[self._is_barred] = 0.0

    @property
    def solution(self) -> Solution | None:
        if (solution := self.search.solution) is None:
            return None
        notes = np.zeros((2, len(self._problem.cost)), np.float32)  # by column, so parts can share
        settled = np.where(self._is_barred, -np.inf, self._regret_floor)  # stale, should it return
        notes[:, self._problem.switches.on] = settled, self._needs_review
        return replace(solution, memory={**solution.memory, "settled": notes[0], "hasty": notes[1]})

    @property
    def gap(self) -> float | None:
        """The distance to the relaxation, as a share of the money that the plan moves.

        It is at most 1. It is None without a relaxation, where the first moves leave nothing to
        improve, and where a penalty that the relaxation avoids would drown the money.
        """
        best, relaxed, problem = self.search.best, self.search.relaxed, self._problem
        if best is None or relaxed is None or self._is_done:
            return None
        if problem.has_more_penalties(best.x, relaxed.x):
            return None
        money = problem.money_per_step(best.x) * problem.steps
        return min(float(best.objective - relaxed.objective) / max(money, ZERO), 1.0)

    def run(self) -> None:
        search, start, problem = self.search, self._start, self._problem
        hubs = hubs_to_schedule(search) if self._parts == 1 else []
        is_warm = start is not None and not is_relaxed(start)
        if (hubs or not len(problem.switches.on)) and (relaxed := search.relax(start)):
            self._is_done = self._schedule(hubs, relaxed, start if is_warm else None)
        elif start and is_warm:
            is_warm = search.from_start(start, _BLOCK, _THOROUGH)
        elif start:
            search.from_relaxed_start(start, self._deadline)
        if search.best is None or not (start or search.relaxed):
            search.from_scratch(WIDE, self._deadline)
        if search.best is None or self._is_done or self._is_close():
            return
        if start and is_warm:
            self._refresh(max(_BLOCK, start.elapsed))
        else:
            self._improve_all()

    def _schedule(self, hubs: list[Hub], relaxed: Point, start: Start | None) -> bool:
        """Tries the cheap moves, then the dynamic programmes. Returns whether it is done."""
        search, problem = self.search, self._problem
        binaries = relaxed.x[problem.binary]
        if (abs(binaries - binaries.round()) < ZERO).all():  # only disjunctions are left
            search.from_relaxed(relaxed, _THOROUGH)
        has_many = bool(problem.switches.tied.sum() > MOST_UNITS)
        if start and not self._is_close():
            search.from_start(start, 1, Effort(), at_once=True)
        elif has_many and not self._is_close():
            known = None if search.best is None else search.best.x
            if (x := fix_and_optimise(problem, relaxed, known, self._deadline)) is not None:
                search.from_values(x)
        is_exact = len(hubs) <= 1
        if hubs and start and search.best:  # with a plan to build on, they take turns
            hubs = [hubs[self._number % len(hubs)]]
        for hub in hubs:
            if not self._is_close() and self._deadline.left:
                is_exact &= reschedule_hub(search, hub, relaxed)
        return is_exact if start else has_many

    def _carried(self, name: str) -> Array:
        problem, start = self._problem, self._start
        table = np.zeros(problem.switches.on.shape)
        if start and name in start.memory:
            ahead = start.memory[name][problem.switches.on[:, start.elapsed :]]
            table[:, : ahead.shape[1]] = ahead
        return table

    def _is_close(self) -> bool:
        best, relaxed = self.search.best, self.search.relaxed
        if best is None or relaxed is None:
            return False
        money = best.objective - self._problem.penalties(best.x).sum()
        # Without start costs, a swap of like units costs less than that, and yet is unwanted.
        share = _CLOSE if self._problem.switches.tied.any() else 0.0
        return bool(best.objective - relaxed.objective <= share * abs(money) + 1e-6)

    def _improve_all(self) -> None:
        """One pass over the horizon, for a pattern that has no earlier cycles behind it."""
        search, steps = self.search, self._problem.steps
        sharing = 4 if search.is_large else self._parts**2  # there, each move is dear
        limit = search.work + _FIRST_WORK / sharing
        self._needs_review[:] = True
        for first in range(0, steps, max(steps // 24, 1)):
            if search.work < limit and self._deadline.left:
                search.reopen(range(first, first + _BLOCK), search.margin, _THOROUGH)
                self._needs_review[:, : first + _BLOCK] = False
        moves = _FIRST_UNIT_MOVES // sharing
        reschedule_units(search, moves, self._random, self._deadline)
        search.polish()
        self._regret_floor = self._regret()

    def _refresh(self, new_steps: int) -> None:
        """Reopen the steps whose pattern no longer fits the prices, the loads or the units."""
        search, settled = self.search, self._regret_floor
        assert search.best is not None
        money, now = self._problem.money_per_step(search.best.x), self._regret()
        settled[:, -new_steps:] = now[:, -new_steps:]
        limit = money * (_STALE_NOW if search.is_small else _STALE_AHEAD)  # small LPs are cheap
        for _ in range(_PASSES):  # mending some steps moves the prices in others
            stale = (now - settled).sum(axis=0) > limit
            if not stale.any() or not self._deadline.left:
                break
            saving = self._reopen(stale)
            now = self._regret()
            settled[:, stale] = now[:, stale]
            if saving < limit:
                break
        rise = (now - settled).sum(axis=0)
        settled[:, rise < 0] = now[:, rise < 0]
        if rise[0] > _STALE_NOW * money or self._needs_review[:, 0].any():
            search.reopen(range(_BLOCK), search.reach, _THOROUGH)
        reschedule_units(search, -(-_UNIT_MOVES // self._parts), self._random, self._deadline)
        search.polish()

    def _reopen(self, stale: Mask) -> float:
        """Decides these steps anew, and returns the saving."""
        search = self.search
        assert search.best is not None
        before = search.best.objective
        if stale.sum() > max(2 * _BLOCK, search.margin):
            search.redecide(stale, WIDE, self._deadline)
        else:
            end = 0
            for step in np.flatnonzero(stale).tolist():
                if step >= end:
                    end = step + _BLOCK
                    search.reopen(range(step, end), search.reach, _THOROUGH)
        search.polish()
        self._needs_review[:, stale] = True
        return before - search.best.objective

    def _regret(self) -> Array:
        """unit × step: what switching would save if prices stayed as they are, starts aside.

        Prices move against every change, so even the best plan has some.
        A rise shows a stale pattern.
        """
        problem, point = self._problem, self.search.best
        switches, matrix = problem.switches, problem.matrix
        if not len(switches.on):
            return np.zeros((0, problem.steps))
        assert point is not None and point.duals is not None
        own_rows = matrix.indices[np.repeat(problem.binary, np.diff(matrix.indptr))]
        duals = point.duals.copy()
        duals[own_rows] = 0.0  # what is left are the prices at the nodes
        running_cost = problem.running_costs(problem.cost - duals @ matrix)
        free = problem.lower[switches.on] < problem.upper[switches.on]
        return np.where(point.x[switches.on] > 0.5, running_cost, -running_cost).clip(0) * free
