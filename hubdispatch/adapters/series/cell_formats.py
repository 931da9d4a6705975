"""Recognises and parses the formats of times and numbers in a cell."""

import re
from datetime import UTC, datetime, timedelta, timezone
from typing import Literal

DateOrder = Literal["dmy", "mdy"]

_MONTH_NAMES = "jan/jän feb mar/mär/mrz apr may/mai jun jul aug sep oct/okt nov dec/dez"
_MONTHS = {name: i for i, names in enumerate(_MONTH_NAMES.split(), 1) for name in names.split("/")}
_ZONE_HOURS = {"z": 0, "utc": 0, "gmt": 0, "cet": 1, "mez": 1, "cest": 2, "mesz": 2}
_ZONE_HOURS |= {"wet": 0, "west": 1, "bst": 1, "eet": 2, "eest": 3}
_ZONE_HOURS |= {"est": -5, "edt": -4, "mst": -7, "mdt": -6, "pst": -8, "pdt": -7}
_MONTH = rf"(?:{'|'.join(_MONTHS)})[a-z]{{0,6}}"
_CLOCK = r"""
    (?P<hour>\d\d?) (?: [:.](?P<minute>\d\d) (?:[:.](?P<second>\d\d(?:[.,]\d+)?))? | (?=\s?[ap]m) )
    (?:\s?(?P<half>[ap])\.?m\.?)? (?:\sUhr)?
    \s?\(? (?P<zone>z|utc|gmt|[cwe]es?t|mes?z|bst|[emp][sd]t)? (?P<offset>[-+]\d\d?(?::?\d\d)?)? \)?
"""
_STAMP = re.compile(
    rf"""(?:[a-z]{{2,10}}\.?,\s | (?:mo|tu|we|th|fr|sa|su|di|mi|do|so)[a-z]*\.?\s)?  # a weekday
    (?P<a>\d{{1,4}}|{_MONTH}) (?P<mark>[-/.\s])\s? (?P<b>\d\d?|{_MONTH}) (?:st|nd|rd|th)?
    [-/.,\s]\s? (?P<c>\d{{4}}|\d\d?)
    (?: (?:,?\s+|[T_]) {_CLOCK} )?""",
    re.VERBOSE | re.IGNORECASE,
)
CLOCK = re.compile(r"\d\d?:\d\d(:\d\d)?(\s?[ap]m)?(\s?[-–]\s?\d\d?:\d\d)?", re.IGNORECASE)
# Seconds to nanoseconds, up to 2033. Beyond, the digits could be a date and hour like 2026011206.
EPOCH = re.compile(r"1\d{9}((\d{3}){1,3}|\.\d+)?")
_COMPACT = re.compile(r"(19|20)\d\d[01]\d[0-3]\d[T: ]\d{4}.{0,9}")
_REWRITES = [  # rarer spellings, and the same in a usual one
    (re.compile(pattern), usual)
    for pattern, usual in (
        (r"(20\d\d)(0[1-9]|1[0-2])([0-3]\d)", r"\1-\2-\3"),
        (r"(20\d\d)(0[1-9]|1[0-2])([0-3]\d)[T _]?([0-2]\d)", r"\1-\2-\3 \4:00"),
        (r"(20\d\d)(0[1-9]|1[0-2])([0-3]\d)[T _]?([0-2]\d):?(\d\d)", r"\1-\2-\3 \4:\5"),
        (r"(20\d\d)(0[1-9]|1[0-2])([0-3]\d)[T _]?(\d\d):?(\d\d):?(\d\d)", r"\1-\2-\3 \4:\5:\6"),
        (r"(20\d\d-[01]\d)", r"\1-01"),
        (r"(\d{4}-\d\d-\d\d[T ]\d\d)", r"\1:00"),
        (r"(\d{4})年(\d\d?)月(\d\d?)日 ?(.*)", r"\1-\2-\3 \4"),
        (r"([^:]{6,}) [-–] (\d\d?:[\d:]+)", r"\1 \2"),
        (r"(\d\d?:[\d:]+),? ([^:]{6,})", r"\2 \1"),
        (r"(.{6,} \d\d?)h(\d\d)", r"\1:\2"),
        (r"(.{6,} [-+]\d{4}) [A-Z]{3,4}", r"\1"),
        (r"\w{3} (\w{3}) +(\d\d?) ([\d:]+) (\d{4})", r"\1 \2 \4 \3"),
    )
]
_NUMBER = re.compile(r"[-+−]?[.,]?\d[\d.,'\u2019\s]*(e[-+]?\d+)?", re.IGNORECASE)
_UNTIL = re.compile(r"\s[-–]\s|(?<=\d:\d\d)–")


def is_number(cell: str) -> bool:
    return bool(_NUMBER.fullmatch(cell.strip()))


def is_stamp(cell: str) -> bool:
    start = _start_of(cell.strip()[:100])
    found = _STAMP.fullmatch(start)
    if found and found["mark"] == " " and start.replace(" ", "").isdigit():
        return False
    return bool(found or EPOCH.fullmatch(start) or _COMPACT.fullmatch(start))


def _start_of(cell: str) -> str:
    """The cell in a usual format; of an interval written `start - end`, the start."""
    for pattern, usual in _REWRITES:
        if found := pattern.fullmatch(cell):
            return found.expand(usual).strip()
    return _UNTIL.split(cell, 1)[0]


def is_ambiguous_date(cell: str) -> bool:
    """Whether the format is used with the day first as well as with the month first."""
    found = _STAMP.fullmatch(_start_of(cell))
    if not found or found["mark"] == ".":
        return False
    return len(found["a"]) <= 2 and found["b"].isdigit()


def parse_stamp(cell: str, order: DateOrder) -> datetime | None:
    """The time in a cell, with its offset if it has one. None if it is not a time."""
    try:
        if EPOCH.fullmatch(cell):
            return datetime.fromtimestamp(float(f"{cell[:10]}.{cell[10:].lstrip('.')}"), UTC)
        try:
            moment = None if cell.isdecimal() else datetime.fromisoformat(cell)
        except ValueError:
            moment = None
        # `06.30` is half past six, where the ISO reader sees a fraction of a second.
        if moment is None or cell[13:14] == ".":
            found = _STAMP.fullmatch(cell) or _STAMP.fullmatch(_start_of(cell))
            moment = _assemble(found, order) if found else None
    except (ValueError, KeyError, OverflowError):
        return None
    return moment if moment and 1900 <= moment.year <= 2200 else None


def _assemble(found: re.Match[str], order: DateOrder) -> datetime:
    a, b, c = found.group("a", "b", "c")
    if a.isdigit() and len(a) == 4:
        year, month, day = a, b, c
    elif not a.isdigit() or (order == "mdy" and b.isdigit()):
        month, day, year = a, b, c
    else:
        day, month, year = a, b, c
    hour, minute = int(found["hour"] or 0), int(found["minute"] or 0)
    second = float((found["second"] or "0").replace(",", "."))
    if minute > 59 or second >= 60 or (hour, minute) > ((12, 59) if found["half"] else (24, 0)):
        raise ValueError("no time of day")
    if found["half"]:
        hour = hour % 12 + 12 * (found["half"].lower() == "p")
    midnight = datetime(
        int(year) + 2000 * (len(year) == 2),
        int(month) if month.isdigit() else _MONTHS[month[:3].lower()],
        int(day),
        tzinfo=fixed_zone(found["zone"], found["offset"]),
    )
    return midnight + timedelta(hours=hour, minutes=minute, seconds=second)


def fixed_zone(name: str | None, offset: str | None) -> timezone | None:
    """The zone of `CET`, `+01:00`, `+0100` or `UTC+1`."""
    if not offset:
        return timezone(timedelta(hours=_ZONE_HOURS[name.lower()])) if name else None
    digits = offset[1:].replace(":", "")
    hours, minutes = (digits[:-2], digits[-2:]) if len(digits) > 2 else (digits, "0")
    shift = timedelta(hours=int(hours), minutes=int(minutes))
    return timezone(-shift if offset[0] == "-" else shift)
