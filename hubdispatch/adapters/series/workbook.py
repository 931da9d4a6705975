"""The sheets of an XLSX workbook."""

import io
import warnings
import zipfile
from collections.abc import Collection, Iterator
from contextlib import closing, contextmanager
from datetime import datetime, time, timedelta
from itertools import islice
from typing import Any

from hubdispatch.adapters.series.rows import HEAD_ROWS, is_data, table_of, with_stamps
from hubdispatch.adapters.series.table import NumericCell, Row, Table, check_size, folded
from hubdispatch.adapters.series.text_files import MEGABYTE
from hubdispatch.errors import InputError
from hubdispatch.models.fields import choices_hint

MOST_UNPACKED = 128 * MEGABYTE
MOST_SHEET_CELLS = 5_000_000
_MOST_RATIO = 100  # real sheets shrink about tenfold
_AS_CSV = "save the sheet as CSV"


def read_workbook(
    name: str, content: bytes, expected: Collection[str], sheet: str | None
) -> list[Table]:
    """The named sheet, or else every visible one with time stamps."""
    with _opened(name, content) as book:
        return _tables(name, book, expected, sheet)


def sheet_rows(name: str, content: bytes) -> list[tuple[str, list[Row]]]:
    """The label and the rows of each visible sheet, with time stamps or without."""
    with _opened(name, content) as book:
        sheets = {f"{name}[{s.title}]": s for s in book.worksheets if s.sheet_state == "visible"}
        return [(label, list(_rows(label, sheet))) for label, sheet in sheets.items()]


@contextmanager
def _opened(name: str, content: bytes) -> Iterator[Any]:
    import openpyxl  # slow to load

    try:
        _check_archive(name, content)
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", module="openpyxl")  # of styles that it leaves out
            book = openpyxl.load_workbook(
                io.BytesIO(content), read_only=True, data_only=True, keep_links=False
            )
            with closing(book):
                yield book
    except InputError:
        raise
    except Exception as error:  # openpyxl passes on whatever a damaged part causes
        raise InputError(
            f"{name}: the workbook is damaged ({type(error).__name__}); save it again, or {_AS_CSV}"
        ) from None


def _check_archive(name: str, content: bytes) -> None:
    """The stated sizes can be trusted, since `zipfile` unpacks no more than they say."""
    with zipfile.ZipFile(io.BytesIO(content)) as archive:
        parts = archive.infolist()
    if not any(part.filename.startswith("xl/workbook.xml") for part in parts):
        raise InputError(f"{name}: this is no XLSX workbook; unpack it, or save it as XLSX or CSV")
    unpacked = sum(part.file_size for part in parts)
    if unpacked > min(MOST_UNPACKED, max(_MOST_RATIO * len(content), 4 * MEGABYTE)):
        raise InputError(
            f"{name}: unpacks to {unpacked // MEGABYTE} MB, and the limit is "
            f"{MOST_UNPACKED // MEGABYTE} MB or {_MOST_RATIO} times the file's size; {_AS_CSV}"
        )


def _tables(name: str, book: Any, expected: Collection[str], wanted: str | None) -> list[Table]:
    sheets = {sheet.title: sheet for sheet in book.worksheets}
    if wanted is None:
        chosen = [sheet for sheet in sheets.values() if sheet.sheet_state == "visible"]
    elif not (chosen := [sheets[title] for title in sheets if folded(title) == folded(wanted)]):
        raise InputError(f"{name} has no sheet {wanted!r}; {choices_hint(wanted, sheets)}")
    tables, failures = [], list[str]()
    for sheet in chosen:
        label = f"{name}[{sheet.title}]"
        rows = _rows(label, sheet)
        head = list(islice(rows, HEAD_ROWS))
        has_times = any(is_data(cells) for _, cells in with_stamps(head))
        if has_times or len(chosen) == 1:
            whole = [*head, *rows] if has_times else head
            try:
                tables.append(table_of(label, whole, expected, epoch=book.epoch))
            except InputError as error:  # a cover sheet may hold a date
                failures += error.problems
    if not tables:
        nothing = f"{name}: no sheet has rows of time and value; add a column of dates and times"
        raise InputError(*failures or [nothing])
    return tables


def _rows(label: str, sheet: Any) -> Iterator[Row]:
    sheet.reset_dimensions()  # some programs state wrong ones
    count = 0
    for line, values in enumerate(sheet.iter_rows(values_only=True), 1):
        count += max(len(values), 4)  # empty rows take time too
        check_size(label, count, MOST_SHEET_CELLS)
        if values.count(None) < len(values) and any(cells := tuple(map(_text, values))):
            yield line, cells


def _text(value: Any) -> str:
    if value is None:
        return ""
    if type(value) in (int, float):
        return NumericCell(value)
    if isinstance(value, datetime) and value.year == 1900:  # 24:00 is stored as the first day
        value = timedelta(days=value.day, hours=value.hour, minutes=value.minute)
    if isinstance(value, datetime):  # fractions of a day miss the second by a little
        return str((value + timedelta(seconds=0.5)).replace(microsecond=0))
    if isinstance(value, time):
        value = datetime.combine(datetime.min, value) - datetime.min  # noqa: DTZ901
    if isinstance(value, timedelta):
        minutes, seconds = divmod(round(value.total_seconds()), 60)
        return f"{minutes // 60:02}:{minutes % 60:02}:{seconds:02}"
    return str(value).strip()
