import io
import zipfile
from datetime import date, datetime, time, timedelta

import openpyxl
import pytest

from hubdispatch.adapters.series import workbook
from hubdispatch.errors import InputError
from hubdispatch.models.times import HOUR
from tests.support import START

VALUES = [1.234, 987, -2]
MIDNIGHT = datetime.fromisoformat("2026-01-12")
CLEAN = [["time", "heat"], *([MIDNIGHT + timedelta(hours=h), v] for h, v in enumerate(VALUES))]


def book(**sheets):
    made, content = openpyxl.Workbook(), io.BytesIO()
    for title, rows in sheets.items():
        sheet = made.create_sheet(title)
        for row in rows:
            sheet.append(row)
    made.save(content)
    return content.getvalue()


def rewritten(content, part, change):
    result = io.BytesIO()
    with zipfile.ZipFile(io.BytesIO(content)) as old, zipfile.ZipFile(result, "w", 8) as new:
        for name in old.namelist():
            new.writestr(name, change(old.read(name)) if name.endswith(part) else old.read(name))
    return result.getvalue()


VARIANTS = {
    "clean": CLEAN,
    "title and margin": [["Heat 2026"], [], *([None, *row] for row in CLEAN)],
    "note beside": [CLEAN[0], [*CLEAN[1], None, "estimated"], *CLEAN[2:]],
    "date and time": [
        ["date", "time", "heat"],
        *([date(2026, 1, 12), time(h), v] for h, v in enumerate(VALUES)),
    ],
    "day numbers": [CLEAN[0], *([46034 + h / 24, v] for h, v in enumerate(VALUES))],
    "drifting times": [CLEAN[0], *([t - timedelta(milliseconds=5), v] for t, v in CLEAN[1:])],
    "text among numbers": [*CLEAN[:3], ["12.01.2026 02:00", "-2,0"]],
}


@pytest.mark.parametrize("variant", VARIANTS)
def test_sheets_as_people_keep_them_read_alike(read, variant):
    cover = [["Made on", date(2026, 2, 1)]]
    series, notices = read(book(Cover=cover, Data=VARIANTS[variant]), column="heat")
    assert series.values.tolist() == VALUES
    assert series.edges.tolist() == [START + hour * HOUR for hour in range(4)]
    assert notices == []


def test_two_sheets_that_fit_need_the_option(read):
    content = book(Old=CLEAN, New=[CLEAN[0], [MIDNIGHT, 7]], Prices=[["time", "spot"], CLEAN[1]])
    with pytest.raises(InputError, match="`sheet: Old`"):
        read(content, column="heat")
    assert read(content, column="heat", sheet="new")[0].values.tolist() == [7]
    assert read(content, column="spot")[0].values.tolist() == [1.234]
    with pytest.raises(InputError, match="did you mean 'New'"):
        read(content, sheet="Neww")


@pytest.mark.parametrize(
    ("rows", "message"),
    [
        ([*CLEAN[:2], [CLEAN[2][0], "#DIV/0!"]], r"\[Data\]:3: '#DIV/0!'"),
        ([CLEAN[0], [MIDNIGHT, "=1+1"]], "formulas"),
        ([["no", "times"], [1, 2]], "no sheet has rows"),
    ],
)
def test_a_bad_sheet_is_refused(read, rows, message):
    with pytest.raises(InputError, match=message):
        read(book(Data=rows))


def test_damaged_and_oversized_workbooks_are_refused(read, monkeypatch):
    content = book(Data=CLEAN)
    with pytest.raises(InputError, match="damaged"):
        read(rewritten(content, "sheet2.xml", lambda xml: xml[:-60]))
    with pytest.raises(InputError, match="unpacks to 8 MB"):
        read(rewritten(content, "sheet2.xml", lambda xml: xml + b" " * (8 << 20)))
    monkeypatch.setattr(workbook, "MOST_SHEET_CELLS", 1000)
    far = rewritten(content, "sheet2.xml", lambda xml: xml.replace(b'r="4"', b'r="999999999"'))
    with pytest.raises(InputError, match="more than 1,000 cells"):
        read(far)
