"""Compiles Pyomo statements once into sparse matrices that are affine in the givens.

Pyomo's own compiler bakes parameters in and drops columns, so its shapes follow the data.
"""

import math
from collections import defaultdict
from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np
import pyomo.core as pyo
from pyomo.core.expr import numeric_expr
from scipy import sparse

from hubdispatch.models.problem import Axis, Choices, Problem, Switches
from hubdispatch.models.series import Array, Indices
from hubdispatch.models.statement import Statement

_NONE = -1
_Term = tuple[int, int, float]  # column, given, factor; the first two may be _NONE


class _Vector:
    """Entries that are each a constant plus a weighted sum of givens."""

    def __init__(self, size: int, width: int, entry: Indices, given: Indices, factor: Array):
        fixed = given == _NONE
        self._constant = np.bincount(entry[fixed], factor[fixed], size).astype(float)
        varying = (factor[~fixed], (entry[~fixed], given[~fixed]))
        self.weights = sparse.csr_array(varying, shape=(size, width))

    def at(self, givens: Array) -> Array:
        return self._constant + self.weights @ givens if self.weights.nnz else self._constant


class Expressions:
    """Linear expressions, as matrix · x + constant."""

    def __init__(self, terms: Iterable[list[_Term]], columns: int, givens: int) -> None:
        rows = list(terms)
        table = np.array([term for row in rows for term in row], dtype=float).reshape(-1, 3)
        row = np.repeat(np.arange(len(rows)), [len(row) for row in rows])
        column, given, factor = table[:, 0].astype(int), table[:, 1].astype(int), table[:, 2]
        free = column == _NONE
        constants = _Vector(len(rows), givens, row[free], given[free], factor[free])
        self.constant, self.given_weights = constants.at, constants.weights

        height = max(len(rows), 1)
        places, entry = np.unique(column[~free] * height + row[~free], return_inverse=True)
        self._entries = _Vector(len(places), givens, entry, given[~free], factor[~free])
        starts = np.searchsorted(places // height, np.arange(columns + 1))
        self._matrix = sparse.csc_array(
            (np.zeros(len(places)), (places % height).astype(np.int32), starts.astype(np.int32)),
            shape=(len(rows), columns),
        )

    def matrix(self, givens: Array) -> sparse.csc_array:
        """The same object as last time, if no coefficient has changed."""
        entries, known = self._entries.at(givens), self._matrix
        if not np.array_equal(entries, known.data):
            self._matrix = sparse.csc_array((entries, known.indices, known.indptr), known.shape)
        return self._matrix


class Program:
    """The compiled model. Columns and rows are sorted by step."""

    def __init__(self, statements: Sequence[Statement], shared_givens: Sequence[Any]) -> None:
        self._leaves: dict[int, list[_Term]] = {}
        self._places: dict[int, slice] = {}
        self.given_count = 0
        for parameter in [*shared_givens, *(p for s in statements for p in s.givens.values())]:
            self._number_givens(parameter)

        self._steps = len(statements[0].steps)
        variables, self._columns = _by_step(statements, pyo.Var)
        self._leaves |= {id(v): [(column, _NONE, 1.0)] for column, v in enumerate(variables)}
        self._binary = np.array([v.is_integer() for v in variables])
        self._lower = self._bounds((v.lower for v in variables), -math.inf)
        self._upper = self._bounds((v.upper for v in variables), math.inf)
        self._resort = np.zeros(len(variables), np.int64)
        for variable, resort in (pair for s in statements for pair in s.resorts):
            self._resort[self.columns_of(variable)] = resort

        constraints, self._rows = _by_step(statements, pyo.Constraint)
        lower, bodies, upper = zip(*(c.to_bounded_expression() for c in constraints), strict=True)
        self.shape = len(constraints), len(variables)
        self._row_numbers = {id(constraint): row for row, constraint in enumerate(constraints)}
        self._bodies = self.compile(bodies)
        floors = self.compile(-math.inf if bound is None else bound for bound in lower)
        self._row_lower, self._floor_weights = floors.constant, floors.given_weights
        self._row_upper = self._bounds(upper, math.inf)

        costs = [term for s in statements for cost in s.costs for term in self._terms(cost)]
        column, given, factor = np.array(costs).reshape(-1, 3).T
        entry = column.astype(int) % (len(variables) + 1)  # the offset comes last
        self._cost = _Vector(len(variables) + 1, self.given_count, entry, given.astype(int), factor)
        self._choices = self._group_disjunctions(statements)
        self._switches = self._list_switches(statements)

    def place(self, parameter: Any) -> slice:
        """Where a parameter's values go in the vector of givens."""
        return self._places[id(parameter)]

    def rows_of(self, constraint: Any) -> Indices:
        """The rows of an indexed Pyomo constraint, step by step."""
        return np.array([self._row_numbers[id(member)] for member in constraint.values()])

    def marginals(self, duals: Array) -> Array:
        """How the optimum changes with each given that stands only in equations' constants."""
        return duals @ (self._floor_weights - self._bodies.given_weights)

    def compile(self, expressions: Iterable[Any]) -> Expressions:
        return Expressions(map(self._terms, expressions), len(self._columns.step), self.given_count)

    def problem(self, givens: Array) -> Problem:
        cost = self._cost.at(givens)
        constant = self._bodies.constant(givens)
        return Problem(
            matrix=self._bodies.matrix(givens),
            cost=cost[:-1],
            offset=float(cost[-1]),
            lower=self._lower(givens),
            upper=self._upper(givens),
            row_lower=self._row_lower(givens) - constant,
            row_upper=self._row_upper(givens) - constant,
            binary=self._binary,
            resort=self._resort,
            choices=self._choices,
            switches=self._switches,
            columns=self._columns,
            rows=self._rows,
            steps=self._steps,
        )

    def _number_givens(self, parameter: Any) -> None:
        first = self.given_count
        for value in parameter.values():
            self._leaves[id(value)] = [(_NONE, self.given_count, 1.0)]
            self.given_count += 1
        self._places[id(parameter)] = slice(first, self.given_count)

    def columns_of(self, variable: Any) -> list[int]:
        return [self._leaves[id(member)][0][0] for member in variable.values()]

    def _bounds(self, bounds: Iterable[Any], absent: float) -> Any:
        return self.compile(absent if bound is None else bound for bound in bounds).constant

    def _terms(self, expression: Any) -> list[_Term]:
        if leaf := self._leaves.get(id(expression)):
            return leaf
        if isinstance(expression, int | float):
            return [(_NONE, _NONE, expression)]
        if isinstance(expression, numeric_expr.SumExpression):
            return [term for part in expression.args for term in self._terms(part)]
        if isinstance(expression, numeric_expr.ProductExpression):
            return _product(*map(self._terms, expression.args))
        if isinstance(expression, numeric_expr.NegationExpression):
            return _product(self._terms(expression.args[0]), self._terms(-1.0))
        if isinstance(expression, numeric_expr.DivisionExpression):
            dividend, divisor = expression.args
            if isinstance(divisor, int | float):
                return _product(self._terms(dividend), self._terms(1 / divisor))
        raise TypeError(f"{expression} is not linear in the variables and affine in the givens")

    def _list_switches(self, statements: Sequence[Statement]) -> Switches:
        def table(variables: Iterable[Any]) -> Indices:
            return np.array([self.columns_of(v) for v in variables], int).reshape(-1, self._steps)

        switches = [switch for statement in statements for switch in statement.switches]
        return Switches(
            on=table(switch.on for switch in switches),
            weights=table(weight for switch in switches for weight in switch.weights),
            first_weight=np.cumsum([0, *(len(switch.weights) for switch in switches)])[:-1],
            cycle_cost=np.array([switch.cycle_cost for switch in switches]),
            shortest_run=np.array([switch.shortest_run for switch in switches], int).reshape(-1, 2),
            delay=np.array([switch.delay for switch in switches]),
        )

    def _group_disjunctions(self, statements: Sequence[Statement]) -> tuple[Choices, ...]:
        shapes = defaultdict(list)
        for family, stated in enumerate(d for s in statements for d in s.disjunctions):
            columns = np.column_stack([self.columns_of(v) for v in stated.variables])
            shape = (stated.cells, len(stated.variables), stated.are_weights)
            shapes[shape].append((columns, np.full(len(columns), family)))
        return tuple(
            Choices(
                columns=np.concatenate([columns for columns, _ in members]),
                cells=np.array([np.isin(np.arange(size), cell) for cell in cells]),
                are_weights=are_weights,
                family=np.concatenate([family for _, family in members]),
            )
            for (cells, size, are_weights), members in shapes.items()
        )


def _product(left: list[_Term], right: list[_Term]) -> list[_Term]:
    terms = []
    for column, given, factor in left:
        for other_column, other_given, other_factor in right:
            if min(column, other_column) != _NONE or min(given, other_given) != _NONE:
                raise TypeError("a statement multiplies two variables, or two givens")
            terms.append(
                (max(column, other_column), max(given, other_given), factor * other_factor)
            )
    return terms


def _by_step(statements: Sequence[Statement], kind: Any) -> tuple[list[Any], Axis]:
    """All variables or constraints, sorted by step."""
    families = [family for s in statements for family in s.block.component_objects(kind)]
    members = sorted(
        (
            (t, number, member)
            for number, family in enumerate(families)
            for t, member in family.items()
        ),
        key=lambda entry: entry[:2],
    )
    index = {(t, number): i for i, (t, number, _) in enumerate(members)}
    axis = Axis(
        step=np.array([t for t, _ in index]),
        family=np.array([number for _, number in index]),
        successor=np.array([index.get((t + 1, number), i) for (t, number), i in index.items()]),
    )
    return [member for _, _, member in members], axis
