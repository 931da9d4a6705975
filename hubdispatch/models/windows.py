"""Stretches of local time: "weekdays from 07:00 to 20:00", "from 3 to 5 March"."""

import re
from collections.abc import Iterable, Iterator, Sequence
from datetime import date, datetime, timedelta
from functools import partial
from typing import Annotated, Any, Self
from zoneinfo import ZoneInfo

import numpy as np
from pydantic import BeforeValidator, Field, PlainSerializer, PlainValidator, model_validator

from hubdispatch.models.fields import KnownKeys, listed, one_or_more, refuse
from hubdispatch.models.series import Array, Indices, Mask
from hubdispatch.models.snapshot import Snapshot
from hubdispatch.models.times import DAY, local_date, parse_time, wall_clock

Stretch = tuple[int, int]  # from an instant until just before another

_DAYS = ("monday", "tuesday", "wednesday", "thursday", "friday", "saturday", "sunday")
_MONTHS = (
    *("january", "february", "march", "april", "may", "june", "july"),
    *("august", "september", "october", "november", "december"),
)
_HOURS = re.compile(r"(\d\d?):([0-5]\d) *[-–] *(\d\d?):([0-5]\d)")
_FOR_EVER = 2**40
_ANY_YEAR = parse_time("2028-01-01"), parse_time("2029-01-01")


def _parse_names(names: Sequence[str], example: str, raw: Any) -> tuple[int, ...]:
    """The positions of the names in `mon-fri` or `[sat, sun]`. A range may wrap around."""
    chosen: set[int] = set()
    for part in ",".join(map(str, listed(raw))).split(","):
        ends = [
            next((i for i, name in enumerate(names) if name.startswith(word) and word[2:]), -1)
            for word in re.split(" *[-–] *", part.strip().lower())
        ]
        if len(ends) > 2 or min(ends) < 0:
            raise ValueError(f"cannot read {part.strip()!r}; write English names, like {example}")
        count = (ends[-1] - ends[0]) % len(names) + 1
        chosen.update((ends[0] + i) % len(names) for i in range(count))
    return tuple(sorted(chosen))


def _names(names: Sequence[str], example: str) -> tuple[Any, Any]:
    return (
        PlainValidator(
            partial(_parse_names, names, example), json_schema_input_type=str | list[str]
        ),
        PlainSerializer(lambda chosen: [names[i] for i in chosen]),
    )


def _parse_hours(raw: Any) -> tuple[int, int]:
    """Seconds from midnight. An end that is not after the start lies on the next day."""
    if match := _HOURS.fullmatch(str(raw).strip()):
        begin, end = (int(match[i]) * 3600 + int(match[i + 1]) * 60 for i in (1, 3))
        if begin < DAY and end <= DAY:
            return begin, end if end > begin else end + DAY
    raise ValueError(f"cannot read {raw!r}; write one span of the day, like 07:00-20:00")


def _format_hours(hours: tuple[int, int]) -> str:
    return "-".join(f"{seconds // 3600 % 24:02}:{seconds // 60 % 60:02}" for seconds in hours)


def _parse_stamp(raw: Any) -> datetime:
    parse_time(str(raw))
    return datetime.fromisoformat(str(raw).strip().upper())


def _parse_date(raw: Any) -> date:
    try:
        return date.fromisoformat(str(raw))
    except ValueError:
        raise ValueError(f"{raw!r} is not a date; write it like 2026-12-25") from None


_read_days, _write_days = _names(_DAYS, "mon-fri or [sat, sun]")
_read_months, _write_months = _names(_MONTHS, "nov-mar or [jul, aug]")
_Hours = Annotated[
    tuple[int, int],
    PlainValidator(_parse_hours, json_schema_input_type=str),
    PlainSerializer(_format_hours),
]
_Stamp = Annotated[datetime, BeforeValidator(_parse_stamp, json_schema_input_type=str)]
_Date = Annotated[date, BeforeValidator(_parse_date)]


class Window(KnownKeys):
    """The times that meet all its fields. Hours past midnight belong to the day they began on."""

    days: Annotated[tuple[int, ...], _read_days, _write_days] | None = None
    months: Annotated[tuple[int, ...], _read_months, _write_months] | None = None
    dates: Annotated[tuple[_Date, ...], one_or_more(str)] | None = None
    hours: _Hours | None = None
    since: _Stamp | None = Field(None, alias="from")
    to: _Stamp | None = None

    @model_validator(mode="after")
    def _can_happen(self) -> Self:
        begin, end = self.limits("UTC")
        like = self.since and self.to and (self.since.tzinfo is None) == (self.to.tzinfo is None)
        if begin >= end + (0 if like else DAY):
            refuse([(("to",), "is not after `from`; the window ends just before `to`, so move it")])
        if self.dates is not None and not any(map(self._begins_on, self.dates)):
            refuse([(("dates",), "none of them is among `days` and `months`; remove one field")])
        return self

    def limits(self, timezone: str) -> Stretch:
        def instant(moment: datetime) -> int:
            return int(moment.replace(tzinfo=moment.tzinfo or ZoneInfo(timezone)).timestamp())

        begin = instant(self.since) if self.since else -_FOR_EVER
        return begin, instant(self.to) if self.to else _FOR_EVER

    @property
    def recurs(self) -> bool:
        return bool(self.days or self.months or self.dates or self.hours)

    def _begins_on(self, day: date) -> bool:
        return (
            (self.days is None or day.weekday() in self.days)
            and (self.months is None or day.month - 1 in self.months)
            and (self.dates is None or day in self.dates)
        )

    def stretches(self, start: int, end: int, timezone: str) -> Iterator[Stretch]:
        """Each occurrence that reaches into a span, uncut: one a day, if it recurs."""
        since, until = self.limits(timezone)
        found = [(since, until)]
        if self.recurs:
            first, last = local_date(start, timezone), local_date(end, timezone)
            days = (first + timedelta(i) for i in range(-1, (last - first).days + 1))
            opens, closes = self.hours or (0, DAY)
            found = [
                (
                    max(wall_clock(day, opens, timezone), since),
                    min(wall_clock(day, closes, timezone), until),
                )
                for day in days
                if self._begins_on(day)
            ]
        return (stretch for stretch in found if max(stretch[0], start) < min(stretch[1], end))


Windows = Annotated[tuple[Window, ...], one_or_more(Window)]


def _pieces(
    groups: Sequence[Iterable[Window]], grid: Indices, timezone: str
) -> tuple[Indices, list[Mask]]:
    """The grid, cut wherever a window opens or closes, and the pieces that each group covers."""
    start, end = int(grid[0]), int(grid[-1])
    spans = [
        np.array([s for w in group for s in w.stretches(start, end, timezone)], int).reshape(-1, 2)
        for group in groups
    ]
    cuts = np.union1d(grid, np.concatenate(spans).clip(start, end))
    covered = []
    for span in spans:
        opened, closed = (np.sort(edges).searchsorted(cuts[:-1], "right") for edges in span.T)
        covered.append(opened > closed)
    return cuts, covered


def first_shares(windows: Sequence[Window], snapshot: Snapshot) -> Array:
    """Window × step: the share of the step in which this is the first window to apply."""
    grid = np.append(snapshot.times, snapshot.end)
    cuts, covered = _pieces([[window] for window in windows], grid, snapshot.timezone)
    first = np.cumsum(covered, axis=0) * covered == 1
    return np.add.reduceat(first * np.diff(cuts), cuts.searchsorted(grid[:-1]), 1) / snapshot.step


def touched(windows: Sequence[Window], snapshot: Snapshot, beyond: int = 0) -> Mask:
    """The steps, with some beyond the snapshot, that any of the windows reaches into."""
    start, step, count = snapshot.start, snapshot.step, snapshot.steps + beyond
    marked = np.zeros(count, bool)
    for window in windows:
        for begin, end in window.stretches(start, start + count * step, snapshot.timezone):
            marked[max((begin - start) // step, 0) : -((start - end) // step)] = True
    return marked


def first_time(
    inside: Sequence[Sequence[Window]], outside: Sequence[Window], timezone: str
) -> int | None:
    """An instant in a window of each group of `inside`, and in none of `outside`."""
    windows = [window for group in inside for window in group]
    anchors = {edge for w in windows for edge in w.limits(timezone) if abs(edge) < _FOR_EVER}
    spans = [(edge - 366 * DAY, edge + 366 * DAY) for edge in sorted(anchors)]
    midnights = (wall_clock(day, 0, timezone) for w in windows for day in w.dates or ())
    for span in [_ANY_YEAR, *spans, *((midnight, midnight + 2 * DAY) for midnight in midnights)]:
        cuts, (barred, *covered) = _pieces([outside, *inside], np.array(span), timezone)
        if (found := np.all(covered, axis=0) & ~barred).any():
            return int(cuts[found.argmax()])
    return None
