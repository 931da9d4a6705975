"""Reads a machine's measured flows, from which `fit` makes operating points."""

import csv
from collections.abc import Mapping
from pathlib import Path

from hubdispatch.adapters.series.formats import MOST_BYTES, read_tables, table_with
from hubdispatch.adapters.series.numbers import read_numbers
from hubdispatch.adapters.series.table import Table, refuse
from hubdispatch.adapters.series.text_files import as_text, read_bytes
from hubdispatch.errors import InputError
from hubdispatch.models.series import Array


def read_measurements(path: Path, columns: Mapping[str, str]) -> dict[str, Array]:
    """`columns` has the title of each flow's column. The table needs no time stamps."""
    content, titles = read_bytes(path, MOST_BYTES), list(columns.values())
    try:
        table = table_with(read_tables(str(path), content, titles), titles[0])
    except InputError as error:
        if "no rows of time and value" not in str(error) or content.startswith(b"PK"):
            raise
        table = _without_times(str(path), as_text(str(path), content))
    return {n: read_numbers(table, table.column_named(c)).values for n, c in columns.items()}


def _without_times(name: str, text: str) -> Table:
    """A plain table under one header, as from a test bench or a data sheet."""
    numbered = enumerate(text.splitlines(), start=1)
    lines = {number: line for number, line in numbered if line.strip() and line[0] != "#"}
    if len(lines) < 2:
        raise InputError(f"{name}: found no measurements; add a header, and a row for each")
    separator = next((sign for sign in "\t;|" if sign in lines[min(lines)]), ",")
    try:
        header, *rows = (
            [cell.strip() for cell in next(csv.reader([line], delimiter=separator))]
            for line in lines.values()
        )
    except csv.Error as error:
        raise InputError(f"{name}: {error}; save the measurements as plain CSV") from None
    width, numbers = len(header), list(lines)[1:]
    fault = f"more cells than the header's {width}; with decimal commas, separate by semicolons"
    refuse(
        f"{name}:", [(n, fault) for n, row in zip(numbers, rows, strict=True) if any(row[width:])]
    )
    cells = [[row[i] if i < len(row) else "" for row in rows] for i in range(width)]
    return Table(name, header, cells, numbers, separator)
