"""Joins one problem for each future into a two-stage problem that any method can solve.

    minimise (1 − w) × mean of cost[s]  +  w × CVaR of cost[s]  +  mean of penalties[s]
    CVaR = threshold + mean of max(cost[s] − threshold, 0) / (1 − level)

The first stage is every binary, as one column for all futures, and the commands of the first
step. Future 0 is the forecast, whose part of the solution is the plan.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy import sparse

from hubdispatch.models.problem import Axis, Choices, Problem, Resort, Switches
from hubdispatch.models.series import Array, Indices, Mask

# Later cycles re-plan, so a surplus or a missed target in a future that only may come is no
# emergency. At its full penalty, the most remote one would decide today's commitment.
_RECOVERABLE = (Resort.TARGET, Resort.SURPLUS)
_RECOVERY_PRICE = 2.0  # in the plant's dearest price, so that it never pays


@dataclass(frozen=True, eq=False)
class Future:
    """One future's problem, and its first step's commands as `commands` · x + `constant`."""

    problem: Problem
    commands: sparse.csr_array
    constant: Array
    overruling_cost: Array  # of a unit of power by which local control departs from each


@dataclass(frozen=True)
class Risk:
    level: float
    weight: float  # below 1, so that each future's own cost still counts


@dataclass(frozen=True, eq=False)
class Joined:
    problem: Problem
    columns: Indices  # future × column of its own problem


class _Side:
    """Columns or rows, gathered in any order and then sorted by step."""

    def __init__(self) -> None:
        self._parts: list[tuple[Array | Indices, ...]] = []
        self.count = self._families = 0

    def add(self, axis: Axis, lower: Array, upper: Array, kept: Mask | None = None) -> Indices:
        """The place of each entry; it means nothing for those that are not kept."""
        kept = np.ones(len(lower), bool) if kept is None else kept
        places = self.count + np.cumsum(kept) - 1
        part = axis.step, axis.family + self._families, places[axis.successor], lower, upper
        self._parts.append(tuple(array[kept] for array in part))
        self.count += int(kept.sum())
        self._families += int(axis.family.max(initial=-1)) + 1
        return places

    def add_in_step(self, step: int, lower: Array, upper: Array | float) -> Indices:
        each = np.arange(len(lower))
        return self.add(Axis(np.full(len(each), step), each, each), lower, upper + 0.0 * each)

    def by_step(self) -> tuple[Axis, Array, Array, Indices]:
        """The axis, the bounds, and the new place of each entry."""
        step, family, successor, lower, upper = map(np.concatenate, zip(*self._parts, strict=True))
        order = np.argsort(step, kind="stable")
        places = np.argsort(order)
        axis = Axis(step[order], family[order], places[successor[order]])
        return axis, lower[order], upper[order], places


def join(futures: Sequence[Future], risk: Risk | None = None) -> Joined:
    joint = _Joint(futures)
    if risk is not None:
        joint.weigh_risk(risk)
    return joint.finish()


class _Joint:
    def __init__(self, futures: Sequence[Future]) -> None:
        self._problems = [futures[0].problem, *(_with_recourse(f.problem) for f in futures[1:])]
        self._first = first = self._problems[0]
        self._columns, self._rows = _Side(), _Side()
        self._entries: list[tuple[Indices, Indices, Array]] = []
        self._money: list[tuple[Indices, Array]] = []  # each future's columns, and their costs
        self._other_costs: list[tuple[Indices, Array]] = []
        self._money_weight = 1.0 / len(futures)

        shared = first.binary
        upper = np.where(shared, np.min([p.upper for p in self._problems], axis=0), first.upper)
        lower = np.where(shared, np.max([p.lower for p in self._problems], axis=0), first.lower)
        self._places = [self._columns.add(first.columns, np.minimum(lower, upper), upper)]
        for problem in self._problems[1:]:
            own = self._columns.add(problem.columns, problem.lower, problem.upper, ~shared)
            self._places.append(np.where(shared, self._places[0], own))
        for problem, places in zip(self._problems, self._places, strict=True):
            rows = self._rows.add(problem.rows, problem.row_lower, problem.row_upper)
            self._enter(problem.matrix, rows, places)
            is_money = problem.resort == 0
            self._money.append((places[is_money], problem.cost[is_money]))
            self._other_costs.append((places[~is_money], problem.cost[~is_money] / len(futures)))
        for number in range(1, len(futures)):
            self._tie_commands(futures[0], futures[number], number)

    def _enter(self, matrix: sparse.sparray, rows: Indices, columns: Indices) -> None:
        entries = matrix.tocoo()
        self._entries.append((rows[entries.row], columns[entries.col], entries.data))

    def _tie_commands(self, first: Future, other: Future, number: int) -> None:
        """command in this future + lowered − raised = the published command"""
        target = first.constant - other.constant
        rows = self._rows.add_in_step(0, target, target)
        self._enter(other.commands, rows, self._places[number])
        self._enter(-first.commands, rows, self._places[0])
        price = first.overruling_cost
        for sign in (1.0, -1.0):
            change = self._columns.add_in_step(0, np.zeros(len(rows)), np.inf)
            self._entries.append((rows, change, np.full(len(rows), sign)))
            columns, costs = self._money[number]
            self._money[number] = np.append(columns, change), np.append(costs, price)

    def weigh_risk(self, risk: Risk) -> None:
        """cost[s] − threshold − excess[s] ≤ 0 (Rockafellar and Uryasev)"""
        count, last = len(self._problems), self._first.steps - 1
        threshold = self._columns.add_in_step(last, np.array([-np.inf]), np.inf)
        excess = self._columns.add_in_step(last, np.zeros(count), np.inf)
        offsets = np.array([problem.offset for problem in self._problems])
        rows = self._rows.add_in_step(last, np.full(count, -np.inf), -offsets)
        for row, own, (columns, costs) in zip(rows, excess, self._money, strict=True):
            used = costs != 0
            members = np.concatenate([columns[used], threshold, [own]])
            factors = np.append(costs[used], (-1.0, -1.0))
            self._entries.append((np.full(len(members), row), members, factors))
        tail = max(count * (1 - risk.level), 1.0)  # in futures; less than one is the worst one
        self._other_costs.append((threshold, np.array([risk.weight])))
        self._other_costs.append((excess, np.full(count, risk.weight / tail)))
        self._money_weight *= 1 - risk.weight

    def finish(self) -> Joined:
        first = self._first
        columns, lower, upper, column_at = self._columns.by_step()
        rows, row_lower, row_upper, row_at = self._rows.by_step()
        places = column_at[np.array(self._places)]
        row, column, factor = map(np.concatenate, zip(*self._entries, strict=True))
        where = row_at[row].astype(np.int32), column_at[column].astype(np.int32)
        costs = [(at, self._money_weight * money) for at, money in self._money]
        paying, cost = map(np.concatenate, zip(*costs, *self._other_costs, strict=True))
        binary, resort = np.zeros(len(lower), bool), np.zeros(len(lower), np.int64)
        binary[places[0]] = first.binary
        resort[places] = [problem.resort for problem in self._problems]
        problem = Problem(
            matrix=sparse.csc_array((factor, where), shape=(len(row_lower), len(lower))),
            cost=np.bincount(column_at[paying], cost, len(lower)).astype(float),
            offset=self._money_weight * sum(problem.offset for problem in self._problems),
            lower=lower,
            upper=upper,
            row_lower=row_lower,
            row_upper=row_upper,
            binary=binary,
            resort=resort,
            choices=tuple(_choices(choices, places) for choices in first.choices),
            switches=_switches(first.switches, places),
            columns=columns,
            rows=rows,
            steps=first.steps,
        )
        return Joined(problem, places)


def _with_recourse(problem: Problem) -> Problem:
    cost, resort = problem.cost.copy(), problem.resort.copy()
    for kind in _RECOVERABLE:
        columns = (problem.resort == kind) & (problem.columns.step > 0)
        cost[columns] *= _RECOVERY_PRICE / kind.weight
        resort[columns] = 0
    return replace(problem, cost=cost, resort=resort)


def _choices(choices: Choices, places: Indices) -> Choices:
    """A disjunction is one family in all futures: if one needs binaries, the others soon will."""
    columns = np.concatenate(places[:, choices.columns])
    return replace(choices, columns=columns, family=np.tile(choices.family, len(places)))


def _switches(switches: Switches, places: Indices) -> Switches:
    """Each unit once for each future, with that future's share of its start cost."""
    count = len(places)
    firsts = switches.first_weight + len(switches.weights) * np.arange(count)[:, None]
    return Switches(
        on=np.concatenate(places[:, switches.on]),
        weights=np.concatenate(places[:, switches.weights]),
        first_weight=firsts.ravel(),
        cycle_cost=np.tile(switches.cycle_cost / count, count),
        shortest_run=np.tile(switches.shortest_run, (count, 1)),
        delay=np.tile(switches.delay, count),
    )
