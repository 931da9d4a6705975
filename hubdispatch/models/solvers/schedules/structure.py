"""Finds the units, stores and balances in a problem's matrix, by the shape of their rows.

It works on families: one stated variable, or rule, through all steps. The moves that build on it
only make proposals, so a row that is misread costs money, and never gives a wrong plan.
"""

from collections import defaultdict
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any
from weakref import WeakKeyDictionary

import numpy as np
from numpy.typing import NDArray

from hubdispatch.models.problem import Axis, Problem, Switches
from hubdispatch.models.series import Indices

ABSENT = -1  # in a table of columns or rows; it reads the zero that `padded` appends


@dataclass(frozen=True)
class Unit:
    """The families of a unit that is on or off."""

    number: int  # in `Switches`
    on: int
    weights: tuple[int, ...]
    start: int = ABSENT
    stop: int = ABSENT
    switch_row: int = ABSENT  # on[t] − on[t−1] = start − stop
    duty_row: int = ABSENT  # on + a last resort ≥ 1, where it must run
    duty_resort: int = ABSENT
    count: int = ABSENT  # its starts so far, if they are limited
    count_row: int = ABSENT
    has_ramps: bool = False  # or a delay, or limits on its output at a start or a stop
    cold_starts: tuple[tuple[int, int], ...] = ()  # each one's extra, and its steps of rest before
    delay: float = 0.0  # steps from a start until there is output
    weights_row: int = ABSENT  # of a unit with a delay
    lost: tuple[int, ...] = ()  # the parts of its weights that fall into the delay


@dataclass(frozen=True)
class Store:
    """level[t] = retention × level[t−1] + a × charge − b × discharge"""

    row: int
    level: int
    outside: tuple[int, ...]  # the last resorts that add to the level
    flows: tuple[int, int]  # charge, discharge
    balance: int


class Structure:
    """`columns` and `rows` are tables of family × step. A row is *local* if it spans one step."""

    def __init__(self, problem: Problem) -> None:
        matrix = problem.matrix
        self.column_family, self.columns = _table(problem.columns, problem.steps)
        self.row_family, self.rows = _table(problem.rows, problem.steps)
        column = np.repeat(np.arange(matrix.shape[1]), np.diff(matrix.indptr))
        lags = problem.rows.step[matrix.indices] != problem.columns.step[column]
        keys = self.row_family[matrix.indices] * len(self.columns) + self.column_family[column]
        keys, self._term = np.unique(2 * keys + lags, return_inverse=True)
        self._pattern, self._in_step = (matrix.indptr, matrix.indices), keys % 2 == 0
        means = np.bincount(self._term, matrix.data) / np.bincount(self._term)

        self.terms: dict[int, dict[int, float]] = defaultdict(dict)  # row: column: mean factor
        self.earlier: dict[int, set[int]] = defaultdict(set)  # row: columns of other steps
        self.rows_of: dict[int, set[int]] = defaultdict(set)
        for key, mean in zip(keys.tolist(), means.tolist(), strict=True):
            row, family = divmod(key // 2, len(self.columns))
            self.rows_of[family].add(row)
            if key % 2:
                self.earlier[row].add(family)
            else:
                self.terms[row][family] = mean
        self.local = {row for row in self.terms if row not in self.earlier}
        self._traits = self._traits_of(problem)
        self.resorts = set(self.column_family[problem.resort > 0].tolist())
        # A share, like a machine's weight, can look like a link, but for its bound of 1.
        self._shares, self._equations = (set(np.flatnonzero(t).tolist()) for t in self._traits[-2:])

        self._entries = np.bincount(matrix.indices, minlength=matrix.shape[0])
        self.units = self._find_units(problem.switches)
        self.curves = self._find_curves(problem)
        self.own_rows = self._find_own_rows()
        for family in (family for unit in self.units for family in unit.lost):
            for row in self.rows_of.pop(family):  # no supplier: the cost of a start stands for it
                del self.terms[row][family]
        self.own_row_numbers = self.rows[sorted(self.own_rows)].ravel()
        self.balances = self.local & self._equations - self.own_rows
        self.stores = [store for row in list(self.earlier) if (store := self._as_store(row))]
        self.limits = self._find_limits()

    def fits(self, problem: Problem) -> bool:
        """Whether this problem has the same structure, so that reusing it changes no replay."""
        pattern = problem.matrix.indptr, problem.matrix.indices
        if len(problem.row_lower) != len(self.row_family):
            return False
        if not all(map(np.array_equal, self._pattern, pattern)):
            return False
        return all(map(np.array_equal, self._traits, self._traits_of(problem)))

    def _traits_of(self, problem: Problem) -> tuple[NDArray[Any], ...]:
        signs = np.sign(np.bincount(self._term, problem.matrix.data))[self._in_step]
        shares = np.bincount(self.column_family, (problem.upper == 1) | problem.binary) > 0
        equations = np.bincount(self.row_family, problem.row_lower != problem.row_upper) == 0
        return signs, shares, equations

    def links(self, balance: int) -> list[tuple[int, int]]:
        """The columns that only carry energy between this balance and another, and that other."""
        found = []
        for family, factor in self.terms[balance].items():
            others = self.rows_of[family] - {balance}
            if len(others) == 1 and others <= self.balances and family not in self._shares:
                (other,) = others
                if min(factor, self.terms[other][family]) == -1:
                    found.append((family, other))
        return found

    def network(self, balance: int) -> dict[int, int]:
        """The balances that links join to this one, depth first, and what led to each."""
        found, waiting = {}, [(balance, ABSENT)]
        while waiting:
            row, before = waiting.pop()
            if row not in found:
                found[row] = before
                waiting += [(other, row) for _, other in self.links(row)]
        return found

    @cached_property
    def networks(self) -> list[list[int]]:
        found: list[list[int]] = []
        seen: set[int] = set()
        for balance in sorted(self.balances):
            if balance not in seen:
                found.append(list(self.network(balance)))
                seen.update(found[-1])
        return found

    @cached_property
    def sole_supplies(self) -> dict[int, int]:
        """The balances that only one purchase feeds, like that of a fuel, and that purchase."""
        supplies = {}
        for row in sorted(self.balances):
            feeds = [f for f in self.terms[row].keys() - self.resorts if self.terms[row][f] > 0]
            if len(feeds) == 1 and self.rows_of[feeds[0]] == {row}:
                supplies[row] = feeds[0]
        return supplies

    def _find_units(self, switches: Switches) -> list[Unit]:
        """With several futures, a unit stands once for each. The first is the forecast's."""
        units: dict[int, Unit] = {}
        ons = self.column_family[switches.on[:, 0]].tolist()
        weights = np.split(self.column_family[switches.weights[:, 0]], switches.first_weight[1:])
        for number, on in enumerate(ons):
            if on not in units:
                units[on] = self._with_rules(Unit(number, on, tuple(weights[number].tolist())))
                if switches.delay[number]:
                    units[on] = self._with_delay(units[on], float(switches.delay[number]))
        return list(units.values())

    def _with_rules(self, unit: Unit) -> Unit:
        on = unit.on
        for row in sorted(self.rows_of[on], reverse=True):
            terms = self.terms[row]
            others = sorted(terms.keys() - {on}, key=lambda other: terms[other] * terms.get(on, 0))
            if row in self._equations and self.earlier.get(row) == {on} and len(others) == 2:
                unit = replace(unit, switch_row=row, start=others[0], stop=others[1])
            elif row in self.local and len(others) == 1 and others[0] in self.resorts:
                unit = replace(unit, duty_row=row, duty_resort=others[0])
        if any(self.earlier.get(row, set()) & {*unit.weights} for row in self.rows_of[unit.stop]):
            unit = replace(unit, has_ramps=True)
        for row in sorted(self.rows_of[unit.start]):
            if self.terms[row].keys() & unit.weights and row not in self._equations:
                unit = replace(unit, has_ramps=True)
            earlier, others = self.earlier.get(row), sorted(self.terms[row].keys() - {unit.start})
            if len(others) == 1 and earlier == {*others} and row in self._equations:
                unit = replace(unit, count_row=row, count=others[0])
            elif len(others) == 1 and earlier == {unit.stop}:
                # cold[t] ≥ start[t] − Σ stop[t − age], for each age below the rest
                rest = int(self._entries[self.rows[row, -1]]) - 1
                unit = replace(unit, cold_starts=(*unit.cold_starts, (others[0], rest)))
        return unit

    def _with_delay(self, unit: Unit, delay: float) -> Unit:
        unit = replace(unit, delay=delay, has_ramps=True)
        for row in sorted(self.rows_of[unit.on] & self._equations - {unit.switch_row}):
            others = self.terms[row].keys() - {unit.on, unit.start}
            if others == {*unit.weights}:
                unit = replace(unit, weights_row=row)
            elif others:
                unit = replace(unit, lost=tuple(sorted(others)))
        return unit

    def _find_curves(self, problem: Problem) -> list[tuple[int, ...]]:
        """The weights of the machines that need no switch."""
        switched = set(self.column_family[problem.switches.weights[:, 0]].tolist())
        curves = {
            tuple(weights)
            for choices in problem.choices
            if choices.are_weights
            for weights in np.unique(self.column_family[choices.columns], axis=0).tolist()
        }
        return sorted(curve for curve in curves if curve[0] not in switched)

    def _find_own_rows(self) -> set[int]:
        """The rows that hold one machine's rules."""
        own = set()
        machines = [
            ({u.on, u.start, u.stop}, {*u.weights, *u.lost, u.duty_resort}) for u in self.units
        ]
        for switching, others in [*machines, *((set(), set(curve)) for curve in self.curves)]:
            members = switching | others
            for row in set().union(*(self.rows_of[family] for family in members - {ABSENT})):
                terms = self.terms[row].keys()
                if terms <= members or (terms & switching and row not in self.local):
                    own.add(row)
        return own

    def _find_limits(self) -> dict[int, int]:
        """The rows that hold one flow below a variable, like a peak; and that flow."""
        limits = {}
        for row in sorted(self.local - self._equations - self.own_rows):
            flows = [family for family in self.terms[row] if self.rows_of[family] & self.balances]
            if len(self.terms[row]) == 2 and len(flows) == 1 and flows[0] not in self._shares:
                limits[row] = flows[0]
        return limits

    def _as_store(self, row: int) -> Store | None:
        terms, state = self.terms[row], self.earlier[row]
        levels, flows = state - self.resorts, terms.keys() - state
        if row not in self._equations or len(levels) != 1 or len(flows) != 2:
            return None
        (level,) = levels
        charge, discharge = sorted(flows, key=lambda flow: terms[flow] * terms.get(level, 0))
        for balance in self.rows_of[charge] & self.rows_of[discharge] & self.balances:
            if self.terms[balance][charge] < 0 < self.terms[balance][discharge]:
                outside = tuple(sorted(state - levels))
                return Store(row, level, outside, (charge, discharge), balance)
        return None


_known: WeakKeyDictionary[Switches, Structure] = WeakKeyDictionary()


def structure_of(problem: Problem) -> Structure:
    """The problem's structure, cached by `switches`, which a plant's problems share."""
    structure = _known.get(problem.switches)
    if structure is None or not structure.fits(problem):
        structure = _known[problem.switches] = Structure(problem)
    return structure


def padded(values: NDArray[Any]) -> NDArray[Any]:
    """The values with a zero appended, which the index `ABSENT` reads."""
    return np.concatenate([values, np.zeros_like(values[:1])])


def _table(axis: Axis, steps: int) -> tuple[Indices, Indices]:
    """Each entry's family, numbered without gaps, and the entries. The last line is `ABSENT`."""
    names, family = np.unique(axis.family, return_inverse=True)
    table = np.full((len(names) + 1, steps), ABSENT)
    table[family, axis.step] = np.arange(len(family))
    return family, table
