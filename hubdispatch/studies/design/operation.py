"""A year's operation with every candidate as the plant file describes it: blocks, tied together."""

from collections.abc import Callable, Iterator
from dataclasses import replace
from typing import Any

import numpy as np

from hubdispatch.models.components import Grid, Storage
from hubdispatch.models.problem import Problem
from hubdispatch.models.series import Array, Indices
from hubdispatch.models.snapshot import Snapshot
from hubdispatch.models.times import DAY
from hubdispatch.studies.design.arrays import Extension, in_a_row
from hubdispatch.studies.design.blocks import NOBODY, BlockModel
from hubdispatch.studies.design.periods import Periods
from hubdispatch.studies.design.site import Site


class Operation:
    """Its costs are those of a year. Stores and machines end as they began."""

    def __init__(self, site: Site, periods: Periods) -> None:
        self.site, self.periods = site, periods
        lengths = set(map(len, periods.blocks))
        stated = {length: BlockModel(site, length) for length in lengths}
        self._models = [stated[len(block)] for block in periods.blocks]
        blocks = [m.block(b.start) for m, b in zip(self._models, periods.blocks, strict=True)]
        self._firsts = np.cumsum([(0, 0), *(block.matrix.shape for block in blocks)], axis=0)

        # How often each of the model's steps occurs in a year.
        self._per_year = site.per_year * site.span.steps / len(periods.stand_ins)
        self.counts: Array = np.bincount(periods.stand_ins).astype(float) * self._per_year
        joined = in_a_row(blocks)
        self._more = Extension(replace(joined, cost=joined.cost * self.counts[joined.columns.step]))
        self._owned: list[tuple[int, Indices, Indices]] = []  # candidate, columns, rows
        self.wide_rows: list[int] = []  # those that span many steps
        self._tie_blocks()
        self._cap_emissions()
        self.problem = _without_idle_choices(self._more.problem())

        height, width = self.problem.matrix.shape
        self.column_owners = self._padded(lambda m: m.column_owners, width, NOBODY)
        self.row_owners = self._padded(lambda m: m.row_owners, height, NOBODY)
        self.summed = self._padded(lambda m: m.summed, width, False)
        for number, columns, rows in self._owned:
            self.column_owners[columns] = self.row_owners[rows] = number

    def _padded(self, part: Callable[[BlockModel], Any], size: int, rest: Any) -> Any:
        parts = np.concatenate([part(model) for model in self._models])
        return np.append(parts, np.full(size - len(parts), rest))

    def _columns(self, part: Callable[[BlockModel], Any]) -> Indices:
        placed = zip(self._models, self._firsts[:, 1], strict=False)
        return np.concatenate([part(model) + first for model, first in placed])

    def variable(self, owner: str, name: str, *, of_node: bool = False) -> Indices:
        """Its columns in each of the model's steps; none if there is no such variable."""
        if self._models[0].variable(owner, name, of_node=of_node) is None:
            return np.zeros(0, np.int64)
        return self._columns(lambda model: model.variable(owner, name, of_node=of_node))

    def weights(self, machine: str) -> Indices:
        """Step × operating point."""
        return self._columns(lambda model: model.weights(machine))

    def emissions(self) -> Iterator[tuple[Grid, Indices, Array]]:
        """Each grid, the columns of its import, and the kg that a unit of each emits."""
        span = self.site.span
        for name, grid in self.site.plant.components.items():
            if isinstance(grid, Grid):
                rates = span.hours * span.value(grid.co2)[self.periods.originals]
                yield grid, self.variable(name, "bought"), rates

    def _tie_blocks(self) -> None:
        """A block follows the one before it, and the first the last. A typical day follows itself,
        except for the levels of the stores."""
        lasts, order = self.periods.firsts[1:] - 1, self.periods.order
        before = np.roll(lasts, 1) if order is None else lasts
        for name, component in self.site.plant.components.items():
            if "was_on" in self._models[0].components[name].givens:
                self._replace(name, "was_on", self.variable(name, "on")[before])
            elif isinstance(component, Storage) and order is not None:
                self._tie_days(name, component, order)
            elif isinstance(component, Storage):
                self._replace(name, "level", self.variable(name, "inside")[before])
            elif isinstance(component, Grid) and component.demand_charge:
                self._charge_peaks(name, component.demand_charge)

    def _replace(self, owner: str, given: str, columns: Indices) -> None:
        """Puts a column in the place of a given, in each block."""
        entries = {model: model.entry_of(owner, given) for model in set(self._models)}
        for model, first, column in zip(self._models, self._firsts[:, 0], columns, strict=False):
            rows, coefficients = entries[model]
            self._more.enter(first + rows, column, coefficients)

    def _tie_days(self, name: str, store: Storage, order: Indices) -> None:
        """Each real day d runs above its typical day k by an extra, which only leaks away:

        level[d, t] = level[k, t] + extra[d] × kept[t], with 0 ≤ extra[d] ≤ room[k]
        level[k, t] + room[k] × kept[t] ≤ capacity
        start[next k] + extra[d + 1] = level[k, last] + extra[d] × kept[last]
        """
        more, firsts = self._more, self.periods.firsts[:-1]
        levels = self.variable(name, "inside").reshape(len(firsts), -1)
        length = levels.shape[1]
        kept = (1 - store.loss_per_hour) ** (self.site.span.hours * np.arange(1, length + 1))
        height, width = more.height, more.width
        start = more.columns(len(firsts), step=firsts)
        room = more.columns(len(firsts), step=firsts)
        extra = more.columns(len(order), step=firsts[order])
        self._replace(name, "level", start)
        terms = [(levels.ravel(), 1), (room.repeat(length), np.tile(kept, len(firsts)))]
        more.rows(-np.inf, terms, store.capacity, np.arange(levels.size))
        more.rows(-np.inf, [(extra, 1), (room[order], -1)], 0, firsts[order])
        following = [(np.roll(start[order], -1), 1), (np.roll(extra, -1), 1)]
        more.rows(0, [*following, (levels[order, -1], -1), (extra, -kept[-1])], 0, firsts[order])
        for number, candidate in enumerate(self.site.candidates):
            if candidate.name == name:
                added = np.arange(width, more.width), np.arange(height, more.height)
                self._owned.append((number, *added))

    def _charge_peaks(self, name: str, charges: tuple[float, ...]) -> None:
        """peak[month] ≥ import, in every step that stands for one of the month's."""
        span, stand_ins = self.site.span, self.periods.stand_ins
        months, numbers = np.unique(span.months[: len(stand_ins)], return_inverse=True)
        shares = month_shares(span)[: len(stand_ins)]
        cost = np.take(charges, months % 12, mode="wrap") * np.bincount(numbers, shares)
        peaks = self._more.columns(len(months), cost=cost * self._per_year)
        numbers, steps = np.unique([numbers, stand_ins], axis=1)
        bought = self.variable(name, "bought")
        self._more.rows(-np.inf, [(bought[steps], 1), (peaks[numbers], -1)], 0, steps)

    def _cap_emissions(self) -> None:
        """Σ emissions ≤ cap in each period; one that the span cuts gets its share."""
        carbon, span, stand_ins = self.site.plant.carbon, self.site.span, self.periods.stand_ins
        if carbon is None or carbon.cap is None:
            return
        numbers = np.unique(carbon.periods(span)[: len(stand_ins)], return_inverse=True)[1]
        shares = np.bincount(numbers, period_shares(span, carbon.per)[: len(stand_ins)])
        rows = self._more.blank_rows(len(shares), -np.inf, carbon.cap * np.minimum(shares, 1))
        self.wide_rows += rows.tolist()
        for grid, bought, rates in self.emissions():
            if grid.carbon:
                self._more.enter(rows[numbers], bought[stand_ins], rates[stand_ins])


def month_shares(span: Snapshot) -> Array:
    """What share of its calendar month each step is."""
    months = (span.months - 1970 * 12).astype("datetime64[M]")
    days = (months + 1).astype("datetime64[D]") - months.astype("datetime64[D]")
    return span.step / DAY / days.astype(float)


def period_shares(span: Snapshot, per: str | None) -> Array:
    if per == "month":
        return month_shares(span)
    return np.full(span.steps, span.step / DAY / (1 if per == "day" else 365))


def _without_idle_choices(problem: Problem) -> Problem:
    """A disjunction says nothing if only one of its members can be above zero."""
    live = (c.subset((problem.upper[c.columns] > 0).sum(axis=1) > 1) for c in problem.choices)
    return replace(problem, choices=tuple(choices for choices in live if len(choices.columns)))
