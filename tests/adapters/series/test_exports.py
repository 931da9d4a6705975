"""Every value of the sample downloads, against the raw text.

The expected times come from the first stamp and the count of rows alone.
"""

import csv
import json

import numpy as np
import pytest

from hubdispatch.models.times import HOUR, parse_time
from tests.support import shared

FAR = "America/New_York"


def rows_of(path, separator=","):
    return list(csv.reader(path.read_text("utf-8-sig").splitlines(), delimiter=separator))


def assert_reads(result, start, step, values):
    series, notices = result
    assert series.sample(start, step, len(values)).tolist() == values
    assert (series.start, series.end) == (start, start + step * len(values))
    assert [notice for notice in notices if "outliers" not in notice] == []


@pytest.mark.parametrize(
    ("name", "start", "step"),
    [
        ("hour_2024_autumn-dst", "2024-10-23T22:00Z", HOUR),
        ("hour_2024_spring-dst", "2024-03-27T23:00Z", HOUR),
        ("hour_2024_negative-may", "2024-05-08T22:00Z", HOUR),
        ("quarterhour_2024_autumn-dst", "2024-10-25T22:00Z", 900),
        ("quarterhour_2024_spring-dst", "2024-03-29T23:00Z", 900),
    ],
)
def test_smard(read, name, start, step):
    path = shared(f"data/exports/smard/smard_{name}.csv")
    header, *rows = rows_of(path, ";")
    for column in range(2, len(header)):
        values = []
        for row in rows:
            if row[column] != "-":
                values.append(float(row[column].replace(".", "").replace(",", ".")))
            elif values:
                values.append(values[-1])
        if values:
            assert_reads(read(path, FAR, column=header[column]), parse_time(start), step, values)


@pytest.mark.parametrize(
    ("name", "start", "step"),
    [
        ("new-layout_15min_autumn", "2025-10-25T22:00Z", 900),
        ("new-layout_hour_autumn", "2024-10-23T22:00Z", HOUR),
        ("new-layout_hour_spring", "2024-03-27T23:00Z", HOUR),
        ("old-layout_hour_autumn", "2024-10-23T22:00Z", HOUR),
        ("old-layout_hour_spring", "2024-03-27T23:00Z", HOUR),
    ],
)
def test_entsoe(read, name, start, step):
    path = shared(f"data/exports/entsoe-layout/{name}-dst.csv")
    cells = [row[3 if "new" in name else 1] for row in rows_of(path)[1:]]
    assert_reads(read(path, FAR), parse_time(start), step, [float(c) for c in cells if c])


def test_awattar(read):
    paths = list(shared("data/exports/awattar").glob("*.json"))
    assert paths
    for path in paths:
        data = json.loads(path.read_text())["data"]
        start, step = data[0]["start_timestamp"] // 1000, 900 if "15min" in path.name else HOUR
        assert_reads(read(path, FAR), start, step, [entry["marketprice"] for entry in data])


def test_energy_charts(read):
    path = shared("data/exports/energy-charts/energycharts_price.json")
    prices = json.loads(path.read_text())["price"]
    assert_reads(read(path, FAR), parse_time("2024-12-09T23:00Z"), HOUR, prices)


def test_open_meteo(read):
    path = shared("data/exports/open-meteo/openmeteo_forecast.json")
    hourly = json.loads(path.read_text("utf-8"))["hourly"]
    preceding = {"shortwave_radiation", "direct_radiation", "diffuse_radiation", "wind_gusts_10m"}
    preceding |= {"precipitation", "precipitation_probability", "rain", "showers", "snowfall"}
    preceding |= {"sunshine_duration"}
    for name in hourly.keys() - {"time"}:
        start = parse_time("2026-03-01T23:00Z") - HOUR * (name in preceding)
        assert_reads(read(path, FAR, column=name, scale=1), start, HOUR, hourly[name])
    in_metres_a_second = read(path, column="wind_speed_10m")[0].values
    assert in_metres_a_second * 3.6 == pytest.approx(hourly["wind_speed_10m"])


def pvgis(name):
    path = shared(f"data/exports/pvgis/pvgis_{name}.csv")
    header, *rows = (row for row in rows_of(path) if len(row) > 5)
    return path, {t: [float(row[i]) for row in rows] for i, t in enumerate(header) if i}


def test_pvgis_hourly(read):
    path, columns = pvgis("hourly_2016_sample")
    for title, values in columns.items():
        assert_reads(read(path, FAR, column=title), parse_time("2016-01-01"), HOUR, values)


def test_pvgis_typical_year(read):
    path, columns = pvgis("tmy_jan-feb")
    for title in ("T2m", "G(h)", "SP"):
        series, notices = read(path, FAR, column=title)
        hours = series.sample(parse_time("2026-01-01"), HOUR, 59 * 24 + 1)
        np.testing.assert_equal(hours, [*columns[title], np.nan])
        assert notices == []
