"""A CSV file with named columns, which collects its faults so that all are reported at once."""

import re
import unicodedata
from collections.abc import Collection, Mapping
from itertools import chain, islice, repeat
from pathlib import Path

import numpy as np

from hubdispatch.adapters.series.delimited import SEPARATORS, csv_rows
from hubdispatch.adapters.series.numbers import read_numbers
from hubdispatch.adapters.series.table import SUMMARY, Row, folded, overfull, table_under
from hubdispatch.adapters.series.text_files import MEGABYTE, read_text
from hubdispatch.errors import InputError
from hubdispatch.models.fields import closest
from hubdispatch.models.series import Array

MOST_ROWS = 5000
_HEAD_ROWS = 50
_WORDED_FOR_SERIES = {
    "give the series": "give the network",
    ", or empty the cell to mark it as missing": "",
}


class Sheet:
    """Raises `InputError` for a bad header or shape. Faults in cells are added to `faults`."""

    def __init__(
        self, path: Path, needed: Collection[str], optional: Collection[str], decimal: str | None
    ) -> None:
        self.path, self._decimal = path, decimal
        self.faults: list[str] = []
        known = [*needed, *optional]
        text = unicodedata.normalize("NFC", read_text(path, 8 * MEGABYTE))
        separator = max(SEPARATORS, key=lambda each: _header(_head(text, each), known)[0])
        rows = [row for row in csv_rows(str(path), text, separator) if not _is_remark(row, known)]
        found, at = _header(rows[:_HEAD_ROWS], known)
        if not found:
            remedy = f"name the columns {', '.join(needed)}"
            raise InputError(f"{path}:1: the header is missing; {remedy}")
        line, written = rows[at]
        titles = [_key(title) for title in written]
        while not titles[-1]:
            titles.pop()
        if problems := [f"{path}:{line}: {text}" for text in _title_faults(titles, needed, known)]:
            raise InputError(*problems)
        units = [title.partition("_")[2] if title in known else "" for title in titles]
        body = [row for row in rows[at + 1 :] if row[1] != written]
        body = [
            (line, tuple(map(_without_unit, cells, chain(units, repeat("")))))
            for line, cells in body
        ]
        if body and not any(cell.strip("-") for cell in body[0][1]):  # a row of units
            body = body[1:]
        if body and _is_total(dict(zip(titles, body[-1][1], strict=False)), needed):
            body = body[:-1]
        if not 0 < len(body) <= MOST_ROWS:
            raise InputError(f"{path}:{line}: {len(body)} rows follow; give 1 to {MOST_ROWS}")
        if faults := overfull(body, len(titles)):
            raise InputError(*(f"{path}:{line}: {fault}" for line, fault in faults))
        self._table = table_under(str(path), titles, body, separator)
        self.lines = self._table.lines

    def add_fault(self, row: int, text: str) -> None:
        self.faults.append(f"{self._table.place(row)}: {text}")

    def texts(self, title: str) -> list[str]:
        table = self._table
        found = title in table.header
        return list(table.columns[table.header.index(title)]) if found else [""] * len(self.lines)

    def numbers(self, title: str, low: float, high: float, default: float | None = None) -> Array:
        """A column's numbers; NaN where one is at fault. Without a `default`, all are needed."""
        cells, values = self.texts(title), np.full(len(self.lines), np.nan)
        if any(cells):
            values = self._parsed(title)
        for row, (cell, value) in enumerate(zip(cells, values, strict=True)):
            if np.isnan(value) and default is None:
                self.add_fault(row, f"{title} is missing; write a number from {low:g} to {high:g}")
            elif np.isnan(value) and cell.strip("-–—"):
                self.add_fault(row, f"{title} is {cell}; write a number, or leave the cell empty")
            elif np.isfinite(value) and not low <= value <= high:
                remedy = f"write a number from {low:g} to {high:g}, and mind the unit"
                self.add_fault(row, f"{title} is {cell}; {remedy}")
        values[np.isnan(values)] = np.nan if default is None else default
        return values

    def _parsed(self, title: str) -> Array:
        """A cell that is no number adds a fault and becomes inf, so the rest are still checked."""
        table, column = self._table, self._table.header.index(title)
        values, rows = np.full(len(self.lines), np.inf), list(range(len(self.lines)))
        while rows:
            try:
                numbers = read_numbers(table.only(rows), column, self._decimal).values
            except InputError as error:
                told = [text for text in error.problems if "more like these" not in text]
                self.faults += map(_reworded, told)
                places = {text.partition(": ")[0] for text in told}
                left = [row for row in rows if table.place(row) not in places]
                is_doubtful = "decimals or thousands" in told[0] or len(left) == len(rows)
                rows = [] if is_doubtful else left
            else:
                values[rows] = numbers
                break
        unit = title.partition("_")[2]
        for row in np.flatnonzero(np.isfinite(values)).tolist():
            cell = table.columns[column][row]
            if (written := re.search(r"[^\d\s.,]+$", cell)) and written[0] != unit:
                self.add_fault(row, f"{title} is {cell}; write the number alone, in that unit")
        return values


def _key(title: str) -> str:
    """`Length (m)` is `length_m`."""
    return re.sub(r"[\W_]+", "_", folded(title)).strip("_")


def _without_unit(cell: str, unit: str) -> str:
    """Drops the unit that the column's title names, from `120 m` or from `[m]` alone."""
    found = re.fullmatch(r"([-+\d.,]*)\s*(\D+)", cell) if unit else None
    if not found or _key(found[2]).replace("_", "") != unit.replace("per_", "").replace("_", ""):
        return cell
    return found[1]


def _is_total(cells: Mapping[str, str], needed: Collection[str]) -> bool:
    """A row of sums. A node may be called Total too, but its row also has a kind or another end."""
    label = next(filter(None, cells.values()), "").rstrip(": ")
    return bool(SUMMARY.fullmatch(label)) and not all(map(cells.get, islice(needed, 2)))


def _is_remark(row: Row, known: Collection[str]) -> bool:
    first = row[1][0]
    return first.startswith("#") and _key(first) not in known


def _head(text: str, separator: str) -> list[Row]:
    lines = islice(text.split("\n"), 4 * _HEAD_ROWS)
    return [(number, tuple(line.split(separator))) for number, line in enumerate(lines)]


def _header(rows: list[Row], known: Collection[str]) -> tuple[int, int]:
    """How many known titles the likeliest header has, and its position."""
    counts = [len(set(map(_key, cells)).intersection(known)) for _, cells in rows] or [0]
    return max(counts), counts.index(max(counts))


def _title_faults(titles: list[str], needed: Collection[str], known: Collection[str]) -> list[str]:
    """Unknown columns are ignored, unless they look misspelt, which would go unnoticed."""
    problems = [f"column {t} stands twice; remove one" for t in known if titles.count(t) > 1]
    absent = [title for title in known if title not in titles]
    for title in (title for title in titles if title and title not in known):
        alike = [other for other in absent if other.split("_")[0] == title.split("_")[0]]
        meant = closest(title, alike or absent)
        if meant and (alike or abs(len(meant) - len(title)) < 2 < len(set(meant) & set(title)) - 1):
            problems.append(f"unknown column {title}; rename it to {meant}, and mind the unit")
            absent.remove(meant)
    return problems + [f"column {title} is missing; add it" for title in needed if title in absent]


def _reworded(text: str) -> str:
    for old, new in _WORDED_FOR_SERIES.items():
        text = text.replace(old, new)
    return text
