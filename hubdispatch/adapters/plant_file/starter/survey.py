"""What the user's files hold: columns, units, roles and the time zone."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from itertools import chain
from pathlib import Path
from typing import Any
from zoneinfo import ZoneInfo

import numpy as np
from pydantic import TypeAdapter, ValidationError

from hubdispatch.adapters.plant_file.starter.roles import POWERS, role_of
from hubdispatch.adapters.series.formats import read_tables
from hubdispatch.adapters.series.long_tables import refuse_stacked
from hubdispatch.adapters.series.numbers import read_numbers
from hubdispatch.adapters.series.plausibility import looks_like_a_meter
from hubdispatch.adapters.series.reader import Reply, SeriesReader, value_columns
from hubdispatch.adapters.series.selection import selected
from hubdispatch.adapters.series.source import SeriesSource, TableOptions
from hubdispatch.adapters.series.stamps import TimeOptions, read_timeline
from hubdispatch.adapters.series.table import Table
from hubdispatch.errors import InputError
from hubdispatch.models.fields import TimeZone
from hubdispatch.models.series import Series
from hubdispatch.models.times import HOUR
from hubdispatch.models.units import Unit, unit_in

# One zone for each rule of clock change that stamps without an offset may reveal.
_ZONES = (
    "Europe/Berlin",
    "Europe/London",
    "Europe/Helsinki",
    "America/New_York",
    "Australia/Sydney",
)


@dataclass(eq=False)
class Column:
    path: Path
    title: str
    options: dict[str, Any]  # of its series, beside `file`
    role: str | None
    unit: Unit | None
    series: Series | None = None  # unscaled; read only for the columns in use
    remark: str = "no role guessed"  # why it is not in use


@dataclass(frozen=True)
class Survey:
    used: dict[str, Column]  # by role
    unused: list[Column]
    timezone: str
    timezone_is_guessed: bool


def checked_zone(name: str) -> str:
    try:
        return TypeAdapter[str](TimeZone).validate_python(name)
    except ValidationError as error:
        raise InputError(f"--timezone: {error.errors()[0]['ctx']['error']}") from None


def survey(
    replies: Mapping[Path, Reply], timezone: str | None, options: Mapping[str, Any]
) -> Survey:
    tables, columns = [], list[Column]()
    for path, reply in replies.items():
        sheet = options.get("sheet") if reply.content.startswith(b"PK") else None
        found = read_tables(*reply, sheet=sheet)
        for table, choice in _chosen(found, options, len(replies) > 1):
            tables.append(table)
            own = {key: value for key, value in choice.items() if key not in ("sheet", "kind")}
            if table.name != reply.name and (sheet or len(found) > 1):
                own["sheet"] = table.name[len(reply.name) + 1 : -1]
            columns += _columns(path, table, own, options.get("kind"))
    zone = timezone or _likely_zone(tables, options)
    if not any(column.role for column in columns) and len(columns) == 1:
        only = columns[0]
        only.role = role_of(only.path.stem, None) or "power_demand"
        if only.role not in POWERS:
            only.options.pop("kind", None)

    reader, used = SeriesReader((), HOUR, zone), dict[str, Column]()
    for column in columns:
        if column.role in used:
            column.remark = f"could also be {column.role}"
        elif column.role:
            source = SeriesSource.model_validate({"file": column.path} | column.options)
            column.series = series = reader.read(source, replies[column.path]).series
            others = [each.series for each in used.values() if each.series]
            if all(series.start < other.end and other.start < series.end for other in others):
                used[column.role] = column
            else:
                column.remark = f"{column.role}, but of another time than the rest"
    if not used:
        titles = ", ".join(repr(column.title) for column in columns[:12])
        raise InputError(
            f"{next(iter(replies))}: found no demand or price among {titles}; put a word like "
            "heat, cooling, power, pv or price into the titles, or start from a --template"
        )
    return Survey(used, [c for c in columns if c not in used.values()], zone, timezone is None)


def _chosen(
    tables: Sequence[Table], options: Mapping[str, Any], is_one_of_several: bool
) -> Iterator[tuple[Table, Mapping[str, Any]]]:
    """Of several files, `where` and `time` concern those that have their columns."""

    def applies(title: str) -> bool:
        return not is_one_of_several or any(table.columns_named(title) for table in tables)

    where = {key: cells for key, cells in options.get("where", {}).items() if applies(key)}
    time = options["time"] if "time" in options and applies(options["time"]) else None
    own = {key: value for key, value in {**options, "where": where, "time": time}.items() if value}
    for table in selected(tables, TableOptions(where=where, time=time)):
        refuse_stacked(table, None, None)
        yield table, own


def _columns(
    path: Path, table: Table, options: Mapping[str, Any], kind: str | None
) -> Iterator[Column]:
    main = table.layout.column
    for index in sorted(value_columns(table), key=lambda i: table.header[i] != main):
        title = table.header[index]
        unit = unit_in(table.layout.units.get(title, "")) or unit_in(title)
        own = {"column": title, **options}
        role = "pv" if title == main == "P" else role_of(title, unit)  # PVGIS
        if table.layout.where and main in (title, None):  # a long table's key names the series
            role = role or role_of(" ".join(chain(*table.layout.where.values())), unit)
        if role or len(table.header) <= 3:
            numbers = read_numbers(table, index, options.get("decimal"), options.get("missing"))
            unit = numbers.unit
            role = role or role_of(title, unit)
            if role in (None, *POWERS):
                rising = numbers.values, numbers.values[::-1]  # the newest may come first
                if kind or any(looks_like_a_meter(each, title, unit) for each in rising):
                    own["kind"] = kind or "meter"
                elif unit and unit.measures == "energy":
                    own["kind"] = "energy"
            if np.isnan(numbers.values).all():
                continue
        yield Column(path, title, own, role, unit)


def _likely_zone(tables: Sequence[Table], options: Mapping[str, Any]) -> str:
    """The zone in which the rows are most even, as clock changes leave a gap and a repeat."""
    stated = [table.layout.zone for table in tables]
    first = next((zone.key for zone in stated if isinstance(zone, ZoneInfo)), "UTC")
    source = SeriesSource.model_validate({"file": "any"} | dict(options))

    def unevenness(zone: str) -> float:
        reading = TimeOptions(zone, None, source.date_order, source.stamps)
        try:
            spacings = [np.diff(read_timeline(table, reading).instants) for table in tables]
        except InputError:
            return np.inf
        return float(sum(np.count_nonzero(np.diff(each)) for each in spacings))

    if unevenness(first) == 0:
        return first
    return min(dict.fromkeys((first, "UTC", *_ZONES)), key=unevenness)
