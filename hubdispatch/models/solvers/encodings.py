"""Ways to write disjunctions with binary variables, for a MILP solver."""

from collections.abc import Callable, Sequence

import numpy as np
from scipy import sparse

from hubdispatch.models.problem import Choices, Problem
from hubdispatch.models.series import Array, Indices, Mask
from hubdispatch.models.solvers.highs import Arrays

_Term = tuple[Indices, Array | float]  # a column and its coefficient, in each of many rows


class Milp:
    """A problem with some of its disjunctions written out, and a known solution carried along."""

    def __init__(self, problem: Problem, x: Array) -> None:
        self.problem, self.x = problem, x
        self.start, self.binary = x, problem.binary  # with the added columns
        self._entries: list[tuple[Indices, Indices, Array]] = []
        self._row_lower, self._row_upper = problem.row_lower, problem.row_upper

    def add_columns(self, values: Array | Mask, *, binary: bool) -> Indices:
        """Columns from 0 to 1, with their values in the known solution."""
        self.start = np.append(self.start, values)
        self.binary = np.append(self.binary, np.full(len(values), binary))
        return np.arange(len(self.start) - len(values), len(self.start))

    def add_rows(self, lower: float, terms: Sequence[_Term], upper: Array | float) -> None:
        count = len(terms[0][0])
        rows = len(self._row_lower) - len(self.problem.row_lower) + np.arange(count)
        self._entries += [(rows, columns, factor * np.ones(count)) for columns, factor in terms]
        self._row_lower = np.append(self._row_lower, np.full(count, lower))
        self._row_upper = np.append(self._row_upper, np.full(count, upper))

    def arrays(self) -> Arrays:
        problem, added = self.problem, len(self.start) - len(self.x)
        matrix = problem.matrix.copy()
        matrix.resize((matrix.shape[0], len(self.start)))
        if self._entries:
            rows, columns, factors = map(np.concatenate, zip(*self._entries, strict=True))
            shape = (len(self._row_lower) - matrix.shape[0], len(self.start))
            below = sparse.csc_array((factors, (rows, columns)), shape=shape)
            matrix = sparse.vstack([matrix, below], format="csc")
        return Arrays(
            matrix=matrix,
            cost=np.append(problem.cost, np.zeros(added)),
            offset=problem.offset,
            lower=np.append(problem.lower, np.zeros(added)),
            upper=np.append(problem.upper, np.ones(added)),
            row_lower=self._row_lower,
            row_upper=self._row_upper,
        )


Encoding = Callable[[Milp, Choices], None]


def binary_per_cell(milp: Milp, choices: Choices) -> None:
    """The textbook form: each segment has a binary, and its own copy of its corners' weights."""
    if not choices.are_weights:
        _either_or(milp, choices)
        return
    chosen = choices.outside(milp.x).argmin(axis=1)
    copies: list[list[_Term]] = [[] for _ in choices.columns.T]
    for number, cell in enumerate(choices.cells):
        weights = milp.x[choices.columns] * (chosen == number)[:, None]
        terms: list[_Term] = [(milp.add_columns(weights.sum(axis=1) > 0.5, binary=True), -1.0)]
        for corner in np.flatnonzero(cell):
            terms.append((milp.add_columns(weights[:, corner], binary=False), 1.0))
            copies[corner].append(terms[-1])
        milp.add_rows(0.0, terms, 0.0)
    for weight, terms in zip(choices.columns.T, copies, strict=True):
        milp.add_rows(0.0, [(weight, -1.0), *terms], 0.0)


def ordering_binaries(milp: Milp, choices: Choices) -> None:
    """A binary at each bend of a curve: the segment before it is full, or the one after empty."""
    if not choices.is_chain:
        binary_per_cell(milp, choices)
        return
    weights = choices.columns.T
    chosen = choices.outside(milp.x).argmin(axis=1)
    for bend in range(1, len(weights) - 1):
        past = (milp.add_columns(chosen >= bend, binary=True), -1.0)
        milp.add_rows(0.0, [past, *((weight, 1.0) for weight in weights[bend:])], np.inf)
        milp.add_rows(-np.inf, [past, *((weight, 1.0) for weight in weights[bend + 1 :])], 0.0)


def _either_or(milp: Milp, choices: Choices) -> None:
    """first ≤ its bound × b, and second ≤ its bound × (1 − b)."""
    first, second = choices.columns.T
    upper = milp.problem.upper
    uses_first = milp.add_columns(milp.x[first] > milp.x[second], binary=True)
    milp.add_rows(-np.inf, [(first, 1.0), (uses_first, -upper[first])], 0.0)
    milp.add_rows(-np.inf, [(second, 1.0), (uses_first, upper[second])], upper[second])
