"""Solves a cycle for its forecast alone, or for the futures that the options ask for."""

import math
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from hubdispatch.errors import NoPlanError
from hubdispatch.models.dispatch import Instance
from hubdispatch.models.problem import Problem, Report, Solution, Start, ignore
from hubdispatch.models.series import Array
from hubdispatch.models.snapshot import Snapshot
from hubdispatch.models.solvers.options import Options
from hubdispatch.models.uncertainty.adversary import Adversary
from hubdispatch.models.uncertainty.futures import Futures
from hubdispatch.models.uncertainty.joining import Joined, Risk, join

Solve = Callable[[Problem, Start | None, Report], Solution]

_WORST_CASE = Risk(level=1.0, weight=0.9)


class Task:
    """One cycle's problem for the forecast alone."""

    def __init__(self, instance: Instance) -> None:
        self.instance, self.problem = instance, instance.problem

    def solve(self, solve: Solve, start: Start | None, report: Report) -> Solution:
        return solve(self.problem, start, report)

    def for_forecast(self, solution: Solution) -> tuple[Array, Array | None]:
        """The values and duals that the plan is read from."""
        return solution.x, solution.duals


class _Hedged(Task):
    def __init__(self, instance: Instance, joined: Joined) -> None:
        self.instance, self.problem, self._joined = instance, joined.problem, joined

    def for_forecast(self, solution: Solution) -> tuple[Array, Array | None]:
        return solution.x[self._joined.columns[0]], None  # the duals price all futures at once


class _Robust(_Hedged):
    """Plans against an adversary's opening, and once more if its reply to that plan is worse."""

    def __init__(self, instance: Instance, futures: Futures, options: Options) -> None:
        self._futures, self._deadline = futures, options.deadline()
        # By default √steps: independent errors add up to about that many of their size.
        budget = math.sqrt(futures.snapshot.steps) if options.budget is None else options.budget
        self._adversary = Adversary(futures, instance, budget)
        self._moves = self._adversary.opening()
        others = map(self._adversary.instance, self._moves)
        self._members = [futures.of(one) for one in (instance, *others)]
        # The reply's place is kept from the start: a warm start needs one shape throughout.
        super().__init__(instance, self._joined_with(self._moves[-1]))

    def _joined_with(self, move: Array) -> Joined:
        last = self._futures.of(self._adversary.instance(move))
        return join([*self._members, last], _WORST_CASE)

    def solve(self, solve: Solve, start: Start | None, report: Report) -> Solution:
        def unproven(solution: Solution) -> Solution:
            return replace(solution, bound=None)  # a worse future may have been missed

        solution = unproven(solve(self.problem, start, lambda found: report(unproven(found))))
        if not self._deadline.left or not self.problem.binary.any():
            return solution
        reply = self._adversary.reply(self.for_forecast(solution)[0], self._moves)
        if reply is None:
            return solution
        report(solution)
        try:
            again = Start(solution.x, solution.memory, 0)
            return unproven(solve(self._joined_with(reply).problem, again, ignore))
        except NoPlanError:
            return solution


def is_hedged(options: Options, snapshot: Snapshot) -> bool:
    """Whether there is any future to plan for but the forecast."""
    if options.uncertainty == "robust":
        differs = (np.any(band != snapshot.series[n]) for n, band in snapshot.scenarios.items())
        return options.budget != 0 and any(differs)
    return options.uncertainty == "stochastic" and any(map(len, snapshot.scenarios.values()))


def hedged_task(instance: Instance, futures: Futures, options: Options) -> Task:
    if options.uncertainty == "robust":
        return _Robust(instance, futures, options)
    scenarios = futures.snapshot.scenarios
    others = [
        futures.instance(dict(zip(scenarios, profiles, strict=True)))
        for profiles in zip(*scenarios.values(), strict=True)
    ]
    risk = None if options.cvar is None else Risk(options.cvar, options.cvar_weight)
    return _Hedged(instance, join([futures.of(one) for one in (instance, *others)], risk))
