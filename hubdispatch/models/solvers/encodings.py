"""A problem as a MILP in HiGHS, and ways to write its disjunctions with binary variables."""

import math
from collections.abc import Callable
from typing import NamedTuple

import highspy
import numpy as np

from hubdispatch.models.extension import Extension, Term
from hubdispatch.models.problem import Choices, Problem
from hubdispatch.models.series import Array, Indices, Mask
from hubdispatch.models.solvers.highs import INFEASIBLE, Status, best_found, load

Progress = Callable[[float], None]  # receives the objective of each better solution


class Outcome(NamedTuple):
    x: Array | None
    bound: float  # inf: there is no solution


class Milp(Extension):
    """A problem with some of its disjunctions written out, and a known solution carried along."""

    def __init__(self, problem: Problem, start: Array | None) -> None:
        super().__init__(problem)
        self.upper, self._has_start = problem.upper, start is not None
        self.x = np.zeros(self.width) if start is None else start
        self._start = self.x  # with the added columns

    def add_columns(self, values: Array | Mask, *, binary: bool) -> Indices:
        """Columns from 0 to 1, with their values in the known solution."""
        self._start = np.append(self._start, values)
        return self.columns(len(values), upper=1.0, binary=binary)

    def solve(self, progress: Progress | None = None, **options: float) -> Outcome:
        problem = self.problem()
        highs, is_mip = load(problem, problem.binary, **options), problem.binary.any()
        if self._has_start and is_mip:
            known = highspy.HighsSolution()
            known.col_value = self._start
            highs.setSolution(known)
        if progress:
            improving = highs.cbMipImprovingSolution
            improving.subscribe(lambda event: progress(event.data_out.objective_function_value))
        highs.run()
        x, info, status = best_found(highs), highs.getInfo(), highs.getModelStatus()
        if status in INFEASIBLE:
            return Outcome(None, math.inf)
        lp_bound = info.objective_function_value if status == Status.kOptimal else -math.inf
        bound = info.mip_dual_bound if is_mip else lp_bound
        return Outcome(None if x is None else x[: len(self.x)], bound)


Encoding = Callable[[Milp, Choices], None]


def binary_per_cell(milp: Milp, choices: Choices) -> None:
    """The textbook form: each segment has a binary, and its own copy of its corners' weights."""
    if not choices.are_weights:
        _either_or(milp, choices)
        return
    chosen = choices.outside(milp.x).argmin(axis=1)
    copies: list[list[Term]] = [[] for _ in choices.columns.T]
    for number, cell in enumerate(choices.cells):
        weights = milp.x[choices.columns] * (chosen == number)[:, None]
        terms: list[Term] = [(milp.add_columns(weights.sum(axis=1) > 0.5, binary=True), -1.0)]
        for corner in np.flatnonzero(cell):
            terms.append((milp.add_columns(weights[:, corner], binary=False), 1.0))
            copies[corner].append(terms[-1])
        milp.rows(0.0, terms, 0.0)
    for weight, terms in zip(choices.columns.T, copies, strict=True):
        milp.rows(0.0, [(weight, -1.0), *terms], 0.0)


def ordering_binaries(milp: Milp, choices: Choices) -> None:
    """A binary at each bend of a curve: the segment before it is full, or the one after empty."""
    if not choices.is_chain:
        binary_per_cell(milp, choices)
        return
    weights = choices.columns.T
    chosen = choices.outside(milp.x).argmin(axis=1)
    for bend in range(1, len(weights) - 1):
        past = (milp.add_columns(chosen >= bend, binary=True), -1.0)
        milp.rows(0.0, [past, *((weight, 1.0) for weight in weights[bend:])], np.inf)
        milp.rows(-np.inf, [past, *((weight, 1.0) for weight in weights[bend + 1 :])], 0.0)


def _either_or(milp: Milp, choices: Choices) -> None:
    """first ≤ its bound × b, and second ≤ its bound × (1 − b)."""
    first, second = choices.columns.T
    upper = milp.upper
    uses_first = milp.add_columns(milp.x[first] > milp.x[second], binary=True)
    milp.rows(-np.inf, [(first, 1.0), (uses_first, -upper[first])], 0.0)
    milp.rows(-np.inf, [(second, 1.0), (uses_first, upper[second])], upper[second])
