"""Reads the series that a source describes."""

from collections import defaultdict
from collections.abc import Callable, Hashable, Iterable, Iterator, Sequence
from contextlib import suppress
from dataclasses import replace
from functools import partial
from itertools import chain
from typing import Any, NamedTuple, TypeVar

import numpy as np

from hubdispatch.adapters.series.contract_rows import (
    net_power,
    refuse_single_trades,
    side_columns,
    stated_lengths,
)
from hubdispatch.adapters.series.formats import MOST_BYTES, read_tables, table_with
from hubdispatch.adapters.series.intervals import (
    every_year,
    held_lengths,
    to_contract,
    to_series,
    usual_length,
)
from hubdispatch.adapters.series.long_tables import refuse_stacked
from hubdispatch.adapters.series.meters import from_meter
from hubdispatch.adapters.series.numbers import Numbers, holds_numbers, in_usual_units, read_numbers
from hubdispatch.adapters.series.open_ends import open_ended_lengths
from hubdispatch.adapters.series.periods import with_periods
from hubdispatch.adapters.series.plausibility import looks_like_a_meter, outliers
from hubdispatch.adapters.series.selection import selected
from hubdispatch.adapters.series.source import SeriesSource, TableOptions
from hubdispatch.adapters.series.stamps import (
    Timeline,
    TimeOptions,
    read_timeline,
    time_cells,
    time_columns,
)
from hubdispatch.adapters.series.table import NoData, Table
from hubdispatch.adapters.series.text_files import read_bytes
from hubdispatch.errors import InputError
from hubdispatch.models.contracts import Contract
from hubdispatch.models.fields import LARGEST_NUMBER, choices_hint
from hubdispatch.models.series import Array, Mask, Series
from hubdispatch.models.times import HOUR, format_duration, format_time, parse_time
from hubdispatch.models.units import Unit

__all__ = ["LoadedSeries", "Reply", "SeriesReader", "SeriesSource", "SourceError"]

_Result = TypeVar("_Result")


class LoadedSeries(NamedTuple):
    series: Series  # scaled
    notices: list[str]
    unit: Unit | None = None  # as the file states it


class Reply(NamedTuple):
    """Downloaded or generated content, read in place of a source's file."""

    name: str
    content: bytes


class SourceError(InputError):
    """A series' problems, by the plant-file key that each concerns."""

    def __init__(self, is_empty: bool = False, **by_key: Sequence[str]) -> None:
        super().__init__(*chain(*by_key.values()))
        self.is_empty = is_empty  # nothing is wrong but that there are no values
        self.by_key = by_key


class SeriesReader:
    """Reads the series of one plant, and each of their files once."""

    def __init__(self, sources: Iterable[SeriesSource], step: int, timezone: str) -> None:
        self._step = step
        self._timezone = timezone
        self._cache: dict[Hashable, Any] = {}
        self._columns: dict[Hashable, set[str]] = defaultdict(set)
        for source in sources:
            self._columns[source.file].update(filter(None, (source.column, source.time)))

    def read(
        self, source: SeriesSource, reply: Reply | None = None, contract: Contract | None = None
    ) -> LoadedSeries:
        """The series, or a `SourceError`. A URL's series is empty without a `reply`."""
        read = LoadedSeries(Series(), [])
        if contract and source.kind == "meter":
            raise SourceError(kind=["a contract has no meter readings; write `mean` or `energy`"])
        if reply or source.file:
            tables = self.tables(source, reply)
            read = _within_memory(lambda: self._from_table(source, tables, contract), source, reply)
        elif source.start is not None and source.values:
            try:
                start = parse_time(source.start, source.timezone or self._timezone)
            except ValueError as error:
                raise SourceError(start=[str(error)]) from None
            read = LoadedSeries(Series.regular(start, self._step, source.values), [])
        series = read.series.scaled(source.scale, source.offset)
        if (abs(series.values) > LARGEST_NUMBER).any():
            raise SourceError(scale=[f"takes values beyond {LARGEST_NUMBER:g}; lower it"])
        return read._replace(series=series)

    def tables(self, source: SeriesSource, reply: Reply | None = None) -> list[Table]:
        def work() -> list[Table]:
            path = source.file
            name, content = reply or (str(path), read_bytes(path, MOST_BYTES) if path else b"")
            return read_tables(name, content, self._columns[path], source.sheet)

        key = reply or source.file, source.sheet
        return self._cached(key, lambda: _within_memory(work, source, reply))

    def _cached(self, key: Hashable, work: Callable[[], _Result]) -> _Result:
        if key not in self._cache:
            try:
                self._cache[key] = work()
            except InputError as error:
                self._cache[key] = error
        if isinstance(done := self._cache[key], InputError):
            raise SourceError(isinstance(done, NoData), file=done.problems)
        return done

    def _from_table(
        self, source: SeriesSource, tables: Sequence[Table], contract: Contract | None
    ) -> LoadedSeries:
        failures: dict[str, Sequence[str]] = {}
        choice = *tables, source.time, *(source.where or {}).items()
        try:
            tables = self._cached(choice, partial(selected, tables, source))
        except SourceError as error:
            raise SourceError(
                False, **{"where" if source.where else "time": error.problems}
            ) from None
        try:
            table = table_with(tables, source.column)
        except InputError as error:
            raise SourceError(column=error.problems) from None
        stamps, numbers, timeline = source.stamps, None, None
        options = TimeOptions(self._timezone, source.timezone, source.date_order)
        table = self._cached((table, "periods", options), partial(with_periods, table, options))
        try:
            times = self._cached((table, "times"), lambda: list(chain(*time_columns(table))))
            title, numbers = _values(table, source, times, contract)
            stamps = stamps or ("end" if title in table.layout.ending else None)
        except InputError as error:
            failures["column"] = error.problems
        options = options._replace(stamps=stamps)
        try:
            timeline = self._cached((table, options), lambda: read_timeline(table, options))
        except SourceError as error:
            failures = error.by_key | failures
        try:
            refuse_stacked(table, timeline, numbers.values if numbers else None)
        except InputError as error:  # if that is only a guess, the other faults stand beside it
            failures = {"where": error.problems} | failures
        if failures or not (timeline and numbers):
            raise SourceError(False, **failures)
        try:
            return self._assembled(source, table, timeline, title, numbers, contract)
        except InputError as error:
            raise SourceError(isinstance(error, NoData), column=error.problems) from None

    def _assembled(
        self,
        source: SeriesSource,
        table: Table,
        timeline: Timeline,
        title: str,
        numbers: Numbers,
        contract: Contract | None,
    ) -> LoadedSeries:
        stated = None if table.lengths is None else np.array(table.lengths)
        if contract and stated is None:
            stated = stated_lengths(table, timeline)
        if contract and contract.measures == "power":
            refuse_single_trades(table, timeline, numbers.values * source.scale, stated)
        holds = source.between == "hold" or (not contract and logs_changes(table, source))
        if holds:
            timeline = latest_of_each_second(table, timeline)
        kept, repeats = without_repeats(table, timeline, numbers.values[timeline.rows])
        instants, rows = timeline.instants[kept], timeline.rows[kept]
        values = numbers.values[rows]
        if np.isnan(values).all():
            raise NoData(
                f"column {title!r} in {table.name} holds no numbers; choose another, or, if it has "
                "formulas, save it from a spreadsheet program"
            )
        notices = [*table.notices, *timeline.notices, *numbers.notices, *repeats]
        if stated is not None:
            stated = stated[rows]
        elif not contract and not timeline.mark_ends:
            stated = open_ended_lengths(table, rows, instants)
        if holds and (stated is None or (table.lengths and not contract)):
            stated = held_lengths(instants, self._step, timeline.mark_ends)
        form = timeline.mark_ends, stated, source.kind == "energy"
        if contract:
            lengths = partial(contract.row_lengths, step=self._step, timezone=self._timezone)
            return LoadedSeries(
                to_contract(instants, values, lengths, *form), notices, numbers.unit
            )
        if source.kind == "meter":
            series, gaps = from_meter(instants, values)
        else:
            series, gaps = to_series(instants, values, self._step, *form)
        notices += [*gaps, *_kind_notices(source, series, title, numbers.unit), *outliers(series)]
        return LoadedSeries(
            every_year(series) if table.layout.typical_year else series, notices, numbers.unit
        )


def _values(
    table: Table, source: SeriesSource, times: list[int], contract: Contract | None
) -> tuple[str, Numbers]:
    """The title and the numbers of a series' column, or of a contract's purchases less sales."""
    may_be_net = contract and contract.measures == "power" and not source.column
    if may_be_net and (sides := side_columns(table, _titled_columns(table))):
        return table.header[sides[0]], net_power(table, sides, source)
    column = value_column(table, source.column, times)
    numbers = read_numbers(table, column, source.decimal, source.missing)
    return table.header[column], in_usual_units(numbers, table.header[column], source)


def logs_changes(table: Table, options: TableOptions) -> bool:
    return options.between == "hold" if options.between else table.layout.logs_changes


def latest_of_each_second(table: Table, timeline: Timeline) -> Timeline:
    """Without the changes that another follows within the same second."""
    kept, rows = np.append(np.diff(timeline.instants) > 0, True), timeline.rows
    cells = time_cells(table)[1]
    for i in np.flatnonzero(~kept).tolist():
        kept[i] = cells[rows[i]] == cells[rows[i + 1]]  # a repeat or a contradiction
    return replace(timeline, instants=timeline.instants[kept], rows=rows[kept])


def _titled_columns(table: Table) -> list[int]:
    times = set(chain(*time_columns(table)))
    keys = table.layout.where
    return [
        i for i, title in enumerate(table.header) if title and i not in times and title not in keys
    ]


def value_columns(table: Table) -> list[int]:
    """The columns that have a title and hold numbers."""
    titled = _titled_columns(table)
    return [i for i in titled if holds_numbers(table.columns[i])] or titled


def _within_memory(
    work: Callable[[], _Result], source: SeriesSource, reply: Reply | None
) -> _Result:
    with suppress(MemoryError):  # as the cause of the error below, it would hold all that was read
        return work()
    name = reply.name if reply else source.file
    raise SourceError(
        file=[f"{name}: there is too little memory to read it; remove unused rows and columns"]
    )


def value_column(table: Table, name: str | None, times: list[int]) -> int:
    if name := name or table.layout.column:
        column = table.column_named(name)
        if column in times:
            raise InputError(f"{name!r} holds the times of {table.name}; name a column of values")
        return column
    others = [i for i in value_columns(table) if i not in times]
    if len(others) != 1:
        titles = choices_hint("", (table.header[i] for i in others))
        raise InputError(f"`column` is missing, and {table.name} has {len(others)}; {titles}")
    return others[0]


def _kind_notices(
    source: SeriesSource, series: Series, title: str, unit: Unit | None
) -> Iterator[str]:
    if source.kind:
        return
    length = usual_length(series)
    if looks_like_a_meter(series.values, title, unit):
        yield (
            f"{title!r} keeps rising like a meter, but is read as a mean; give the series "
            "`kind: meter`, or `kind: mean` to confirm it"
        )
    elif unit and unit.measures == "energy" and length != HOUR:
        # A scale of 4 for quarter-hours, times any power of ten, does the same as the option.
        digits = np.log10(abs(source.scale) * length / HOUR) if source.scale else 0.0
        if abs(digits - round(digits)) > 0.01:
            yield (
                f"{title!r} is in {unit.text} per {format_duration(length)}, but is read as mean "
                "power; give the series `kind: energy`, or `kind: mean` to confirm it"
            )


def without_repeats(table: Table, timeline: Timeline, values: Array) -> tuple[Mask, list[str]]:
    """Which rows to keep: of those with one time and one value, the first."""
    kept = np.append(True, np.diff(timeline.instants) > 0)[: values.size]
    repeats = np.flatnonzero(~kept)
    if not repeats.size:
        return kept, []
    same = np.isclose(values[repeats], values[repeats - 1], rtol=0, atol=0, equal_nan=True)
    table.refuse(
        (
            timeline.rows[i],
            f"{format_time(timeline.instants[i])} has another value on line "
            f"{table.lines[timeline.rows[i - 1]]}; remove one of the rows, add them up if they "
            "are trades or, if the clocks go back here, give the series its `timezone`",
        )
        for i in repeats[~same]
    )
    place = table.place(timeline.rows[repeats[0]])
    return kept, [f"{place}: repeated rows are left out, {repeats.size} in all"]
