"""Archived forecasts, from their file to the decisions of a backtest. All data are generated."""

import json
from datetime import date

import numpy as np
import pytest

from hubdispatch.adapters.plant_file.loader import load_plant_file
from hubdispatch.bootstrap.markets import bid_from, starting_point
from hubdispatch.cli.main import main
from hubdispatch.controller.forecasts.archive import Archive
from hubdispatch.controller.forecasts.forecaster import Forecaster
from hubdispatch.models.series import Series
from hubdispatch.models.solvers.options import Options
from hubdispatch.models.times import DAY, HOUR, format_time
from tests.support import START

NOW = START + 3 * DAY + 6 * HOUR
HOURS = np.arange(6 * 24)
DEMAND, SPOT = 50 + 20 * np.sin(HOURS * np.pi / 12), 0.2 + 0.1 * np.cos(HOURS * np.pi / 2)
PLANT = """
version: 1
name: shop
step: 1h
horizon: 8h
series:
  demand: {{start: "2026-01-12T00:00Z", values: {demand}}}
  spot: {{start: "2026-01-12T00:00Z", values: {spot}}}
  air: {{start: "2026-01-12T00:00Z", values: {demand}}}
nodes: {{power: {{}}}}
components:
  grid: {{type: grid, node: power, buy_price: 0, market: {{price: spot}}}}
  site: {{type: load, node: power, demand: demand}}
  battery: {{type: storage, node: power, capacity: 300, end_level: free}}
{more}
"""


@pytest.fixture
def written(tmp_path):
    """Each forecast is its time of issue, its first hour and its values."""

    def write(name, forecasts, demand=DEMAND, spot=SPOT, more="", others=""):
        rows = (
            f"{format_time(issued)},{format_time(first + t * HOUR)},{value}\n"
            for issued, first, values in forecasts
            for t, value in enumerate(values)
        )
        (tmp_path / "archive.csv").write_text("issued,time,value\n" + "".join(rows))
        more += f"\nforecasts: {{{name}: {{archive: {{file: archive.csv}}}}, {others}}}"
        path = tmp_path / "plant.yaml"
        path.write_text(PLANT.format(demand=demand.tolist(), spot=spot.tolist(), more=more))
        return path

    return write


def foreseen(path, name, now=NOW, *, replayed=True):
    loaded = load_plant_file(path)
    forecaster = Forecaster(loaded.plant, loaded.sections["forecasts"] if replayed else {})
    return forecaster.forecast(now, forecaster.known_at(now))[name].values.tolist()


@pytest.mark.parametrize("seed", range(20))
def test_each_time_has_the_newest_forecast_issued_by_then(seed):
    rng = np.random.default_rng(seed)
    issued = np.sort(rng.choice(40, 12, replace=False))
    forecasts = [
        Series.regular(
            time + rng.integers(-3, 8),
            rng.integers(1, 4),
            np.where(rng.random(count) < 0.1, np.nan, rng.random(count)),
        )
        for time, count in zip(issued, rng.integers(1, 12, 12), strict=True)
    ]
    times = np.arange(-5, 90)
    for now in range(-2, 80):
        expected = np.full(len(times), np.nan)
        for forecast in forecasts[: (issued <= now).sum()]:
            values = forecast.at(times)
            expected = np.where((times >= now) & ~np.isnan(values), values, expected)
        np.testing.assert_array_equal(Archive(issued, forecasts).known_at(now).at(times), expected)


def test_built_in_forecasts_go_on_where_it_ends_and_learn_nothing_from_it(written):
    old = NOW - DAY, NOW - DAY, 28 * [90]
    path = written("demand", [old, (NOW, NOW - 3 * HOUR, 5 * [80]), (NOW + 1, NOW, 8 * [70])])
    assert foreseen(path, "demand") == [
        80,
        80,
        90,
        90,
        *foreseen(path, "demand", replayed=False)[4:],
    ]


def test_published_prices_win(written):
    path, midnight = written("spot", [(NOW, NOW, 60 * [0.3])]), NOW + 18 * HOUR
    loaded = load_plant_file(path)
    forecaster = Forecaster(loaded.plant, loaded.sections["forecasts"])
    for now, expected in (NOW, [SPOT[95], 0.3]), (NOW + 7 * HOUR, SPOT[95:97].tolist()):
        assert (
            forecaster.known_at(now)["spot"].sample(midnight - HOUR, HOUR, 2).tolist() == expected
        )


def test_it_stands_in_for_prices_that_are_overdue_and_is_no_history_there(written):
    path = written("spot", [(NOW, NOW, 4 * [0.9])], spot=SPOT[:80])
    alone = foreseen(path, "spot", replayed=False)
    assert foreseen(path, "spot") == [*SPOT[78:80], 0.9, 0.9, *alone[4:]]


def test_archived_weather_takes_the_place_of_the_true_one(written):
    def demand(truth, forecast):
        air = [(NOW, NOW, 8 * [forecast])]
        return foreseen(written("air", air, truth, others="demand: {weather: air}"), "demand")

    noisy = DEMAND + np.random.default_rng(0).normal(0, 8, len(HOURS))
    assert demand(noisy, 40) == demand(noisy + 30 * (HOURS >= 78), 40) != demand(noisy, 70)


def test_a_price_that_no_component_reads_is_still_known_a_day_ahead(written):
    path = written("air", [(NOW, NOW, [50])], more="carbon: {price: air}")
    path.write_text(path.read_text().replace("buy_price: 0", "buy_price: 0, co2: 1"))
    loaded = load_plant_file(path)
    assert (
        Forecaster(loaded.plant, loaded.sections["forecasts"]).subjects["air"].known == "day_ahead"
    )


def run(capfd, command, path, flags):
    assert main([command, str(path), "--json", *flags.split()]) == 0
    out, err = capfd.readouterr()
    return json.loads(out), err


def test_a_plan_replays_it_only_under_built_in_forecasts_and_says_so(written, capfd):
    path, at = written("demand", [(NOW, NOW, 8 * [80])]), f"--at {format_time(NOW)}"
    plan, notes = run(capfd, "plan", path, f"{at} --forecast builtin")
    assert plan["components"]["site"]["flows"]["power"] == 8 * [-80]
    assert "demand follows archived forecasts, 1 issued from 2026-01-15 06:00 UTC" in notes
    plan, notes = run(capfd, "plan", path, at)
    assert plan["components"]["site"]["flows"]["power"] == pytest.approx(-DEMAND[78:86])
    assert "--forecast builtin replays its archive" in notes


def test_an_export_does_not_overwrite_it(written, capfd):
    path = written("demand", [(NOW, NOW, 8 * [80])])
    assert main(["plan", str(path), "--csv", str(path.with_name("archive.csv"))]) == 2
    assert "is an input" in capfd.readouterr().err


@pytest.mark.parametrize("more", ["", "realtime: {interval: 30min}"])
def test_nothing_later_changes_a_decision(written, capfd, more):
    def levels(changed_from, truth=DEMAND):
        issues = range(NOW - 4 * HOUR, NOW + 5 * HOUR, HOUR)
        forecasts = [(t, t, [50, *8 * [20 if t >= changed_from else 60]]) for t in issues]
        span = f"--from {format_time(NOW - 3 * HOUR)} --to {format_time(NOW + 5 * HOUR)}"
        path = written("demand", forecasts, truth, more=more)
        result = run(capfd, "backtest", path, f"{span} --forecast builtin")[0]
        return result["components"]["battery"]["level"]

    # The fourth step is the cheap one from NOW, in which the battery is filled for the next hours.
    plain, later = levels(NOW + DAY), levels(NOW + 1, DEMAND + 25 * (HOURS > 78))
    assert later[:4] == plain[:4] and later[4:] != plain[4:]
    assert levels(NOW)[3] < plain[3] - 30


def test_a_bid_is_centred_on_the_archived_price(written):
    gate, midnight = NOW + 6 * HOUR, NOW + 18 * HOUR
    forecasts = [(gate, midnight, 40 * [0.31]), (gate + 1, midnight, 40 * [0.5])]
    loaded = load_plant_file(written("spot", forecasts))
    point = starting_point(loaded, gate, builtin=True, steering=False)
    bid = bid_from(loaded, "grid", date(2026, 1, 16), point, Options(), builtin=True)
    assert bid.forecast.tolist() == 24 * [0.31]
