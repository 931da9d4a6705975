"""The thin layer over HiGHS: loading arrays, and an LP that is re-solved after bound changes."""

import math
from dataclasses import replace
from typing import Any

import highspy
import numpy as np

from hubdispatch.errors import NoPlanError
from hubdispatch.models.problem import Arrays
from hubdispatch.models.series import Array, Mask

Status = highspy.HighsModelStatus
INFEASIBLE = (Status.kInfeasible, Status.kUnboundedOrInfeasible)
_Place = highspy.HighsBasisStatus
_PLACES = np.array([_Place.kLower, _Place.kBasic, _Place.kUpper], dtype=object)
_AT_LOWER, _BASIC, _AT_UPPER = range(3)
_CHOOSE, _PRIMAL = 0, 4  # simplex strategies; the first takes the primal if the basis is feasible
_SET_UP = 20  # iterations that take as long as starting a solve
_MANY_ROWS, _DISTANT = 8000, 5e4
_SETTLED = (Status.kOptimal, Status.kInfeasible, Status.kObjectiveBound)


def load(arrays: Arrays, binary: Mask | None = None, **options: Any) -> Any:
    """A new HiGHS object. An aged one miscounts time limits and loses starts."""
    highs = highspy.Highs()
    set_options(highs, output_flag=False, threads=1, **options)
    matrix = arrays.matrix
    rows, columns = matrix.shape
    status = highs.passModel(
        columns, rows, matrix.nnz, 1, 1, arrays.offset,  # 1, 1: by column, minimise
        arrays.cost, arrays.lower, arrays.upper, arrays.row_lower, arrays.row_upper,
        matrix.indptr, matrix.indices, matrix.data,
        np.zeros(columns, np.int32) if binary is None else binary.astype(np.int32),
    )  # fmt: skip
    if status == highspy.HighsStatus.kError:
        raise NoPlanError("HiGHS refused the model; look for numbers of extreme size")
    return highs


def set_options(highs: Any, **options: Any) -> None:
    for name, value in options.items():
        if highs.setOptionValue(name, value) != highspy.HighsStatus.kOk:
            raise ValueError(f"HiGHS refused the option {name}={value!r}")


def best_found(highs: Any) -> Array | None:
    if highs.getInfo().primal_solution_status != highspy.kSolutionStatusFeasible:
        return None
    return _array(highs.getSolution().col_value)


class Lp:
    """A linear programme that keeps its basis from one set of column bounds to the next."""

    def __init__(self, arrays: Arrays) -> None:
        self._arrays = arrays
        self._lower, self._upper = arrays.lower, arrays.upper
        self._highs = load(arrays)
        self.work = 0  # iterations × rows, which time follows roughly

    def start_from(self, basic: Mask, x: Array) -> None:
        """Sets the basis. `basic` marks columns, then rows; HiGHS repairs a wrong count."""
        arrays = self._arrays
        at_upper = np.concatenate([x >= arrays.upper - 1e-9, arrays.row_lower == -math.inf])
        places = _PLACES[np.where(basic, _BASIC, np.where(at_upper, _AT_UPPER, _AT_LOWER))].tolist()
        basis = highspy.HighsBasis()
        basis.col_status, basis.row_status, basis.alien = places[: len(x)], places[len(x) :], True
        self._highs.setBasis(basis)
        # A re-solve takes few iterations, so what speeds up long runs only costs time here.
        set_options(
            self._highs,
            simplex_strategy=_PRIMAL,
            simplex_dual_edge_weight_strategy=1,  # Devex needs no weights to start with
            dual_simplex_cost_perturbation_multiplier=0.0,
            primal_simplex_bound_perturbation_multiplier=0.0,
        )
        if arrays.matrix.shape[0] > _MANY_ROWS:
            self._approach_unboxed()

    def _approach_unboxed(self) -> None:
        """On a large LP only the dual method stays sparse. But from a basis that is slightly off,
        it would flip links to their distant stand-in limits, so it first runs without those.
        """
        arrays, highs = self._arrays, self._highs
        distant = np.flatnonzero(
            (arrays.cost == 0) & (arrays.lower == 0) & (arrays.upper > _DISTANT)
        )
        self._upper = arrays.upper.copy()
        self._upper[distant] = math.inf  # the next solve puts the limits back
        highs.changeColsBounds(
            len(distant), distant.astype(np.int32), self._lower[distant], self._upper[distant]
        )
        rows = arrays.matrix.shape[0]
        set_options(highs, simplex_strategy=_CHOOSE, simplex_iteration_limit=rows)
        highs.run()

    def solve(self, lower: Array, upper: Array, cutoff: float, work: float) -> float:
        """The optimum within these bounds; inf if none is found below the cutoff with this work."""
        highs = self._highs
        changed = np.flatnonzero((lower != self._lower) | (upper != self._upper)).astype(np.int32)
        if len(changed):
            highs.changeColsBounds(len(changed), changed, lower[changed], upper[changed])
        self._lower, self._upper = lower.copy(), upper.copy()
        highs.setOptionValue("objective_bound", cutoff)
        rows, columns = self._arrays.matrix.shape
        patience = rows + columns + 1000  # unperturbed, the simplex method may stall
        highs.setOptionValue(
            "simplex_iteration_limit", int(min(max(work, 0) / (rows + 1), patience))
        )
        highs.run()
        highs.setOptionValue("simplex_strategy", _CHOOSE)
        self.work += rows * (_SET_UP + highs.getInfoValue("simplex_iteration_count")[1])
        if highs.getModelStatus() not in _SETTLED and work == math.inf:
            highs = self._highs = load(replace(self._arrays, lower=lower, upper=upper))
            highs.run()
        optimal = highs.getModelStatus() == Status.kOptimal
        objective = highs.getObjectiveValue() if optimal else math.inf
        return objective if objective < cutoff else math.inf

    def values(self) -> Array:
        return _array(self._highs.getSolution().col_value)

    def duals(self) -> Array:
        return _array(self._highs.getSolution().row_dual)

    def basic(self) -> Mask:
        rows, columns = self._arrays.matrix.shape
        members = self._highs.getBasicVariables()[1]
        basic = np.zeros(columns + rows, bool)
        basic[np.where(members >= 0, members, columns - 1 - members)] = True
        return basic


def _array(values: list[float]) -> Array:
    return np.fromiter(values, float, len(values))
