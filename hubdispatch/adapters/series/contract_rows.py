"""The rows of a file of positions or trades: their ends, their net, and signs of a trade list.

A list of single trades would be misread as net powers, so it is refused.
"""

import re
from collections.abc import Iterator, Sequence
from datetime import datetime, timedelta, tzinfo

import numpy as np

from hubdispatch.adapters.series.cell_formats import CLOCK, parse_stamp
from hubdispatch.adapters.series.layouts import names_an_end
from hubdispatch.adapters.series.numbers import Numbers, read_numbers
from hubdispatch.adapters.series.source import TableOptions
from hubdispatch.adapters.series.stamps import Timeline, is_bare_date, time_cells, time_columns
from hubdispatch.adapters.series.table import Table, folded, words_of
from hubdispatch.errors import InputError
from hubdispatch.models.series import Array, Indices
from hubdispatch.models.times import HOUR, format_time

SIDES = dict.fromkeys(("buy", "b", "bought", "purchase", "purchases", "kauf", "einkauf"), 1)
SIDES |= dict.fromkeys(("sell", "s", "sold", "sale", "sales", "verkauf"), -1)
_MONEY = re.compile("price|preis|cost|value|eur|gbp|usd|chf|[€£$]|/ ?[km]wh", re.IGNORECASE)
_AFTER_START = re.compile(r"\d:\d\d.*?(?:\s[-–]\s|–)(.+)")
_FIVE_MINUTES = 300


def stated_lengths(table: Table, timeline: Timeline) -> Indices | None:
    """How long each of the table's rows holds, if its cells state an end."""
    starts = time_cells(table)[1]
    if timeline.mark_ends or (ends := _end_cells(table, starts)) is None:
        return None
    lengths = np.zeros(len(starts), np.int64)
    for row, start in zip(timeline.rows.tolist(), timeline.instants.tolist(), strict=True):
        written = parse_stamp(starts[row], "dmy")
        zone = (written and written.tzinfo) or timeline.zone
        lengths[row] = min((n for n in _readings(start, ends[row], zone) if n > 0), default=0)
    table.refuse(
        (row, f"{ends[row][:40]!r} is no time after the row's start; correct its end")
        for row in timeline.rows.tolist()
        if not lengths[row]
    )
    lacking = -lengths % _FIVE_MINUTES  # an end may be written as 08:14 or 08:14:59
    return lengths + np.where(np.isin(lacking, (1, 60)) & (lengths > 240), lacking, 0)


def _end_cells(table: Table, starts: Sequence[str]) -> Sequence[str] | None:
    """Stamps or times of day: from a column of ends, or from cells like `start - end`."""
    dates, clocks = time_columns(table)
    date, clock = (
        next((table.columns[i] for i in columns if names_an_end(table.header[i])), None)
        for columns in (dates[1:], clocks)
    )
    if date and not all(is_bare_date(cell) and ":" not in cell for cell in date):
        return date
    if clock:
        return [f"{day} {time}" for day, time in zip(date, clock, strict=True)] if date else clock
    if clocks:
        ends = ["".join(re.split("[-–]", cell)[1:]).strip() for cell in table.columns[clocks[0]]]
    else:  # `starts` lacks the end of 06:00-07:00, and keeps what is an offset
        ends = [
            found[1] if (found := _AFTER_START.search(cell)) else cell[len(start) + 1 :]
            for cell, start in zip(table.columns[dates[0]], starts, strict=True)
        ]
        ends = [re.sub(r"\s*\(.*\)$", "", end) for end in ends]
    return ends if all(ends) else None


def _readings(start: int, cell: str, zone: tzinfo) -> Iterator[int]:
    """The seconds from a start to each instant that the cell of its end may mean."""
    local = datetime.fromtimestamp(start, zone).replace(tzinfo=None)
    if CLOCK.fullmatch(cell):
        end = parse_stamp(f"{local:%Y-%m-%d} {cell}", "dmy")
        ends = [end, end and end + timedelta(days=1)]
    else:
        ends = [parse_stamp(cell, "dmy"), parse_stamp(cell, "mdy")]
    for end in filter(None, ends):
        if end.tzinfo:
            yield round(end.timestamp() - start)
        elif timedelta() < end - local <= timedelta(seconds=HOUR):  # perhaps by the old clock
            yield round((end - local).total_seconds())
        else:
            early, late = (end.replace(tzinfo=zone, fold=fold).timestamp() for fold in (0, 1))
            yield round((early if early > start else late) - start)


def side_columns(table: Table, columns: Sequence[int]) -> tuple[int, int] | None:
    """Of these columns, the one of purchases and the one of sales, if there is one of each."""
    found: dict[int, list[int]] = {1: [], -1: []}
    for column in columns:
        title = table.header[column]
        sides = {SIDES[word] for word in words_of(title).split() if word in SIDES and word[1:]}
        if len(sides) == 1 and not _MONEY.search(title):
            found[sides.pop()].append(column)
    return (found[1][0], found[-1][0]) if len(found[1]) == len(found[-1]) == 1 else None


def net_power(table: Table, sides: tuple[int, int], options: TableOptions) -> Numbers:
    """net = bought − sold. Sales may all bear a minus, and one empty cell of the two is 0."""
    bought, sold = (read_numbers(table, i, options.decimal, options.missing) for i in sides)
    if len({each.unit and each.unit[1:] for each in (bought, sold)}) > 1:
        titles = " and ".join(repr(table.header[i]) for i in sides)
        raise InputError(f"{table.name}: {titles} differ in their unit; give both the same")
    negative = (bought.values < 0) | ((sold.values < 0) & (sold.values > 0).any())
    fault = "a negative purchase or sale leaves its side in doubt; write both as positive numbers"
    table.refuse((row, fault) for row in np.flatnonzero(negative).tolist())
    powers = np.array([bought.values, -abs(sold.values)])
    for own, other, column in zip(powers, powers[::-1], sides, strict=True):
        own[np.array([cell in ("", "-") for cell in table.columns[column]]) & ~np.isnan(other)] = 0
    return Numbers(powers.sum(axis=0), bought.unit, bought.notices + sold.notices)


def refuse_single_trades(
    table: Table, timeline: Timeline, powers: Array, lengths: Indices | None
) -> None:
    """`powers` and `lengths` are by the table's rows. A power is positive if bought."""
    rows, instants = timeline.rows, timeline.instants
    reach = instants[:-1] + (1 if lengths is None or timeline.mark_ends else lengths[rows[:-1]])
    has_power = abs(powers[rows]) > 0
    table.refuse(
        (
            rows[i + 1],
            f"{format_time(instants[i + 1])} is also covered by line {table.lines[rows[i]]}; "
            "give one row for each time, with the net of all trades, or, if the clocks go back "
            "here, give the series its `timezone`",
        )
        for i in np.flatnonzero((reach > instants[1:]) & (has_power[:-1] | has_power[1:])).tolist()
    )
    for cells in table.columns:
        if folded(next(filter(None, cells), "")) not in SIDES:
            continue
        sides = np.array([SIDES.get(folded(cell), 0) for cell in cells])
        table.refuse(
            (
                row,
                f"the row says {cells[row]!r}, but its power is {powers[row]:g}; write purchases "
                "as positive numbers and sales as negative ones, or turn all with `scale`",
            )
            for row in np.flatnonzero(sides * powers < 0).tolist()
        )
