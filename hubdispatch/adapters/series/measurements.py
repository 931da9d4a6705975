"""Reads a machine's measured flows, from which `fit` makes operating points."""

import math
import re
from collections.abc import Collection, Mapping, Sequence
from itertools import dropwhile
from pathlib import Path

from hubdispatch.adapters.series.cell_formats import is_number
from hubdispatch.adapters.series.delimited import SEPARATORS, csv_rows
from hubdispatch.adapters.series.formats import (
    MOST_BYTES,
    OLD_WORKBOOK_START,
    read_tables,
    table_with,
)
from hubdispatch.adapters.series.numbers import read_numbers
from hubdispatch.adapters.series.rows import HEAD_ROWS, is_data
from hubdispatch.adapters.series.stamps import TimeOptions, read_timeline
from hubdispatch.adapters.series.table import (
    SUMMARY,
    Row,
    Table,
    check_size,
    overfull,
    refuse,
    table_under,
)
from hubdispatch.adapters.series.text_files import as_text, read_bytes
from hubdispatch.adapters.series.workbook import sheet_rows
from hubdispatch.adapters.series.zip_files import ZIP_START, unpacked
from hubdispatch.errors import InputError
from hubdispatch.models.series import Array
from hubdispatch.models.times import format_time

_COMMENT = re.compile(r"#(?![A-Z/0]+[!?]?$)")  # but not a cell like #DIV/0!


def read_measurements(
    path: Path, columns: Mapping[str, str], start: int | None = None, end: int | None = None
) -> dict[str, Array]:
    """`columns` has the title of each flow's column. Only a span needs time stamps.

    `end` is exclusive. Stamps without a zone are read as UTC.
    """
    content, titles = read_bytes(path, MOST_BYTES), list(columns.values())
    try:
        table = table_with(read_tables(str(path), content, titles), titles[0])
        table.column_named(titles[0])
    except InputError:
        if (plain := _without_times(str(path), content, titles)) is None:
            raise
        if (start, end) != (None, None):
            raise InputError(f"{path} has no time stamps; leave out --from and --to") from None
        table = plain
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


def _without_times(name: str, content: bytes, titles: Collection[str]) -> Table | None:
    """A table as from a test bench or a data sheet. None if the file is of another kind."""
    content = unpacked(name, content, MOST_BYTES)
    if content.startswith(ZIP_START):
        readings = [(label, "", rows) for label, rows in sheet_rows(name, content)]
    elif content.startswith(OLD_WORKBOOK_START) or (
        text := as_text(name, content)
    ).lstrip().startswith(("{", "[{", "<")):
        return None
    else:
        head = text.split("\n", HEAD_ROWS)[:HEAD_ROWS]
        sign = max(SEPARATORS, key=lambda each: _header(_split(head, each), titles)[0])
        check_size(name, text.count(sign) + text.count("\n"))
        readings = [(name, sign, list(csv_rows(name, text, sign)))]
    if not (readings := [reading for reading in readings if reading[2]]):
        return None
    label, separator, rows = max(readings, key=lambda reading: _header(reading[2], titles)[0])
    at = _header(rows, titles)[1]
    header = rows[at][1]
    body = [row for row in rows[at + 1 :] if row[1] != header and not _COMMENT.match(row[1][0])]
    if 2 * sum(is_data(cells) for _, cells in body[:HEAD_ROWS]) > len(body[:HEAD_ROWS]):
        return None
    body = list(dropwhile(lambda row: not any(map(_is_figure, row[1])), body))  # units
    while body and _is_footer(body[-1][1]):
        body.pop()
    if not body:
        raise InputError(f"{label}: found no measurements; add a header, and a row for each")
    while separator == "," and not header[-1]:
        header = header[:-1]
    if separator:
        remedy = "with decimal commas, separate by semicolons"
        refuse(f"{label}:", overfull(body, len(header), remedy))
    return table_under(label, [title.lstrip("# ") for title in header], body, separator)


def _split(lines: Sequence[str], separator: str) -> list[Row]:
    return [(0, tuple(cell.strip(' "') for cell in line.split(separator, 1000))) for line in lines]


def _header(rows: Sequence[Row], titles: Collection[str]) -> tuple[tuple[int, int], int]:
    """How well the likeliest header fits, and its position. It names the most of `titles`."""

    def fitness(cells: Sequence[str]) -> tuple[int, int]:
        table = table_under("", [cell.lstrip("# ") for cell in cells], [], "")
        named = sum(bool(table.columns_named(title)) for title in titles)
        is_text = not any(map(is_number, cells))
        return named, sum(map(bool, cells)) * is_text

    scores = [fitness(cells) for _, cells in rows[:HEAD_ROWS]]
    return max(scores), scores.index(max(scores))


def _is_figure(cell: str) -> bool:
    """A number, perhaps with its unit."""
    return is_number(cell) or bool(re.match(r"[-+−]?\d[\d.,]*\s*[^\W\d]*$", cell))


def _is_footer(cells: Sequence[str]) -> bool:
    return not any(map(_is_figure, cells)) or bool(SUMMARY.match(next(filter(None, cells))))
