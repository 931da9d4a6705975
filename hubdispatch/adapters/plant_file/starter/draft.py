"""The text of a starter plant, and an account of what was guessed for it."""

import json
import os
import re
from collections.abc import Mapping, Sequence
from datetime import datetime
from pathlib import Path
from typing import Any, NamedTuple
from zoneinfo import ZoneInfo

import numpy as np

from hubdispatch.adapters.plant_file.starter.equipment import equipment
from hubdispatch.adapters.plant_file.starter.roles import POWERS, PRICES
from hubdispatch.adapters.plant_file.starter.survey import Column, Survey
from hubdispatch.adapters.series.intervals import usual_length
from hubdispatch.errors import InputError
from hubdispatch.models.series import Series
from hubdispatch.models.times import DAY, HOUR, format_duration, format_time
from hubdispatch.models.units import Unit

_MOST_UNUSED = 20  # columns that are listed
_TRIAL = 2 * DAY  # the length of the suggested backtest
_NODES = {"heat_demand": ("heat", "gas"), "cooling_demand": ("cold",)}
_KINDS = {"energy": ", energy per interval", "meter": ", meter readings"}
_CURRENCIES = {"USD": r"\$|usd", "GBP": "£|gbp|^p", "CHF": "chf|rp"} | {
    code: code for code in ("DKK", "NOK", "SEK", "PLN", "CZK")
}


class Draft(NamedTuple):
    text: str
    report: list[str]
    start: str  # of a span with data in every series
    end: str


def draft_plant(found: Survey, path: Path, schema: str, is_generated: bool) -> Draft:
    used = found.used
    data = {role: column.series for role, column in used.items() if column.series}
    stated = [column.unit for role, column in used.items() if role in POWERS and column.unit]
    power_unit = "MW" if stated and stated[0].factor >= 1000 else "kW"
    units = {role: _unit(role, used[role].unit, data[role], power_unit) for role in used}
    scales = {role: unit.scale_for(power_unit) for role, unit in units.items()}
    per_kwh = 1000 if power_unit == "MW" else 1
    peaks = {
        role: float(np.nanmax(abs(data[role].values))) * scales[role] or 1.0
        for role in used
        if role in POWERS
    }
    step = HOUR if min(map(usual_length, data.values())) >= HOUR else 900
    currency = _currency([column.unit for column in used.values()])

    series = [_entry(role, column, path, scales[role]) for role, column in used.items()]
    if not peaks:
        peaks["power_demand"] = 100 / per_kwh
    components = "\n".join(equipment(peaks, _prices(used, units, per_kwh)))
    if not used.keys() & POWERS:
        components = components.replace("demand: power_demand}", "demand: 100}  # CHECK")
    unused = found.unused[:_MOST_UNUSED]
    series += [f"  # {_entry(f'other_{i}', c, path, 1).lstrip()}" for i, c in enumerate(unused, 1)]
    nodes = ["power", *(node for role in used for node in _NODES.get(role, ()))]
    name = path.resolve().parent.name if path.stem == "plant" else path.stem
    origin = "Its data is generated, not measured" if is_generated else "It is built on your data"
    guessed = "CHECK: guessed; " if found.timezone_is_guessed else ""
    lines = [
        f"# yaml-language-server: $schema={schema}",
        f"# A starter plant. {origin}. CHECK marks an example or a guess.",
        "version: 1",
        f"name: {_quoted(re.sub(r'[^A-Za-z0-9_-]+', '-', name).strip('-')[:50] or 'plant')}"
        "  # its MQTT topics start with hubdispatch/NAME/",
        f"timezone: {found.timezone}  # {guessed}for calendar rules and stamps without an offset",
        f"step: {format_duration(step)}  # new setpoints this often",
        "horizon: 24h  # looking this far ahead",
        f"power_unit: {power_unit}  # prices are per {power_unit}h",
        f"currency: {currency}",
        "\nseries:  # each is its column × scale",
        *series,
        "\nnodes:  # flows balance at each node in every step",
        *(f"  {node}: {{carrier: {'electricity' if node == 'power' else node}}}" for node in nodes),
        "\ncomponents:",
        components,
    ]

    report = ["Generated series" if is_generated else "Guessed from the titles and values"]
    for role, column in used.items():
        unit = units[role].text + ("" if column.unit == units[role] else " (assumed)")
        kind = _KINDS.get(column.options.get("kind", ""), "")
        one = data[role]
        report += [
            f"  {role:14}  {column.title!r} in {unit}{kind}",
            f"  {'':14}  {format_time(one.start)} to {format_time(one.end)}, "
            f"every {format_duration(usual_length(one))}",
        ]
    report += [f"  {'not used':14}  {column.title!r}: {column.remark}" for column in unused]
    if found.timezone_is_guessed:
        report.append(f"  {'timezone':14}  {found.timezone}; if that is wrong, give --timezone")
    start, end = _trial_span(list(data.values()), step, found.timezone)
    return Draft("\n".join(lines) + "\n", report, start, end)


def _unit(role: str, stated: Unit | None, series: Series, power_unit: str) -> Unit:
    """The stated unit, or else the likeliest."""
    if stated and (stated.measures == "price") == (role in PRICES):
        return stated
    if role in POWERS:
        return Unit(power_unit, "power", 1000.0 if power_unit == "MW" else 1.0)
    if np.nanmedian(abs(series.values)) > 3:
        return Unit("money/MWh", "price", 0.001)
    return Unit("money/kWh", "price", 1.0)


def _currency(units: Sequence[Unit | None]) -> str:
    texts = [unit.text for unit in units if unit and unit.measures == "price"]
    named = (c for c, mark in _CURRENCIES.items() for t in texts if re.search(mark, t, re.I))
    return next(named, "EUR")


def _prices(used: Mapping[str, Column], units: Mapping[str, Unit], per_kwh: int) -> dict[str, str]:
    usual = {"buy": 0.25, "sell": 0.05, "gas": 0.08}
    prices = {key: f"{price * per_kwh:g}  # CHECK" for key, price in usual.items()}
    if "power_price" in used and units["power_price"].factor < 0.01:  # per MWh: a market's price
        fees = f"{{series: power_price, offset: {0.1 * per_kwh:g}}}"
        prices |= {"buy": f"{fees}  # CHECK: the offset is fees and taxes", "sell": "power_price"}
    elif "power_price" in used:
        prices |= {"buy": "power_price", "sell": "0  # CHECK"}
    if "feed_in_price" in used:
        prices["sell"] = "feed_in_price"
    if "gas_price" in used:
        prices["gas"] = "gas_price"
    return prices


def _entry(name: str, column: Column, plant: Path, scale: float) -> str:
    file, folder = column.path.resolve(), plant.resolve().parent
    is_near = file.is_relative_to(folder.parent)
    written = Path(os.path.relpath(file, folder)) if is_near else file
    fields = {"file": written.as_posix(), **column.options}
    pairs = [f"{key}: {_as_yaml(value)}" for key, value in fields.items()]
    return f"  {name}: {{{', '.join(pairs + [f'scale: {scale:g}'] * (scale != 1))}}}"


def _as_yaml(option: Any) -> str:
    if isinstance(option, dict):
        return f"{{{', '.join(f'{_quoted(key)}: {_as_yaml(v)}' for key, v in option.items())}}}"
    if isinstance(option, list):
        return f"[{', '.join(map(_as_yaml, option))}]"
    return _quoted(option) if isinstance(option, str) else f"{option:.15g}"


def _quoted(text: str) -> str:
    if re.fullmatch(r"[A-Za-z][\w./-]*", text) and text.lower() not in ("null", "true", "false"):
        return text
    quoted = json.dumps(text, ensure_ascii=False)
    return "".join(c if c.isprintable() else f"\\U{ord(c):08x}" for c in quoted)


def _trial_span(data: Sequence[Series], step: int, timezone: str) -> tuple[str, str]:
    """Two days from the first local midnight that has data, or as much as there is."""
    first, last = max(one.start for one in data), min(one.end for one in data)
    first += -first % step
    count = min((last - first) // step, 400 * DAY // step)
    if count < 1:
        raise InputError(f"the data covers less than a step of {format_duration(step)}; add rows")
    covered = ~np.isnan([one.sample(first, step, count) for one in data]).any(axis=0)
    first += step * int(covered.argmax())
    zone = ZoneInfo(timezone)

    def as_argument(instant: int) -> str:
        moment = datetime.fromtimestamp(instant, zone)
        return format_time(instant) if moment.hour or moment.minute else f"{moment:%Y-%m-%d}"

    starts = range(first, min(first + DAY, last - _TRIAL + 1), step)
    start = next((instant for instant in starts if "T" not in as_argument(instant)), first)
    return as_argument(start), as_argument(start + min(_TRIAL, (last - start) // step * step))
