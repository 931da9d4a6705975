"""Detects the format of a file or a reply by its content, not its name, and reads it."""

import re
from collections.abc import Collection, Sequence

from hubdispatch.adapters.series.delimited import read_csv
from hubdispatch.adapters.series.entsoe_xml import read_entsoe
from hubdispatch.adapters.series.json_tables import read_json
from hubdispatch.adapters.series.table import Table
from hubdispatch.adapters.series.text_files import MEGABYTE, as_text
from hubdispatch.adapters.series.workbook import read_workbook
from hubdispatch.adapters.series.zip_files import ZIP_START, unpacked
from hubdispatch.errors import InputError
from hubdispatch.models.fields import choices_hint

MOST_BYTES = 128 * MEGABYTE
OLD_WORKBOOK_START = b"\xd0\xcf\x11\xe0"

# The title of a CSV file may begin with a bracket too, but hardly with three bare values.
_JSON_START = re.compile(
    r'\s*((```|//).*\n\s*)?(\{\s*["}]|\[\s*([\[\]{"]|(([-+.\deE]+|null|true|false)\s*,\s*){3}))'
)


def read_tables(
    name: str, content: bytes, expected: Collection[str] = (), sheet: str | None = None
) -> list[Table]:
    """One table or more. `expected` names columns, which help to find the header."""
    content = unpacked(name, content, MOST_BYTES)
    if content.startswith(ZIP_START):
        return read_workbook(name, content, expected, sheet)
    if content.startswith(OLD_WORKBOOK_START):
        raise InputError(
            f"{name}: this is an old XLS workbook, or one with a password; save it as plain XLSX"
        )
    if sheet is not None:
        raise InputError(f"{name} is no workbook; remove `sheet`")
    text = as_text(name, content)
    if _JSON_START.match(text):
        return read_json(name, text)
    if re.match(r"\s*<([?!]|html|\w+_MarketDocument)", text, re.IGNORECASE):
        return [read_entsoe(name, text)]
    return read_csv(name, text, expected)


def table_with(tables: Sequence[Table], column: str | None) -> Table:
    """The one table that has this column, or an `InputError`."""
    fitting = [table for table in tables if column is None or table.columns_named(column)]
    if len(tables) == 1 or len(fitting) == 1:
        return (fitting or tables)[0]
    names = list(dict.fromkeys(table.name for table in fitting or tables))
    titles = {title for table in tables for title in table.header if title}
    if not fitting:
        hint = choices_hint(column, titles)
        raise InputError(f"no column {column!r} in {' or '.join(names[:5])}; {hint}")
    if len(names) > 1:
        sheet = names[0].rpartition("[")[2][:-1]
        raise InputError(f"{' and '.join(names[:5])} all fit; give the series `sheet: {sheet}`")
    remedy = "keep only one" if column else f"name a `column`; {choices_hint('', titles)}"
    raise InputError(f"{names[0]} holds several lists of times and values; {remedy}")
