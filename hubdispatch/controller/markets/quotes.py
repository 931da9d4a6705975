"""The prices at which a plant would buy or sell more, step by step. Each quote stands alone.

A trade may reduce the imbalance that the plan has, and adds none in any step. So each step's flow
lies between its position and the plan's, and has one price there: the short or the long. In an
open step, it is the market's. A trade of `power` moves that band in its step, and breaks even at

    price of the step − (cost with the trade − cost without) / (hours × power)
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from hubdispatch.controller.planner import Planner
from hubdispatch.errors import NoPlanError
from hubdispatch.models.capabilities import Trade
from hubdispatch.models.checks import differs, tolerance
from hubdispatch.models.plant import Plant
from hubdispatch.models.problem import Problem
from hubdispatch.models.series import Array
from hubdispatch.models.snapshot import Snapshot
from hubdispatch.models.solvers.auto import Auto
from hubdispatch.models.solvers.options import Options
from hubdispatch.models.solvers.variations import Bounds, Variations
from hubdispatch.models.solvers.window import Point
from hubdispatch.models.times import format_time
from hubdispatch.models.verifier import violations


@dataclass(frozen=True)
class Quote:
    """Powers are positive if bought. A price is None if the amount cannot be delivered."""

    time: int
    position: float | None  # None in an open step
    planned: float
    buy: float | None  # the highest price worth paying
    sell: float | None  # the lowest worth taking


@dataclass(frozen=True)
class Quotes:
    grid: str
    power: float
    steps: tuple[Quote, ...]
    warnings: tuple[str, ...] = ()

    def to_json(self) -> dict[str, Any]:
        keys = ("position", "planned", "buy", "sell")
        return {
            "grid": self.grid,
            "power": self.power,
            "time": [format_time(quote.time) for quote in self.steps],
            **{key: [getattr(quote, key) for quote in self.steps] for key in keys},
            "warnings": list(self.warnings),
        }


def quotes(
    plant: Plant,
    grid: str,
    snapshot: Snapshot,
    power: float,
    steps: range,
    options: Options,
    progress: Callable[[int, int], None] | None = None,
) -> Quotes:
    trades, found = _Trades(plant, grid, snapshot, options), []
    for t in steps:
        found.append(trades.quote(t, power))
        if progress:
            progress(len(found), len(steps))
    return Quotes(grid, power, tuple(found), trades.warnings)


def _rounded(number: float) -> float:
    """Without the digits that only the solver's rounding fills."""
    return round(number, 8) + 0.0


class _Trades:
    """The problem is the plan's with this grid's steps open, and with their prices and bands."""

    def __init__(self, plant: Plant, grid: str, snapshot: Snapshot, options: Options) -> None:
        self._plant, self._grid, self._options = plant, grid, options
        planner, market = Planner(plant, options), plant.markets[grid]
        plan, self._market = planner.plan(snapshot), market.position_in(snapshot)
        self.warnings, carried = plan.warnings, planner.carried
        held, flow = self._market, plan.schedule.components[grid].power
        is_off = held.is_held & differs(flow, held.power)
        side = np.where(flow > held.power, held.short_price, held.long_price)
        self._prices = np.where(is_off, side, held.price)
        self._lowest = np.where(held.is_held, np.minimum(flow, held.power), -np.inf)
        self._highest = np.where(held.is_held, np.maximum(flow, held.power), np.inf)

        contracts = {n: each for n, each in snapshot.contracts.items() if n != market.position}
        self._snapshot = replace(snapshot, contracts=contracts)
        assert carried
        task = planner.task_behind(self._snapshot, None, carried)
        assert task
        self._instance, self._model = task.instance, planner.model_for(snapshot)
        statement, program = self._model.components[grid], self._model.program
        sides: dict[Trade, int] = {"bought": 1, "sold": -1}
        self._sides = [
            (sign, np.array(program.columns_of(statement.shared[side])))
            for side, sign in sides.items()
            if side in statement.shared
        ]
        self._problem = self._priced(task.problem, carried.x)
        self._variations = Variations(self._problem)
        bounds = self._within(self._lowest, self._highest)
        base = bounds and self._variations.with_pattern(Point(carried.x, *bounds), bounds)
        if not (bounds and base):
            raise NoPlanError("the plan could not be solved again with its own flows")
        self._bounds, self._base = bounds, base
        # By the amount: the last trade, if it switched units. The next step's may need the same.
        self._switched: dict[float, Point] = {}

    def _priced(self, problem: Problem, x: Array) -> Problem:
        """No trade may rest on a last resort, such as unserved heat, that the plan does without."""
        cost = problem.cost.copy()
        for sign, columns in self._sides:
            cost[columns] += sign * self._snapshot.hours * (self._prices - self._market.price)
        is_resort = problem.resort > 0
        upper = np.where(is_resort, x.clip(problem.lower, problem.upper), problem.upper)
        return replace(problem, cost=cost, upper=upper)

    def _within(self, lowest: Array, highest: Array) -> Bounds | None:
        """The bounds that keep the flow in a band; None if that lies beyond the grid's limits."""
        lower, upper = self._problem.lower.copy(), self._problem.upper.copy()
        for sign, columns in self._sides:
            least, most = np.sort([sign * lowest, sign * highest], axis=0).clip(0.0)
            if differs(np.minimum(least, upper[columns]), least).any():
                return None
            upper[columns] = np.minimum(most, upper[columns])
            lower[columns] = np.minimum(least, upper[columns])
        can_sell = len(self._sides) > 1
        return (lower, upper) if can_sell or highest.min() > -tolerance(0) else None

    def _flow(self, t: int) -> float:
        return float(sum(sign * self._base.x[columns[t]] for sign, columns in self._sides))

    def quote(self, t: int, power: float) -> Quote:
        before = None
        while before is not self._base:  # a trade's search may come across a better plan
            before = self._base
            buy, sell = (self._break_even(t, amount) for amount in (power, -power))
        held = self._market
        # Imbalance gives the same flows at its own prices, so the plan would have taken it.
        prices = held.short_price[t], held.long_price[t]
        buy = None if buy is None else min(buy, float(max(prices)))
        sell = None if sell is None else max(sell, float(min(prices)))
        position = float(held.power[t]) if held.is_held[t] else None
        buy, sell = (None if price is None else _rounded(price) for price in (buy, sell))
        return Quote(int(self._snapshot.times[t]), position, _rounded(self._flow(t)), buy, sell)

    def _break_even(self, t: int, power: float) -> float | None:
        lowest, highest = self._lowest.copy(), self._highest.copy()
        if not self._market.is_held[t]:
            lowest[t] = highest[t] = self._flow(t)
        lowest[t] += power
        highest[t] += power
        if (bounds := self._within(lowest, highest)) is None:
            return None
        base, variations = self._base, self._variations
        traded = self._searched(t, bounds, variations.like(base, bounds))
        if before := self._switched.pop(power, None):
            traded = variations.with_pattern(before, bounds, traded)
        traded = traded or variations.anywhere(base, bounds, self._options.deadline())
        if traded is None or not self._is_sound(traded):
            return None
        if (traded.x != base.x)[self._problem.binary].any():
            self._switched[power] = traded
            better = variations.with_pattern(traded, self._bounds, base)
            better = self._searched(t, self._bounds, better)
            if better and better is not base and self._is_sound(better):
                self._base = better
        extra = traded.objective - base.objective
        return float(self._prices[t] - extra / (self._snapshot.hours * power))

    def _searched(self, t: int, bounds: Bounds, best: Point | None) -> Point | None:
        """The best of a search near the step and, if a gap is asked for, of branch and bound."""
        best = self._variations.around(t, self._base, bounds, best)
        if self._options.gap is None:
            return best
        problem = replace(self._problem, lower=bounds[0], upper=bounds[1])
        try:
            proven = Auto(self._options).improve(problem, (best or self._base).x)
        except NoPlanError:
            return best
        return self._variations.with_pattern(Point(proven.x, *bounds), bounds, best)

    def _is_sound(self, point: Point) -> bool:
        schedule = self._model.schedule(self._instance, point.x)
        return not violations(self._plant, self._snapshot, schedule)
