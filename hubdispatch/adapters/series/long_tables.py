"""Tables that stack several series in one column, with a key in each row to tell them apart."""

import re
from collections.abc import Collection, Iterator, Mapping, Sequence
from itertools import chain

import numpy as np

from hubdispatch.adapters.series.cell_formats import is_number
from hubdispatch.adapters.series.contract_rows import SIDES
from hubdispatch.adapters.series.numbers import holds_numbers
from hubdispatch.adapters.series.stamps import Timeline, time_columns
from hubdispatch.adapters.series.table import MOST_LISTED, Table, folded, words_of
from hubdispatch.errors import InputError
from hubdispatch.models.series import Array, Indices
from hubdispatch.models.times import HOUR

Where = Mapping[str, Sequence[str]]  # by column, the cells of the rows to keep

_SERIES_NAME = re.compile(r"(entity|statistic) id|field|measurement")
_KEY_TITLE = re.compile(
    r"(sensor|series|metric|variable|parameter|channel|kanal|signal|device|stations?|site|location"
    r"|(price |bidding )?area|bidding zone|region|obis|topic|(data ?)?point|item)"
    r"( (id|name|code))?|(meter|tag) (id|name)"
)


def rows_where(table: Table, where: Where) -> Table:
    """Letter case, spacing and leading zeros matter only to tell two cells apart."""
    for key, wanted in where.items():
        cells = table.columns[table.column_named(key)]
        known, chosen = dict.fromkeys(cells), set[str]()
        for text in wanted:
            alike = {text} if text in known else {c for c in known if _plain(c) == _plain(text)}
            chosen |= alike
        if not chosen:
            raise InputError(
                f"{table.name} has no row with {' or '.join(map(repr, wanted))} in {key!r}; "
                f"choose among {_listed(known)}"
            )
        table = table.only([row for row, cell in enumerate(cells) if cell in chosen])
    return table


def _plain(cell: str) -> str:
    return folded(cell).lstrip("0") or cell[:1]


def _listed(cells: Collection[str]) -> str:
    shown = [repr(cell[:60]) for cell in list(cells)[:MOST_LISTED]]
    return ", ".join(shown) + f" and {len(cells) - MOST_LISTED} more" * (len(cells) > MOST_LISTED)


def refuse_stacked(table: Table, timeline: Timeline | None, values: Array | None) -> None:
    """`values` are by the table's rows. Without them or a timeline, only titles tell a key."""
    for column in _keys(table):
        title, cells = table.header[column], table.columns[column]
        if _SERIES_NAME.fullmatch(words_of(title)):
            is_stacked = True
        elif timeline is None or values is None:
            is_stacked = _is_key_title(title)
        else:
            known = ~np.isnan(values[timeline.rows])
            rows = timeline.rows[known]
            is_stacked = _run_side_by_side(title, cells, rows, timeline.instants[known], values)
        if is_stacked:
            names = dict.fromkeys(filter(None, cells))
            raise InputError(
                f"{table.name} holds {len(names)} series, told apart by {title!r}: "
                f"{_listed(names)}; give the series `where: {{{title}: {next(iter(names))}}}`"
            )


def _is_key_title(title: str) -> bool:
    words = words_of(title)
    return bool(_SERIES_NAME.fullmatch(words) or _KEY_TITLE.fullmatch(words))


def _keys(table: Table) -> Iterator[int]:
    """The columns of recurring labels, save those that `where` has settled; the likeliest first."""
    settled = set(chain(*map(table.columns_named, table.layout.where)))
    for column in sorted(
        range(len(table.header)), key=lambda i: not _is_key_title(table.header[i])
    ):
        title, cells = table.header[column], table.columns[column]
        first = next(filter(None, cells), "")
        if not title or column in settled or folded(first) in SIDES:
            continue
        if not _is_key_title(title) and (is_number(first) or holds_numbers(cells)):
            continue
        most = len(cells) if _is_key_title(title) else len(cells) // 2
        if 1 < len(set(cells) - {""}) <= most and column not in chain(*time_columns(table)):
            yield column


def _run_side_by_side(
    title: str, cells: Sequence[str], rows: Indices, instants: Indices, values: Array
) -> bool:
    """Whether the labels name series over the same time, and not states of one, like a quality."""
    names, labels = np.unique(np.array(cells, dtype=object)[rows], return_inverse=True)
    changes, repeats = np.diff(labels) != 0, np.diff(instants) == 0
    conflicts = changes & repeats & (np.diff(values[rows]) != 0)
    if conflicts.any():
        return bool(_is_key_title(title) or 8 * conflicts.sum() >= rows.size)
    if changes.sum() < max(names.size, 1):  # one follows the other, as when a meter is replaced
        return False
    if _is_key_title(title):
        return True
    if repeats.any() or min(map(len, names)) < 3:  # overlapping exports; marks like HT or Q1
        return False
    in_blocks = np.count_nonzero(np.diff(labels[np.argsort(rows)])) < names.size
    in_turn = changes.size > 5 and changes.mean() > 0.9 and np.median(np.diff(instants)) < HOUR
    return bool(in_blocks or (in_turn and 4 * names.size <= rows.size and names.size < 24))
