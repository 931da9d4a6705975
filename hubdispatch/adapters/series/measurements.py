"""Reads a machine's measured flows, from which `fit` makes operating points."""

import csv
import math
from collections.abc import Mapping
from pathlib import Path

from hubdispatch.adapters.series.formats import MOST_BYTES, read_tables, table_with
from hubdispatch.adapters.series.numbers import read_numbers
from hubdispatch.adapters.series.stamps import TimeOptions, read_timeline
from hubdispatch.adapters.series.table import Table, overfull, refuse, table_under
from hubdispatch.adapters.series.text_files import as_text, read_bytes
from hubdispatch.errors import InputError
from hubdispatch.models.series import Array
from hubdispatch.models.times import format_time


def read_measurements(
    path: Path, columns: Mapping[str, str], start: int | None = None, end: int | None = None
) -> dict[str, Array]:
    """`columns` has the title of each flow's column. Only a span needs time stamps.

    `end` is exclusive. Stamps without a zone are read as UTC.
    """
    content, titles = read_bytes(path, MOST_BYTES), list(columns.values())
    try:
        table = table_with(read_tables(str(path), content, titles), titles[0])
    except InputError as error:
        if "no rows of time and value" not in str(error) or content.startswith(b"PK"):
            raise
        if (start, end) != (None, None):
            raise InputError(f"{path} has no time stamps; leave out --from and --to") from None
        table = _without_times(str(path), as_text(str(path), content))
    if (start, end) != (None, None):
        table = _within(table, start, end)
    return {n: read_numbers(table, table.column_named(c)).values for n, c in columns.items()}


def _within(table: Table, start: int | None, end: int | None) -> Table:
    timeline = read_timeline(table, TimeOptions())
    times = timeline.instants - timeline.mark_ends  # a row then lies before its stamp
    low, high = -math.inf if start is None else start, math.inf if end is None else end
    rows = timeline.rows[(low <= times) & (times < high)]
    if not rows.size:
        first, last = (format_time(int(timeline.instants[i])) for i in (0, -1))
        raise InputError(
            f"{table.name} has no rows in that span; its rows run from {first} to {last}"
        )
    return table.only(rows.tolist())


def _without_times(name: str, text: str) -> Table:
    """A plain table under one header, as from a test bench or a data sheet."""
    numbered = enumerate(text.splitlines(), start=1)
    lines = {number: line for number, line in numbered if line.strip() and line[0] != "#"}
    if len(lines) < 2:
        raise InputError(f"{name}: found no measurements; add a header, and a row for each")
    separator = next((sign for sign in "\t;|" if sign in lines[min(lines)]), ",")
    try:
        (_, header), *body = (
            (number, tuple(map(str.strip, next(csv.reader([line], delimiter=separator)))))
            for number, line in lines.items()
        )
    except csv.Error as error:
        raise InputError(f"{name}: {error}; save the measurements as plain CSV") from None
    refuse(f"{name}:", overfull(body, len(header), "with decimal commas, separate by semicolons"))
    return table_under(name, header, body, separator)
