"""Finds the header and the data among the rows of a text file or a sheet."""

from collections.abc import Collection, Sequence
from dataclasses import replace
from datetime import datetime
from itertools import islice

from hubdispatch.adapters.series.arrangements import (
    HEAD_ROWS,
    SERIAL_EPOCH,
    TIME_TITLE,
    is_data,
    with_stamps,
)
from hubdispatch.adapters.series.layouts import with_layout
from hubdispatch.adapters.series.spellings import is_number
from hubdispatch.adapters.series.table import (
    MOST_NAMED,
    Layout,
    NoData,
    Row,
    Table,
    check_size,
    folded,
    refuse,
)
from hubdispatch.errors import InputError


def table_of(
    name: str,
    rows: list[Row],
    expected: Collection[str],
    separator: str = "",
    epoch: datetime = SERIAL_EPOCH,
) -> Table:
    """`expected` names columns, which tell the header from a title or a row of units."""
    if not rows:
        raise NoData(f"{name}: the file is empty; add a header and rows of time and value")
    rows = with_stamps(rows, epoch)
    at = _header_position(name, rows[:HEAD_ROWS], {folded(title) for title in expected})
    header = rows[at][1]
    body = [row for row in rows[at + 1 :] if row[1] != header and not row[1][0].startswith("#")]
    remarks, body, notices = _without_margins(name, body)

    while separator == "," and not header[-1]:
        header = header[:-1]
    width = len(header)
    check_size(name, width * len(body))
    if separator:  # in a sheet, such cells are notes beside the table
        remedy = "put quotes around a cell that holds the separator, or separate with another sign"
        fault = f"more cells than the header's {width}; {remedy}"
        refuse(f"{name}:", [(line, fault) for line, cells in body if any(cells[width:])])
    titles = [title.lstrip("#").strip() or title for title in header]
    padding = ("",) * width
    flat = [cell for _, cells in body for cell in (cells + padding)[:width]]
    columns = [flat[column::width] for column in range(width)]
    table = Table(name, titles, columns, [line for line, _ in body], separator, notices)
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


def _without_margins(name: str, body: list[Row]) -> tuple[list[Row], list[Row], tuple[str, ...]]:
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
    return body[:first], body[first:last], tuple(islice(notices, MOST_NAMED))
