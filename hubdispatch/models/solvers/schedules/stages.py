"""States a hub's dynamic programme from the compiled model.

The hub's balance is kept exactly, by the merit order of all that feeds it, and so are its sides.
All further rows are priced.
"""

from collections.abc import Sequence

import numpy as np

from hubdispatch.models.series import Array, Indices, Mask
from hubdispatch.models.solvers.schedules.hub import Hub
from hubdispatch.models.solvers.schedules.labels import Stages, StoreLevels
from hubdispatch.models.solvers.schedules.merit import (
    Suppliers,
    cost_along,
    interpolate_path,
    merit_path,
    widened,
)
from hubdispatch.models.solvers.schedules.pool import PooledStores, second_store
from hubdispatch.models.solvers.schedules.structure import Store, Unit, padded
from hubdispatch.models.solvers.schedules.unit import Prices

_OTHERS_TRIED = 800  # over all steps, beside each combination's best point
_AIMS_TRIED = 4  # in one step
_AMOUNT, _RANK, _COST, _PENALTY, _SIDES = range(5)  # the quantities along a hub's merit order


class HubCosts:
    """A hub's costs in one cycle, near a solution `x` that may be fractional."""

    def __init__(self, hub: Hub, prices: Prices, x: Array, relaxed: Array) -> None:
        self._hub, self._prices, self._x = hub, prices, padded(x)
        problem, structure = prices.problem, prices.structure
        stores = [*hub.stores, *hub.second_stores]
        rows = [*hub.balances, *hub.sides, *(row for ends in hub.ends for row in ends)]
        rows += [*(store.row for store in stores), *structure.limits]
        chosen = np.zeros((len(prices.duals), len(rows)))
        chosen[structure.rows[rows], np.arange(len(rows))[:, None]] = 1.0
        factors = padded(problem.matrix.T @ chosen[:-1]).T
        self._factors = dict(zip(rows, factors, strict=True))
        self._money = problem.money_per_step(relaxed)
        self._step = padded(problem.columns.step)
        self._lower, self._upper, self._reduced = prices.lower, prices.upper, prices.reduced
        self._keep_limits()
        self._scales = scales = hub.factors(padded(relaxed))

        cost = self._reduced + sum(map(self._priced, hub.balances))
        self._pool = self._pooled(hub.stores, scales, cost, padded(relaxed))
        factors = np.array(list(scales.values()))
        self._demand = factors @ prices.row_lower[structure.rows[list(scales)]]
        self._quantities: list[Array] = [
            factors @ np.array([self._factors[row] for row in scales]),
            cost,
            cost + sum(map(self._priced, hub.sides)),
            padded(problem.cost * (problem.resort > 0)),
            *(self._factors[row] for row in hub.sides),
        ]
        self._second: tuple[int, PooledStores] | None = None
        if hub.second_stores:
            row = hub.second_stores[0].balance
            cost = self._reduced + self._priced(row)
            self._second = row, self._pooled(hub.second_stores, {row: 1.0}, cost, padded(relaxed))
        # The merit order loads units at one price for each side. Where that overruns a side, as
        # with a grid that takes no export, it rules out units that could run at a lower load.
        self.overruns_a_side = False
        self._sides = {row: self._side(row, suppliers) for row, suppliers in hub.sides.items()}

    def stages(self, units: Sequence[Unit]) -> Stages:
        """The programme's input for these units, while the others are on as in `x`."""
        suppliers, prices, pool = self._hub.suppliers, self._prices, self._pool
        is_on = np.arange(1 << len(units))[:, None] >> np.arange(len(units)) & 1
        running = np.repeat(suppliers.running(self._x)[:, None], len(is_on), axis=1)
        running[:, :, [suppliers.units.index(unit) for unit in units]] = is_on
        intake, met = self._supplied(running)
        rise, cost = pool.taking(intake)
        cost += met[..., _COST] + prices.prohibitive * (abs(met[..., _AMOUNT] - intake) > 1e-6)
        costs = [prices.unit_costs(unit) for unit in units]
        state_cost = np.array([unit.state_cost for unit in costs])[np.arange(len(units)), is_on]
        cost += state_cost.sum(axis=1).T[..., None]
        cost += 1e-6 * self._money * is_on.sum(axis=1)[:, None]  # of equals, take fewer units
        second, second_cost = None, np.zeros(1)
        for i, (row, side) in enumerate(self._sides.items()):
            if self._second and row == self._second[0]:
                second, second_cost = second_store(self._second[1], side, met[..., _SIDES + i])
            else:
                cost += (on_side := cost_along(side, met[..., _SIDES + i]))
                is_balance = row in prices.structure.balances
                self.overruns_a_side |= is_balance and bool((on_side > 100 * self._money).any())

        loses = cost + second_cost - pool.levels.worth[:, None, None] * rise
        tried, reach = _worth_trying(rise, loses, met[..., _PENALTY])
        # Beyond the points, nothing can be done.
        rise = widened(rise, 1e-6 * (1 + abs(rise).max()) * np.array([-1, 1]))
        cost = widened(cost, np.full(2, prices.prohibitive))
        return Stages(costs, pool.levels, self._end_cost, rise, cost, tried, reach, second)

    def _supplied(self, running: Array) -> tuple[Array, Array]:
        """The intakes of the store at which costs bend, and the quantities that go with them."""
        paths = [self._path(running, self._quantities[_RANK])]
        if (row := self._hub.contested) is not None:
            # Who should give more depends on whether that row is short or has a surplus.
            side, place = self._sides[row], _SIDES + list(self._sides).index(row)
            added = paths[0][..., place].reshape(len(side), -1)
            low, high = added.min(axis=1), added.max(axis=1)
            nudge = 1e-3 * (high - low).max() + 1e-9
            costs = cost_along(side, np.column_stack([low, low + nudge, high - nudge, high]))
            unpriced = self._quantities[_RANK] + self._priced(row)
            paths = [
                self._path(running, unpriced + slope[self._step] * self._factors[row])
                for slope in np.diff(costs).T[::2] / nudge
            ]
        corners = np.concatenate([path[..., _AMOUNT] for path in paths], axis=2)
        most_in, most_out = self._pool.most[..., None, None]
        idle = np.clip(0.0, corners[..., :1], corners[..., -1:])
        intake = np.sort(np.concatenate([corners, idle], axis=2).clip(-most_out, most_in))
        intake = _without_repeats(intake)
        mets = [interpolate_path(path, intake) for path in paths]
        if row is None:
            return intake, mets[0]
        first, second = (
            met[..., _COST]
            + sum(cost_along(s, met[..., i]) for i, s in enumerate(self._sides.values(), _SIDES))
            for met in mets
        )
        return intake, np.where((first <= second)[..., None], *mets)

    def _path(self, running: Array, rank: Array) -> Array:
        quantities = [self._quantities[_AMOUNT], rank, *self._quantities[_COST:]]
        more = self._pool.most.max() + abs(self._demand).max()
        path = merit_path(self._points(self._hub.suppliers, quantities, more), running)
        path[..., _AMOUNT] -= self._demand[:, None, None]  # what is left for the store
        return path

    def _priced(self, row: int) -> Array:
        """What a local row's price takes off each column's reduced cost."""
        prices = self._prices
        return self._factors[row] * prices.duals[prices.structure.rows[row]][self._step]

    def _keep_limits(self) -> None:
        """A limit like the month's peak stays where it is in x, and so is a bound, not a price."""
        prices, x = self._prices, self._x
        for row, family in prices.structure.limits.items():
            rows, columns = prices.structure.rows[row], prices.structure.columns[family]
            factors = self._factors[row]
            activity = np.bincount(self._step, factors * x)
            bound = np.where(factors[columns] > 0, prices.row_upper[rows], prices.row_lower[rows])
            with np.errstate(divide="ignore", invalid="ignore"):
                most = x[columns] + np.maximum((bound - activity) / factors[columns], 0.0)
            self._upper = self._upper.copy()
            self._upper[columns] = np.fmin(self._upper[columns], most)
            self._reduced = self._reduced + self._priced(row)

    def _reach(self, factors: Array) -> float:
        """A generous estimate of the most that a row's columns add up to."""
        size = abs(factors) * np.where(self._upper <= 1, 1.0, abs(self._x))
        return 2 * float(np.bincount(self._step, size).max())

    def _points(self, suppliers: Suppliers, quantities: list[Array], more: float) -> Array:
        far = (self._reach(quantities[0]) + more) / np.maximum(abs(quantities[0]), 1e-9)
        lower = np.maximum(self._lower, self._x - far)
        upper = np.minimum(self._upper, self._x + far)
        return suppliers.points(np.column_stack(quantities), lower, upper)

    def _side(self, row: int, suppliers: Suppliers, more: float = 0.0) -> Array:
        """step × (added, cost) × corner: what the row's other columns pay to keep its bounds."""
        prices, factors = self._prices, self._factors[row]
        rows = prices.structure.rows[row]
        bounds = np.array([prices.row_lower[rows], prices.row_upper[rows]])
        more += 2 * abs(bounds[np.isfinite(bounds)]).max(initial=0.0)
        more += self._second[1].most.max() if self._second else 0.0
        far = 2 * (self._reach(factors) + more) + 1.0
        path = np.zeros((len(rows), 1, 2))
        if suppliers.families:
            points = self._points(suppliers, [factors, self._reduced + self._priced(row)], more)
            path = merit_path(points, suppliers.running(self._x)[:, None])[:, 0]
        # The more is added, the less the others give. At their cheapest, the row may be slack.
        amount, cost = path[:, ::-1, 0], path[:, ::-1, 1]
        lower, upper = bounds.clip(-2 * far, 2 * far)[..., None]
        if (lower != upper).any():
            cheapest = cost.argmin(axis=1)[:, None]
            place = np.arange(cost.shape[1] + 1)
            is_past = place > cheapest
            amount, cost = (np.take_along_axis(a, place - is_past, axis=1) for a in (amount, cost))
            lower = np.where(is_past, upper, lower)
        added = widened(lower - amount, far * np.array([-1, 1]))
        return np.stack([added, widened(cost, np.full(2, 1e3 * prices.prohibitive))], axis=1)

    def _pooled(
        self, stores: Sequence[Store], scales: dict[int, float], cost: Array, relaxed: Array
    ) -> PooledStores:
        prices, structure = self._prices, self._prices.structure
        parts = []
        for store in stores:
            level, flows = structure.columns[store.level], structure.columns[list(store.flows)]
            factors, terms = self._factors[store.row], structure.terms[store.row]
            own, scale, rows = terms[store.level], scales[store.balance], structure.rows[store.row]
            members = (store.level, *store.outside)
            planned = sum(terms[f] / own * relaxed[structure.columns[f]] for f in members)
            parts.append([
                scale * planned,
                scale * prices.row_lower[rows] / own,
                scale * np.minimum(prices.lower[level], planned),
                scale * np.maximum(prices.upper[level], planned),
                *scale * prices.upper[flows],
                np.append(0.0, 1 - factors[level[:-1]] / own),  # a level stands in the next row too
                -own * prices.duals[rows] / scale,
                *abs(factors[flows] / own),
                *(cost[flows] + factors[flows] * prices.duals[rows]) / scale,
            ])  # fmt: skip
        table = np.array(parts).reshape(-1, 12, prices.problem.steps)
        size = (table[:, 3] - table[:, 2]).max(axis=1) * table[:, 4:6].any(axis=(1, 2)) + 1e-9
        shares, sums = size / size.sum(), table[:, :6].sum(axis=0)
        means = (shares[:, None, None] * table[:, 6:]).sum(axis=0)
        (planned, inflow, lowest, highest), (retention, worth) = sums[:4], means[:2]
        levels = StoreLevels(retention, inflow, lowest, highest, worth, planned)
        return PooledStores(levels, table[:, 2:4, -1], sums[4:], means[2:4], means[4:])

    def _end_cost(self, level: Array) -> Array:
        """The cost of the pooled end level, split among the stores' convex costs at least cost."""
        hub, prices = self._hub, self._prices
        first, segments = np.zeros(2), [np.zeros((2, 0))]
        for i, store in enumerate(hub.stores):
            scale, curves = self._scales[store.balance], []
            for row, suppliers in hub.ends[i].items():
                added, cost = self._side(row, suppliers, self._pool.levels.highest.max())[-1]
                levels = added * scale / prices.structure.terms[row][store.level]
                curves.append(np.array([levels, cost])[:, levels.argsort()])
            band = self._pool.last_bands[i]
            corners = np.unique(np.concatenate([band, *(curve[0] for curve in curves)]).clip(*band))
            cost = sum((np.interp(corners, *curve) for curve in curves), start=0 * corners)
            first += corners[0], cost[0]
            segments.append(np.diff([corners, cost]))
        joined = np.hstack(segments)
        joined = np.column_stack([first, joined[:, np.argsort(joined[1] / joined[0])]])
        return np.interp(level, *joined.cumsum(axis=1))


def _without_repeats(ascending: Array) -> Array:
    """Drops repeats along the last axis. Shorter lines are padded with their last entry."""
    is_repeat = np.diff(ascending, prepend=-np.inf) < 1e-9
    packed = np.sort(np.where(is_repeat, ascending[..., -1:], ascending))
    return packed[..., : (~is_repeat).sum(axis=-1).max()]


def _worth_trying(rise: Array, loses: Array, penalty: Array) -> tuple[Indices, Array]:
    """The branches of `Stages`. They suit the store's price, and take no needless last resort.

    Each combination has its best point. The next best of all are added and, for the best
    combinations, a branch that aims at the planned level.
    """
    steps = len(rise)
    least = np.take_along_axis(penalty, loses.argmin(axis=2)[..., None], axis=2)
    loses[penalty > least + 1e-3] = np.inf
    loses[..., 1:][(np.diff(rise) <= 1e-9) & (loses[..., :-1] < np.inf)] = np.inf
    tried = np.arange(rise.shape[2]) == loses.argmin(axis=2)[..., None]
    others = np.where(tried, np.inf, loses).reshape(steps, -1)
    tried |= _least(others, max(_OTHERS_TRIED // steps, _AIMS_TRIED)).reshape(tried.shape)

    lowest = (loses < np.inf).argmax(axis=2)[..., None]
    highest = np.where(loses < np.inf, rise, -np.inf).max(axis=2, keepdims=True)
    reach = highest - np.take_along_axis(rise, lowest, axis=2)
    aims = _least(np.where(reach[..., 0] > 0, loses.min(axis=2), np.inf), _AIMS_TRIED)
    step, combination, point = np.nonzero(np.concatenate([tried, aims[..., None]], axis=2))
    is_aim = point == rise.shape[2]
    point = np.where(is_aim, lowest[step, combination, 0], point) + 1  # after widening
    return np.array([step, combination, point]), is_aim * reach[step, combination, 0]


def _least(table: Array, count: int) -> Mask:
    """The least finite entries in each row."""
    return (table.argsort(axis=1, kind="stable").argsort(axis=1) < count) & (table < np.inf)
