"""Rows that hold until further notice, as the latest of a tariff does."""

import re

from hubdispatch.adapters.series.cell_formats import is_stamp
from hubdispatch.adapters.series.intervals import TYPICAL_YEARS, held_lengths
from hubdispatch.adapters.series.layouts import names_an_end
from hubdispatch.adapters.series.stamps import time_cells
from hubdispatch.adapters.series.table import Table
from hubdispatch.models.series import Indices
from hubdispatch.models.times import DAY, parse_time

_OPEN = re.compile(r"|-|null|none|open|offen|infinity|.*\b(9999|2999)\b.*", re.IGNORECASE)
_VALIDITY = re.compile("valid|effective|g(ü|ue)ltig", re.IGNORECASE)
_LAST = parse_time(f"{TYPICAL_YEARS.stop}-01-01")


def open_ended_lengths(table: Table, rows: Indices, starts: Indices) -> Indices | None:
    """How long these rows hold, if the last one's end is left open.

    In a log of short intervals, an open end is only one that has not come yet.
    """
    for title, cells in zip(table.header, table.columns, strict=True):
        if not (_OPEN.fullmatch(cells[rows[-1]]) and names_an_end(title)):
            continue
        lengths = held_lengths(starts, DAY)
        is_dated = rows.size > 1 and is_stamp(cells[rows[0]]) and lengths[-1] > DAY
        if (_VALIDITY.search(title) or is_dated) and title != time_cells(table)[0]:
            lengths[-1] = max(_LAST - starts[-1], lengths[-1])
            return lengths
    return None
