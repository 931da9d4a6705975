"""Reads CSV, separated by commas, semicolons, tabs or bars."""

import csv
import io
from collections.abc import Collection, Iterator

from hubdispatch.adapters.series.layouts import open_meteo_blocks
from hubdispatch.adapters.series.rows import HEAD_ROWS, is_data, table_of, with_stamps
from hubdispatch.adapters.series.table import Row, Table, check_size
from hubdispatch.adapters.series.text_files import MEGABYTE
from hubdispatch.errors import InputError

SEPARATORS = (",", ";", "\t", "|")


def read_csv(name: str, text: str, expected: Collection[str]) -> list[Table]:
    separator = max(SEPARATORS, key=lambda each: _separator_score(_head(text, each)))
    check_size(name, text.count(separator) + text.count("\n"))
    blocks = open_meteo_blocks(list(csv_rows(name, text, separator)))
    return [table_of(name, rows, expected, separator) for rows in blocks]


def _separator_score(head: list[list[str]]) -> tuple[int, int]:
    """How many rows a separator turns into data, and how many it splits at all."""
    rows = [(line, tuple(cells)) for line, cells in enumerate(head) if len(cells) > 1]
    return sum(is_data(cells) for _, cells in with_stamps(rows)), len(rows)


def _head(text: str, separator: str) -> list[list[str]]:
    lines = text[: MEGABYTE // 4].split("\n", HEAD_ROWS)[:HEAD_ROWS]
    return [[cell.strip(' "') for cell in line.split(separator, 50)] for line in lines]


def csv_rows(name: str, text: str, separator: str) -> Iterator[Row]:
    reader = csv.reader(io.StringIO(text), delimiter=separator, skipinitialspace=True)
    line = 1
    try:
        for cells in reader:
            if reader.line_num > line and any(map(is_data, _head("\n".join(cells), separator)[1:])):
                raise csv.Error  # the quote has swallowed rows
            if any(stripped := tuple(map(str.strip, cells))):
                yield line, stripped
            line = reader.line_num + 1
    except csv.Error:
        raise InputError(f"{name}:{line}: a cell does not end; close its quote") from None
