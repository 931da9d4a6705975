"""Recognises the tables of markets and weather services: their zones, units and columns."""

import re
from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import replace
from datetime import UTC, timedelta, timezone, tzinfo
from typing import Any
from zoneinfo import ZoneInfo, ZoneInfoNotFoundError

from hubdispatch.adapters.series.cell_formats import fixed_zone
from hubdispatch.adapters.series.table import Row, Table
from hubdispatch.errors import InputError

Preamble = Sequence[Sequence[str]]  # the rows above the header

_CENTRAL_EUROPE = "Europe/Berlin"
_ZONES = {"CET/CEST": _CENTRAL_EUROPE, "EET/EEST": "Europe/Helsinki", "WET/WEST": "Europe/Lisbon"}
_SMARD = {
    ",": re.compile("Originalauflösung|Berechnete Auflösung"),
    ".": re.compile("Original resolution|Calculated resolution"),
}
_UTC = re.compile(r"(?<![a-z])(utc|gmt) ?([-+](?:1[0-4]|0?\d)(?::[0-5]\d)?)?(?![a-z])", re.I)
_END = re.compile(r"(?<![a-z])(end|ende|ending|endtime|bis|until|to)(?![a-z])", re.I)
_START = re.compile(r"start|from|begin|(?<![a-z])von", re.I)
_LATER_AUCTION = re.compile(r"Sequence [2-9]", re.I)
_WORD_BREAK = re.compile(  # TimeUTC, TIMEUTC, utctime
    r"(?<=[a-z])(?=[A-Z])|(?i:(?<=time|hour|date|zeit|tamp|atum)(?=utc|gmt)"
    r"|(?<=utc|gmt)(?=time|hour|date|zeit|datum|start))"
)
_IANA_ZONE = re.compile(r"(Africa|America|Asia|Atlantic|Australia|Europe|Pacific)(/[A-Z]\w+)+")
_MISSING_MARK = re.compile(  # only nines, since "missing values: 12" may be a count
    r"(?:missing|no.?data|fill.?value|fehl(?:wert|kennung|end)).{0,120}?"
    r"(?<![\w.-])(-99+(?:\.[09]+)?|9999*\.9+|9999+)(?!\.?\d)",
    re.IGNORECASE,
)
_PVGIS_STAMP = re.compile(r"\d{8}:\d{4}")
_PRECEDING = re.compile(  # Open-Meteo's means and sums over the interval before the stamp
    r"(?!.*_instant)(.*_radiation|.*_irradiance|precipitation|rain|showers|snowfall(?!_height)"
    r"|sunshine_duration|wind_?gusts|.*evapotranspiration)"
)


def with_layout(table: Table, preamble: Preamble = ()) -> Table:
    """The table with its provider's conventions, if the provider is recognised."""
    makers: tuple[Callable[[Table, Preamble], Table | None], ...]
    if marks := [
        found[1] for cells in preamble if (found := _MISSING_MARK.search(" ".join(cells)))
    ]:
        table = annotated(table, missing=list(map(float, marks)))
    makers = (
        _dwd,
        _home_assistant,
        _influx,
        _smard,
        _entsoe,
        _nord_pool,
        _open_meteo,
        _pvgis,
        _solcast,
    )
    return next(filter(None, (maker(table, preamble) for maker in makers)), table)


def annotated(table: Table, **conventions: Any) -> Table:
    return replace(table, layout=replace(table.layout, **conventions))


def zone_in(title: str) -> tzinfo | None:
    if name := next((_ZONES[key] for key in _ZONES if key in title.upper()), None):
        return ZoneInfo(name)
    if found := _IANA_ZONE.search(title):
        with suppress(ZoneInfoNotFoundError, ValueError, OSError):
            return ZoneInfo(found[0])
    found = _UTC.search(_WORD_BREAK.sub(" ", title))
    return fixed_zone(found[1], found[2]) if found else None


def names_an_end(title: str) -> bool:
    words = re.sub("(?<=[a-z])(?=[A-Z])", " ", title)
    return bool(_END.search(words)) and not _START.search(words)


def _dwd(table: Table, _: Preamble) -> Table | None:
    """The station files of the Deutscher Wetterdienst."""
    if not all(map(table.columns_named, ("STATIONS_ID", "MESS_DATUM"))):
        return None
    time = table.header[table.column_named("MESS_DATUM")]
    return annotated(table, zone=UTC, decimal=".", time=time, missing=[-999])


def _home_assistant(table: Table, _: Preamble) -> Table | None:
    titles = "entity_id", "state", "last_changed"
    if not all(map(table.columns_named, titles)):
        return None
    columns, (entity, state, time) = list(table.columns), map(table.column_named, titles)
    # A minimal reply names the entity in its first entry alone.
    if all(cell in ("", columns[entity][0]) for cell in columns[entity]):
        columns[entity] = [columns[entity][0]] * len(table.lines)
    table = replace(table, columns=columns)
    return annotated(table, column=table.header[state], time=table.header[time], logs_changes=True)


def _influx(table: Table, _: Preamble) -> Table | None:
    if "_time" not in table.header:
        return None
    return annotated(table, time="_time", column="_value" if "_value" in table.header else None)


def _smard(table: Table, _: Preamble) -> Table | None:
    for decimal, mark in _SMARD.items():
        if any(map(mark.search, table.header)):
            as_downloaded = decimal if table.separator in (";", "") else None
            return annotated(table, zone=ZoneInfo(_CENTRAL_EUROPE), decimal=as_downloaded)
    return None


def _entsoe(table: Table, _: Preamble) -> Table | None:
    if not table.header[0].upper().startswith("MTU"):
        return None
    for column in table.columns_named("Sequence")[:1]:
        # The coupled market is sequence 1. Sequence 2 is a separate auction at other prices.
        cells = table.columns[column]
        if rows := [row for row, cell in enumerate(cells) if not _LATER_AUCTION.match(cell)]:
            table = table.only(rows)
        else:
            notice = f"{table.name} has only {cells[0]}, a separate auction; the market is 1"
            table = replace(table, notices=(*table.notices, notice))
    prices = (title for title in table.header if title.lower().startswith("day-ahead price"))
    zone = ZoneInfo(_CENTRAL_EUROPE) if "(CET)" in table.header[0] else zone_in(table.header[0])
    return annotated(table, zone=zone, date_order="dmy", decimal=".", column=next(prices, None))


def _nord_pool(table: Table, _: Preamble) -> Table | None:
    if table.header[0] != "Delivery Start (CET)":
        return None
    prices = filter(None, (re.fullmatch(r".* Price \((\w{3})\)", title) for title in table.header))
    units = {found[0]: f"{found[1]}/MWh" for found in prices}
    return annotated(table, zone=ZoneInfo(_CENTRAL_EUROPE), units=units)


def _open_meteo(table: Table, preamble: Preamble) -> Table | None:
    if len(preamble) < 2 or "utc_offset_seconds" not in preamble[0]:
        return None
    site = dict(zip(preamble[0], preamble[1], strict=False))
    return as_open_meteo(table, site.get("utc_offset_seconds"))


def open_meteo_blocks(rows: list[Row]) -> list[list[Row]]:
    """The rows of each resolution, under those of the site. Any other file is one block.

    The finest comes first, and a variable that is in several is left only there.
    """
    if not rows or "utc_offset_seconds" not in rows[0][1]:
        return [rows]
    heads = [i for i, (_, cells) in enumerate(rows) if cells[0] in ("time", "current_weather_time")]
    if len(heads) < 2:
        return [rows]
    blocks = [rows[start:end] for start, end in zip(heads, [*heads[1:], None], strict=True)]
    if len(blocks[0]) == 2:  # the current weather
        del blocks[0]
    result, seen = [], set[str]()
    for block in blocks:
        names = [title.partition(" (")[0] for title in block[0][1]]
        doubled = {i for i, name in enumerate(names) if i and name and name in seen}
        seen.update(names)
        if len(doubled) < sum(map(bool, names[1:])):
            own = [(n, tuple(c for i, c in enumerate(row) if i not in doubled)) for n, row in block]
            result.append(rows[: heads[0]] + own)
    return result or [rows]


def as_open_meteo(table: Table, offset: object, daily: bool = False) -> Table:
    """Applies Open-Meteo's conventions. One UTC offset holds even across a clock change."""
    try:
        zone = timezone(timedelta(seconds=float(str(offset))))
    except (ValueError, OverflowError):
        raise InputError(f"{table.name}: utc_offset_seconds is no offset; fetch it again") from None
    daily = daily or bool(re.fullmatch(r"\d{4}-\d\d-\d\d", table.columns[0][0]))
    marked = [["null" if c in ("NaN", "nan") else c for c in cells] for cells in table.columns]
    table = replace(table, columns=marked)
    ending = [] if daily else list(filter(_PRECEDING.match, table.header))
    return annotated(table, zone=zone, decimal=".", ending=ending)


def _pvgis(table: Table, _: Preamble) -> Table | None:
    stamps = table.columns[0]
    if table.header[0] not in ("time", "time(UTC)") or not _PVGIS_STAMP.fullmatch(stamps[0]):
        return None
    # The minutes say when the satellite looked; the value stands for that hour.
    hours = [f"{stamp[:11]}00" if _PVGIS_STAMP.fullmatch(stamp) else stamp for stamp in stamps]
    if typical := table.header[0] == "time(UTC)":  # each month comes from another year
        year = 2000 if any(stamp[4:8] == "0229" for stamp in hours) else 2001
        hours = [f"{year}{stamp[4:]}" for stamp in hours]
    table = replace(table, columns=[hours, *table.columns[1:]])
    column = "P" if "P" in table.header else None
    return annotated(
        table, zone=UTC, decimal=".", typical_year=typical, column=column, units={"P": "W"}
    )


def _solcast(table: Table, _: Preamble) -> Table | None:
    titles = {title.lower().replace("_", ""): title for title in table.header}
    if not {"periodend", "period"} <= titles.keys() or "periodstart" in titles:
        return None
    powers = [titles[key] for key in titles if key.startswith(("pvestimate", "pvpowerrooftop"))]
    periods = [iso_duration(cell) for cell in table.columns[table.header.index(titles["period"])]]
    return annotated(
        replace(table, lengths=periods if all(periods) else None),
        zone=UTC,
        ending=set(table.header),
        column=titles.get("pvestimate") or titles.get("pvpowerrooftop"),
        units=dict.fromkeys(powers, "kW"),
    )


def iso_duration(text: str) -> int:
    """Seconds in `PT15M`, `PT1H` or `P1D`; 0 for anything else."""
    found = re.fullmatch(r"P(?:(\d{1,3})D)?(?:T(?:(\d{1,3})H)?(?:(\d{1,4})M)?)?", text)
    days, hours, minutes = map(int, found.groups("0")) if found else (0, 0, 0)
    return ((days * 24 + hours) * 60 + minutes) * 60
