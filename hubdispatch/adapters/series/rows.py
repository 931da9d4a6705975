"""Finds the header and the data among the rows of a text file or a sheet."""

import re
from collections.abc import Collection, Sequence
from dataclasses import replace
from datetime import datetime, timedelta
from itertools import islice

import numpy as np

from hubdispatch.adapters.series.cell_formats import CLOCK, is_number, is_stamp
from hubdispatch.adapters.series.layouts import with_layout
from hubdispatch.adapters.series.table import (
    MOST_LISTED,
    Layout,
    NoData,
    Row,
    Table,
    check_size,
    folded,
    overfull,
    refuse,
    table_under,
)
from hubdispatch.errors import InputError
from hubdispatch.models.times import DAY, HOUR

HEAD_ROWS = 100  # the header and the first data lie within these
SERIAL_EPOCH = datetime.fromisoformat("1899-12-30")
_SERIAL = re.compile(r"[3-6]\d{4}([.,]\d+)?")  # days since then: 1982 to 2091
TIME_TITLE = re.compile("time|date|stamp|zeit|datum|start|period|day|tag", re.IGNORECASE)
_ANNOTATIONS = ("#group", "#datatype", "#default")  # of InfluxDB, as wide as its header
_DATE_PARTS = (
    ("year", "month", "day", "hour", "minute"),
    ("jahr", "monat", "tag", "stunde", "minute"),
)


def table_of(
    name: str,
    rows: list[Row],
    expected: Collection[str],
    separator: str = "",
    epoch: datetime = SERIAL_EPOCH,
) -> Table:
    """The rows as a table. The `expected` column names tell the header from a title or units."""
    rows = [row for row in rows if row[1][0].lower() not in _ANNOTATIONS]
    if not rows:
        raise NoData(f"{name}: the file is empty; add a header and rows of time and value")
    rows = with_stamps(rows, epoch)
    at = _header_position(name, rows[:HEAD_ROWS], {folded(title) for title in expected})
    header = rows[at][1]
    body = [row for row in rows[at + 1 :] if row[1] != header and not row[1][0].startswith("#")]
    remarks, body, notices = _split_off_remarks(name, body)

    while separator == "," and not header[-1]:
        header = header[:-1]
    width = len(header)
    check_size(name, width * len(body))
    if separator:  # in a sheet, such cells are notes beside the table
        refuse(f"{name}:", overfull(body, width))
    titles = [title.lstrip("#").strip() or title for title in header]
    table = replace(table_under(name, titles, body, separator), notices=notices)
    if remarks:
        table = replace(table, layout=Layout(units=dict(zip(titles, remarks[0][1], strict=False))))
    return with_layout(table, [cells for _, cells in rows[:at]])


def _header_position(name: str, rows: Sequence[Row], expected: set[str]) -> int:
    stamped = [is_data(cells) for _, cells in rows]
    if not any(stamped):
        raise (NoData if len(rows) == 1 else InputError)(
            f"{name}:{rows[0][0]}: found no rows of time and value; the file needs a header, and "
            "a column of stamps like 2026-01-12 06:00, separated by commas, semicolons or tabs"
        )
    # A title may hold a date too, so the data starts where stamps follow each other.
    runs = (i for i in range(len(rows)) if all(stamped[i : i + 3]))
    above = [i for i in range(next(runs, len(rows))) if not stamped[i] and any(stamped[i:])]
    if not above:
        raise InputError(f"{name}:{rows[0][0]}: the header is missing; add a row of column names")

    def likelihood(position: int) -> tuple[bool, bool, int, int]:
        cells = rows[position][1]
        labels = [cell for cell in cells if cell and not is_number(cell)]
        is_title = len(labels) == 1 and cells[0] == labels[0] and not any(cells[1:])
        named = not is_title and not expected.isdisjoint(map(folded, cells))
        # Numbers right below make it the header of another table, such as a site's coordinates.
        heads_other = not stamped[position + 1] and any(map(is_number, rows[position + 1][1]))
        times = any(map(TIME_TITLE.match, cells)) and not is_title
        score = len(labels) + times
        return named, not is_title and not (heads_other and position < above[-1]), score, position

    return max(above, key=likelihood)


def _split_off_remarks(name: str, body: list[Row]) -> tuple[list[Row], list[Row], tuple[str, ...]]:
    """The remarks above the data, such as units; the data; and notices of totals below it."""

    def is_remark(cells: Sequence[str]) -> bool:
        return not is_data(cells) and not any(map(is_number, cells))

    def is_footer(cells: Sequence[str]) -> bool:
        return not is_data(cells) and not cells[0][:1].isdigit()

    first = next((i for i, (_, cells) in enumerate(body) if not is_remark(cells)), 0)
    below = next((i for i, (_, cells) in enumerate(reversed(body)) if not is_footer(cells)), None)
    if below is None:
        raise NoData(f"{name}: found no rows of time and value under the header; add some")
    last = len(body) - below
    skipped = (line for line, cells in body[last:] if not is_remark(cells) and len(cells) > 1)
    notices = [f"{name}:{line}: no time stamp, so left out as a footer" for line in skipped]
    return body[:first], body[first:last], tuple(islice(notices, MOST_LISTED))


def is_data(cells: Sequence[str]) -> bool:
    return len(cells) > 1 and any(map(is_stamp, cells))


def with_stamps(rows: list[Row], epoch: datetime = SERIAL_EPOCH) -> list[Row]:
    """The rows with one time stamp each, however the spreadsheet arranges time."""
    return _unpivoted(_serial_dates_as_stamps(_date_parts_joined(rows), epoch))


def _date_parts_joined(rows: list[Row]) -> list[Row]:
    """Joins separate columns of year, month, day and perhaps hour and minute into a stamp."""
    for at, (line, header) in enumerate(rows[:HEAD_ROWS]):
        titles = [title.lower() for title in header]
        names = next((names for names in _DATE_PARTS if set(names[:3]) <= set(titles)), None)
        if names is None or any(is_data(cells) for _, cells in rows[at + 1 : at + 3]):
            continue
        parts = [titles.index(name) for name in names if name in titles]

        def joined(cells: Sequence[str], parts: Sequence[int] = parts) -> tuple[str, ...]:
            numbers = [cells[i].zfill(2) if i < len(cells) else "?" for i in parts]
            stamp = "{}-{}-{} {}:{}".format(*numbers, "00", "00")
            return stamp, *(cell for i, cell in enumerate(cells) if i not in parts)

        body = [(number, joined(cells)) for number, cells in rows[at + 1 :]]
        return [*rows[:at], (line, ("time", *joined(header)[1:])), *body]
    return rows


def _serial_column(rows: Sequence[Row]) -> int | None:
    stamped = sum(is_data(cells) for _, cells in rows)
    for at, (_, cells) in enumerate(rows):
        for column, title in enumerate(cells[:10]):
            if TIME_TITLE.search(title):
                below = [row[column] for _, row in rows[at + 1 :] if len(row) > max(column, 1)]
                count = sum(map(bool, map(_SERIAL.fullmatch, below)))
                if 2 * count > len(below) and count > stamped:
                    return column
    return None


def _serial_dates_as_stamps(rows: list[Row], epoch: datetime) -> list[Row]:
    """Turns a spreadsheet's serial day numbers, which have lost their format, into stamps."""
    column = _serial_column(rows[:HEAD_ROWS])
    if column is None:
        return rows
    serials = {
        at: cells[column]
        for at, (_, cells) in enumerate(rows)
        if len(cells) > column and _SERIAL.fullmatch(cells[column])
    }
    seconds = np.array([day.replace(",", ".") for day in serials.values()], dtype=float) * DAY
    # The days are rounded, so take the coarsest grid that their last decimal allows.
    decimals = max(len(day) - 6 for day in serials.values())
    slack = max(0.5 * DAY / 10 ** min(max(decimals, 2), 9), 0.5) + 0.01
    grids = (HOUR, 900, 300, 60, 1)
    grid = next(g for g in grids if (abs(seconds - np.round(seconds / g) * g) <= slack).all())
    rewritten = list(rows)
    for at, second in zip(serials, (np.round(seconds / grid) * grid).tolist(), strict=True):
        line, cells = rows[at]
        stamp = str(epoch + timedelta(seconds=second))
        rewritten[at] = line, (*cells[:column], stamp, *cells[column + 1 :])
    return rewritten


def _unpivoted(rows: list[Row]) -> list[Row]:
    """Unpivots a row for each day and a column for each time, as meter operators send them."""
    for at, (line, header) in enumerate(rows[:HEAD_ROWS]):
        clocks = [i for i, title in enumerate(header) if CLOCK.fullmatch(title)]
        if len(clocks) < 24 or is_data(header):
            continue
        result: list[Row] = [(line, ("date", "time", "value"))]
        for number, cells in rows[at + 1 :]:
            if day := next(filter(is_stamp, cells[: clocks[0]]), None):
                result += [(number, (day, header[i], cells[i])) for i in clocks if i < len(cells)]
            else:
                result.append((number, cells[:3]))
        return result
    return rows
