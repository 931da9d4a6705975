"""What loggers and services really write. All data here is generated."""

import json
from pathlib import Path

import numpy as np
import pytest

from hubdispatch.adapters.plant_file.loader import load_plant_file
from hubdispatch.adapters.series.archives import ArchiveSource, read_archive
from hubdispatch.adapters.series.meter_files import read_meter_file
from hubdispatch.adapters.series.reader import Reply, SeriesReader, SeriesSource
from hubdispatch.cli.main import main
from hubdispatch.errors import InputError
from hubdispatch.models.times import DAY, HOUR, format_time, parse_time

REPORTED = Path(__file__).parent / "reported"
MIDNIGHT = parse_time("2026-02-09T00:00Z")


def table(header, *rows, minutes=60):
    """`@` stands for a stamp without an offset, which moves on with each row."""
    stamps = (format_time(MIDNIGHT + 60 * minutes * i)[:16] for i in range(len(rows)))
    return "\n".join([header, *(row.replace("@", t) for row, t in zip(rows, stamps, strict=True))])


def planned(capsys, case, day="2026-02-09"):
    assert (
        main(["plan", str(REPORTED / case / "plant.yaml"), "--at", f"{day}T00:00", "--json"]) == 0
    )
    return json.loads(capsys.readouterr().out)


@pytest.mark.parametrize(
    ("case", "cost"),
    [
        ("energi-data-time-utc", 480),
        ("entsoe-intraday-mixed", 342),
        ("influx-annotated-csv", 20),
        ("ha-changes-only", 26.45),
        ("meter-small-dips", 1),
        ("dwd-missing-999", 34),
        ("ha-two-entities", 40.4),
    ],
)
def test_a_reported_file_gives_the_right_cost(capsys, case, cost):
    assert planned(capsys, case)["cost"] == pytest.approx(cost)


def test_wind_in_kilometres_an_hour(capsys):
    plan = planned(capsys, "wind-in-km-per-hour", "2026-01-12")
    assert 1 < plan["components"]["turbine"]["flows"]["power"][0] < 4


@pytest.mark.parametrize(
    ("title", "plant_zone", "hours"),
    [
        ("HourUTC", "Europe/Berlin", 0),
        ("TIMEUTC", "Europe/Berlin", 0),
        ("UTCTime", "Europe/Berlin", 0),
        ("time (Europe/Helsinki)", "Europe/Berlin", -2),
        ("Zeit (MEZ)", "UTC", -1),
        ("outcome", "Europe/Berlin", -1),
    ],
)
def test_a_zone_in_the_title(read, title, plant_zone, hours):
    assert read(table(f"{title},v", "@,1", "@,2"), plant_zone)[0].start == MIDNIGHT + hours * HOUR


def test_of_a_local_time_and_its_twin_the_one_in_utc_is_read(read):
    text = table("HourDK,HourUTC,v", "2026-02-09T01:00,@,1", "2026-02-09T02:00,@,2")
    assert read(text)[0].start == MIDNIGHT
    assert read(text, timezone="Europe/Copenhagen")[0].start == MIDNIGHT


@pytest.mark.parametrize(
    ("header", "cell", "options", "value"),
    [
        ("time,wind [mph]", "10", {}, 4.4704),
        ("time,wind", "36 km/h", {}, 10),
        ("time,wind,unit", "36,kn", {}, 18.52),
        ("time,Air (°F)", "50", {}, 10),
        ("time,t2m [K]", "283.15", {}, 10),
        ("time,spread [K]", "30", {}, 30),
        ("time,force [kN]", "30", {}, 30),
        ("time,wind_kmh", "36", {"scale": 0.2778}, 10.0008),
        ("time,wind_kmh", "36", {"scale": 1}, 36),
    ],
)
def test_speeds_and_temperatures_are_converted_once(read, header, cell, options, value):
    series, _ = read(table(header, f"@,{cell}", f"@,{cell}"), **options)
    assert series.values == pytest.approx([value, value])


def plant_with(folder, series, demand="demand", more=""):
    path = folder / "plant.yaml"
    path.write_text(
        f"version: 1\nname: p\nstep: 1h\nhorizon: 2h\nseries: {{demand: {series}}}\n"
        "nodes: {power: {}}\ncomponents:\n  grid: {type: grid, node: power, buy_price: 1}\n"
        f"  site: {{type: load, node: power, demand: {demand}}}\n{more}"
    )
    return load_plant_file(path)


def test_a_series_that_an_fmu_gets_keeps_its_unit(tmp_path):
    (tmp_path / "air.csv").write_text(table("time,air [K]", "@,280", "@,280"))
    fmu = "fmu: {signals: {forecast/demand: {variable: TAir}}}"
    loaded = plant_with(tmp_path, "{file: air.csv}", "1", fmu)
    assert list(loaded.plant.series["demand"].values) == [280, 280]


def test_a_series_that_a_component_converts_keeps_its_unit(tmp_path):
    (tmp_path / "air.csv").write_text(table("time,air [°F]", "@,50", "@,50"))
    loaded = plant_with(tmp_path, "{file: air.csv}", "{series: demand, table: {0: 90, 60: 0}}")
    assert list(loaded.plant.series["demand"].values) == [50, 50]
    assert "is in °F, and is not converted" in loaded.notices[0]


@pytest.mark.parametrize(
    ("above", "options", "middle"),
    [
        ("# missing value: -9999\n", {}, 2),
        ("", {"missing": [-9999]}, 2),
        ("", {"missing": -9999}, 2),
        ("", {}, -9999),
    ],
)
def test_marks_for_missing_values(read, above, options, middle):
    series, _ = read(above + table("time,v", "@,1", "@,-9999.0", "@,3"), **options)
    assert list(series.values) == [1, middle, 3]


@pytest.mark.parametrize("retitled", [str, str.lower, lambda text: text.replace("_", " ").title()])
def test_a_layout_is_known_however_its_titles_are_spelt(read, retitled):
    text = retitled((REPORTED / "dwd-missing-999/produkt_tu.txt").read_text())
    series, _ = read(text, "Europe/Berlin", column="TT_TU")
    assert (series.start, series.values[1]) == (MIDNIGHT, 6)


def test_an_annotated_query_needs_no_column_and_its_fields_stay_apart(read):
    text = (REPORTED / "influx-annotated-csv/query.csv").read_text()
    assert list(read(text)[0].values) == [10, 20, 30, 40, 50, 60]
    both = text + "\n" + text.replace("0,power", "5,heat")
    with pytest.raises(InputError, match="'_field': 'power', 'heat'"):
        read(both)
    assert read(both, where={"_field": "heat"})[0].values[0] == 15


def test_another_kind_of_contract_can_be_chosen(read):
    path = REPORTED / "entsoe-intraday-mixed/prices.xml"
    assert read(path, where={"contract": "A07"})[0].values[0] == 92
    text = path.read_text()
    swapped = text.replace("A01", "?").replace("A07", "A01").replace(">?<", ">A07<")
    assert read(swapped)[0].values[0] == 92
    start, end = text.index("<TimeSeries>"), text.rindex("<TimeSeries>")
    assert "no day-ahead prices" in read(text[:start] + text[end:])[1][0]


def stacked(key, labels, minutes):
    rows = [
        f"{format_time(MIDNIGHT + 1800 * i + 60 * minutes * n)},{label},{10 * n + 1}"
        for n, label in enumerate(labels)
        for i in range(6)
    ]
    return f"time,{key},value", rows


@pytest.mark.parametrize("order", [list, sorted])
@pytest.mark.parametrize("minutes", [0, 15])
@pytest.mark.parametrize(
    ("key", "labels"),
    [("PriceArea", ("DK1", "DK2")), ("Halle", ("Nord", "Süd")), ("station", (7, 9))],
)
def test_stacked_series_are_refused_until_one_is_chosen(read, key, labels, minutes, order):
    header, rows = stacked(key, labels, minutes)
    text = "\n".join([header, *order(rows)])
    with pytest.raises(InputError, match=f"'{key}': '{labels[0]}', '{labels[1]}'.*`where: "):
        read(text, column="value")
    assert list(read(text, where={key: labels[1]})[0].values) == 6 * [11]
    with pytest.raises(InputError, match=f"no row with 'x'.*'{labels[0]}'"):
        read(text, where={key: "x"})


def test_two_entities_are_refused_without_where(read):
    with pytest.raises(InputError, match=r"where: \{entity_id: sensor.site_power\}"):
        read(REPORTED / "ha-two-entities/history.csv")


@pytest.mark.parametrize(
    ("key", "labels"),
    [("quality", "good good estimated good good estimated"), ("meter_id", "A A A B B B")],
)
def test_labels_of_one_series_are_no_keys(read, key, labels):
    rows = (f"@,{label},{i}" for i, label in enumerate(labels.split()))
    assert list(read(table(f"time,{key},v", *rows))[0].values) == [0, 1, 2, 3, 4, 5]


def test_a_feed_chooses_among_the_lists_of_a_reply():
    def history(entity, state):
        stamps = (format_time(MIDNIGHT + HOUR * hour) for hour in (0, 1, 2, 3, 9, 10))
        entries = [{"state": str(state), "last_changed": stamp} for stamp in stamps]
        return [entries[0] | {"entity_id": entity}, *entries[1:]]

    reply = Reply("home", json.dumps([history("sensor.a", 1), history("sensor.b", 2)]).encode())
    source = SeriesSource(url="http://localhost/history", where={"entity_id": "sensor.b"})
    series = SeriesReader([source], HOUR, "UTC").read(source, reply).series
    assert list(series.sample(MIDNIGHT, HOUR, 11)) == 11 * [2]


def test_the_time_column_among_several(read):
    rows = [f"2026-02-01 0{i}:07,@,{i}" for i in range(3)]
    assert read(table("created_at,time,v", *rows))[0].start == MIDNIGHT
    assert read(table("a,b,v", *rows), time="b")[0].start == MIDNIGHT
    assert read(table("a,b,v", *3 * ["2026-02-01 06:07,@,1"]))[0].start == MIDNIGHT
    with pytest.raises(InputError, match="'0' in 'v' is not a time"):
        read(table("a,b,v", *rows), time="v")


@pytest.mark.parametrize(
    "text",
    [
        '{"results": [{"value": 2, "valid_from": "2026-01-01T00:00:00Z", "valid_to": null},'
        '{"value": 1, "valid_from": "2025-10-01T00:00:00Z", "valid_to": "2026-01-01T00:00:00Z"}]}',
        "von;bis;Preis\n01.10.2025;31.12.2025;1\n01.01.2026;31.12.9999;2",
    ],
)
def test_a_tariff_with_an_open_end_holds_on(read, text):
    times = np.array([MIDNIGHT - 60 * DAY, MIDNIGHT + 900 * DAY])
    assert list(read(text)[0].at(times)) == [1, 2]


def test_a_logs_unfinished_interval_does_not_hold_on(read):
    text = table("start,end,v", "@,2026-02-09T01:00,1", "@,2026-02-09T02:00,2", "@,,3")
    assert read(text)[0].end == MIDNIGHT + 3 * HOUR


def test_a_log_of_changes_is_held(read):
    times = ["00:00:00", "01:00:00", "02:00:00", "03:00:00.1", "03:00:00.3", "06:00:00", "07:00:00"]
    text = "time,v\n" + "\n".join(f"2026-02-09 {t},{v}" for v, t in enumerate(times))
    series, notices = read(text, between="hold")
    assert (list(series.sample(MIDNIGHT, HOUR, 8)), notices) == ([0, 1, 2, 4, 4, 4, 5, 6], [])


@pytest.mark.parametrize(
    ("readings", "energy", "word"),
    [
        ((9000, 9010, 9020, 9005, 9008, 9015, 9030, 9040), 40, "dips"),
        ((9000, 9010, 9020, 9030, 9040, 9025), 40, "dips"),
        ((9000, 9010, 9020, 8500, 8510, 8520), 50, "anew"),
        ((0, 10, 20, 2, 12, 22), 50, "anew"),
    ],
)
def test_a_dip_is_no_reset(read, readings, energy, word):
    series, notices = read(table("time,v", *(f"@,{r}" for r in readings)), kind="meter")
    assert series.values @ np.diff(series.edges) / HOUR == pytest.approx(energy)
    assert word in notices[0]


def test_init_takes_the_options_and_writes_them(tmp_path, capsys):
    data, plant = REPORTED / "ha-two-entities/history.csv", tmp_path / "plant.yaml"
    command = ["init", str(plant), "--data", str(data)]
    assert main(command) != 0
    assert "add --where entity_id=sensor.site_power" in capsys.readouterr().err
    assert main([*command, "--where", "entity_id=sensor.site_power", "--missing", "-999"]) == 0
    loaded = load_plant_file(plant)
    assert set(loaded.plant.series["power_demand"].values) == {50, 51}
    assert loaded.sources["power_demand"].missing == (-999,)


def test_an_audits_meters_take_the_options(tmp_path):
    plant, path = plant_with(tmp_path, "{}").plant, tmp_path / "meters.csv"
    hours = {0: 1, 1: -999, 2: 3, 3: 4, 6: 5}
    rows = [f"2026-02-09 0{h}:00,{s},{v * n}" for h, v in hours.items() for n, s in enumerate("ab")]
    path.write_text("\n".join(["time,site,grid/flow/power", *rows]))
    with pytest.raises(InputError, match="told apart by 'site'"):
        read_meter_file(path, plant, SeriesSource())
    how = SeriesSource(file=path, where={"site": "b"}, missing=-999, between="hold")
    flow = read_meter_file(path, plant, how).columns["flow", "grid", "power"]
    np.testing.assert_array_equal(flow, [1, np.nan, 3, 4, 4, 4, 5])


def test_an_archive_takes_the_options(tmp_path):
    rows = [
        f"2026-02-08 12:00,2026-02-09 0{h}:00,{s},{v}"
        for s in "ab"
        for h, v in enumerate((36, -1, 72))
    ]
    (path := tmp_path / "a.csv").write_text("\n".join(["issued,time,station,wind [km/h]", *rows]))
    with pytest.raises(InputError, match="give the archive `where"):
        read_archive(ArchiveSource(file=path), HOUR, "UTC")
    source = ArchiveSource(file=path, where={"station": "b"}, missing=[-1])
    (forecast,) = read_archive(source, HOUR, "UTC").archive.forecasts
    assert forecast.values == pytest.approx([10, 15, 20])
