"""Looks for the dearest future within a budget of uncertainty (Bertsimas and Sim).

    series[t] = forecast[t] + up[t] × (high[t] − forecast[t]) − down[t] × (forecast[t] − low[t])
    0 ≤ up, down ≤ 1,   Σ over t of (up[t] + down[t]) ≤ budget, for each series

The cost of the best reaction is convex in the demands, so the worst case is a corner of that set,
and finding it is NP-hard. This search climbs from corner to corner along the LP's prices.
"""

import math
from dataclasses import replace

import numpy as np

from hubdispatch.models.dispatch import Instance
from hubdispatch.models.problem import Problem
from hubdispatch.models.series import Array, Indices, Mask
from hubdispatch.models.solvers.highs import Lp
from hubdispatch.models.uncertainty.futures import Futures

_CLIMBS = 2


class Adversary:
    """A *move* is series × step, from −1 (at the low edge of the band) to 1 (at the high edge)."""

    def __init__(self, futures: Futures, forecast: Instance, budget: float) -> None:
        snapshot, self._futures, self._forecast = futures.snapshot, futures, forecast
        self._names = [
            n for n, band in snapshot.scenarios.items() if (band != snapshot.series[n]).any()
        ]
        self._middle = np.array([snapshot.series[name] for name in self._names])
        bands = [np.vstack([snapshot.scenarios[n], snapshot.series[n]]) for n in self._names]
        self._low = np.array([band.min(axis=0) for band in bands])
        self._high = np.array([band.max(axis=0) for band in bands])
        self._shares = np.clip(budget - np.arange(snapshot.steps), 0.0, 1.0)
        self._basis: tuple[Mask, Array] | None = None
        # What moving one series to either edge does to the problem's numbers.
        self._edges = [
            [futures.instance({name: edge[i]}).problem for i, name in enumerate(self._names)]
            for edge in (self._low, self._high)
        ]

    def instance(self, move: Array) -> Instance:
        values = self._middle + abs(move) * (
            np.where(move > 0, self._high, self._low) - self._middle
        )
        return self._futures.instance(dict(zip(self._names, values, strict=True)))

    def opening(self) -> list[Array]:
        """Three moves to plan against before there is a plan: harm at once, its opposite, which
        finds the surpluses, and the worst for a plant that need not commit.
        """
        gains = self._react(self._forecast.problem, None)[1]
        harmful = self._sides(gains)
        # Only what comes soon is past mending, so the budget goes to the first uncertain steps.
        soonest = np.argsort(self._high == self._low, axis=1, kind="stable")
        early = self._spend(soonest, harmful)
        return [early, -early, self.worst(None, harmful)[1]]

    def worst(self, commitment: Array | None, start: Array) -> tuple[float, Array]:
        """The dearest move found, and its cost, given the binaries of a solution.

        It starts from every step at its edge, since a store that runs empty or a unit at its limit
        shows in the prices only once it is reached.
        """
        gains = self._react(self.instance(start).problem, commitment)[1]
        cost, best = -math.inf, np.zeros_like(start)
        for _ in range(_CLIMBS):
            order = np.argsort(-gains.max(axis=0), axis=1, kind="stable")
            move = self._spend(order, self._sides(gains))
            if cost > -math.inf and np.array_equal(move, best):
                break
            found, gains = self._react(self.instance(move).problem, commitment)
            if found <= cost:
                break
            cost, best = found, move
        return cost, best

    def reply(self, commitment: Array, known: list[Array]) -> Array | None:
        """A move that hurts this commitment clearly more than the known ones, if one is found."""
        bar = max(self._react(self.instance(move).problem, commitment)[0] for move in known)
        sides = self._sides(self._react(self._forecast.problem, commitment)[1])
        cost, move = max((self.worst(commitment, s * sides) for s in (1, -1)), key=lambda r: r[0])
        return move if cost > bar + 0.002 * abs(bar) else None

    @staticmethod
    def _sides(gains: Array) -> Array:
        return np.where(gains[0] > gains[1], -1.0, 1.0)

    def _spend(self, order: Indices, sides: Array) -> Array:
        move = np.zeros_like(sides)
        np.put_along_axis(move, order, self._shares, axis=1)
        return move * sides

    def _react(self, problem: Problem, commitment: Array | None) -> tuple[float, Array]:
        """The cost of the best reaction, and its rise for edge × series × step, to first order."""
        lower, upper = problem.lower, problem.upper
        if commitment is not None:
            held = commitment.round().clip(lower, upper)
            lower, upper = (np.where(problem.binary, held, bound) for bound in (lower, upper))
        lp = Lp(replace(problem, lower=lower, upper=upper))
        if self._basis is not None:
            lp.start_from(*self._basis)
        cost = lp.solve(lower, upper, cutoff=math.inf, work=math.inf)
        if cost == math.inf:
            return cost, np.zeros((2, *self._middle.shape))
        x, duals = lp.values(), lp.duals()
        self._basis = lp.basic(), x
        reduced = problem.cost - duals @ problem.matrix
        # Penalties scale with the dearest price, which is no harm that a price could do.
        spent = np.where(problem.resort == 0, x, 0.0)
        base = self._forecast.problem
        gains = [
            [_rise(base, edge, spent, duals, reduced) for edge in side] for side in self._edges
        ]
        return cost, np.array(gains)


def _rise(base: Problem, edge: Problem, x: Array, duals: Array, reduced: Array) -> Array:
    """The change of the Lagrangian from one problem to the other, step by step."""

    def change(name: str) -> Array:
        old, new = getattr(base, name), getattr(edge, name)
        return np.subtract(new, old, out=np.zeros(len(old)), where=np.isfinite(old + new))

    by_column = change("cost") * x + reduced * np.where(
        reduced > 0, change("lower"), change("upper")
    )
    by_row = np.where(duals > 0, change("row_lower"), change("row_upper"))
    if edge.matrix is not base.matrix:
        by_row -= edge.matrix @ x - base.matrix @ x
    rise = np.zeros(base.steps)
    np.add.at(rise, base.columns.step, by_column)
    np.add.at(rise, base.rows.step, duals * by_row)
    return rise
