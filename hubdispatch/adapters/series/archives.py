"""Reads an archive of forecasts: a table with a time of issue, a time and a value in each row."""

from collections.abc import Iterator
from typing import Literal, NamedTuple

import numpy as np

from hubdispatch.adapters.relative_paths import RelativePath
from hubdispatch.adapters.series.formats import MOST_BYTES, read_tables, table_with
from hubdispatch.adapters.series.intervals import held_lengths, to_series
from hubdispatch.adapters.series.layouts import names_an_end, zone_in
from hubdispatch.adapters.series.long_tables import refuse_stacked
from hubdispatch.adapters.series.numbers import in_usual_units, read_numbers
from hubdispatch.adapters.series.reader import value_column
from hubdispatch.adapters.series.selection import selected
from hubdispatch.adapters.series.source import TableOptions
from hubdispatch.adapters.series.stamps import (
    Stamps,
    TimeOptions,
    disambiguated,
    read_stamps,
    stamp_columns,
)
from hubdispatch.adapters.series.table import Table
from hubdispatch.adapters.series.text_files import read_bytes
from hubdispatch.controller.forecasts.archive import Archive
from hubdispatch.errors import InputError
from hubdispatch.models.fields import LARGEST_NUMBER
from hubdispatch.models.series import Array, Indices, Series
from hubdispatch.models.times import HOUR, format_time

_LAYOUT = "each row needs a time of issue, the time that is forecast, and a value"


class ArchiveSource(TableOptions):
    """A file of forecasts. It has the options of a series' file, and names its two times.

    With neither `scale` nor `offset`, it has those of the series.
    """

    file: RelativePath
    issued: str | None = None
    kind: Literal["mean", "energy"] | None = None


class LoadedArchive(NamedTuple):
    archive: Archive  # scaled
    notices: list[str]


def read_archive(source: ArchiveSource, step: int, timezone: str) -> LoadedArchive:
    """The archive, or an `InputError`. `step` and `timezone` are the plant's."""
    try:
        archive, notices = _read(source, step, timezone)
    except InputError as error:
        raise InputError(*map(_reworded, error.problems)) from None
    return LoadedArchive(archive, list(map(_reworded, notices)))


def _reworded(text: str) -> str:
    """The shared readers' remedies name an option, which here belongs to the archive."""
    return text.replace("give the series", "give the archive")


def _read(source: ArchiveSource, step: int, timezone: str) -> LoadedArchive:
    named = [name for name in (source.issued, source.time, source.column) if name]
    content = read_bytes(source.file, MOST_BYTES)
    tables = read_tables(str(source.file), content, named, source.sheet)
    table = table_with(selected(tables, TableOptions(where=source.where)), next(iter(named), None))
    columns = _time_columns(table, source)
    refuse_stacked(table, None, None)
    column = value_column(table, source.column, [*columns, *stamp_columns(table)])
    numbers = read_numbers(table, column, source.decimal, source.missing)
    numbers = in_usual_units(numbers, table.header[column], source)
    issued, times = _issued_and_times(table, columns, source, timezone)
    if (abs(numbers.values * source.scale + source.offset) > LARGEST_NUMBER).any():
        raise InputError(f"`scale` takes values beyond {LARGEST_NUMBER:g}; lower it")

    spacings = np.diff(np.unique(times.early))
    lone_length = int(np.sort(spacings)[(spacings.size - 1) // 2]) if spacings.size else step
    forecasts, remarks = {}, []
    for rows in _rows_by_issue(issued.late):
        instants, rows = _in_order(table, rows, times, numbers.values)
        if not np.isnan(values := numbers.values[rows]).all():
            series, own = _forecast(instants, values, lone_length, times.mark_ends, source)
            forecasts[int(issued.late[rows[0]])] = series.scaled(source.scale, source.offset)
            remarks += [f"{table.place(rows[0])}: in this forecast, {text}" for text in own[:1]]
    if not forecasts:
        raise InputError(f"{table.name} holds no numbers; add some, or name another `column`")
    if len(remarks) > 1:
        remarks = [f"{remarks[0]} ({len(remarks) - 1} more forecasts have such remarks)"]
    notices = [*table.notices, *issued.notices, *times.notices, *numbers.notices, *remarks]
    archive = Archive(np.array(list(forecasts)), tuple(forecasts.values()))
    return LoadedArchive(archive, list(dict.fromkeys(notices)))


def _time_columns(table: Table, source: ArchiveSource) -> tuple[int, int]:
    """Of the issue, and of the time that is forecast. Unless one is named, in either order."""
    named = [table.column_named(name) if name else None for name in (source.issued, source.time)]
    if named[0] is not None and named[0] == named[1]:
        raise InputError(f"`issued` and `time` name one column, but {_LAYOUT}; change one")
    others = [column for column in stamp_columns(table, 2) if column not in named]
    if len(others) > named.count(None):  # a third may mark where each interval ends
        others = [column for column in others if not names_an_end(table.header[column])]
    if None in named and len(others) != named.count(None):
        count = len(stamp_columns(table, 2))
        remedy = "write both like 2026-01-12 06:00" if count < 2 else "name `issued` and `time`"
        found = "1 column" if count == 1 else f"{count} columns"
        raise InputError(f"{table.place(0)}: found {found} of times, but {_LAYOUT}; {remedy}")
    issued, time = (others.pop(0) if column is None else column for column in named)
    return issued, time


def _issued_and_times(
    table: Table, columns: tuple[int, int], source: ArchiveSource, timezone: str
) -> tuple[Stamps, Stamps]:
    """Taken for each other, the two would show the controller the future."""
    # A zone in one title holds for both.
    zone = next(filter(None, (zone_in(table.header[column]) for column in columns)), None)

    def read(issued: int, time: int) -> tuple[Stamps, Stamps]:
        options = TimeOptions(timezone, source.timezone, source.date_order, "start")
        return (
            read_stamps(table, issued, options, zone),
            read_stamps(table, time, options._replace(stamps=source.stamps), zone),
        )

    issued, times = read(*columns)
    leads = times.early - issued.early
    if (leads < 0).sum() <= (leads > 0).sum():
        return issued, times
    if not (source.issued or source.time):
        return read(*reversed(columns))
    if source.issued and source.time and (leads > 0).sum() > (leads < 0).sum() / 4:
        return issued, times  # forecasts that repeat much of the past
    first, second = (table.header[column] for column in columns)
    raise InputError(
        f"{table.place(int((leads < 0).argmax()))}: most times in {second!r} lie before their "
        f"issue in {first!r}; exchange `issued` and `time`"
    )


def _rows_by_issue(issued: Indices) -> Iterator[Indices]:
    """Within an issue, in the order of the file."""
    order = np.argsort(issued, kind="stable")
    yield from np.split(order, np.flatnonzero(np.diff(issued[order])) + 1)


def _in_order(table: Table, rows: Indices, times: Stamps, values: Array) -> tuple[Indices, Indices]:
    """One forecast's instants and their rows, without those that are repeated."""
    if times.early[rows[0]] > times.early[rows[-1]] + HOUR:  # newest first
        rows = rows[::-1]
    instants = times.early[rows]
    if (instants < times.late[rows]).any():
        instants = disambiguated(instants, times.late[rows])
    order = np.argsort(instants, kind="stable")
    instants, rows = instants[order], rows[order]
    kept = np.append(True, np.diff(instants) > 0)
    table.refuse(
        (
            rows[i],
            f"this forecast has another value for {format_time(instants[i])} on line "
            f"{table.lines[rows[i - 1]]}; remove one of the rows or, if the clocks go back here, "
            "add offsets to the stamps",
        )
        for i in np.flatnonzero(~kept)
        if not np.array_equal(values[rows[i]], values[rows[i - 1]], equal_nan=True)
    )
    return instants[kept], rows[kept]


def _forecast(
    instants: Indices, values: Array, lone_length: int, mark_ends: bool, source: ArchiveSource
) -> tuple[Series, list[str]]:
    are_energies = source.kind == "energy"
    if (np.diff(instants) != lone_length).any() or np.isnan(values).any() or are_energies:
        held = held_lengths(instants, lone_length, mark_ends) if source.between == "hold" else None
        return to_series(instants, values, lone_length, mark_ends, held, are_energies)
    # An archive may hold thousands of forecasts, and this is many times faster.
    return Series.regular(int(instants[0]) - lone_length * mark_ends, lone_length, values), []
