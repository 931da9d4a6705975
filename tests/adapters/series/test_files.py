"""Files as people save them give the right values, or a refusal that names the cause."""

import numpy as np
import pytest

from hubdispatch.errors import InputError
from hubdispatch.models.times import HOUR, format_time, parse_time
from tests.support import START

CLEAN = "time,Wärme\n2026-01-13 00:00,1.5\n2026-01-13 01:00,-2\n2026-01-13 02:00,1022.27\n"
GERMAN = CLEAN.replace(",", ";").replace(".", ",").replace("2026-01-13", "13.01.2026")
HEADER, *ROWS = CLEAN.splitlines(keepends=True)


def hourly(*cells, separator=","):
    rows = (f"2026-01-12T{hour:02}:00Z{separator}{cell}\n" for hour, cell in enumerate(cells))
    return f"time{separator}x\n" + "".join(rows)


VARIANTS = {
    "clean": CLEAN,
    **{name: CLEAN.encode(name) for name in ("utf-8-sig", "utf-16", "utf-16-be", "cp1252")},
    "stray byte": b"# \xb0C\n" + CLEAN.encode(),
    "crlf": CLEAN.replace("\n", "\r\n"),
    "tabs": CLEAN.replace(",", "\t"),
    "semicolons with points": CLEAN.replace(",", ";"),
    "german": GERMAN,
    "thousands": GERMAN.replace("1022", "1.022"),
    "quoted thousands": CLEAN.replace("1022.27", '"1,022.27"'),
    "separator line": "sep=;\n" + GERMAN,
    "title": "Wärme;\nExported;14.01.2026\n\n" + GERMAN,
    "units": HEADER + "UTC,kW\n" + "".join(ROWS),
    "empty rows": CLEAN.replace("\n", "\n,\n\n"),
    "trailing separator": CLEAN.replace("\n", ",\n"),
    "spaces and case": CLEAN.replace(",", " , ").upper(),
    "newest first": HEADER + "".join(ROWS[::-1]),
    "day first": CLEAN.replace("2026-01-13", "13/01/2026"),
    "month first": CLEAN.replace("2026-01-13", "1/13/26")
    .replace("00:00", "12:00")
    .replace(":00", ":00 AM"),
    "month names": CLEAN.replace("2026-01-13", "13-Jan-2026"),
    "date and time": CLEAN.replace("time", "date,time").replace(" ", ","),
    "offsets": "t,Wärme\n2026-01-13 01:00+01:00,1.5\n2026-01-13 01:00 UTC,-2\n"
    "2026-01-12T19:00:00-0700,1022.27",
    "units in cells": CLEAN.replace("1.5", "1.5 kW").replace("-2", "-2kW").replace(".27", ".27 KW"),
    "money": GERMAN.replace("1,5", "1,50 €").replace("-2", "(2 €)").replace("1022,27", "€1.022,27"),
    "trailing minus": GERMAN.replace("-2", "2-"),
    "unit in the title": CLEAN.replace("Wärme", "Wärme [kW]"),
    "day numbers": "Zeit;Wärme\n46035;1,5\n46035,04167;-2\n46035,08333;1022,27",
    "short day numbers": "date,Wärme\n46035.00,1.5\n46035.04,-2\n46035.08,1022.27",
    "hour numbers": "date,hour,Wärme\n2026-01-13,0,1.5\n2026-01-13,1,-2\n2026-01-13,2,1022.27",
    "date parts": "Year,Month,Day,Hour,Wärme\n2026,1,13,0,1.5\n2026,1,13,1,-2\n2026,1,13,2,1022.27",
    "digits to the hour": CLEAN.replace("2026-01-13 ", "20260113").replace(":00", ""),
    "digits to the minute": CLEAN.replace("2026-01-13 ", "20260113").replace(":", ""),
    "weekday": GERMAN.replace("13.01", "Di 13.01"),
    "dash before the time": GERMAN.replace("2026 ", "2026 - "),
    "ranges": GERMAN.replace("00:00;", "00:00-00:59;")
    .replace("01:00;", "01:00-01:59;")
    .replace("02:00;", "02:00-02:59;"),
    "json by time": '{"Wärme": {"1768262400": 1.5, "1768266000": -2, "1768269600": 1022.27}}',
    "json split": '{"columns": ["Wärme"], "index": [1768262400, 1768266000, 1768269600], '
    '"data": [[1.5], [-2], [1022.27]]}',
    "index column": ",time,Wärme\n" + "".join(f"{i},{row}" for i, row in enumerate(ROWS)),
    "json records": '[{"t": "2026-01-13T00:00Z", "Wärme": 1.5}, {"t": "2026-01-13T01:00Z", '
    '"Wärme": "-2"}, {"t": "2026-01-13T02:00Z", "Wärme": 1022.27}]',
    "json columns": '{"a": {"t": [1768262400, 1768266000, 1768269600], '
    '"Wärme": [1.5, -2, 1022.27]}}',
    "json lines": '{"t": 1768262400, "Wärme": 1.5}\n{"t": 1768266000, "Wärme": -2}\n'
    '{"t": 1768269600, "Wärme": 1022.27}\n',
    "epoch": "t,Wärme\n1768262400,1.5\n1768266000000,-2\n1768269600,1022.27",
}


@pytest.mark.parametrize("variant", VARIANTS)
def test_ordinary_variants_read_alike(read, variant):
    series, notices = read(VARIANTS[variant], column="Wärme")
    assert series.values.tolist() == [1.5, -2, 1022.27]
    assert series.edges.tolist() == [START + hour * HOUR for hour in range(24, 28)]
    assert notices == []


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (hourly(1, "NaN", 3), "data.csv:3: 'NaN' in column 'x' is not a number"),
        (hourly(1, 2, "inf"), "data.csv:4: 'inf'"),
        (hourly("about 12", 2, 3), "data.csv:2: 'about 12'"),
        (hourly("12 kW", "2 MW"), "data.csv:3: '2 MW' has another unit"),
        (hourly(1, "2\0", 3), "data.csv:3: found a NUL"),
        ("<!doctype html><title>Log in</title>", "a web page"),
        (b"\xd0\xcf\x11\xe0\xa1\xb1", "old XLS"),
        (hourly(1, "1_0"), "data.csv:3: '1_0'"),
        (hourly(1, "1e30"), "data.csv:3: .* too large"),
        (hourly(*["?"] * 20), "10 more like these"),
        (hourly(1, "1,5"), "data.csv:3: more cells than"),
        (hourly("1,5", "2,5", "3.5", separator=";"), "data.csv:4: .* decimal sign"),
        (hourly("", "-"), "holds no numbers"),
        (hourly(1, '"2', 3, 4), "data.csv:3: .* close its quote"),
        (hourly(1, 2, 3).replace("T01", "T25"), "data.csv:3: .* is not a time"),
        (hourly(1, 2, 3).replace("T01", "T00"), "data.csv:3: .* another value on line 2"),
        ("".join(ROWS), "header is missing"),
        (HEADER, "no rows"),
        ("", "empty"),
        ('{"time": []}', "found no times and values"),
        (b"PK\x03\x04\x14\x00\x00", "workbook is damaged"),
        (b"\x89PNG\r\n\x1a\n\0\0\0", "not a text file"),
        ("time,a,b\n2026-01-12,1,2", "`column` is missing.* a, b"),
    ],
)
def test_a_bad_file_is_refused_with_its_line(read, content, message):
    with pytest.raises(InputError, match=message):
        read(content)


def test_thousands_or_decimals_need_the_option(read):
    content = hourly("1.234", "987", separator=";")
    with pytest.raises(InputError, match=r"data\.csv:2: .*`decimal"):
        read(content)
    assert read(content, decimal=",")[0].values.tolist() == [1234, 987]
    assert read(content, decimal=".")[0].values.tolist() == [1.234, 987]


def test_day_or_month_first_needs_the_option(read):
    content = "time,x\n01/02/2026 00:00,1\n01/02/2026 01:00,2"
    with pytest.raises(InputError, match="`date_order: dmy`"):
        read(content)
    assert read(content, date_order="dmy")[0].start == parse_time("2026-02-01")
    assert read(content, date_order="mdy")[0].start == parse_time("2026-01-02")


@pytest.mark.parametrize(
    ("title", "options", "told"), [("time", {"stamps": "end"}, 0), ("period_end", {}, 1)]
)
def test_stamps_that_mark_the_end_cover_the_time_before_them(read, title, options, told):
    series, notices = read(f"{title},x\n2026-01-12 10:00,200\n2026-01-12 10:30,800", **options)
    assert series.sample(parse_time("2026-01-12 09:30"), 900, 4).tolist() == [200, 200, 800, 800]
    assert sum("`stamps: end`" in notice for notice in notices) == told


def test_hours_from_1_to_24_are_ends(read):
    rows = "".join(f"12.01.2026;{hour};{hour}\n" for hour in range(1, 25))
    series, (notice,) = read("Datum;Stunde;x\n" + rows)
    assert series.sample(START, HOUR, 24).tolist() == list(range(1, 25))
    assert "read as the ends" in notice
    with pytest.raises(InputError, match="`stamps: end`, or else"):
        read("Datum;Stunde;x\n12.01.2026;0;0\n" + rows)


def test_midnight_at_the_end_of_its_day_is_24_o_clock(read):
    rows = (f"{day}.01.2026;{h % 24:02}:00;{h}\n" for day in (12, 13) for h in range(1, 25))
    series, (notice,) = read("Datum;Uhrzeit;x\n" + "".join(rows))
    assert series.sample(START, HOUR, 48).tolist() == 2 * list(range(1, 25))
    assert "read as the ends" in notice


def test_a_day_may_run_along_its_row(read):
    header = ",".join(["meter", "date", *(f"{hour:02}:00" for hour in range(24)), "total"])
    rows = (f"A,2026-01-{12 + d}," + ",".join(str(24 * d + h) for h in range(25)) for d in (0, 1))
    series, notices = read("\n".join([header, *rows]))
    assert (series.start, series.values.tolist(), notices) == (START, list(range(48)), [])


def test_rows_from_one_step_past_midnight_to_midnight_are_doubted(read):
    rows = "".join(f"{format_time(START + hour * HOUR)},1\n" for hour in range(1, 25))
    series, (notice,) = read("time,x\n" + rows)
    assert series.start == START + HOUR
    assert "as if stamps marked ends" in notice


def test_words_for_missing_are_reported_gaps(read):
    series, notices = read(hourly(10, "#N/A", 30))
    assert series.values.tolist() == [10, 20, 30]
    assert "data.csv:3: '#N/A' is read as a missing value" in notices[0]


@pytest.mark.parametrize("wrong", [-9999, 0, 850])
def test_an_outlier_is_reported_and_kept(read, wrong):
    values = [80 + hour % 7 for hour in range(24)]
    assert read(hourly(*values))[1] == []
    values[5] = wrong
    series, (notice,) = read(hourly(*values))
    assert series.values.tolist() == values
    assert f"{wrong} at 2026-01-12T05:00:00Z" in notice


@pytest.mark.parametrize("row", ["", "2026-01-12T02:00Z,\n", "2026-01-12T02:00Z,-\n"])
def test_a_missing_hour_is_interpolated_and_reported(read, row):
    series, notices = read(hourly(10, 20, 99, 40, 50).replace("2026-01-12T02:00Z,99\n", row))
    assert series.sample(START, HOUR, 5).tolist() == [10, 20, 30, 40, 50]
    assert notices == ["no data for 1h from 2026-01-12T02:00:00Z: filled by interpolation"]


def test_a_long_gap_stays_empty_and_is_reported(read):
    series, notices = read(hourly(1, "", "", "", "", 6))
    np.testing.assert_equal(series.sample(START, HOUR, 6), [1, *[np.nan] * 4, 6])
    assert notices == ["no data for 4h from 2026-01-12T01:00:00Z: too long to fill, and left empty"]


def test_empty_cells_at_an_end_shorten_the_series(read):
    series, (notice,) = read(hourly("", 2, 3, ""))
    assert (series.start, series.end) == (START + HOUR, START + 3 * HOUR)
    assert "empty cells at an end" in notice


def test_a_change_of_resolution_is_no_gap(read):
    quarters = "".join(f"2026-01-12T04:{minute:02}Z,{minute}\n" for minute in (0, 15, 30, 45))
    series, (notice,) = read(hourly(1, 2, 3, 4) + quarters)
    assert series.sample(START + 3 * HOUR, 900, 8).tolist() == [4, 4, 4, 4, 0, 15, 30, 45]
    assert "between 1h and 15min" in notice


def test_monthly_values_hold_for_their_month(read):
    series, notices = read("month,x\n" + "".join(f"2026-0{m}-01,{m}\n" for m in range(1, 7)))
    assert series.values.tolist() == [1, 2, 3, 4, 5, 6]
    assert series.end == parse_time("2026-07-01")
    assert notices == []


def test_repeats_disorder_and_a_total_are_reported(read):
    series, notices = read(HEADER + ROWS[1] + ROWS[0] + ROWS[2] + ROWS[2] + "Total,1021.77")
    assert series.values.tolist() == [1.5, -2, 1022.27]
    for word in ("footer", "sorted", "repeated"):
        assert any(word in notice for notice in notices)
