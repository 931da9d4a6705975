"""Narrows a file's tables to the rows and the time column that a series' options choose."""

from collections.abc import Sequence
from contextlib import suppress

from hubdispatch.adapters.series.layouts import annotated
from hubdispatch.adapters.series.long_tables import Where, rows_where
from hubdispatch.adapters.series.source import TableOptions
from hubdispatch.adapters.series.stamps import time_columns
from hubdispatch.adapters.series.table import Table
from hubdispatch.errors import InputError


def selected(tables: Sequence[Table], options: TableOptions) -> list[Table]:
    """The tables that `where` and `time` fit. If there is none, the first one's `InputError`."""
    found = []
    for table in tables:
        with suppress(InputError):
            found.append(_narrowed(table, options.where or {}, options.time))
    return found or [_narrowed(table, options.where or {}, options.time) for table in tables]


def _narrowed(table: Table, where: Where, time: str | None) -> Table:
    named = {table.header[table.column_named(key)]: cells for key, cells in where.items()}
    if where := {**table.layout.where, **named}:
        table = annotated(rows_where(table, where), where=where)
    if time:
        column = table.column_named(time)
        table = annotated(table, time=table.header[column])
        if not any(column in columns for columns in time_columns(table)):
            raise InputError(
                f"{table.place(0)}: {table.columns[column][0][:40]!r} in {time!r} is not a time; "
                "name a column of stamps as `time`"
            )
    return table
