"""Solves one problem again and again within other bounds, each time near a known solution."""

import math
from copy import copy
from dataclasses import replace

import numpy as np

from hubdispatch.models.problem import Problem
from hubdispatch.models.series import Array, Mask
from hubdispatch.models.solvers.dive import Dive, Effort, RoundingCosts, cutoff_below
from hubdispatch.models.solvers.improving import Improvement
from hubdispatch.models.solvers.options import Deadline
from hubdispatch.models.solvers.window import Point, Window

Bounds = tuple[Array, Array]  # of the columns; never wider than the problem's

_HASTY, _QUICK = Effort(patience=2), Effort(rounds=4, solves=8, patience=12)
_LAST, _THOROUGH = Effort(rounds=6, patience=12), Effort(solves=200)
_FEW_BINARIES = 60  # all of which are decided anew each time
# Steps on each side in which units switch: at first, and if that has found nothing.
_NEAR, _FAR = 4, 16
_MARGIN = 8  # further steps, in which the flows are free


class Variations:
    """A method gives its `best` argument back if it finds nothing better."""

    def __init__(self, problem: Problem) -> None:
        self._problem, self._costs = problem, RoundingCosts(problem)
        self._steps = range(problem.steps)
        self._kept: tuple[Point, Window] | None = None

    def like(self, usual: Point, bounds: Bounds) -> Point | None:
        """As `with_pattern`. Its LP is kept for as long as `usual` is the same."""
        if self._kept is None or self._kept[0] is not usual:
            widest = self._held(usual, (self._problem.lower, self._problem.upper))
            self._kept = usual, Window(self._problem, widest, self._steps, lean=True)
        window = copy(self._kept[1])
        window.upper = bounds[1][window.columns]
        return self._dive(window, self._held(usual, bounds), _HASTY, None)

    def with_pattern(self, near: Point, bounds: Bounds, best: Point | None = None) -> Point | None:
        """The best flows of the whole horizon, for the units that run in `near`."""
        point = self._held(near, bounds)
        return self._dive(self._window(point, bounds, self._steps), point, Effort(), best)

    def around(self, step: int, near: Point, bounds: Bounds, best: Point | None) -> Point | None:
        """Decides the units anew near a step."""
        problem, near = self._problem, best or near
        is_small = problem.binary.sum() <= _FEW_BINARIES
        reach = problem.steps if is_small else _NEAR
        point = self._held(near, bounds, abs(problem.columns.step - step) <= reach)
        steps = self._steps[max(step - reach - _MARGIN, 0) : step + reach + _MARGIN + 1]
        effort = _THOROUGH if is_small else _QUICK
        found = self._dive(self._window(point, bounds, steps), point, effort, best)
        if found is None and steps != self._steps:  # a store may have to pass it on much later
            point = self._held(near, bounds, abs(problem.columns.step - step) <= _FAR)
            return self._dive(self._window(point, bounds, self._steps), point, _LAST, None)
        return self.with_pattern(found, bounds, found) if found and found is not best else best

    def anywhere(self, near: Point, bounds: Bounds, deadline: Deadline) -> Point | None:
        """The default search, over the whole horizon. It takes as long as a plan."""
        problem = replace(self._problem, lower=bounds[0], upper=bounds[1])
        improvement = Improvement(problem, None, 0, deadline)
        improvement.search.from_values(near.x)
        improvement.run()
        found = improvement.solution
        return self.with_pattern(Point(found.x, *bounds), bounds) if found else None

    def _held(self, near: Point, bounds: Bounds, opened: Mask | None = None) -> Point:
        fixed = self._problem.binary if opened is None else self._problem.binary & ~opened
        lower, upper = (np.where(fixed, near.x.round(), each) for each in bounds)
        return replace(near, lower=lower, upper=upper)

    def _window(self, point: Point, bounds: Bounds, steps: range) -> Window:
        problem = replace(self._problem, lower=bounds[0], upper=bounds[1])
        return Window(problem, point, steps, lean=True)

    def _dive(
        self, window: Window, point: Point, effort: Effort, best: Point | None
    ) -> Point | None:
        cutoff = math.inf if best is None else cutoff_below(best.objective)
        return Dive(window, self._costs, cutoff, effort).run(point) or best
