"""Keeps a relaxed unit from serving a small demand as if it were a small unit."""

import numpy as np
from scipy import sparse

from hubdispatch.models.problem import Problem
from hubdispatch.models.series import Indices


def with_demand_cuts(problem: Problem, balance_rows: Indices) -> Problem:
    """At each node and step: a unit's output ≤ on × the fixed demand + all else that is drawn.

    Every whole solution keeps this. Without it, an engine that is a quarter on would meet a
    summer's demand at its best efficiency, in a quarter of the hours, and dump nothing.
    """
    rows, switches = balance_rows.ravel(), problem.switches
    balances, demand = problem.matrix.tocsr()[rows], problem.row_upper[rows]
    steps, count = problem.rows.step[rows], len(problem.cost)
    given, drawn = balances.maximum(0), balances.minimum(0)
    is_plain = (abs(balances) @ (problem.lower < 0) == 0) & (demand > 0)
    cuts, cut_steps = [], []
    units = np.split(switches.weights, switches.first_weight[1:]) if len(switches.on) else []
    for on, weights in zip(switches.on, units, strict=True):
        output = given @ sparse.diags_array(np.isin(np.arange(count), weights) * 1.0)
        at = np.flatnonzero(is_plain & (output.max(axis=1).toarray().ravel() > demand))
        served = sparse.csr_array(
            (demand[at], (np.arange(len(at)), on[steps[at]])), (len(at), count)
        )
        cuts.append(output[at] + drawn[at] - served)
        cut_steps.append(steps[at])
    if not cuts:
        return problem
    step = np.concatenate(cut_steps)
    matrix = sparse.vstack(cuts, format="csr")
    return problem.with_rows(matrix, np.full(len(step), -np.inf), np.zeros(len(step)), step)
