"""Parses a table's time column into Unix times, across daylight-saving changes."""

import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from datetime import datetime, timedelta, tzinfo
from typing import Literal, NamedTuple
from zoneinfo import ZoneInfo

import numpy as np

from hubdispatch.adapters.series.cell_formats import (
    CLOCK,
    EPOCH,
    DateOrder,
    is_ambiguous_date,
    is_number,
    is_stamp,
    parse_stamp,
)
from hubdispatch.adapters.series.layouts import names_an_end, zone_in
from hubdispatch.adapters.series.table import Table, words_of
from hubdispatch.models.series import Indices
from hubdispatch.models.times import DAY, HOUR

_EPOCH_DAY = 719163  # the ordinal of 1 January 1970
_SAMPLE = 20  # rows that show what a column holds
_END_OF_DAY = re.compile(r"^[^:]*[ T]24:00(:00)?$")  # but not 23:45 - 24:00
_MIDNIGHT = re.compile(r"[ T]0?0:00(:00)?$")
_DASHED = re.compile(r"(?<=\d:\d\d)-(\d\d?:\d\d)$")
_DELIVERY = re.compile("deliver|liefer", re.IGNORECASE)
_BOOKKEEPING = re.compile(  # when a row was made, and not what it is about
    r"\b(created|updated|modified|issued?|published|publish|fetched|exported|received|inserted"
    r"|traded|executed|execution|erstellt)\b"
)
_ZONE_NAMES = {"cet": "Europe/Berlin", "mez": "Europe/Berlin", "eet": "Europe/Helsinki"}
_HOUR_TITLE = re.compile(r"(hour|hr|stunde|std)\b.{0,12}|he", re.IGNORECASE)


class TimeOptions(NamedTuple):
    plant_timezone: str = "UTC"
    timezone: str | None = None
    date_order: DateOrder | None = None
    stamps: Literal["start", "end"] | None = None


@dataclass(frozen=True)
class Timeline:
    instants: Indices  # never falling
    rows: Indices  # the table's row for each
    notices: tuple[str, ...]
    mark_ends: bool
    zone: tzinfo  # of stamps without an offset


class Stamps(NamedTuple):
    """Each row's instant. The two differ only in the hour that autumn doubles."""

    early: Indices
    late: Indices
    notices: list[str]
    mark_ends: bool


def _holding(table: Table, fits: Callable[[str], object]) -> list[int]:
    samples = enumerate(column[:_SAMPLE] for column in table.columns)
    found = [i for i, cells in samples if 2 * sum(map(bool, map(fits, cells))) >= len(cells)]

    def unlikeliness(column: int) -> tuple[bool, ...]:
        title, cells = table.header[column], table.columns[column]
        is_constant = len(cells) > 2 and not is_bare_date(cells[0]) and len(set(cells)) == 1
        return (
            title != table.layout.time,
            bool(_BOOKKEEPING.search(words_of(title))),
            names_an_end(title),
            not _DELIVERY.search(title),
            is_constant,
        )

    return sorted(found, key=unlikeliness) if len(found) > 1 else found


def stamp_columns(table: Table, expected: int = 1) -> list[int]:
    """The columns of stamps or dates, the likeliest first."""
    stamps = _holding(table, is_stamp)
    # Large readings look like stamps of digits alone, which therefore count only as a last resort.
    written = [
        i
        for i in stamps
        if not is_number(table.columns[i][0])
        or table.columns[i][0].count(".") > 1
        or table.header[i] == table.layout.time
    ]
    return written + [i for i in stamps if i not in written][: max(expected - len(written), 0)]


def time_columns(table: Table) -> tuple[list[int], list[int]]:
    """The columns of stamps or dates, and those of times of day; the likeliest first."""
    dates, clocks = stamp_columns(table) or [0], _holding(table, CLOCK.fullmatch)
    if not clocks and all(map(is_bare_date, table.columns[dates[0]][:_SAMPLE])):
        whole = _holding(table, str.isdecimal)
        clocks = [i for i in whole if _HOUR_TITLE.fullmatch(table.header[i])]
    return dates, clocks


def read_timeline(table: Table, options: TimeOptions) -> Timeline:
    title, cells = time_cells(table)
    if not options.timezone and not table.layout.zone:
        title, cells = _twin_in_utc(table, title) or (title, cells)
    moments, notices = read_moments(table, cells, options.date_order or table.layout.date_order)
    closing = _closing_midnights(moments)
    for row in closing:
        moments[row] += timedelta(days=1)
    mark_ends = options.stamps == "end"
    if options.stamps is None:
        mark_ends = bool(closing) or _mark_ends(table, title, cells)
        notices += _end_notices(table, title, moments, mark_ends)
    zone = stated_zone(table, title, options) or ZoneInfo(options.plant_timezone)
    early, late = (_candidate_end_instants if mark_ends else _candidate_instants)(moments, zone)
    rows = np.arange(len(cells))
    if np.sign(np.diff(early)).sum() < 0:  # newest first
        rows = rows[::-1]
    skipped = early > late  # by the clock, in spring
    table.refuse(
        (row, _skipped(cells[row], zone))
        for row in np.flatnonzero(skipped).tolist()
        if any(is_number(c[row]) and not is_stamp(c[row]) for c in table.columns)
    )
    rows = rows[~skipped[rows]]
    doubled = (early < late)[rows]
    if (falls := np.flatnonzero(np.diff(early[rows][~doubled]) < 0)).size:
        row = int(rows[~doubled][falls[0] + 1])
        if doubled.any():
            fault = "out of order, and only order tells the hours of a clock change apart"
            table.refuse([(row, f"{fault}; sort the rows, or add offsets to the stamps")])
        notices.append(f"{table.place(row)}: rows are out of order, and were sorted")
    instants = disambiguated(early[rows], late[rows])
    order = np.argsort(instants, kind="stable")
    return Timeline(instants[order], rows[order], tuple(notices), mark_ends, zone)


def read_stamps(table: Table, column: int, options: TimeOptions, zone: tzinfo | None) -> Stamps:
    """A column whose stamps repeat and are in no order. `zone` holds if the column states none."""
    title, numbers = table.header[column], dict[str, int]()
    index = np.array([numbers.setdefault(cell, len(numbers)) for cell in table.columns[column]])
    cells, first = list(numbers), table.only(np.unique(index, return_index=True)[1].tolist())
    moments, notices = read_moments(first, cells, options.date_order or table.layout.date_order)
    mark_ends = options.stamps == "end"
    if options.stamps is None:
        mark_ends = _mark_ends(first, title, cells)
        notices += _end_notices(first, title, moments, mark_ends)
    zone = stated_zone(table, title, options) or zone or ZoneInfo(options.plant_timezone)
    early, late = (_candidate_end_instants if mark_ends else _candidate_instants)(moments, zone)
    first.refuse((row, _skipped(cells[row], zone)) for row in np.flatnonzero(early > late).tolist())
    return Stamps(early[index], late[index], notices, mark_ends)


def _twin_in_utc(table: Table, title: str) -> tuple[str, Sequence[str]] | None:
    """Of `TimeDK` and `TimeUTC`, the second leaves no doubt."""
    if table.layout.time or zone_in(title):
        return None
    words = set(words_of(title).split())
    for column in stamp_columns(table)[1:]:
        other, cells = table.header[column], table.columns[column]
        stem = set(words_of(other).split())
        is_twin = "utc" in stem and stem - {"utc"} <= words and len(words - stem) <= 1
        if is_twin and all(cells) and ":" in cells[0]:
            return other, cells
    return None


def stated_zone(table: Table, title: str, options: TimeOptions) -> tzinfo | None:
    zone = ZoneInfo(options.timezone) if options.timezone else table.layout.zone
    title = f"{title} {table.layout.units.get(title, '')}"
    if zone := zone or zone_in(title):
        return zone
    # CET is written for the zone with summer time and without. A plant within it tells which.
    name = next(filter(None, map(_ZONE_NAMES.get, words_of(title).split())), None)
    winter = datetime.fromisoformat("2026-01-01")
    own = ZoneInfo(options.plant_timezone).utcoffset(winter)
    return ZoneInfo(name) if name and ZoneInfo(name).utcoffset(winter) != own else None


def _skipped(cell: str, zone: tzinfo) -> str:
    return (
        f"{cell} does not exist in {zone}, where the clocks go forward; give the series the "
        "`timezone` of its stamps, such as UTC, or Etc/GMT-1 for UTC+1"
    )


def time_cells(table: Table) -> tuple[str, Sequence[str]]:
    """The title and the cells of the time column, or of a date and a time column joined."""
    dates, clocks = time_columns(table)
    title, cells = table.header[dates[0]], table.columns[dates[0]]
    if not clocks or not all(map(is_bare_date, cells[:_SAMPLE])):
        # In 06:00-07:00, what follows the dash is an offset only if the next rows repeat it.
        tails = {found[1] for cell in cells[:3] if (found := _DASHED.search(cell))}
        return title, [_DASHED.sub("", cell) for cell in cells] if len(tails) == 3 else cells
    times = [re.split("[-–]", clock)[0].strip() for clock in table.columns[clocks[0]]]
    times = [f"{time}:00" if time.isdecimal() else time for time in times]
    days = (_MIDNIGHT.sub("", cell) for cell in cells)
    joined = [f"{day} {time or '?'}" for day, time in zip(days, times, strict=True)]
    return f"{title} {table.header[clocks[0]]}", joined


def is_bare_date(cell: str) -> bool:
    return (
        not (cell.isdecimal() and len(cell) > 8)
        and not EPOCH.fullmatch(cell)
        and ":" not in _MIDNIGHT.sub("", cell)
    )


def _closing_midnights(moments: Sequence[datetime]) -> list[int]:
    """The rows where 00:00 stands last in its day, as a spreadsheet shows 24:00."""
    return [
        row
        for row, moment in enumerate(moments)
        if row > 1
        and moment.hour == moment.minute == moment.second == 0
        and moments[row - 2].date() == moments[row - 1].date() == moment.date()
        and moments[row - 2].time() < moments[row - 1].time()
        and moments[row - 1].hour == 23
        and all(later.date() > moment.date() for later in moments[row + 1 : row + 2])
    ]


def _mark_ends(table: Table, title: str, cells: Sequence[str]) -> bool:
    """Whether stamps mark their intervals' ends: the title says so, or days run up to 24:00."""
    if names_an_end(title):
        return True
    if "24:00" not in "".join(cells):
        return False
    row = next((row for row, cell in enumerate(cells) if _END_OF_DAY.search(cell)), None)
    if row is not None and any(map(_MIDNIGHT.search, cells)):
        fault = f"{cells[row]} in column {title!r} seems to mark the end of its interval"
        table.refuse([(row, f"{fault}; give the series `stamps: end`, or else `stamps: start`")])
    return row is not None


def _end_notices(
    table: Table, title: str, moments: Sequence[datetime], mark_ends: bool
) -> list[str]:
    if mark_ends:
        told = f"{table.name}: the stamps in {title!r} are read as the ends of their intervals"
        return [f"{told}; to confirm it, give the series `stamps: end`"]
    if len(moments) < 24 or table.lengths or table.layout.zone:
        return []
    first, second, last = (m.hour * 60 + m.minute for m in (*moments[:2], moments[-1]))
    if first > 0 and second == 2 * first and last == 0:
        return [
            f"{table.name}: the rows run from {moments[0]:%H:%M} to midnight, as if stamps marked "
            "ends, but are read as starts; give the series `stamps: end`, or else `stamps: start`"
        ]
    return []


def read_moments(
    table: Table, cells: Sequence[str], order: DateOrder | None
) -> tuple[list[datetime], list[str]]:
    moments = [parse_stamp(cell, order or "dmy") for cell in cells]
    notices = []
    if order is None and any(map(is_ambiguous_date, (cells[0], cells[len(cells) // 2], cells[-1]))):
        month_first = [parse_stamp(cell, "mdy") for cell in cells]
        if month_first.count(None) < moments.count(None):
            moments = month_first
        elif None not in month_first and month_first != moments:
            row = next(row for row, moment in enumerate(moments) if moment != month_first[row])
            remedy = "give the series `date_order: dmy` or `date_order: mdy`"
            if _has_consecutive_days(moments) == _has_consecutive_days(month_first):
                table.refuse([(row, f"{cells[row]} may start with the day or the month; {remedy}")])
            first = "day" if _has_consecutive_days(moments) else "month"
            moments = moments if first == "day" else month_first
            notices.append(
                f"{table.name}: dates are read with the {first} first, as only then do the days "
                f"follow each other; to confirm it, {remedy}"
            )
    table.refuse(
        (row, f"{cells[row][:40]!r} is not a time; write it like 2026-01-12 06:00")
        for row, moment in enumerate(moments)
        if moment is None
    )
    return [moment for moment in moments if moment], notices


def _has_consecutive_days(moments: Sequence[datetime | None]) -> bool:
    """Whether the rows cover consecutive days, with several rows a day."""
    days = {moment.toordinal() for moment in moments if moment}
    return 1 < len(days) == max(days) - min(days) + 1 < len(moments)


def _candidate_instants(moments: Sequence[datetime], zone: tzinfo) -> tuple[Indices, Indices]:
    """Each stamp's instant by the offset before a clock change, and by that after it.

    They differ only within the change.
    """

    def offset(moment: datetime) -> int:
        shift = (moment.tzinfo or zone).utcoffset(moment)
        return int(shift.total_seconds()) if shift else 0

    seconds = np.array(
        [
            m.toordinal() * DAY + m.hour * HOUR + m.minute * 60 + m.second + (m.microsecond > 5e5)
            for m in moments
        ]
    )
    wall = seconds - _EPOCH_DAY * DAY
    return wall - [offset(m) for m in moments], wall - [offset(m.replace(fold=1)) for m in moments]


def _candidate_end_instants(moments: Sequence[datetime], zone: tzinfo) -> tuple[Indices, Indices]:
    """The same for end stamps. An interval that ends at the change may bear the old offset."""
    early, late = _candidate_instants(moments, zone)
    just_before = _candidate_instants([moment - timedelta(seconds=1) for moment in moments], zone)
    old_early, old_late = (instants + 1 for instants in just_before)
    by_old_clock = (early > late) & (old_early == old_late)  # 02:00 in spring
    closing = early[(old_early < old_late) & (early == late)]  # 03:00 in autumn
    if np.unique(closing).size < closing.size:
        by_old_clock |= (old_early < old_late) | (early < late)
    return np.where(by_old_clock, old_early, early), np.where(by_old_clock, old_late, late)


def disambiguated(early: Indices, late: Indices) -> Indices:
    """The instants, with the hour that autumn doubles resolved by the order of its rows."""
    instants = early.copy()
    doubled = np.flatnonzero(early < late)
    for rows in np.split(doubled, np.flatnonzero(np.diff(doubled) > 1) + 1):
        steps = np.diff(early[rows])
        if (back := np.flatnonzero(steps < 0)).size:  # 02:45, then 02:00
            second = rows[back[0] + 1 :]
        elif (steps == 0).any():  # 02:00, 02:00, and if sorted as text also 02:15, 02:15
            second = rows[1:][steps == 0]
        else:  # it is there once: the first, unless the file starts with it
            second = rows if rows.size and rows[0] == 0 and rows.size < early.size else rows[:0]
        instants[second] = late[second]
    return instants
