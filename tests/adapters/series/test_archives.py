"""Files of archived forecasts."""

import json
from datetime import datetime

import numpy as np
import openpyxl
import pytest

from hubdispatch.adapters.plant_file.loader import load_plant_file
from hubdispatch.errors import InputError
from hubdispatch.models.times import HOUR, parse_time

PLANT = """version: 1
name: shop
step: 1h
horizon: 2h
timezone: Europe/Berlin
series:
  heat: {start: "2026-01-12T00:00Z", values: [40, 40], scale: SCALE}
  idle: {}
nodes: {heat: {}}
components:
  grid: {type: grid, node: heat, buy_price: 1}
  site: {type: load, node: heat, demand: heat}
forecasts:
"""
ISSUES = ["2026-01-11 06:00", "2026-01-11 18:00"]
ROWS = [
    (ISSUES[0], "2026-01-12 01:00", 41),
    (ISSUES[0], "2026-01-12 02:00", 42.5),
    (ISSUES[1], "2026-01-12 01:00", 43),
    (ISSUES[1], "2026-01-12 02:00", 44),
]


def lines(head="issued,time,heat", form="{0},{1},{2}", rows=ROWS):
    return "\n".join([head, *(form.format(*row) for row in rows)]) + "\n"


@pytest.fixture
def load(tmp_path):
    def loaded(text, options="", scale=1, entry="heat: {"):
        if text is not None:
            (tmp_path / "a.csv").write_text(text)
        section = f"  {entry}archive: {{file: a.csv, {options}}}}}\n"
        (tmp_path / "plant.yaml").write_text(PLANT.replace("SCALE", str(scale)) + section)
        return load_plant_file(tmp_path / "plant.yaml")

    return loaded


def archive_of(loaded):
    return loaded.sections["forecasts"]["heat"].replayed


def assert_is_plain(loaded, factor=1):
    archive = archive_of(loaded)
    assert archive.issued.tolist() == [parse_time(time, "Europe/Berlin") for time in ISSUES]
    seen = [each.sample(parse_time("2026-01-11T23:00Z"), HOUR, 4) for each in archive.forecasts]
    expected = [[np.nan, 41, 42.5, np.nan], [np.nan, 43, 44, np.nan]]
    np.testing.assert_allclose(seen, factor * np.array(expected))


def shifted(hours, issues=0):
    def moved(text, by):
        return f"{text[:11]}{int(text[11:13]) + by:02}:00"

    return [(moved(issued, issues), moved(time, hours), value) for issued, time, value in ROWS]


@pytest.mark.parametrize(
    ("text", "options"),
    [
        (lines(), ""),
        (lines(rows=ROWS[::-1]), ""),
        (lines(rows=[*ROWS[::2], *ROWS[1::2], ROWS[0]]), ""),
        (lines("value,valid,run", "{2},{1},{0}"), ""),
        (lines("Lauf;Zeit;Wärme", "{0};{1};{2}").replace(".", ","), ""),
        (lines("a,b,low,mean", "{0},{1},7,{2}"), "column: mean"),
        (lines("saved,a,b,heat", "2026-02-01 00:00,{0},{1},{2}"), "issued: a, time: b"),
        (lines("issued,start,end,heat", "{0},{1},{1},{2}"), ""),
        (lines(rows=shifted(1)), "stamps: end"),
        (lines(rows=shifted(-1, -1)), "timezone: UTC"),
        (lines("issued,time (UTC),heat", rows=shifted(-1, -1)), ""),
        (lines(form="{0}+01:00,{1}+01:00,{2}"), "timezone: Asia/Tokyo"),
        (lines(rows=[(*(parse_time(t, "CET") for t in row[:2]), row[2]) for row in ROWS]), ""),
        (json.dumps([dict(zip(("issued", "time", "heat"), r, strict=True)) for r in ROWS]), ""),
    ],
)
def test_layouts(load, text, options):
    assert_is_plain(load(text, options))


def test_a_workbook(load, tmp_path):
    book = openpyxl.Workbook()
    book.active.append(["issued", "time", "heat"])
    for *times, value in ROWS:
        book.active.append([*map(datetime.fromisoformat, times), value])
    book.save(tmp_path / "a.csv")
    assert_is_plain(load(None))


def test_it_is_scaled_as_its_series_unless_it_has_a_scale(load):
    assert_is_plain(load(lines(), scale=1000), 1000)
    assert_is_plain(loaded := load(lines(), "scale: 1", scale=1000))
    assert any("0.00107 times those of the series" in notice for notice in loaded.notices)


def test_energies_become_powers(load):
    rows = [(ISSUES[0], f"2026-01-12 01:{minute}", 10) for minute in ("00", "15", "30")]
    forecast = archive_of(load(lines(rows=rows), "kind: energy")).forecasts[0]
    assert (forecast.values.tolist(), forecast.end - forecast.start) == (3 * [40], 2700)


def test_the_hour_that_autumn_doubles(load):
    hours = enumerate(("01", "02", "02", "03"))
    rows = [("2026-10-24 12:00", f"2026-10-25 {hour}:00", value) for value, hour in hours]
    archive = archive_of(load(lines(rows=[*rows, ("2026-10-25 02:30", "2026-10-25 04:00", 9)])))
    start = parse_time("2026-10-24T23:00Z")
    assert archive.forecasts[0].sample(start, HOUR, 4).tolist() == [0, 1, 2, 3]
    assert archive.issued[1] == parse_time("2026-10-25T01:30Z")


def with_row(*row):
    return lines(rows=[*ROWS, row])


@pytest.mark.parametrize(
    ("text", "options", "message"),
    [
        (None, "", r"a\.csv"),
        (lines("time,heat", "{1},{2}"), "", "a.csv:2: found 1 column of times.*write both"),
        (lines("a,b,c,heat", "{0},{0},{1},{2}"), "", "3 columns of times.*name `issued` and"),
        (lines(), "issued: time, time: issued", "a.csv:2: most times.*exchange `issued` and"),
        (lines(), "issued: time", "exchange `issued` and `time`"),
        (lines(), "issued: time, time: time", "name one column"),
        (lines(), "issued: isued", "no column 'isued'; did you mean 'issued'"),
        (lines(), "column: issued", "holds the times"),
        (lines("a,b,low,mean", "{0},{1},7,{2}"), "", "`column` is missing"),
        (lines(form="{0},{1},"), "", "holds no numbers"),
        (with_row("soon", ROWS[0][1], 1), "", "a.csv:6: 'soon' is not a time; write it like"),
        (with_row("", ROWS[0][1], 1), "", "a.csv:6: '' is not a time"),
        (with_row(ISSUES[0], "2026-01-12 03:00", "x"), "", "a.csv:6: 'x' .* is not a number"),
        (with_row(*ROWS[0][:2], 7), "", "a.csv:6: .*another value .* on line 2; remove one"),
        (with_row(ISSUES[0], "2026-03-29 02:00", 1), "", "a.csv:6: .*give the archive the `timez"),
        (lines(), "scale: 1.0e+12", "lower it"),
        (lines(), "colum: heat", "did you mean 'column'"),
    ],
)
def test_a_bad_archive_gets_the_line_and_the_remedy(load, text, options, message):
    with pytest.raises(InputError, match=rf"plant.yaml:14: forecasts.heat.archive.*{message}"):
        load(text, options)


def test_an_archive_that_could_have_no_effect(load):
    with pytest.raises(InputError, match="leaves nothing to the `archive`"):
        load(lines(), entry="heat: {known: always, ")
    assert "is never replayed" in "".join(load(lines(), entry="idle: {").notices)
    assert "check the dates" in "".join(load(lines().replace("2026", "2025")).notices)
