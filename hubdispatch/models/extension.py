"""Joining problems in time, and extending one by columns and rows."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
from scipy import sparse

from hubdispatch.models.problem import Axis, Choices, Problem, side_by_side
from hubdispatch.models.series import Array, Indices

Term = tuple[Any, Any]  # a column and its coefficient, in each of many rows


def _axis(step: Indices, family: Indices) -> Axis:
    return Axis(step, family, np.arange(len(step)))  # nothing here is ever shifted in time


def concatenated(problems: Sequence[Problem]) -> Problem:
    """Problems of one plant, one after another in time and not yet tied to each other."""
    firsts = np.cumsum([0, *(len(problem.cost) for problem in problems)])
    begins = np.cumsum([0, *(problem.steps for problem in problems)])
    placed = list(zip(problems, firsts, begins, strict=False))

    def axis(name: str) -> Axis:
        steps = [getattr(p, name).step + begin for p, _, begin in placed]
        families = [getattr(problem, name).family for problem in problems]
        return _axis(np.concatenate(steps), np.concatenate(families))

    return Problem(
        **vars(side_by_side(problems)),
        binary=np.concatenate([problem.binary for problem in problems]),
        resort=np.concatenate([problem.resort for problem in problems]),
        choices=tuple(
            replace(
                shape,
                columns=np.vstack([p.choices[i].columns + first for p, first, _ in placed]),
                family=np.concatenate([problem.choices[i].family for problem in problems]),
            )
            for i, shape in enumerate(problems[0].choices)
        ),
        switches=replace(
            problems[0].switches,
            on=np.hstack([p.switches.on + first for p, first, _ in placed]),
            weights=np.hstack([p.switches.weights + first for p, first, _ in placed]),
        ),
        columns=axis("columns"),
        rows=axis("rows"),
        steps=int(begins[-1]),
    )


class Extension:
    """Further columns, rows and entries for a problem. Scalars are repeated as needed."""

    def __init__(self, problem: Problem) -> None:
        self._problem = problem
        self.height, self.width = problem.matrix.shape
        self._columns: list[Any] = [np.zeros((5, 0))]
        self._rows: list[Any] = [np.zeros((3, 0))]
        self._entries: list[Any] = [np.zeros((3, 0))]
        self.choices: list[Choices] = list(problem.choices)

    def columns(
        self,
        count: int,
        lower: Any = 0.0,
        upper: Any = np.inf,
        cost: Any = 0.0,
        *,
        binary: Any = False,
        step: Any = 0,
    ) -> Indices:
        fields = np.broadcast_arrays(lower, upper, cost, binary, step, np.zeros(count))
        self._columns.append(np.array(fields[:-1], float))
        self.width += count
        return np.arange(self.width - count, self.width)

    def rows(self, lower: Any, terms: Sequence[Term], upper: Any, step: Any = 0) -> Indices:
        """lower ≤ Σ coefficient × column ≤ upper, as often as the first term has columns."""
        rows = self.blank_rows(len(terms[0][0]), lower, upper, step)
        for columns, coefficients in terms:
            self.enter(rows, columns, coefficients)
        return rows

    def blank_rows(self, count: int, lower: Any, upper: Any, step: Any = 0) -> Indices:
        fields = np.broadcast_arrays(lower, upper, step, np.zeros(count))
        self._rows.append(np.array(fields[:-1], float))
        self.height += count
        return np.arange(self.height - count, self.height)

    def enter(self, rows: Any, columns: Any, coefficients: Any) -> None:
        """Adds to what stands there."""
        entries = np.broadcast_arrays(rows, columns, coefficients)
        self._entries.append(np.array(entries, float).reshape(3, -1))

    def problem(self) -> Problem:
        old, shape = self._problem, (self.height, self.width)
        lower, upper, cost, binary, step = np.hstack(self._columns)
        row_lower, row_upper, row_step = np.hstack(self._rows)
        rows, columns, coefficients = np.hstack(self._entries)
        matrix = old.matrix.copy()
        matrix.resize(shape)
        places = rows.astype(np.int32), columns.astype(np.int32)
        matrix = matrix + sparse.csc_array((coefficients, places), shape)

        def longer(axis: Axis, steps: Array) -> Axis:
            family = np.full(len(steps), axis.family.max(initial=-1) + 1)
            return _axis(np.append(axis.step, steps.astype(int)), np.append(axis.family, family))

        return replace(
            old,
            matrix=matrix,
            cost=np.append(old.cost, cost),
            lower=np.append(old.lower, lower),
            upper=np.append(old.upper, upper),
            row_lower=np.append(old.row_lower, row_lower),
            row_upper=np.append(old.row_upper, row_upper),
            binary=np.append(old.binary, binary > 0),
            resort=np.append(old.resort, np.zeros(len(cost), np.int64)),
            choices=tuple(self.choices),
            columns=longer(old.columns, step),
            rows=longer(old.rows, row_step),
        )
