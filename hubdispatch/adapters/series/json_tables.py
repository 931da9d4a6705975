"""Tables in JSON: the replies of markets and weather services, and plain records or columns."""

import json
import re
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import replace
from functools import lru_cache
from typing import Any

from hubdispatch.adapters.series.cell_formats import is_stamp, parse_stamp
from hubdispatch.adapters.series.layouts import annotated, as_open_meteo, with_layout
from hubdispatch.adapters.series.table import NoData, NumericCell, Table, check_size
from hubdispatch.errors import InputError
from hubdispatch.models.json_limits import MOST_CONTAINERS, MOST_DEPTH, measure_json
from hubdispatch.models.times import format_time, parse_duration, parse_time

_MOST_PARSED_DEPTH = 1000  # `MOST_DEPTH` holds around the data, and not within an entry
_LEAST_BYTES_PER_CONTAINER = 8  # a row takes more, since it comes with a time
_MOST_OTHER_VALUES = 50_000  # beside the cells, such as units
_WRAPPERS = ("data", "forecasts", "estimated_actuals", "multiAreaEntries", "unix_seconds", "values")


def read_json(name: str, text: str) -> list[Table]:
    _check_limits(name, text)
    if '"utc_offset_seconds"' in text[:1000]:  # Open-Meteo may write a gap as a bare nan
        text = re.sub(r"(?<=[:,\[])nan(?=[,\]}])", "null", text)
    reply = _parsed(name, text)
    message = error_message_in(reply)
    try:
        if tables := list(_service_tables(name, reply) or _generic_tables(name, reply, 0)):
            return tables
    except (AttributeError, LookupError, TypeError):
        if not message:
            fault = "a part of the reply is missing or odd; fetch it again"
            raise InputError(f"{name}: {fault}") from None
    except NoData:
        if not message:
            raise
    if message:
        raise InputError(f"{name}: the service answered {message!r}; check the request")
    if not reply or (isinstance(reply, dict) and any(reply.get(key) == [] for key in _WRAPPERS)):
        raise _empty(name)
    raise InputError(
        f"{name}: found no times and values in this JSON; write a list of entries like "
        '{"time": "2026-01-12T06:00Z", "value": 1.5}'
    )


def _empty(name: str) -> NoData:
    return NoData(f"{name}: holds no values; ask for a span that has been published")


def _check_limits(name: str, text: str) -> None:
    size = measure_json(text)
    if size.depth > _MOST_PARSED_DEPTH:
        raise _too_deep(name)
    if size.containers > MOST_CONTAINERS + size.length // _LEAST_BYTES_PER_CONTAINER:
        raise InputError(
            f"{name}: holds {size.containers:,} lists and objects with next to nothing in them; "
            "remove those without times and values"
        )
    check_size(name, size.values - _MOST_OTHER_VALUES)


def _parsed(name: str, text: str) -> Any:
    number = lru_cache(1024)(NumericCell)  # a repeated one takes memory only once
    decoder = json.JSONDecoder(parse_float=number, parse_int=number, parse_constant=str)
    try:
        try:
            return decoder.decode(text)
        except json.JSONDecodeError as error:
            if error.msg != "Extra data" or not next(_lines(text)).rstrip().endswith("}"):
                raise
            check_size(name, text.count("\n") - text.count("\n\n"))
            try:  # one entry a line
                return list(map(decoder.decode, _lines(text)))
            except json.JSONDecodeError:
                raise error from None
    except json.JSONDecodeError as error:
        fault = f"not valid JSON ({error.msg}); mend it, or fetch it again if it is cut short"
        raise InputError(f"{name}:{error.lineno}: {fault}") from None
    except RecursionError:
        raise _too_deep(name) from None


def _lines(text: str) -> Iterator[str]:
    return (line[0] for line in re.finditer(".+", text) if not line[0].isspace())


def _too_deep(name: str) -> InputError:
    return InputError(f"{name}: nested more than {MOST_DEPTH} levels deep; check the brackets")


def error_message_in(reply: Any) -> str | None:
    """The error text of an Open-Meteo, Tibber or Solcast reply, which may have status 200."""
    if not isinstance(reply, dict):
        return None
    found = reply.get("errors") or reply.get("error") or reply.get("response_status")
    found = found[0] if isinstance(found, list) and found else found
    if isinstance(found, dict):
        found = found.get("message")
    return str(reply.get("reason") or found)[:200] if found else None


def _service_tables(name: str, reply: Any) -> list[Table]:
    if isinstance(reply, list) and reply and isinstance(reply[0], dict):
        if "utc_offset_seconds" in reply[0]:
            raise InputError(f"{name}: holds several places; ask for one at a time")
        return []
    if not isinstance(reply, dict):
        return []
    if "utc_offset_seconds" in reply:
        return _open_meteo(name, reply)
    if "multiAreaEntries" in reply:
        return [_nord_pool(name, reply)]
    if "unix_seconds" in reply:
        return [_with_terms(_energy_charts(name, reply), reply.get("license_info"))]
    if {"endpoint", "data"} <= reply.keys() and reply.keys() & {"series", "interval_minutes"}:
        return [_with_terms(_energy_charts_v2(name, reply), reply.get("license"))]
    if {"start", "step", "values"} <= reply.keys():
        return [_forecast_message(name, reply)]
    data = reply.get("data")
    if isinstance(data, list) and data and isinstance(data[0], dict) and "marketprice" in data[0]:
        table = _with_ends(_from_records(name, data), "start_timestamp", "end_timestamp")
        unit = str(data[0].get("unit", "EUR/MWh"))
        return [annotated(table, column="marketprice", units={"marketprice": unit})]
    if prices := list(_values_under("priceInfo", reply, name, 0)):
        return [_tibber(name, prices)]
    return []


def _open_meteo(name: str, reply: Mapping[str, Any]) -> list[Table]:
    """A table for each resolution. A variable that is in several comes from the finest."""
    tables, seen = [], set[str]()
    for block in ("minutely_15", "hourly", "daily"):
        if columns := reply.get(block):
            fresh = {key: cells for key, cells in columns.items() if key not in seen}
            seen |= fresh.keys() - {"time"}
            table = _from_columns(name, {"time": columns["time"]} | fresh)
            table = as_open_meteo(table, reply["utc_offset_seconds"], block == "daily")
            units = {key: str(unit) for key, unit in reply.get(f"{block}_units", {}).items()}
            tables.append(annotated(table, units=units))
    if not tables:
        raise NoData(f"{name}: holds no series; add `hourly=` and variables to the request")
    return tables


def _nord_pool(name: str, reply: Mapping[str, Any]) -> Table:
    entries = [
        {key: entry[key] for key in ("deliveryStart", "deliveryEnd")} | entry["entryPerArea"]
        for entry in reply["multiAreaEntries"] or ()
    ]
    table = _with_ends(_from_records(name, entries), "deliveryStart", "deliveryEnd")
    if len(table.header) == 1:
        raise _empty(name)
    return annotated(
        table, units=dict.fromkeys(table.header, f"{reply.get('currency', 'EUR')}/MWh")
    )


def _energy_charts(name: str, reply: Mapping[str, Any]) -> Table:
    stamps = reply["unix_seconds"] or []
    columns = {"unix_seconds": stamps}
    for key, cells in reply.items():
        if isinstance(cells, list) and cells and isinstance(cells[0], dict):
            columns |= {each["name"]: each["data"] for each in cells}
        elif isinstance(cells, list):
            columns[key] = cells
    unit = str(reply.get("unit"))
    return annotated(
        _from_columns(name, columns), units={"price": unit if "/" in unit else "EUR/MWh"}
    )


def _energy_charts_v2(name: str, reply: Mapping[str, Any]) -> Table:
    entries = [{"timestamp": row["timestamp"]} | row["values"] for row in reply["data"] or ()]
    table = _from_records(name, entries)
    if not any(map(any, table.columns[1:])):
        raise _empty(name)
    own = {each["id"]: each.get("unit") for each in reply.get("series") or ()}
    units = {title: str(own.get(title) or reply.get("unit") or "") for title in table.header[1:]}
    return annotated(table, units=units)


def _with_terms(table: Table, terms: object) -> Table:
    if "private and internal use" not in str(terms).lower():
        return table
    notice = (
        f"{table.name}: Energy-Charts gives this zone's prices for private and internal use only; "
        "for commercial use, get a licence or take another source"
    )
    return replace(table, notices=(*table.notices, notice))


def _tibber(name: str, homes: Sequence[Mapping[str, Any]]) -> Table:
    if len(homes) > 1:
        raise InputError(f'{name}: holds several homes; ask for one, with `home(id: "...")`')
    entries = [*(homes[0].get("today") or ()), *(homes[0].get("tomorrow") or ())]
    table = _from_records(name, entries)
    unit = f"{entries[0].get('currency', 'EUR')}/kWh"
    column = "total" if "total" in table.header else None
    return annotated(table, column=column, units=dict.fromkeys(table.header, unit))


def _forecast_message(name: str, reply: Mapping[str, Any]) -> Table:
    """Reads `start`, `step` and `values`, the form of a forecast on MQTT."""
    moment = parse_stamp(str(reply["start"]), "dmy")
    try:
        if moment is None or moment.tzinfo is None:
            raise ValueError("`start` is no time with an offset; write it like 2026-01-12T06:00Z")
        start, step = parse_time(moment), parse_duration(reply["step"])
        stamps = [format_time(start + step * i) for i in range(len(reply["values"]))]
    except (ValueError, OverflowError) as error:
        raise InputError(f"{name}: {error}") from None
    table = _from_columns(name, {"start": stamps, "values": reply["values"]})
    return replace(table, lengths=[step] * len(stamps) if step else None)


def _members(part: Any, name: str, depth: int) -> Iterator[Any]:
    if depth > MOST_DEPTH:
        raise _too_deep(name)
    members = part.values() if isinstance(part, dict) else part
    return (member for member in members if isinstance(member, dict | list))


def _values_under(key: str, part: Any, name: str, depth: int) -> Iterator[Any]:
    if isinstance(part, dict) and part.get(key):
        yield part[key]
    else:
        for member in _members(part, name, depth):
            yield from _values_under(key, member, name, depth + 1)


def _generic_tables(name: str, part: Any, depth: int) -> Iterator[Table]:
    """Records, pairs, parallel lists or values by time, wherever they stand."""
    if isinstance(part, list) and part:
        fields = part[0].values() if isinstance(part[0], dict) else ()
        if _has_stamp(fields) and not any(isinstance(field, list) for field in fields):
            yield with_layout(_from_records(name, part))
            return
        if isinstance(part[0], list) and len(part[0]) == 2 and _has_stamp(part[0][:1]):
            yield _from_records(name, [{"time": pair[0], "value": pair[1]} for pair in part])
            return
    elif isinstance(part, dict) and part:
        if part.keys() == {"columns", "index", "data"}:  # a data frame, split
            cells = zip(part["columns"], zip(*part["data"], strict=False), strict=False)
            yield _from_columns(name, {"time": part["index"]} | {str(k): v for k, v in cells})
            return
        lists = {k: v for k, v in part.items() if isinstance(v, list) and v and _is_flat(v[:1])}
        if len(lists) > 1 and _has_stamp(cells[0] for cells in lists.values()):
            yield _from_columns(name, lists)
            return
        if all(isinstance(v, dict) and _has_stamp(list(v)[:1]) for v in part.values()):
            stamps = dict.fromkeys(stamp for column in part.values() for stamp in column)
            check_size(name, len(stamps) * len(part))
            by_title = {title: list(map(column.get, stamps)) for title, column in part.items()}
            if all(_is_flat(column[:1]) for column in by_title.values()):
                yield _from_columns(name, {"time": list(stamps)} | by_title)
                return
        if is_stamp(next(iter(part))) and not isinstance(next(iter(part.values())), list):
            rows = ((t, v if isinstance(v, dict) else {"value": v}) for t, v in part.items())
            yield _from_records(name, [{"time": time} | row for time, row in rows])
            return
    for member in _members(part, name, depth):
        yield from _generic_tables(name, member, depth + 1)


def _has_stamp(values: Iterable[Any]) -> bool:
    return any(isinstance(value, str) and is_stamp(value) for value in values)


def _is_flat(cells: Sequence[Any]) -> bool:
    return not any(isinstance(cell, dict | list) for cell in cells)


def _from_records(name: str, records: Sequence[Mapping[str, Any]]) -> Table:
    keys = dict.fromkeys(key for record in records for key in record)
    check_size(name, len(keys) * len(records))
    return _from_columns(name, {key: [record.get(key) for record in records] for key in keys})


def _from_columns(name: str, columns: Mapping[str, Sequence[Any]]) -> Table:
    sizes = {len(cells) for cells in columns.values()}
    if not any(sizes):
        raise _empty(name)
    if len(sizes) > 1:
        raise InputError(f"{name}: its lists differ in length; give each time one value")
    cells = [list(map(_text, column)) for column in columns.values()]
    return Table(name, list(columns), cells, range(1, sizes.pop() + 1), before_line=", entry ")


def _text(value: Any) -> str:
    if isinstance(value, str):
        return value if isinstance(value, NumericCell) else value.strip()
    return "" if value is None else str(value).lower() if isinstance(value, bool) else "[...]"


def _with_ends(table: Table, start: str, end: str) -> Table:
    """Turns the column of ends into the length of each row."""
    columns = dict(zip(table.header, table.columns, strict=True))
    lengths = []
    for row, cells in enumerate(zip(columns[start], columns.pop(end), strict=True)):
        first, last = (parse_stamp(cell, "dmy") for cell in cells)
        if first is None or last is None or (last - first).total_seconds() < 1:
            table.refuse([(row, f"{start} and {end} are no interval; correct them")])
        else:
            lengths.append(round((last - first).total_seconds()))
    return replace(table, header=list(columns), columns=list(columns.values()), lengths=lengths)
