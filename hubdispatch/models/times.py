"""Instants and durations. Inside, both are whole seconds; instants count from 1970 UTC."""

import re
from datetime import UTC, date, datetime, time, timedelta
from zoneinfo import ZoneInfo

import numpy as np
from numpy.typing import NDArray

HOUR = 3600
DAY = 86400
_UNIT_SECONDS = {"d": DAY, "h": HOUR, "min": 60, "s": 1}
_STAMP = re.compile(r"\b(?:19|2[01])\d\d-\d\d-\d\dT\d\d:\d\d:\d\dZ")
_DURATION = re.compile(r"(\d{1,12}(?:\.\d{1,12})?) ?(d|h|min|s)")


def parse_duration(text: object) -> int:
    """Seconds in `2s`, `15min`, `1.5h` or `3d`."""
    match = _DURATION.fullmatch(text.strip().lower()) if isinstance(text, str) else None
    if match is None:
        raise ValueError(f"{text!r} is not a duration; write it like 2s, 15min, 4h or 3d")
    seconds = float(match[1]) * _UNIT_SECONDS[match[2]]
    if abs(seconds - round(seconds)) > 1e-6:
        raise ValueError(f"{text!r} is not a whole number of seconds; round it")
    return round(seconds)


def format_duration(seconds: int) -> str:
    unit = next(unit for unit, size in _UNIT_SECONDS.items() if seconds % size == 0)
    return f"{seconds // _UNIT_SECONDS[unit]}{unit}"


def parse_time(stamp: str | datetime, timezone: str = "UTC") -> int:
    """The instant of an ISO 8601 stamp. One without an offset is read in `timezone`."""
    try:
        moment = datetime.fromisoformat(stamp.strip().upper()) if isinstance(stamp, str) else stamp
    except ValueError:
        raise ValueError(f"{stamp!r} is not a time; write it like 2026-01-12T06:00:00Z") from None
    if not 1900 <= moment.year <= 2200:
        raise ValueError(f"{stamp} is not between the years 1900 and 2200; check the year")
    if moment.tzinfo is None:
        moment = moment.replace(tzinfo=ZoneInfo(timezone))
        if moment.utcoffset() != moment.replace(fold=1).utcoffset():
            raise ValueError(
                f"{stamp} falls into a clock change in {timezone}; add its offset, like +01:00"
            )
    return int(moment.timestamp())


def format_time(instant: float) -> str:
    return datetime.fromtimestamp(instant, UTC).strftime("%Y-%m-%dT%H:%M:%SZ")


def format_local(instant: float, timezone: str) -> str:
    """For people, like `2026-01-12 07:00 CET`. The zone tells autumn's doubled hours apart."""
    moment = datetime.fromtimestamp(instant, ZoneInfo(timezone))
    return moment.strftime(f"%Y-%m-%d %H:%M{':%S' * bool(moment.second)} %Z")


def format_span(start: float, end: float, timezone: str) -> str:
    return f"{format_local(start, timezone)} to {format_local(end, timezone)}"


def format_ahead(instant: int, now: int, timezone: str) -> str:
    """A coming time on the local clock, with its day only if it is far off."""
    moment = datetime.fromtimestamp(instant, ZoneInfo(timezone))
    day = "%d %b " if instant - now >= 6 * DAY else "%a " if instant - now >= DAY / 2 else ""
    return moment.strftime(day + ("%H:%M:%S" if moment.second else "%H:%M"))


def with_local_times(text: str, timezone: str) -> str:
    """A warning or an alarm for people. As JSON has it, its times are those of `format_time`."""

    def local(stamp: re.Match[str]) -> str:
        try:
            return format_local(parse_time(stamp[0]), timezone)
        except ValueError:  # bad input that the text quotes
            return stamp[0]

    return _STAMP.sub(local, text)


def local_months(instants: NDArray[np.int64], timezone: str) -> NDArray[np.int64]:
    """The local calendar month of each rising instant, as year × 12 + month − 1."""
    zone = ZoneInfo(timezone)
    ends = (datetime.fromtimestamp(int(instants[i]), zone) for i in (0, -1))
    first, last = (moment.year * 12 + moment.month - 1 for moment in ends)
    starts = [
        datetime(month // 12, month % 12 + 1, 1, tzinfo=zone).timestamp()
        for month in range(first + 1, last + 1)
    ]
    return first + np.searchsorted(starts, instants, side="right")


def local_date(instant: float, timezone: str) -> date:
    return datetime.fromtimestamp(instant, ZoneInfo(timezone)).date()


def wall_clock(day: date, seconds: int, timezone: str) -> int:
    """The instant at which local clocks first show, or jump past, a time counted from midnight."""
    moment = datetime.combine(day, time(), ZoneInfo(timezone)) + timedelta(seconds=seconds)
    if moment.timestamp() > moment.replace(fold=1).timestamp():  # the clocks skip it
        moment = moment.replace(minute=0, second=0)
    return int(moment.timestamp())


def month_span(month: str, timezone: str) -> tuple[int, int]:
    """The start and the end of a local calendar month, written like 2026-01."""
    if not re.fullmatch(r"(19[7-9]\d|2\d{3})-(0[1-9]|1[0-2])", month):
        raise ValueError(f"{month[:40]!r} is no month; write it like 2026-01")
    first = date.fromisoformat(f"{month}-01")
    return wall_clock(first, 0, timezone), wall_clock(
        (first + timedelta(31)).replace(day=1), 0, timezone
    )


def local_days(
    instants: NDArray[np.int64], timezone: str
) -> tuple[NDArray[np.int64], NDArray[np.int64]]:
    """The local calendar day of each rising instant, as an ordinal, and when that day began."""
    first, last = (local_date(int(instants[i]), timezone).toordinal() for i in (0, -1))
    days = range(first, last + 1)
    midnights = np.array([wall_clock(date.fromordinal(day), 0, timezone) for day in days])
    index = midnights.searchsorted(instants, side="right") - 1
    return first + index, midnights[index]
