"""The exact moves: a dynamic programme proposes when units run, and an LP judges the proposal."""

import math
from dataclasses import replace

import numpy as np

from hubdispatch.models.problem import ZERO
from hubdispatch.models.series import Mask
from hubdispatch.models.solvers.dive import Effort
from hubdispatch.models.solvers.options import Deadline
from hubdispatch.models.solvers.schedules.hub import Hub, hub_balances, hub_of
from hubdispatch.models.solvers.schedules.labels import Stages, best_schedules
from hubdispatch.models.solvers.schedules.stages import HubCosts
from hubdispatch.models.solvers.schedules.structure import structure_of
from hubdispatch.models.solvers.schedules.unit import Prices
from hubdispatch.models.solvers.search import Search
from hubdispatch.models.solvers.window import Point

_FEWEST_UNITS, MOST_UNITS = 3, 5  # in one programme
_LABELS = 30_000  # over all steps, for one unit; more units get fewer
_FEWEST_LABELS, _MOST_LABELS = 150, 600  # in one step
_MARGIN = 0.05  # of a store, at both ends, where its programme was too hopeful
_UNIT_WORK = 5e5  # for each proposal, on average


def hubs_to_schedule(search: Search) -> list[Hub]:
    """In a network the programme is an estimate, since it matters where a unit stands. It is used
    there only for units that the LP guides badly, and if the relaxation is cheap.
    """
    switches = search.problem.switches
    if not len(switches.on):
        return []
    only_switches = np.diff(switches.first_weight, append=len(switches.weights)) == 1
    is_lumpy = (switches.tied | only_switches) & (not search.is_large)
    structure = structure_of(search.problem)
    return [
        hub_of(structure, balance)
        for balance, units in hub_balances(structure).items()
        if not structure.links(balance) or any(is_lumpy[unit.number] for unit in units)
    ]


def reschedule_hub(search: Search, hub: Hub, relaxed: Point) -> bool:
    """Reschedules the most fractional units together. Returns whether that covered the hub."""
    problem, structure = search.problem, structure_of(search.problem)
    assert relaxed.duals is not None
    near = relaxed if _has_avoidable_penalties(search, relaxed) else search.best or relaxed
    on = structure.columns[[unit.on for unit in hub.units]]
    shares = relaxed.x[on]
    distance = np.maximum(abs(shares - near.x[on]), abs(shares - shares.round())).sum(axis=1)
    count = max(int((distance > ZERO).sum()), _FEWEST_UNITS)
    chosen = np.argsort(-distance, kind="stable")[: min(count, MOST_UNITS)]
    units = [hub.units[i] for i in chosen]
    costs = HubCosts(hub, Prices(problem, structure, relaxed.duals), near.x, relaxed.x)
    stages = costs.stages(units)
    labels = min(max(_LABELS // (problem.steps * len(units)), _FEWEST_LABELS), _MOST_LABELS)
    labels *= 2 if hub.second_stores else 1
    # A label that has already lost more than the best solution does in all is unlikely to beat it.
    room = math.inf if near is relaxed else 1.5 * (near.objective - relaxed.objective)
    search.follow(on[chosen], _orders(stages, best_schedules(stages, labels, room)), near)
    if hub.stores and _has_avoidable_penalties(search, relaxed):
        careful = replace(stages, levels=stages.levels.narrowed(_MARGIN))
        search.follow(on[chosen], _orders(stages, best_schedules(careful, labels)), near)
    is_pooled = len(hub.balances) > 1 or len(hub.stores) + len(hub.second_stores) > 1
    is_estimate = is_pooled or costs.overruns_a_side or any(unit.has_ramps for unit in units)
    return count <= MOST_UNITS and not is_estimate


def _orders(stages: Stages, schedules: Mask) -> Mask:
    return np.array([unit.orders(each) for unit, each in zip(stages.units, schedules, strict=True)])


def _has_avoidable_penalties(search: Search, relaxed: Point) -> bool:
    """Whether there is no solution yet, or one with more penalties than the relaxation."""
    return search.best is None or search.problem.has_more_penalties(search.best.x, relaxed.x)


def reschedule_units(
    search: Search, count: int, random: np.random.Generator, deadline: Deadline
) -> None:
    """Tries up to `count` times what a unit would do at the best solution's prices.

    Prices move against every change, so each proposal keeps to a span of steps, drawn at random.
    """
    problem = search.problem
    if not problem.switches.tied.any():
        return
    structure, limit = structure_of(problem), search.work + count * _UNIT_WORK
    units = [unit for unit in structure.units if problem.switches.tied[unit.number]]
    priced, steps = None, np.arange(problem.steps)
    for _ in range(4 * count):
        assert search.best is not None and search.best.duals is not None
        if not count or search.work >= limit or not deadline.left:
            return
        if priced is not search.best:
            priced, prices = search.best, Prices(problem, structure, search.best.duals)
        unit = units[random.integers(len(units))]
        length = int(min(search.reach, problem.steps) ** random.uniform(0.4, 1))
        first = random.integers(1 - length, problem.steps)
        on, costs = structure.columns[unit.on], prices.unit_costs(unit)
        weights = structure.columns[list(unit.weights)]
        now = (search.best.x[weights].sum(axis=0) if unit.delay else search.best.x[on]) > 0.5
        held = prices.prohibitive * ((steps < first) | (steps >= first + length))
        proposal = replace(costs, state_cost=costs.state_cost + held * np.array([now, ~now])).best()
        if costs.of(proposal) < costs.of(now) - 1e-5 * abs(search.best.objective):
            count -= 1
            if not np.array_equal(orders := costs.orders(proposal), search.best.x[on]):
                search.force(on, orders, Effort(rounds=4, work=limit - search.work))
