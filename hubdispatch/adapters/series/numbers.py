"""Parses a column's cells as numbers, with a decimal point or a decimal comma."""

import math
import re
from collections import Counter
from collections.abc import Collection, Iterable, Sequence
from contextlib import suppress
from itertools import chain
from typing import NamedTuple

import numpy as np

from hubdispatch.adapters.series.source import TableOptions
from hubdispatch.adapters.series.table import NumericCell, Table
from hubdispatch.models.fields import LARGEST_NUMBER
from hubdispatch.models.series import Array
from hubdispatch.models.units import IN_CELL, KELVINS, Conversion, Unit, conversion_in, unit_in

_BLANKS = {"", "-", "–", "—", "--"}
_MISSING = _BLANKS | {"n/a", "n/e", "na", "#n/a", "#nv", "null", "unavailable", "unknown"}
_PATTERNS = {  # by decimal sign
    decimal: re.compile(
        rf"[-+−]?(?=[{decimal}]?\d)(\d*|[1-9]\d{{0,2}}([{group}'\u2019\s]\d{{3}})+)"
        rf"([{decimal}]\d*)?([eE][-+]?\d+)?"
    )
    for decimal, group in (".,", ",.")
}
_TO_PLAIN = {
    decimal: str.maketrans(
        {decimal: ".", "−": "-"} | dict.fromkeys(group + "'\u2019 \xa0\u2009\u202f", "")
    )
    for decimal, group in (".,", ",.")
}
_USUAL_DECIMAL = {",": ".", ";": ","}  # by separator
_HUNDREDS = re.compile(r"[-+−]?\d{3}")
_HAS_TEXT = re.compile(r"[^-+−\d.,eE'\u2019\s]|\d-(\n|$)")
_NEGATIVE = re.compile(r"\((.*)\)|([\d.,]+)-|[-−–](\D.*)|–(.*)")  # as accountants write it
_FULL_WIDTH = {code + 0xFEE0: code for code in range(0x21, 0x7F)}
_UNIT_TITLE = re.compile("units?|unit.of.measure(ment)?|uom|einheit", re.IGNORECASE)
_COLDEST = 150  # kelvins; a column with less holds differences
_ENOUGH_EVIDENCE = 50  # cells


class Numbers(NamedTuple):
    values: Array
    unit: Unit | None
    notices: list[str]
    conversion: Conversion | None = None  # of a speed to m/s, or of a temperature to °C


def read_numbers(
    table: Table, column: int, decimal: str | None = None, missing: Collection[float] | None = None
) -> Numbers:
    """NaN stands for a cell that is marked as missing. Anything else must be a finite number."""
    written, title = table.columns[column], table.header[column]
    cells, unit = _without_units(table, column)
    decimal = decimal or _decimal_sign(table, cells)
    numbers = _parse(cells, decimal)
    unusable = np.flatnonzero(~(abs(numbers) <= LARGEST_NUMBER)).tolist()
    table.refuse(
        (row, f"{written[row][:40]!r} in column {title!r} {_fault(cells[row], decimal)}")
        for row in unusable
        if cells[row].lower() not in _MISSING
    )
    notices = []
    if worded := [row for row in unusable if cells[row] not in _BLANKS]:
        first = f"{table.place(worded[0])}: {written[worded[0]]!r}"
        notices.append(f"{first} is read as a missing value, {len(worded)} in all")
    if unit == "%":
        notices.append(f"{table.name}: 45 % is read as 45; `scale: 0.01` makes it a share")
    marks = table.layout.missing if missing is None else missing
    numbers[np.isin(numbers, list(marks))] = np.nan
    stated = unit, table.layout.units.get(title, ""), title, _unit_beside(table, column)
    conversion = next(filter(None, map(conversion_in, stated)), None)
    if conversion == KELVINS and (numbers < _COLDEST).any():
        conversion = None
    return Numbers(numbers, next(filter(None, map(unit_in, stated)), None), notices, conversion)


def in_usual_units(numbers: Numbers, title: str, options: TableOptions) -> Numbers:
    """Speeds in m/s and temperatures in °C, unless the plant file scales them itself."""
    if not (found := numbers.conversion):
        return numbers
    if not options.is_scaled:
        told = f"{title!r} is converted from {found.text} to {found.to}; `scale: 1` prevents it"
        values = numbers.values * found.scale + found.offset
        return numbers._replace(values=values, notices=[*numbers.notices, told])
    converts = math.isclose(options.scale, found.scale, rel_tol=0.05)
    converts &= abs(options.offset - found.offset) < 5
    if converts or (options.scale == 1 and "scale" in options.model_fields_set):
        return numbers
    told = (
        f"{title!r} is in {found.text}, and is not converted, since the plant file scales it; for "
        f"{found.to}, give the series `scale: {found.scale:.6g}, offset: {found.offset:.6g}`"
    )
    return numbers._replace(notices=[*numbers.notices, told])


def _unit_beside(table: Table, column: int) -> str:
    """The unit of a long table, which has it in the column after the values."""
    if column + 1 == len(table.header) or not _UNIT_TITLE.fullmatch(table.header[column + 1]):
        return ""
    cells = table.columns[column + 1]
    first = next(filter(None, cells), "")
    other = next((row for row, c in enumerate(cells) if c and c.lower() != first.lower()), None)
    if other is not None:
        key = table.header[column + 1]
        remedy = f"use one unit throughout, or give the series `where: {{{key}: {first}}}`"
        table.refuse([(other, f"{cells[other]!r} is another unit than {first!r}; {remedy}")])
    return first


def holds_numbers(cells: Sequence[str]) -> bool:
    sample = (cell for cell in cells if cell.lower() not in _MISSING)
    return any(_split(cell)[0][-1:].isdigit() for _, cell in zip(range(20), sample, strict=False))


def _split(cell: str) -> tuple[str, str]:
    """The number and the unit of a cell like `12 kW` or `($1.50)`; nothing if it is other text."""
    if isinstance(cell, NumericCell):
        return cell, ""
    cell = cell.translate(_FULL_WIDTH)
    negative = _NEGATIVE.fullmatch(cell)
    inner = "".join(negative.groups("")) if negative else cell
    found = IN_CELL.fullmatch(inner) if len(inner) < 60 else None
    if not found:
        return "", ""
    return "-" * bool(negative) + found["number"], (found["before"] or "") + (found["after"] or "")


def _without_units(table: Table, column: int) -> tuple[Sequence[str], str]:
    """The cells without their unit, and that unit."""
    cells = table.columns[column]
    if not _HAS_TEXT.search("\n".join(cells)):
        return cells, ""
    parts = list(map(_split, cells))
    units = [unit.replace(" ", "").lower() for _, unit in parts]
    first = next((row for row, unit in enumerate(units) if unit), 0)
    fault = f"has another unit than {cells[first]!r}; use one unit throughout"
    table.refuse(
        (row, f"{cells[row]!r} {fault}")
        for row, u in enumerate(units)
        if u not in ("", units[first])
    )
    return [number or cell for (number, _), cell in zip(parts, cells, strict=True)], parts[first][1]


def _parse(cells: Sequence[str], decimal: str) -> Array:
    if decimal == "." and "_" not in "".join(cells):
        with suppress(ValueError):
            return np.array(cells, dtype=float)
    return np.array([_number(cell, decimal) for cell in cells])


def _number(cell: str, decimal: str) -> float:
    if isinstance(cell, NumericCell):
        return float(cell)
    if _PATTERNS[decimal].fullmatch(cell):
        with suppress(ValueError):
            return float(cell.translate(_TO_PLAIN[decimal]))
    return math.nan


def _fault(cell: str, decimal: str) -> str:
    if not math.isnan(_number(cell, decimal)):
        return "is too large; correct it, or empty the cell to mark it as missing"
    if any(pattern.fullmatch(cell) for pattern in _PATTERNS.values()):
        return f"does not fit the decimal sign {decimal!r}; use one sign throughout"
    return "is not a number; write one, or empty the cell to mark it as missing"


def _has_sign(cell: str) -> bool:
    return ("." in cell or "," in cell) and not isinstance(cell, NumericCell)


def _majority_sign(cells: Iterable[str]) -> str | None:
    """The decimal sign of most cells that can be read in one way only."""
    votes: Counter[str] = Counter()
    for cell in filter(_has_sign, cells):
        fitting = [sign for sign, pattern in _PATTERNS.items() if pattern.fullmatch(cell)]
        if len(fitting) == 1:
            votes[fitting[0]] += 1
            if votes[fitting[0]] >= _ENOUGH_EVIDENCE:
                break
    return votes.most_common(1)[0][0] if votes else None


def _decimal_sign(table: Table, cells: Sequence[str]) -> str:
    if not _has_sign("".join(cells)):  # whole numbers, which need no look at each cell
        return "."
    if sign := _majority_sign(cells):
        return sign
    unclear = (row for row, c in enumerate(cells) if _has_sign(c) and _PATTERNS["."].fullmatch(c))
    row = next(unclear, None)
    if row is None:
        return "."
    if sign := table.layout.decimal or _majority_sign(chain(*(c[:1000] for c in table.columns))):
        return sign
    sign = "." if "." in cells[row] else ","
    # Beside 987, a 1.234 looks like thousands, whatever is usual.
    if sign != _USUAL_DECIMAL.get(table.separator) or any(map(_HUNDREDS.fullmatch, cells)):
        fault = (
            f"in {cells[row]!r} the {sign!r} may mark decimals or thousands; "
            'give the series `decimal: "."` or `decimal: ","`'
        )
        table.refuse([(row, fault)])
    return sign
