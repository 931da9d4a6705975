"""One cycle's problem as plain arrays: all that a method needs to know."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from enum import IntEnum
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from hubdispatch.models.checks import tolerance
from hubdispatch.models.series import Array, Indices, Mask

ZERO = 1e-7  # a variable below this counts as zero, and one this near a whole number as whole

Memory = Mapping[str, NDArray[Any]]  # what a method keeps for its next solve


class Resort(IntEnum):
    """What gives way when not everything can be met, the most bearable first."""

    TARGET = 1  # a store misses its band or its end level
    SHORTFALL = 2  # demand stays unserved
    SURPLUS = 3  # energy is thrown away at a node without `dump`
    BREACH = 4  # a unit that must run has nothing to run on

    @property
    def weight(self) -> float:
        """Its penalty per energy, as a multiple of the plant's dearest price."""
        return (1e2, 1e4, 1e5, 1e6)[self - 1]


@dataclass(frozen=True, eq=False)
class Choices:
    """Disjunctions of one shape: in each row of `columns`, only one cell may be above zero."""

    columns: Indices  # disjunction × member
    cells: Mask  # cell × member
    are_weights: bool  # the members sum to 0 or 1
    family: Indices  # the same for all steps of one stated disjunction

    def outside(self, x: Array) -> Array:
        """For each disjunction and cell, the sum of the members outside that cell."""
        return x[self.columns] @ self._not_in_cell

    def violated(self, x: Array) -> Mask:
        return self.outside(x).min(axis=1) > ZERO

    def subset(self, kept: Mask) -> "Choices":
        return Choices(self.columns[kept], self.cells, self.are_weights, self.family[kept])

    @cached_property
    def _not_in_cell(self) -> Array:
        return (~self.cells).T.astype(float)

    @cached_property
    def is_chain(self) -> bool:
        """Whether the cells are the segments of a curve, in order."""
        size = self.cells.shape[1]
        segments = np.eye(size - 1, size, dtype=bool) | np.eye(size - 1, size, 1, dtype=bool)
        return self.are_weights and np.array_equal(self.cells, segments)


@dataclass(frozen=True, eq=False)
class Switches:
    """The units that are on or off. Heuristics read this; the rows alone say what is allowed."""

    on: Indices  # unit × step
    weights: Indices  # operating point × step, unit after unit
    first_weight: Indices  # each unit's first line in `weights`
    cycle_cost: Array  # of one start and one stop
    shortest_run: Indices  # unit × (off, on), in steps
    delay: Array  # steps from a start until there is output

    @cached_property
    def tied(self) -> Mask:
        """The units whose steps cannot be decided one by one."""
        return (self.cycle_cost > 0) | (self.delay > 0) | (self.shortest_run > 1).any(axis=1)


@dataclass(frozen=True, eq=False)
class Axis:
    """Where the columns, or the rows, stand in time."""

    step: Indices
    family: Indices  # the same for all steps of one stated variable or rule
    successor: Indices  # the family's member in the next step; itself if there is none

    def shifted(self, steps: int) -> Indices:
        """For each entry, the entry that stood for the same instant `steps` cycles ago."""
        origin = np.arange(len(self.step))
        for _ in range(steps):
            origin = self.successor[origin]
        return origin

    def subset(self, kept: Mask) -> "Axis":
        """Of whole families."""
        number = np.cumsum(kept) - 1
        return Axis(self.step[kept], self.family[kept], number[self.successor[kept]])


@dataclass(frozen=True, eq=False)
class Arrays:
    """Minimise cost · x + offset within the bounds on x and on matrix · x."""

    matrix: sparse.csc_array
    cost: Array
    offset: float
    lower: Array
    upper: Array
    row_lower: Array
    row_upper: Array


def side_by_side(parts: Sequence[Arrays]) -> Arrays:
    """Independent LPs as one, with a block-diagonal matrix."""
    names = ("cost", "lower", "upper", "row_lower", "row_upper")
    return Arrays(
        matrix=sparse.block_diag([part.matrix for part in parts], format="csc"),
        offset=sum(part.offset for part in parts),
        **{name: np.concatenate([getattr(part, name) for part in parts]) for name in names},
    )


@dataclass(frozen=True, eq=False)
class Problem(Arrays):
    """An LP in which binary columns are whole, and every disjunction keeps to one cell."""

    binary: Mask
    resort: Indices  # each column's `Resort`, or 0
    choices: tuple[Choices, ...]
    switches: Switches
    columns: Axis
    rows: Axis
    steps: int
    is_steered: bool = False  # it holds prices that are no money, and can rival the penalties

    def objective(self, x: Array) -> float:
        return float(self.cost @ x) + self.offset

    def allows(self, x: Array) -> bool:
        """Whether x keeps the bounds on columns and rows."""
        values = np.append(x, self.matrix @ x)
        lower, upper = np.append(self.lower, self.row_lower), np.append(self.upper, self.row_upper)
        return bool(((values >= lower - 10 * ZERO) & (values <= upper + 10 * ZERO)).all())

    def row_error(self, x: Array) -> float:
        """The most by which x misses a row, in tolerances for the size of that row's terms."""
        activity = self.matrix @ x
        miss = np.maximum(self.row_lower - activity, activity - self.row_upper)
        if miss.max(initial=0.0) <= ZERO:
            return 0.0
        return float((miss / tolerance(abs(self.matrix) @ abs(x))).max())

    def violated_families(self, x: Array, tolerance: float = ZERO) -> set[int]:
        """Of the disjunctions."""
        found = (c.family[c.outside(x).min(axis=1) > tolerance] for c in self.choices)
        return {family for families in found for family in families.tolist()}

    def money_per_step(self, x: Array) -> float:
        """What a mean step spends and earns, penalties aside: the yardstick for small losses."""
        return float(abs(self.cost * x) @ (self.resort == 0)) / self.steps

    def penalties(self, x: Array) -> Array:
        """What last resorts add to the objective, in each step."""
        used = np.flatnonzero((self.resort > 0) & (x > ZERO))
        penalties = np.bincount(self.columns.step[used], self.cost[used] * x[used], self.steps)
        return penalties.astype(float)

    def has_more_penalties(self, x: Array, than: Array) -> bool:
        return bool(self.penalties(x).sum() > self.penalties(than).sum() * (1 + 1e-6))

    def running_costs(self, reduced: Array) -> Array:
        """unit × step: what running at its best operating point costs, from the reduced costs."""
        switches = self.switches
        best_point = np.minimum.reduceat(reduced[switches.weights], switches.first_weight)
        return np.asarray(reduced[switches.on] + best_point)

    def restricted(self, columns: Mask, rows: Mask) -> "Problem":
        """Without the other columns, which are whole components, and the other rows."""
        number, switches = np.cumsum(columns) - 1, self.switches
        units = columns[switches.on[:, 0]]
        counts = np.diff(switches.first_weight, append=len(switches.weights))
        kept = (choices.subset(columns[choices.columns[:, 0]]) for choices in self.choices)
        return replace(
            self,
            matrix=self.matrix[:, columns][rows],
            **{
                n: getattr(self, n)[columns] for n in ("cost", "lower", "upper", "binary", "resort")
            },
            **{name: getattr(self, name)[rows] for name in ("row_lower", "row_upper")},
            choices=tuple(replace(c, columns=number[c.columns]) for c in kept if len(c.columns)),
            switches=Switches(
                on=number[switches.on[units]],
                weights=number[switches.weights[np.repeat(units, counts)]],
                first_weight=np.cumsum([0, *counts[units]])[:-1],
                cycle_cost=switches.cycle_cost[units],
                shortest_run=switches.shortest_run[units],
                delay=switches.delay[units],
            ),
            columns=self.columns.subset(columns),
            rows=self.rows.subset(rows),
        )

    def with_rows(
        self, matrix: sparse.csr_array, lower: Array, upper: Array, step: Indices
    ) -> "Problem":
        """This problem with further rows, for this cycle alone."""
        added = self.matrix.shape[0] + np.arange(len(lower))
        rows = self.rows
        return replace(
            self,
            matrix=sparse.vstack([self.matrix, matrix], format="csc"),
            row_lower=np.concatenate([self.row_lower, lower]),
            row_upper=np.concatenate([self.row_upper, upper]),
            rows=Axis(
                np.concatenate([rows.step, step]),
                np.concatenate([rows.family, added]),
                np.concatenate([rows.successor, added]),
            ),
        )


@dataclass(frozen=True, eq=False)
class Solution:
    x: Array
    objective: float
    bound: float | None = None  # no solution has a lower objective
    memory: Memory = field(default_factory=dict)
    duals: Array | None = None  # of the rows, with the pattern fixed
    method: str | None = None  # if another method than the one asked made it

    @property
    def gap(self) -> float | None:
        if self.bound is None:
            return None
        distance = self.objective - self.bound
        if distance <= 1e-6 + 1e-9 * abs(self.objective):
            return 0.0
        return distance / max(abs(self.objective), abs(self.bound))

    def is_within(self, gap: float) -> bool:
        return self.gap is not None and self.gap <= gap + 1e-9


@dataclass(frozen=True, eq=False)
class Start:
    """All that one solve inherits from the last: methods keep no state of their own."""

    x: Array
    memory: Memory
    elapsed: int  # steps since that cycle


Report = Callable[[Solution], None]  # receives a solution that a method goes on to improve


def ignore(solution: Solution) -> None:
    """The `Report` of a caller who waits for the end."""
