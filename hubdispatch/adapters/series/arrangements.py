"""Other ways in which spreadsheets arrange time, rewritten as one stamp a row."""

import re
from collections.abc import Sequence
from datetime import datetime, timedelta

import numpy as np

from hubdispatch.adapters.series.spellings import CLOCK, is_stamp
from hubdispatch.adapters.series.table import Row
from hubdispatch.models.times import DAY, HOUR

HEAD_ROWS = 100  # the header and the first data lie within these
SERIAL_EPOCH = datetime.fromisoformat("1899-12-30")
_SERIAL = re.compile(r"[3-6]\d{4}([.,]\d+)?")  # days since then: 1982 to 2091
TIME_TITLE = re.compile("time|date|stamp|zeit|datum|start|period|day|tag", re.IGNORECASE)
_DATE_PARTS = (
    ("year", "month", "day", "hour", "minute"),
    ("jahr", "monat", "tag", "stunde", "minute"),
)


def is_data(cells: Sequence[str]) -> bool:
    return len(cells) > 1 and any(map(is_stamp, cells))


def with_stamps(rows: list[Row], epoch: datetime = SERIAL_EPOCH) -> list[Row]:
    return _one_row_a_time(_serials_spelt_out(_parts_joined(rows), epoch))


def _parts_joined(rows: list[Row]) -> list[Row]:
    """Year, month and day in columns of their own, perhaps with hour and minute."""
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


def _serials_spelt_out(rows: list[Row], epoch: datetime) -> list[Row]:
    """Dates that have lost their format, and show as the spreadsheet's day numbers."""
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
    spelt = list(rows)
    for at, second in zip(serials, (np.round(seconds / grid) * grid).tolist(), strict=True):
        line, cells = rows[at]
        stamp = str(epoch + timedelta(seconds=second))
        spelt[at] = line, (*cells[:column], stamp, *cells[column + 1 :])
    return spelt


def _one_row_a_time(rows: list[Row]) -> list[Row]:
    """A row for each day and a column for each time of day, as meter operators send them."""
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
