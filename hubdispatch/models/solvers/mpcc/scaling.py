"""A problem in the units that IPOPT needs: usual flows and costs are near 1."""

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from hubdispatch.models.problem import ZERO, Arrays, Axis, Problem
from hubdispatch.models.series import Array, Mask

_HIGHEST_COST = 100.0  # IPOPT loosens its tolerances in step with larger multipliers


@dataclass(frozen=True, eq=False)
class Scaled:
    """A scaled problem. An original value is the scaled value times its unit."""

    arrays: Arrays
    column_unit: Array
    dual_unit: Array
    money: float  # the unit of the objective

    @classmethod
    def around(cls, problem: Problem, x: Array) -> "Scaled":
        """Scales by the flows in x, since bounds can be far wider than any flow, or absent."""
        is_share = _shares(problem)
        entries = problem.matrix.tocoo()
        row, column, size = entries.row, entries.col, abs(entries.data)

        row_unit = np.where(problem.row_lower == problem.row_upper, abs(problem.row_lower), 0.0)
        np.maximum.at(row_unit, row, size * np.where(is_share, 1.0, abs(x))[column])
        row_unit = _largest_in_family(row_unit, problem.rows)
        idle = row_unit < 10 * ZERO
        row_unit[idle] = 1.0 if idle.all() else np.median(row_unit[~idle])

        column_unit = np.maximum(abs(problem.lower), abs(problem.upper))
        np.minimum.at(column_unit, column, row_unit[row] / np.maximum(size, 1e-12))
        column_unit[is_share | (column_unit < ZERO) | np.isinf(column_unit)] = 1.0

        # A penalised column gets so small a unit that its cost is nothing special.
        money = _money(problem, x, column_unit)
        excess = abs(problem.cost) * column_unit / (_HIGHEST_COST * money)
        column_unit /= np.where(is_share, 1.0, np.maximum(excess, 1.0))

        matrix = problem.matrix
        factors = entries.data * column_unit[column] / row_unit[row]
        lower, upper = _forced_bounds(problem)
        arrays = Arrays(
            matrix=sparse.csc_array((factors, matrix.indices, matrix.indptr), matrix.shape),
            cost=problem.cost * column_unit / money,
            offset=0.0,
            lower=lower / column_unit,
            upper=upper / column_unit,
            row_lower=problem.row_lower / row_unit,
            row_upper=problem.row_upper / row_unit,
        )
        return cls(arrays, column_unit, money / row_unit, money)


def _shares(problem: Problem) -> Mask:
    """The binaries and the weights, which lie between 0 and 1 as they are."""
    is_share = problem.binary.copy()
    is_share[problem.switches.weights] = True
    for choices in problem.choices:
        is_share[choices.columns] |= choices.are_weights
    return is_share


def _largest_in_family(values: Array, axis: Axis) -> Array:
    largest = np.zeros(axis.family.max() + 1)
    np.maximum.at(largest, axis.family, values)
    return largest[axis.family]


def _money(problem: Problem, x: Array, column_unit: Array) -> float:
    """About what one unit costs in one step; for an idle plant, a share of the cheapest supply."""
    cost = abs(problem.cost) * (problem.resort == 0)
    spent = cost @ abs(x) / problem.steps / max(len(problem.switches.on), 1)
    in_full = _largest_in_family(cost * column_unit, problem.columns)
    is_supply = (np.diff(problem.matrix.indptr) == 1) & (in_full > 0) & (problem.upper > 0)
    least = 0.03 * in_full[is_supply].min() if is_supply.any() else 1e-3 * in_full.max()
    return float(max(spent, least)) or 1.0


def _forced_bounds(problem: Problem) -> tuple[Array, Array]:
    """Fix the columns that a row leaves no choice.

    The weights of a unit that must stay off are an example. An interior-point method needs room
    between the bounds of every column that is not fixed.
    """
    lower, upper = problem.lower.copy(), problem.upper.copy()
    entries = problem.matrix.tocoo()
    used = entries.data != 0
    row, column, factor = entries.row[used], entries.col[used], entries.data[used]
    count = len(problem.row_lower)
    while True:
        free = (lower < upper)[column]
        least = np.where(factor > 0, lower[column], upper[column])
        most = np.where(factor > 0, upper[column], lower[column])
        at_least = (np.bincount(row, factor * least, count) >= problem.row_upper - 1e-10)[row]
        at_most = (np.bincount(row, factor * most, count) <= problem.row_lower + 1e-10)[row]
        forced = free & (at_least | at_most)
        if not forced.any():
            return lower, upper
        lower[column[forced]] = upper[column[forced]] = np.where(at_least, least, most)[forced]
