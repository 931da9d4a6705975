"""The design problem without its whole numbers: one LP, solved again under other bounds."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from hubdispatch.errors import NoPlanError
from hubdispatch.models.problem import Problem
from hubdispatch.models.series import Array
from hubdispatch.models.solvers.highs import INFEASIBLE, Status, load
from hubdispatch.models.solvers.options import Deadline

_NO_DEADLINE = Deadline(math.inf)
_LARGE, _DENSE = 100_000, 4000  # columns: of an LP, and in one row


class OutOfTimeError(NoPlanError):
    def __init__(self) -> None:
        super().__init__("no design was found in the time allowed; raise --time-limit")


@dataclass(frozen=True, eq=False)
class Optimum:
    x: Array
    objective: float
    slopes: Array  # of the objective, by each column that is held at a bound
    duals: Array


class Relaxation:
    def __init__(self, problem: Problem, deadline: Deadline = _NO_DEADLINE) -> None:
        self._problem, self.deadline = problem, deadline
        self._bounds = problem.lower, problem.upper, problem.row_lower
        self.is_large = len(problem.cost) > _LARGE
        # A limit over all steps of a year makes each iteration of the simplex method dense.
        is_dense = self.is_large and np.bincount(problem.matrix.indices).max() > _DENSE
        self._highs: Any = load(problem, solver="ipm" if is_dense else "simplex")

    def solve(self, lower: Array, upper: Array, row_lower: Array | None = None) -> Optimum | None:
        """None if nothing lies within these bounds."""
        highs, problem = self._highs, self._problem
        row_lower = problem.row_lower if row_lower is None else row_lower
        old, self._bounds = self._bounds, (lower.copy(), upper.copy(), row_lower.copy())
        columns = np.flatnonzero((lower != old[0]) | (upper != old[1])).astype(np.int32)
        highs.changeColsBounds(len(columns), columns, lower[columns], upper[columns])
        rows = np.flatnonzero(row_lower != old[2]).astype(np.int32)
        highs.changeRowsBounds(len(rows), rows, row_lower[rows], problem.row_upper[rows])
        status = self._run()
        if status not in (Status.kOptimal, Status.kTimeLimit, *INFEASIBLE):
            highs.clearSolver()  # the old basis, or the interior point, has led it astray
            highs.setOptionValue("solver", "simplex")
            status = self._run()
        if status == Status.kTimeLimit:
            raise OutOfTimeError
        if status in INFEASIBLE:
            return None
        if status != Status.kOptimal:
            raise NoPlanError(f"HiGHS ended with {status.name}; look for numbers of extreme size")
        found = highs.getSolution()
        x, slopes, duals = map(np.array, (found.col_value, found.col_dual, found.row_dual))
        return Optimum(x, highs.getObjectiveValue(), slopes, duals)

    def _run(self) -> Any:
        highs = self._highs
        highs.setOptionValue("time_limit", highs.getRunTime() + self.deadline.left)
        highs.run()
        return highs.getModelStatus()
