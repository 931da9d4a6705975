"""A unit's best schedule against given prices, under its minimum times."""

from dataclasses import dataclass, replace

import numpy as np

from hubdispatch.models.problem import Problem
from hubdispatch.models.series import Array, Indices, Mask
from hubdispatch.models.solvers.schedules.structure import ABSENT, Structure, Unit, padded


@dataclass(frozen=True, eq=False)
class UnitCosts:
    """What a unit pays in each step. Tables begin with (off, on)."""

    state_cost: Array  # the penalty where it may not be so
    switch_cost: Array  # of a stop, and a start
    running: Array  # at its best operating point
    shortest: Indices
    was_on: bool
    starts_allowed: Array  # from now on, within each step's period of counting
    count_goes_on: Mask  # False in a period's first step
    cold_start: Array  # step × steps of rest: what a start costs more. The last is for any longer
    rested: int  # in steps, as the plan begins
    dead: int = 0  # whole steps of a start delay. Schedules are then of the steps with output
    under_way: int = 0  # those that are left of a start from before the plan

    def orders(self, schedule: Mask) -> Mask:
        """The steps in which it is on, for output in those of a schedule."""
        on = schedule.copy()
        for ahead in range(1, self.dead + 1):
            on[:-ahead] |= schedule[ahead:]
        on[: self.under_way] = True
        return on

    def of(self, schedule: Mask) -> float:
        state, steps = schedule.astype(int), np.arange(len(schedule))
        turns = np.diff(state, prepend=self.was_on) != 0
        paid = self.state_cost[state, steps] + self.switch_cost[state, steps] * turns
        return float(paid.sum() + self.running @ schedule)

    def cost_to_go(self) -> Array:
        """state × step × steps for which it is locked: the least cost from that step on."""
        spent, free, _ = self._backward()
        steps = spent.shape[1] - 1
        until = np.minimum(np.arange(steps + 1)[:, None] + np.arange(self.shortest.max()), steps)
        return (spent + free)[:, until] - spent[:, :, None]

    def best(self) -> Mask:
        turns, steps = self._backward()[2], len(self.running)
        schedule, state, t = np.zeros(steps, bool), int(self.was_on), 0
        while t < steps:
            length = 1
            if turns[state][t]:
                state = 1 - state
                length = self.shortest[state]
            schedule[t : t + length] = state
            t += length
        return schedule

    def _backward(self) -> tuple[Array, Array, list[list[bool]]]:
        """free[s, t] = min(stay for a step, turn and stay for the other state's minimum time)"""
        steps = len(self.running)
        spent = np.zeros((2, steps + 1))
        spent[:, 1:] = (self.state_cost + np.outer([0, 1], self.running)).cumsum(axis=1)
        total, switch, shortest = spent.tolist(), self.switch_cost.tolist(), self.shortest.tolist()
        ahead = [[each[-1]] * (steps + max(shortest)) for each in total]  # spent + free
        turns = [[False] * steps, [False] * steps]
        for t in range(steps - 1, -1, -1):
            for state, other in (0, 1), (1, 0):
                stay = ahead[state][t + 1]
                turn = ahead[other][t + shortest[other]] - total[other][t] + total[state][t]
                turn += switch[other][t]
                turns[state][t] = better = turn < stay
                ahead[state][t] = turn if better else stay
        return spent, np.array(ahead)[:, : steps + 1] - spent, turns


class Prices:
    """An LP's duals, without those of the machines' own rules, which the programmes keep."""

    def __init__(self, problem: Problem, structure: Structure, duals: Array) -> None:
        self.problem, self.structure = problem, structure
        self.duals = padded(duals)
        self.duals[structure.own_row_numbers] = 0.0
        for row, family in structure.sole_supplies.items():  # with none bought, any dual will do
            rows, price = structure.rows[row], problem.cost[structure.columns[family]]
            self.duals[rows] = np.maximum(self.duals[rows], price / structure.terms[row][family])
        self.duals[ABSENT] = 0.0
        self.reduced = padded(problem.cost - self.duals[:-1] @ problem.matrix)
        self.lower, self.upper = padded(problem.lower), padded(problem.upper)
        self.row_lower, self.row_upper = padded(problem.row_lower), padded(problem.row_upper)
        # Finite, so that sums over steps can be subtracted.
        self.prohibitive = float(abs(self.reduced[:-1]).max()) + 1e6 * float(
            abs(self.reduced[problem.switches.weights]).max(initial=0.0)
        )

    def unit_costs(self, unit: Unit) -> UnitCosts:
        columns, rows = self.structure.columns, self.structure.rows
        on, weights = columns[unit.on], columns[list(unit.weights)]
        points = np.where(self.upper[weights] > 0, self.reduced[weights], self.prohibitive)
        state_cost = self.prohibitive * np.array([self.lower[on] > 0, self.upper[on] < 1])
        due = self.row_lower[rows[unit.duty_row]] > 0
        state_cost[0] += due * self.reduced[columns[unit.duty_resort]]
        turns = columns[[unit.stop, unit.start]]
        switch_cost = np.where((turns == ABSENT) | (self.upper[turns] > 0), 0.0, self.prohibitive)
        was_on = unit.switch_row != ABSENT and bool(self.row_lower[rows[unit.switch_row, 0]])
        allowed, goes_on = np.full(len(on), np.inf), np.ones(len(on), bool)
        if unit.count != ABSENT:
            counts, counting = columns[unit.count], rows[unit.count_row]
            goes_on[1:] = self.problem.matrix[counting[1:], counts[:-1]] != 0
            so_far = abs(self.row_lower[counting[0]]) * np.logical_and.accumulate(goes_on)
            allowed = self.upper[counts] - so_far
        cold_start = np.zeros((len(on), 1 + max((rest for _, rest in unit.cold_starts), default=0)))
        rested = cold_start.shape[1] - 1
        for family, rest in unit.cold_starts:
            cold_start[:, rest:] += self.reduced[columns[family]][:, None]
            if warm_steps := int((self.upper[columns[family]] == 0).sum()):
                rested = min(rested, max(rest - warm_steps, 0))
        costs = UnitCosts(
            state_cost=state_cost,
            switch_cost=switch_cost + self.reduced[turns],
            running=self.reduced[on] + points.min(axis=0),
            shortest=self.problem.switches.shortest_run[unit.number],
            was_on=was_on,
            starts_allowed=allowed,
            count_goes_on=goes_on,
            cold_start=cold_start,
            rested=rested,
        )
        return self._by_output(unit, costs, points.min(axis=0)) if unit.delay else costs

    def _by_output(self, unit: Unit, costs: UnitCosts, output: Array) -> UnitCosts:
        """The costs of a schedule of the steps with output, whose starts are ordered earlier.

        `output` is the part of the running cost that a step of the delay does not have.
        """
        structure, steps = self.structure, len(output)
        dead, share = int(unit.delay), unit.delay % 1
        ahead = min(dead, steps)
        on = structure.columns[unit.on]
        waiting = np.append(0.0, (np.diff(costs.state_cost, axis=0)[0] + self.reduced[on]).cumsum())
        start = np.full(steps, self.prohibitive)
        start[ahead:] = costs.switch_cost[1, : steps - ahead] - share * output[ahead:]
        start[ahead:] += waiting[ahead:steps] - waiting[: steps - ahead]
        state_cost, allowed = costs.state_cost.copy(), costs.starts_allowed
        # In the whole steps of a delay that is under way, `on` drops out of the weights' row.
        if left := int((self.problem.matrix[structure.rows[unit.weights_row], on] == 0).sum()):
            state_cost[:, :left] = [[0.0], [self.prohibitive]]
            start[left : left + 1], allowed = 0.0, allowed + 1
        return replace(
            costs,
            state_cost=state_cost,
            switch_cost=np.array([costs.switch_cost[0], start]),
            shortest=costs.shortest + np.array([dead, -dead]),
            was_on=costs.was_on and not left,
            starts_allowed=allowed,
            cold_start=np.pad(costs.cold_start, ((ahead, 0), (dead, 0)))[:steps] * (not left),
            dead=dead,
            under_way=left,
        )
