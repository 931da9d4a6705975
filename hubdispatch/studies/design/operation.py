"""A year's operation with every candidate as the plant file describes it: blocks, tied together."""

from collections.abc import Callable, Iterator
from dataclasses import replace
from operator import methodcaller
from typing import Any

import numpy as np

from hubdispatch.models.capabilities import Store, Tariff
from hubdispatch.models.extension import Extension, concatenated
from hubdispatch.models.problem import Problem
from hubdispatch.models.series import Array, Indices
from hubdispatch.models.statement import Part
from hubdispatch.studies.design.blocks import NO_OWNER, BlockModel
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
        joined = concatenated(blocks)
        self._more = Extension(replace(joined, cost=joined.cost * self.counts[joined.columns.step]))
        self._owned: list[tuple[int, Indices, Indices]] = []  # candidate, columns, rows
        self.wide_rows: list[int] = []  # those that span many steps
        self._tie_blocks()
        self._cap_emissions()
        self.problem = _without_idle_choices(self._more.problem())

        height, width = self.problem.matrix.shape
        self.column_owners = self._padded(lambda m: m.column_owners, width, NO_OWNER)
        self.row_owners = self._padded(lambda m: m.row_owners, height, NO_OWNER)
        self.summed = self._padded(lambda m: m.summed, width, False)
        for number, columns, rows in self._owned:
            self.column_owners[columns] = self.row_owners[rows] = number

    def _padded(self, part: Callable[[BlockModel], Any], size: int, rest: Any) -> Any:
        parts = np.concatenate([part(model) for model in self._models])
        return np.append(parts, np.full(size - len(parts), rest))

    def _columns(self, part: Callable[[BlockModel], Any]) -> Indices:
        placed = zip(self._models, self._firsts[:, 1], strict=False)
        return np.concatenate([part(model) + first for model, first in placed])

    def variable(self, owner: str, part: Part, *, of_node: bool = False) -> Indices:
        """Its columns in each of the model's steps; none if there is no such variable."""
        return self._columns(lambda model: model.variable(owner, part, of_node=of_node))

    def weights(self, machine: str) -> Indices:
        """Step × operating point."""
        return self._columns(lambda model: model.weights(machine))

    def emissions(self) -> Iterator[tuple[Tariff, Indices, Array]]:
        """Each tariff, the columns of a flow that counts, and the kg that a unit of each emits."""
        span = self.site.span
        for name, tariff in self.site.plant.tariffs.items():
            for flow in tariff.emitting_flows:
                rates = span.hours * tariff.co2_factors(span, flow)[self.periods.originals]
                yield tariff, self.variable(name, flow), rates

    def _tie_blocks(self) -> None:
        """A block follows the one before it, and the first the last. A typical day follows itself,
        except for the levels of the stores."""
        lasts, order = self.periods.firsts[1:] - 1, self.periods.order
        before = np.roll(lasts, 1) if order is None else lasts
        for name, component in self.site.plant.components.items():
            statement = self._models[0].components[name]
            for given, variable in statement.carries.items():
                if (
                    component.store
                    and order is not None
                    and variable is statement.shared["content"]
                ):
                    self._tie_days(name, given, component.store, order)
                else:
                    columns = self._columns(methodcaller("carried", name, given))
                    self._replace(name, given, columns[before])
            if component.tariff and component.tariff.demand_charge:
                self._charge_peaks(name, component.tariff)

    def _replace(self, owner: str, given: str, columns: Indices) -> None:
        """Puts a column in the place of a given, in each block."""
        entries = {model: model.entry_of(owner, given) for model in set(self._models)}
        for model, first, column in zip(self._models, self._firsts[:, 0], columns, strict=False):
            rows, coefficients = entries[model]
            self._more.enter(first + rows, column, coefficients)

    def _tie_days(self, name: str, given: str, store: Store, order: Indices) -> None:
        """Each real day d runs above its typical day k by an extra, which only leaks away:

        level[d, t] = level[k, t] + extra[d] × kept[t], with 0 ≤ extra[d] ≤ room[k]
        level[k, t] + room[k] × kept[t] ≤ capacity
        start[next k] + extra[d + 1] = level[k, last] + extra[d] × kept[last]
        """
        more, firsts = self._more, self.periods.firsts[:-1]
        levels = self.variable(name, "content").reshape(len(firsts), -1)
        length = levels.shape[1]
        kept = store.retention(self.site.span.hours * np.arange(1, length + 1))
        height, width = more.height, more.width
        start = more.columns(len(firsts), step=firsts)
        room = more.columns(len(firsts), step=firsts)
        extra = more.columns(len(order), step=firsts[order])
        self._replace(name, given, start)
        terms = [(levels.ravel(), 1), (room.repeat(length), np.tile(kept, len(firsts)))]
        capacity = store.band(self.site.span)[1][self.periods.originals]
        more.rows(-np.inf, terms, capacity, np.arange(levels.size))
        more.rows(-np.inf, [(extra, 1), (room[order], -1)], 0, firsts[order])
        following = [(np.roll(start[order], -1), 1), (np.roll(extra, -1), 1)]
        more.rows(0, [*following, (levels[order, -1], -1), (extra, -kept[-1])], 0, firsts[order])
        for number, candidate in enumerate(self.site.candidates):
            if candidate.name == name:
                added = np.arange(width, more.width), np.arange(height, more.height)
                self._owned.append((number, *added))

    def _charge_peaks(self, name: str, tariff: Tariff) -> None:
        """peak[period] ≥ the mean import of the steps that stand for each of its intervals."""
        span, stand_ins = self.site.span, self.periods.stand_ins
        count = len(stand_ins)
        periods, numbers = np.unique(tariff.periods(span)[:count], return_inverse=True)
        cost = tariff.charges(periods) * np.bincount(numbers, tariff.step_shares(span)[:count])
        peaks = self._more.columns(len(periods), cost=cost * self._per_year)
        firsts = np.unique(tariff.intervals(span).starts[:count], return_index=True)[1]
        members = (tuple(steps.tolist()) for steps in np.split(stand_ins, firsts[1:]))
        distinct = sorted(set(zip(numbers[firsts].tolist(), members, strict=True)))
        numbers, intervals = zip(*distinct, strict=True)
        sizes = np.array([len(steps) for steps in intervals])
        rows = self._more.blank_rows(len(sizes), -np.inf, 0, [max(steps) for steps in intervals])
        bought = self.variable(name, "bought")[np.concatenate(intervals)]
        self._more.enter(rows.repeat(sizes), bought, 1 / sizes.repeat(sizes))
        self._more.enter(rows, peaks[np.array(numbers)], -1)

    def _cap_emissions(self) -> None:
        """Σ emissions ≤ cap in each period."""
        carbon, span, stand_ins = self.site.plant.carbon, self.site.span, self.periods.stand_ins
        if carbon is None or carbon.cap is None:
            return
        numbers, caps = carbon.caps_over(span, len(stand_ins))
        rows = self._more.blank_rows(len(caps), -np.inf, caps)
        self.wide_rows += rows.tolist()
        for tariff, flow, rates in self.emissions():
            if tariff.carbon:
                self._more.enter(rows[numbers], flow[stand_ins], rates[stand_ins])


def _without_idle_choices(problem: Problem) -> Problem:
    """A disjunction says nothing if only one of its members can be above zero."""
    live = (c.subset((problem.upper[c.columns] > 0).sum(axis=1) > 1) for c in problem.choices)
    return replace(problem, choices=tuple(choices for choices in live if len(choices.columns)))
