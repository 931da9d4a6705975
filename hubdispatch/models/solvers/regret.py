"""Reads from an LP's prices where a unit would rather be switched the other way."""

import numpy as np

from hubdispatch.models.problem import Problem
from hubdispatch.models.series import Array
from hubdispatch.models.solvers.window import Point


def regret(problem: Problem, point: Point) -> Array:
    """unit × step: what switching would save if prices stayed as they are, starts aside.

    Prices move against every change, so even the best plan has some. A rise shows a stale pattern.
    """
    switches, matrix = problem.switches, problem.matrix
    if not len(switches.on):
        return np.zeros((0, problem.steps))
    assert point.duals is not None
    own_rows = matrix.indices[np.repeat(problem.binary, np.diff(matrix.indptr))]
    duals = point.duals.copy()
    duals[own_rows] = 0.0  # what is left are the prices at the nodes
    running_cost = problem.running_costs(problem.cost - duals @ matrix)
    free = problem.lower[switches.on] < problem.upper[switches.on]
    return np.where(point.x[switches.on] > 0.5, running_cost, -running_cost).clip(0) * free
