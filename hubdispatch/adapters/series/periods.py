"""Tables that give a date and the number of a period in that day, as markets and traders do."""

import re
from collections import defaultdict
from collections.abc import Collection, Mapping
from dataclasses import replace
from datetime import datetime, time, timedelta, tzinfo
from zoneinfo import ZoneInfo

from hubdispatch.adapters.series.stamps import (
    TimeOptions,
    is_bare_date,
    read_moments,
    stated_zone,
    time_columns,
)
from hubdispatch.adapters.series.table import Table, words_of
from hubdispatch.errors import InputError
from hubdispatch.models.times import HOUR, format_duration, format_time

_QUARTER, _HALF = HOUR // 4, HOUR // 2
_TITLES = {  # by the length that they state
    length: re.compile(rf"((delivery|settlement|trading) )?({words})( (no|nr|number|index|id))?")
    for length, words in (
        (_QUARTER, "quarter ?hour|qh|viertelstunde"),
        (_HALF, "half ?hour|hh"),
        (HOUR, "hour|stunde"),
        (0, "periode?|periodo|intervall?|quarter|slot|isp|ptu|mtu|sp"),
    )
}
_NUMBER = re.compile(r"\d{1,3}([.,]0{1,2})?")
_WEEKS = 53  # up to here, one number a day may count weeks or months


def with_periods(table: Table, options: TimeOptions) -> Table:
    """start = local midnight + (number − 1) × length, in elapsed time, also as the clocks change"""
    found = (
        (column, length)
        for length, pattern in _TITLES.items()
        for column, title in enumerate(table.header)
        if pattern.fullmatch(words_of(title)) and all(map(_NUMBER.fullmatch, table.columns[column]))
    )
    column, length = next(found, (None, 0))
    if column is None:
        return table
    (dates, *_), clocks = time_columns(table)
    cells = table.columns[dates]
    numbers = [int(float(cell.replace(",", "."))) for cell in table.columns[column]]
    if set(clocks) - {column} or not all(map(is_bare_date, cells)):
        return table
    if not length and len(set(cells)) == len(cells) > 2 and max(numbers) <= _WEEKS:
        return table
    zone = stated_zone(table, table.header[dates], options) or ZoneInfo(options.plant_timezone)
    moments, notices = read_moments(table, cells, options.date_order or table.layout.date_order)
    days = [_day(moment, zone) for moment in moments]
    by_day = defaultdict(set)
    for day, number in zip(days, numbers, strict=True):
        by_day[day].add(number)
    if length == HOUR and not any(
        end - start != 24 * HOUR and _fills(start, end, HOUR, own)
        for (start, end), own in by_day.items()
    ):
        return table  # hours by the clock
    if not length and (length := _length(table, column, by_day)) != _QUARTER:
        notices.append(
            f"{table.name}: a {table.header[column]!r} is read as {format_duration(length)}, since "
            "the numbers then fill a day; if it is not, title the column `quarter hour`"
        )
    starts = [day[0] + (number - 1) * length for day, number in zip(days, numbers, strict=True)]
    table.refuse(
        (
            row,
            f"in {zone}, {cells[row]} has the periods 1 to {(end - start) // length} of "
            f"{format_duration(length)}, but no {numbers[row]}; correct it, or give the series "
            "its `timezone`",
        )
        for row, (start, end) in enumerate(days)
        if not start <= starts[row] < end
    )
    columns = list(table.columns)
    columns[dates] = columns[column] = list(map(format_time, starts))
    return replace(
        table, columns=columns, lengths=[length] * len(starts), notices=(*table.notices, *notices)
    )


def _day(moment: datetime, zone: tzinfo) -> tuple[int, int]:
    midnight = datetime.combine(moment.date(), time(), zone)
    return int(midnight.timestamp()), int((midnight + timedelta(days=1)).timestamp())


def _fills(start: int, end: int, length: int, numbers: Collection[int]) -> bool:
    return set(numbers) == set(range(1, (end - start) // length + 1))


def _length(table: Table, column: int, by_day: Mapping[tuple[int, int], Collection[int]]) -> int:
    highest = max(map(max, by_day.values()))
    if highest > 50:
        return _QUARTER
    length = _HALF if highest > 25 else HOUR
    if any(_fills(*day, length, numbers) for day, numbers in by_day.items()):
        return length
    raise InputError(
        f"{table.name}: no day is complete, so the length of a {table.header[column]!r} is "
        "unknown; title the column `quarter hour` or `half hour`, or write times"
    )
