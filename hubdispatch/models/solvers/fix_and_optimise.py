"""Fix and optimise, for a plant with many units whose steps cannot be decided one by one.

Each round frees some on/off decisions, holds all others, and dives for a better plan. It frees in
turn all units for a few steps, a few units for all steps, and whatever differs from the
relaxation (RINS: Danna, Rothberg and Le Pape). What is held takes most rows out of the LP.
"""

import math
from dataclasses import replace

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy import sparse

from hubdispatch.models.problem import ZERO, Problem
from hubdispatch.models.series import Array, Mask
from hubdispatch.models.solvers.dive import Dive, Effort, RoundingCosts, cutoff_below
from hubdispatch.models.solvers.options import Deadline
from hubdispatch.models.solvers.schedules.structure import structure_of
from hubdispatch.models.solvers.schedules.unit import Prices
from hubdispatch.models.solvers.window import Point, Window

_EFFORT = Effort(rounds=20, solves=30)  # of one dive
_ROUNDS = 45
_ITERATIONS = 5500  # all dives do about the work of so many on the whole LP
_CLOSE_ENOUGH = 0.002  # to the relaxation, as a share of it
_FREE_UNITS, _FREE_SHARE_OF_STEPS = 4, 1 / 6
_STANDBY_UNITS = 3  # in a mean step of the first dive


def fix_and_optimise(
    problem: Problem, optimum: Point, x: Array | None, deadline: Deadline
) -> Array | None:
    """A solution that is no worse than `x`, given the optimum of the plain LP."""
    relaxed, duals = optimum.x, optimum.duals
    assert duals is not None
    on, horizon = problem.switches.on, range(problem.steps)
    used = relaxed[on].max(axis=1) > ZERO
    fractional = abs(relaxed - relaxed.round())[on].max(axis=1) > ZERO
    standby = _standby(problem, duals, ~used)
    bound, unavoidable = problem.objective(relaxed), problem.penalties(relaxed) > 0
    search, random = _FixAndOptimise(problem, relaxed, x), np.random.default_rng(0)
    differs = abs(search.best.x - relaxed)[on] > ZERO
    gained = search.reopen(fractional[:, None] | differs | standby, horizon)
    if search.best.objective == math.inf:
        return None
    for turn in range(_ROUNDS):
        is_spent = search.work > _ITERATIONS * problem.matrix.shape[0] or not deadline.left
        if is_spent or search.best.objective - bound <= _CLOSE_ENOUGH * abs(bound):
            break
        distance = abs(search.best.x - relaxed)[on]
        differs = distance > ZERO
        penalties = problem.penalties(search.best.x) * ~unavoidable
        if gained and penalties.any():  # it may take a unit that nothing else would free
            gained = search.reopen_around(int(penalties.argmax()))
        elif turn % 3 == 0:
            odds = distance.sum(axis=0) + 0.01
            gained = search.reopen_around(random.choice(problem.steps, p=odds / odds.sum()))
        elif turn % 3 == 1 and used.any():
            odds = (distance.sum(axis=1) + 0.1) * used
            free = differs & ~used[:, None]  # the units that only fill gaps
            count = min(_FREE_UNITS, used.sum())
            free[random.choice(len(on), count, replace=False, p=odds / odds.sum())] = True
            gained = search.reopen(free, horizon)
        else:
            gained = search.reopen(differs, horizon)
    return search.best.x


def _standby(problem: Problem, duals: Array, unused: Mask) -> Mask:
    """unit × step: the shortest runs of unused units that lose least at the relaxation's prices.

    They fill the small gaps that rounding leaves, for which a dive would start a large unit.
    """
    switches = problem.switches
    reduced = Prices(problem, structure_of(problem), duals).reduced
    running = problem.running_costs(reduced).clip(0)  # ramps would eat what seems a profit
    loss = np.full(running.shape, math.inf)
    for unit in np.flatnonzero(unused):
        length = min(switches.shortest_run[unit, 1], problem.steps)
        by_last_step = np.convolve(running[unit], np.ones(length)) + switches.cycle_cost[unit]
        by_last_step[: length - 1] = math.inf  # these would have begun in the past
        loss[unit] = sliding_window_view(by_last_step, length).min(axis=1)
    loss[problem.upper[switches.on] == 0] = math.inf
    rank = min(_STANDBY_UNITS * problem.steps, loss.size - 1)
    return loss < float(np.sort(loss, axis=None)[rank])


class _FixAndOptimise:
    """The best solution so far. Each move returns whether it improved on that."""

    def __init__(self, problem: Problem, relaxed: Array, x: Array | None) -> None:
        self._problem = problem
        self._positive = _masked(problem.matrix, problem.matrix.data > 0)
        self._negative = _masked(problem.matrix, problem.matrix.data < 0)
        self._costs = RoundingCosts(problem)
        self.best = Point(relaxed, problem.lower, problem.upper)
        if x is not None:
            self.best = replace(self.best, x=x, objective=problem.objective(x))
        self.work = 0

    def reopen_around(self, step: int) -> bool:
        """Decide all units anew for a few steps, with the flows free a little further."""
        steps = self._problem.steps
        size = min(max(round(steps * _FREE_SHARE_OF_STEPS), 2), steps)
        first, margin = min(max(step - size // 2, 0), steps - size), max(size // 3, 1)
        free = np.zeros(self._problem.switches.on.shape, bool)
        free[:, first : first + size] = True
        return self.reopen(free, range(steps)[max(first - margin, 0) : first + size + margin])

    def reopen(self, free: Mask, steps: range) -> bool:
        """Decide anew what is `free` (unit × step), with the flows free in `steps`."""
        problem = self._holding(~free)
        point = replace(self.best, lower=problem.lower, upper=problem.upper)
        window = Window(problem, point, steps, lean=True)
        found = Dive(window, self._costs, cutoff_below(point.objective), _EFFORT).run(point)
        self.best = found or self.best
        self.work += window.lp.work
        return found is not None

    def _holding(self, held: Mask) -> Problem:
        """The problem with these decisions fixed, and all that they force.

        Rows that can no longer bind are emptied, not removed, so that the basis still fits.
        """
        problem, positive, negative = self._problem, self._positive, self._negative
        lower, upper, on = problem.lower.copy(), problem.upper.copy(), problem.switches.on[held]
        lower[on] = upper[on] = self.best.x[on].round()
        while True:
            least, most = positive @ lower + negative @ upper, positive @ upper + negative @ lower
            at_top, at_bottom = least >= problem.row_upper, most <= problem.row_lower
            down = (at_top @ positive - at_bottom @ negative > 0) & (lower < upper)
            up = (at_bottom @ positive - at_top @ negative > 0) & (lower < upper)
            if not (down | up).any():
                break
            upper[down] = lower[down]
            lower[up] = upper[up]
        can_bind = (least < problem.row_lower) | (most > problem.row_upper)
        return replace(
            problem,
            matrix=_masked(problem.matrix, can_bind[problem.matrix.indices]),
            lower=lower,
            upper=upper,
            row_lower=np.where(can_bind, problem.row_lower, -math.inf),
            row_upper=np.where(can_bind, problem.row_upper, math.inf),
        )


def _masked(matrix: sparse.csc_array, kept: Mask) -> sparse.csc_array:
    """The matrix with only these of its stored entries."""
    matrix = matrix.copy()
    matrix.data *= kept
    matrix.eliminate_zeros()
    return matrix
