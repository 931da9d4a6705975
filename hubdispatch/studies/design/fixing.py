"""From relaxed sizes to a design that can be run: fix the sizes, dispatch, then fix the pattern.

With each machine held on or off and on one segment, the problem is an LP in flows and sizes
together. So the sizes then settle where that pattern is cheapest.
"""

from contextlib import suppress

import numpy as np

from hubdispatch.errors import NoPlanError
from hubdispatch.models.problem import Problem
from hubdispatch.models.series import Array
from hubdispatch.models.solvers.auto import Auto
from hubdispatch.models.solvers.dive import Effort
from hubdispatch.models.solvers.options import Deadline, Options
from hubdispatch.models.solvers.search import Search
from hubdispatch.studies.design.relaxation import Optimum, Relaxation
from hubdispatch.studies.design.sizing import Sizing

_SHORT, _LONG = 100, 1000  # steps; beyond the second, one sweep always has to do
_MOST_REPAIRS = 40


def made_whole(
    sizing: Sizing, lp: Relaxation, relaxed: Optimum, is_thorough: bool = False
) -> Optimum | None:
    """A design near the relaxed one. It may leave demand unserved."""
    if sizing.is_whole(relaxed.x) and not is_thorough:
        return relaxed
    scales, found = sizing.scales_in(relaxed.x), None
    factors = sizing.factors(scales)
    for duals in (relaxed.duals, None) if sizing.wide_rows else (None,):
        dispatch = _dispatched(sizing.fixed(scales, duals), lp.deadline, is_thorough)
        if dispatch is not None:
            x, kept = np.zeros(len(relaxed.x)), np.flatnonzero(factors > 0)
            x[kept], x[sizing.scales] = factors[kept] * dispatch, scales
            found = in_pattern(sizing, lp, x, relaxed.x)
            if found and not sizing.is_short(found.x):
                break
    return found


def _dispatched(problem: Problem, deadline: Deadline, is_thorough: bool) -> Array | None:
    """As a first cycle of `auto` would, where that is affordable; else by its sweep alone."""
    if problem.steps <= (_LONG if is_thorough else _SHORT):
        with suppress(NoPlanError):
            return Auto(Options(time_limit=deadline.left)).solve(problem, None).x
        return None
    search = Search(problem)
    search.from_scratch(Effort(rounds=60), deadline)
    if search.best is None:
        return None
    # A last resort may be the fault of rounding alone.
    for step in np.flatnonzero(problem.penalties(search.best.x))[:_MOST_REPAIRS].tolist():
        if problem.penalties(search.best.x)[step] and deadline.left:
            search.reopen(range(step - 2, step + 3), search.reach, Effort(solves=30))
    return search.best.x


def can_be_thorough(sizing: Sizing) -> bool:
    """Whether `is_thorough` makes a difference."""
    return _SHORT < sizing.base.steps <= _LONG


def in_pattern(sizing: Sizing, lp: Relaxation, x: Array, relaxed: Array) -> Optimum | None:
    """The best flows and sizes with which all that runs in x runs, and on the same segments.

    Only the families of disjunctions that `relaxed`, or a later LP, violates are held to a cell.
    """
    problem, scales, base = sizing.problem, sizing.scales_in(x), sizing.base
    lower, upper, row_lower = problem.lower.copy(), problem.upper.copy(), problem.row_lower.copy()
    upper[sizing.scales[scales == 0]] = 0.0
    lower[sizing.built] = upper[sizing.built] = scales[sizing.optional] > 0

    factors = sizing.factors(scales)
    runs = (x[: len(factors)] > factors / 2) & (factors > 0)
    ordinary = np.flatnonzero(base.binary & ~sizing.is_free)
    lower[ordinary] = upper[ordinary] = runs[ordinary]
    lower[sizing.switches] = upper[sizing.switches] = runs[sizing.with_switch]
    on = sizing.switched
    upper[on[~runs[on]]] = 0.0
    row_lower[sizing.limit_rows[on[runs[on]]]] = 0.0  # on = scale

    def hold_violated(values: Array) -> bool:
        before = upper.copy()
        for each in problem.choices:
            held = each.subset(np.isin(each.family, each.family[each.violated(values)]))
            upper[held.columns[~held.cells[held.outside(x).argmin(axis=1)]]] = 0.0
        return not np.array_equal(before, upper)

    hold_violated(relaxed)
    while optimum := lp.solve(lower, upper, row_lower):
        if not hold_violated(optimum.x):
            return optimum
    return None
