"""The rows of a file of positions or trades: the ends that they state, and signs of a trade list.

A list of single trades would be misread as net powers, so it is refused.
"""

import re
from collections.abc import Iterator, Sequence
from datetime import datetime, timedelta, tzinfo

import numpy as np

from hubdispatch.adapters.series.cell_formats import CLOCK, parse_stamp
from hubdispatch.adapters.series.layouts import names_an_end
from hubdispatch.adapters.series.stamps import Timeline, is_bare_date, time_cells, time_columns
from hubdispatch.adapters.series.table import Table, folded
from hubdispatch.models.series import Array, Indices
from hubdispatch.models.times import HOUR, format_time

_SIDES = dict.fromkeys(("buy", "b", "bought", "purchase", "kauf", "einkauf"), 1)
_SIDES |= dict.fromkeys(("sell", "s", "sold", "sale", "verkauf"), -1)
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
        if folded(next(filter(None, cells), "")) not in _SIDES:
            continue
        sides = np.array([_SIDES.get(folded(cell), 0) for cell in cells])
        table.refuse(
            (
                row,
                f"the row says {cells[row]!r}, but its power is {powers[row]:g}; write purchases "
                "as positive numbers and sales as negative ones, or turn all with `scale`",
            )
            for row in np.flatnonzero(sides * powers < 0).tolist()
        )
