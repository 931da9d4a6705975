"""The default search: a MILP on each building's response, checked on the full model.

The MILP chooses shifts and dispatch together. What it proposes counts only if the full model
agrees, and then it is linearised anew; if not, it may move fewer buildings. Last, the most
promising moves of one or two buildings are tried directly. If the units then start and stop at
other times, the shifts are fitted to those.
"""

from collections.abc import Iterator
from dataclasses import astuple, replace
from itertools import islice

import numpy as np
from scipy import sparse

from hubdispatch.models.problem import Axis, Problem, Switches
from hubdispatch.models.series import Array, Indices
from hubdispatch.models.solvers.dive import Effort
from hubdispatch.models.solvers.options import Options
from hubdispatch.models.solvers.search import Search
from hubdispatch.studies.shift.case import Scorer, Trial
from hubdispatch.studies.shift.responses import Moves, Responses

_MOST_ROUNDS = 8
_WORTH_A_ROUND = 2e-3  # of the gain so far
_CALIBRATIONS = 2
_MOST_PATTERNS = 3
_MOST_POLISHES, _MOST_RETRIALS = 12, 3
_PATIENCE, _PATIENCE_WITH_FEW = 10, 100  # single moves and pairs that may fail in a row
_MOST_PAIRED = 400  # moves
_NEAR_PEAK = 12  # steps
_SLIGHT = 0.01  # of a response's largest change


def linearised(scorer: Scorer, start: Trial) -> Trial:
    """The best trial that the search finds; never worse than `start`."""
    responses = Responses(scorer.case)
    best = _improved(scorer, start, responses, start.score, may_switch=True)
    best = scorer.refined(best) if len(_pattern(best)) else best
    for _ in range(0 if responses.are_exact else _CALIBRATIONS):
        responses.calibrate(best)
        before, best = best, _improved(scorer, best, responses, start.score)
        if before.score - best.score <= _WORTH_A_ROUND * (start.score - best.score):
            break
    for _ in range(_MOST_PATTERNS):
        pattern, best = _pattern(best), scorer.refined(_polished(scorer, best, responses))
        if (pattern == _pattern(best)).all():
            break
        before, best = best, _improved(scorer, best, responses, start.score)
        if best is before:
            break
    return best


def _pattern(trial: Trial) -> Array:
    return trial.solution.x[trial.problem.binary].round()


def _improved(
    scorer: Scorer, best: Trial, responses: Responses, first_score: float, may_switch: bool = False
) -> Trial:
    moves, most = responses.moves(best), len(best.shifts)
    may_switch &= bool(best.problem.binary.any())
    for _ in range(_MOST_ROUNDS):
        chosen, promised = _proposal(scorer, best, moves, most, may_switch)
        is_small = best.score - promised <= _WORTH_A_ROUND * (first_score - best.score)
        shifts = moves.applied(best.shifts, chosen)
        trial = scorer.quick_trial(shifts, best.solution) if len(chosen) else None
        if trial and trial.score < best.score - scorer.resolution:
            best, moves = trial, responses.moves(trial)
        elif may_switch:
            may_switch = is_small = False
        else:
            most = len(chosen) // 2
        if is_small or not most:
            break
    return best


def _proposal(
    scorer: Scorer, trial: Trial, moves: Moves, most: int, may_switch: bool
) -> tuple[Indices, float]:
    """The moves that a dive through the MILP chooses, and the score that it expects of them."""
    first = len(trial.problem.cost)
    posed = replace(trial, problem=_continuous(trial, may_switch))
    search = Search(_joint_problem(scorer, posed, moves, most))
    search.from_scratch(Effort(), Options().deadline())
    if search.best is None:
        return np.zeros(0, np.int64), trial.score
    chosen = np.flatnonzero(search.best.x[first : first + len(moves.building)] > 0.5)
    return chosen, search.best.objective


def _continuous(trial: Trial, may_switch: bool) -> Problem:
    """The dispatch as an LP: units are partly on if they `may_switch`, else as in the trial.

    Rounding them along with the shifts would lose more than most shifts gain.
    """
    problem, solution = trial.problem, trial.solution
    lower, upper = problem.lower, problem.upper
    if not may_switch:
        lower = np.where(problem.binary, solution.x.round(), lower)
        upper = np.where(problem.binary | solution.memory["shut"], lower, upper)
    switches = Switches(*(part[:0] for part in astuple(problem.switches)))
    binary = np.zeros_like(problem.binary)
    return replace(problem, lower=lower, upper=upper, binary=binary, choices=(), switches=switches)


def _joint_problem(scorer: Scorer, trial: Trial, moves: Moves, most: int) -> Problem:
    """The dispatch and the choice of shifts as one MILP, linearised around a trial.

    Its columns are the dispatch's, then a binary y for each move, then each network's change of
    load in each step, then the peak:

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


def _polished(scorer: Scorer, best: Trial, responses: Responses) -> Trial:
    tried, retrials = {best.shifts.tobytes()}, _MOST_RETRIALS
    patience = _PATIENCE_WITH_FEW if responses.are_exact else _PATIENCE
    for _ in range(_MOST_POLISHES):
        moves = responses.moves(best)
        neighbours = (moves.applied(best.shifts, each) for each in _promising(scorer, best, moves))
        untried = (each for each in neighbours if each.tobytes() not in tried)
        for shifts in islice(untried, patience):
            tried.add(shifts.tobytes())
            trial = scorer.quick_trial(shifts, best.solution)
            if trial and retrials and _loses_only_by_penalty(trial, best):
                trial, retrials = scorer.refined(trial), retrials - 1
            if trial and trial.score < best.score - scorer.resolution:
                break
        else:
            return best
        best = trial
    return best


def _loses_only_by_penalty(trial: Trial, best: Trial) -> bool:
    """Whether it loses only by a last resort, which a better pattern may not need."""
    penalty = float(trial.problem.penalties(trial.solution.x).sum())
    is_clean = not best.problem.penalties(best.solution.x).any()
    return is_clean and len(_pattern(trial)) > 0 and 0 < trial.score - best.score < penalty


def _promising(scorer: Scorer, trial: Trial, moves: Moves) -> Iterator[Indices]:
    """Single moves and pairs, by what the dispatch's marginal prices and the peak promise."""
    load = trial.load
    change = (scorer.prices(trial)[moves.network] * moves.response).sum(axis=1)
    change += scorer.shift_price * (abs(moves.shift) - abs(trial.shifts[moves.building]))
    alone = change + scorer.peak_price * (load + moves.response).max(axis=1)
    paired, high = alone.argsort()[:_MOST_PAIRED], load.argsort()[-_NEAR_PEAK:]
    first, second = (paired[each] for each in np.triu_indices(len(paired), 1))
    apart = moves.building[first] != moves.building[second]
    first, second, near = first[apart], second[apart], moves.response[:, high]
    peaks = (load[high] + near[first] + near[second]).max(axis=1)
    together = change[first] + change[second] + scorer.peak_price * peaks
    singles = np.arange(len(alone))
    both = np.column_stack([np.append(singles, first), np.append(singles, second)])
    return iter(both[np.append(alone, together).argsort(kind="stable")])
