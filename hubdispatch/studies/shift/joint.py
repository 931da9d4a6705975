"""The dispatch and the choice of shifts as one MILP, linearised around a trial."""

from dataclasses import replace

import numpy as np
from scipy import sparse

from hubdispatch.models.problem import Axis, Problem
from hubdispatch.studies.shift.case import Scorer, Trial
from hubdispatch.studies.shift.responses import Moves

_SLIGHT = 0.01  # of a response's largest change


def joint_problem(scorer: Scorer, trial: Trial, moves: Moves, most: int) -> Problem:
    """The dispatch's columns, then a binary y for each move, then each network's change of load
    in each step, then the peak:

        change = Σ response × y,   Σ y ≤ 1 for each building,   Σ y ≤ most,
        load + change ≤ peak

    The long, slight tails of responses would make the matrix dense, so they are only priced.
    """
    problem, case, load = trial.problem, scorer.case, trial.load
    steps, count, shiftable = problem.steps, len(moves.building), len(case.shiftable)
    sizes = abs(moves.response)
    response = np.where(sizes > _SLIGHT * sizes.max(axis=1, keepdims=True), moves.response, 0.0)
    tails = (scorer.prices(trial)[moves.network] * (moves.response - response)).sum(axis=1)
    responses = np.vstack([response.T * (moves.network == n) for n in range(len(case.feeders))])
    changes = len(responses)
    couplings = sparse.hstack(list(scorer.couplings.values()))
    one_each = sparse.csr_array(
        (np.ones(count), (moves.building, np.arange(count))), (shiftable, count)
    )
    summed = sparse.hstack([sparse.eye_array(steps)] * len(case.feeders))
    blocks = [
        [problem.matrix, None, couplings, None],
        [None, sparse.csr_array(responses), -sparse.eye_array(changes), None],
        [None, one_each, None, None],
        [None, sparse.csr_array(np.ones((1, count))), None, None],
        [None, None, summed, sparse.csr_array(-np.ones((steps, 1)))],
    ]
    effort = scorer.shift_price * (abs(moves.shift) - abs(trial.shifts[moves.building]))
    free, below = np.full(changes + 1, np.inf), np.full(shiftable + 1 + steps, -np.inf)
    return replace(
        problem,
        matrix=sparse.block_array(blocks, format="csc"),
        cost=np.concatenate([problem.cost, effort + tails, np.zeros(changes), [scorer.peak_price]]),
        offset=problem.offset + scorer.shift_price * float(abs(trial.shifts).sum()),
        lower=np.concatenate([problem.lower, np.zeros(count), -free]),
        upper=np.concatenate([problem.upper, np.ones(count), free]),
        row_lower=np.concatenate([problem.row_lower, np.zeros(changes), below]),
        row_upper=np.concatenate(
            [problem.row_upper, np.zeros(changes), np.ones(shiftable), [most], -load]
        ),
        binary=np.concatenate([problem.binary, np.arange(count + changes + 1) < count]),
        resort=np.append(problem.resort, np.zeros(count + changes + 1, np.int64)),
        columns=_extended(problem.columns, count + changes + 1),
        rows=_extended(problem.rows, changes + shiftable + 1 + steps),
    )


def _extended(axis: Axis, count: int) -> Axis:
    """The axis with `count` more entries, of a new family and in the first step."""
    return Axis(
        np.append(axis.step, np.zeros(count, np.int64)),
        np.append(axis.family, np.full(count, axis.family.max() + 1)),
        np.append(axis.successor, len(axis.step) + np.arange(count)),
    )
