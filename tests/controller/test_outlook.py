"""Snapshots where forecasts fall short, and on hosts in any time zone."""

import time

import numpy as np
import pytest

from hubdispatch.adapters.plant_file.loader import load_plant_file
from hubdispatch.controller.outlook import take_snapshot
from hubdispatch.controller.planner import Planner
from hubdispatch.errors import InputError
from hubdispatch.models.series import Series
from hubdispatch.models.solvers.options import Options
from hubdispatch.models.times import DAY, HOUR, parse_time
from tests.support import START, make_plant, plan_once

SITE = """
horizon: 24h
nodes: {power: {}}
components:
  grid: {type: grid, node: power, buy_price: price}
  site: {type: load, node: power, demand: 1}
"""


def outlook(prices, hours_in=0, horizon="24h"):
    plant = make_plant(SITE.replace("24h", horizon), price=prices)
    snapshot = take_snapshot(plant, START + hours_in * HOUR, plant.initial_states())
    return snapshot.series["price"].tolist(), snapshot.warnings


def test_a_whole_forecast_is_taken_as_it_is():
    assert outlook(range(30), 2) == (list(range(2, 26)), ())


def test_a_short_forecast_ends_on_its_last_value_and_the_steps_are_named():
    plan = plan_once(make_plant(SITE, price=range(11)))
    assert plan.cost == pytest.approx(sum(range(11)) + 13 * 10)
    (warning,) = plan.warnings
    assert "price has no data in 13 steps from 2026-01-12T11:00:00Z to 2026-01-12T23" in warning


def test_the_day_before_stands_in_where_it_is_known():
    assert outlook(range(35), 24)[0] == [*range(24, 35), *range(11, 24)]


def test_a_long_horizon_repeats_the_last_day():
    assert outlook(range(24), horizon="3d")[0] == list(range(24)) * 3


def test_a_hole_is_filled_and_named():
    values, (warning,) = outlook([1, 2, np.nan, 4], horizon="4h")
    assert values == [1, 2, 2, 4]
    assert "at 2026-01-12T02:00:00Z" in warning


def test_filling_in_leaves_the_series_alone():
    plant = make_plant(SITE, price=[1, np.nan, 3])
    take_snapshot(plant, START, plant.initial_states())
    assert np.isnan(plant.series["price"].values[1])


def test_data_that_ended_within_the_last_day_still_serves():
    assert outlook([5, 7], 20, horizon="2h")[0] == [7, 7]


@pytest.mark.parametrize("at", [START - HOUR, START + 2 * HOUR + DAY])
def test_a_time_far_from_the_data_is_refused_with_the_span(at):
    plant = make_plant(SITE, price=[5, 7])
    with pytest.raises(InputError, match="runs from 2026-01-12T00:00:00Z to 2026-01-12T02:00:00Z"):
        take_snapshot(plant, at, plant.initial_states())


def test_a_live_series_without_data_is_never_read_as_zero():
    plant = make_plant(SITE, price=[5])
    with pytest.raises(InputError, match="price arrives live"):
        take_snapshot(plant, START, plant.initial_states(), {"price": Series()})


def test_the_hosts_time_zone_does_not_change_the_plan(tmp_path, monkeypatch):
    """Stamps without an offset, and a month that ends within the horizon."""
    rows = ["01-31 22:00,1", "01-31 23:00,2", "02-01 00:00,4", "02-01 01:00,8"]
    (tmp_path / "prices.csv").write_text("time,price\n" + "".join(f"2026-{r}\n" for r in rows))
    head = "version: 1\nname: site\nstep: 1h\ntimezone: Europe/Berlin\n"
    head += "series: {price: {file: prices.csv, column: price}}"
    body = SITE.replace("24h", "4h").replace("price}", "price, demand_charge: 100}")
    (tmp_path / "plant.yaml").write_text(head + body)
    results = []
    try:
        for zone in ("UTC", "Australia/Brisbane", "America/Los_Angeles"):
            monkeypatch.setenv("TZ", zone)
            time.tzset()
            plant = load_plant_file(tmp_path / "plant.yaml").plant
            start = parse_time("2026-01-31T22:00:00", plant.timezone)
            snapshot = take_snapshot(plant, start, plant.initial_states())
            results.append(Planner(plant, Options()).plan(snapshot).to_json() | {"seconds": 0})
    finally:
        monkeypatch.undo()
        time.tzset()
    assert results[0]["time"][0] == "2026-01-31T21:00:00Z"
    assert results[0]["cost"] == pytest.approx(15 + 2 * 100)
    assert results[1:] == results[:-1]
