"""A file's cells as text, under their header."""

import re
import unicodedata
from collections.abc import Collection, Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from datetime import tzinfo
from functools import cached_property

from hubdispatch.adapters.series.cell_formats import DateOrder
from hubdispatch.errors import InputError
from hubdispatch.models.fields import choices_hint

MOST_CELLS = 20_000_000
MOST_LISTED = 10  # lines, for one kind of fault
SUMMARY = re.compile(r"(grand )?(total|sum|summe|gesamt|mean|average|mittelwert)\b", re.I)
_QUOTE = "put quotes around a cell that holds the separator, or separate with another sign"

Row = tuple[int, tuple[str, ...]]  # its line in the file, and its cells


class NumericCell(str):
    """A cell that its format stores as a number, so that no decimal sign is in doubt."""

    __slots__ = ()


class NoData(InputError):
    """A file or reply is sound but empty, as before a market has published its prices."""


@dataclass(frozen=True)
class Layout:
    """The known conventions of a table's provider. A series' own options override them."""

    zone: tzinfo | None = None
    decimal: str | None = None
    date_order: DateOrder | None = None
    column: str | None = None  # the one to read if none is named
    units: Mapping[str, str] = field(default_factory=dict)  # by column
    ending: Collection[str] = ()  # columns whose stamps mark the end
    typical_year: bool = False
    time: str | None = None  # the column of the stamps
    where: Mapping[str, Sequence[str]] = field(default_factory=dict)  # the rows to read
    missing: Collection[float] = ()  # numbers that mean "no value"
    logs_changes: bool = False  # a value lasts until the next row


@dataclass(frozen=True, eq=False)
class Table:
    name: str  # for messages
    header: Sequence[str]
    columns: Sequence[Sequence[str]]
    lines: Sequence[int]  # of each row
    separator: str = ""
    notices: tuple[str, ...] = ()
    layout: Layout = field(default_factory=Layout)
    lengths: Sequence[int] | None = None  # of each row in seconds, where the format states them
    before_line: str = ":"

    @cached_property
    def _columns_by_title(self) -> list[dict[str, list[int]]]:
        """The columns by title: as written, folded, without a unit in brackets, and without `_`."""
        plain = [folded(title) for title in self.header]
        bare = [re.split(r" ?\[| \(", title)[0] for title in plain]
        found: list[dict[str, list[int]]] = [{}, {}, {}, {}]
        spaced = [title.replace("_", " ") for title in bare]
        for columns, titles in zip(found, (self.header, plain, bare, spaced), strict=True):
            for column, title in enumerate(titles):
                columns.setdefault(title, []).append(column)
        return found

    def columns_named(self, name: str) -> list[int]:
        """The matching columns. Case, spacing and a unit matter only to tell two apart."""
        exact, plain, bare, spaced = self._columns_by_title
        found = exact.get(name) or plain.get(folded(name)) or bare.get(folded(name))
        return found or spaced.get(folded(name).replace("_", " "), [])

    def column_named(self, name: str) -> int:
        found = self.columns_named(name)
        if len(found) == 1:
            return found[0]
        if len(titles := {self.header[column] for column in found}) > 1:
            listed = " or ".join(map(repr, sorted(titles)[:MOST_LISTED]))
            raise InputError(f"{self.name} has several columns {name!r}; write {listed}")
        if found:
            raise InputError(f"{self.name} has several columns {name!r}; rename all but one")
        longer = [known for known in self.header if folded(name) in folded(known)]
        hint = choices_hint(name, filter(None, self.header))
        if len(longer) == 1:
            hint = f"did you mean {longer[0]!r}?"
        raise InputError(f"{self.name} has no column {name!r}; {hint}")

    def place(self, row: int) -> str:
        return f"{self.name}{self.before_line}{self.lines[row]}"

    def refuse(self, faults: Iterable[tuple[int, str]]) -> None:
        """Raise the faults, if any. Each is a row's number and what is wrong with it."""
        refuse(self.name + self.before_line, [(self.lines[row], text) for row, text in faults])

    def only(self, rows: Sequence[int]) -> "Table":
        columns = [[cells[row] for row in rows] for cells in self.columns]
        lengths = None if self.lengths is None else [self.lengths[row] for row in rows]
        lines = [self.lines[row] for row in rows]
        return replace(self, columns=columns, lines=lines, lengths=lengths)


def table_under(name: str, titles: Sequence[str], body: Sequence[Row], separator: str) -> Table:
    """Each row is cut or padded to the number of titles."""
    width, padding = len(titles), ("",) * len(titles)
    flat = [cell for _, cells in body for cell in (cells + padding)[:width]]
    columns = [flat[column::width] for column in range(width)]
    return Table(name, titles, columns, [line for line, _ in body], separator)


def overfull(body: Sequence[Row], width: int, remedy: str = _QUOTE) -> list[tuple[int, str]]:
    """The line and the fault of each row that has more cells than the header."""
    fault = f"more cells than the header's {width}; {remedy}"
    return [(line, fault) for line, cells in body if any(cells[width:])]


def refuse(prefix: str, faults: Sequence[tuple[int, str]]) -> None:
    problems = [f"{prefix}{line}: {text}" for line, text in faults[:MOST_LISTED]]
    if rest := faults[MOST_LISTED:]:
        problems.append(f"{prefix}{rest[0][0]}: {len(rest)} more like these from here on; mend all")
    if problems:
        raise InputError(*problems)


def check_size(name: str, cells: int, most: int = MOST_CELLS) -> None:
    if cells > most:
        raise InputError(f"{name}: more than {most:,} cells; remove unused rows and columns")


def folded(name: str) -> str:
    return " ".join(unicodedata.normalize("NFKC", name).casefold().split())


def words_of(title: str) -> str:
    """`PriceArea`, `price_area` and `Price area:` are all `price area`."""
    return " ".join(re.findall(r"[^\W_]+", re.sub("(?<=[a-z])(?=[A-Z])", " ", title))).lower()
