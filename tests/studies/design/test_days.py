"""Typical days, and the check on the whole span."""

import numpy as np
from pytest import approx

from hubdispatch.studies.design.periods import _medoids

SUN = np.maximum(np.sin((np.arange(24) - 6) / 12 * np.pi), 0)


def test_typical_days_keep_a_store_over_the_seasons(write, run):
    text = """
step: 6h
horizon: 1d
nodes: {heat: {}}
components:
  house: {type: load, node: heat, demand: 10}
  supply: {type: grid, node: heat, buy_price: {series: price}}
  pit: {type: storage, node: heat, capacity: 1, loss_per_hour: 0.0001}
design: {sizes: {pit: {cost_per_size: 0.1}}}
"""
    path = write(text, price=np.repeat([0.01, 0.3], 4 * 20))
    whole, typical = (run("design", path, "--days", days) for days in ("all", 2))
    assert (whole["days"], len(typical["days"])) == (None, 2)
    assert whole["sizes"]["pit"] > 10 * 24 * 19
    assert typical["sizes"] == approx(whole["sizes"], rel=0.03)
    assert typical["check"]["cost"] == approx(whole["cost"], rel=0.02)


BOILER = """
nodes: {gas: {}, heat: {}}
components:
  house: {type: load, node: heat, demand: heat}
  gas: {type: grid, node: gas, buy_price: 0.1, demand_charge: 2}
  boiler: {type: boiler, fuel: gas, heat: heat, capacity: 1, efficiency: 1, capacity_factor: factor}
design: {sizes: {boiler: {cost_per_size: 10}}}
"""


def test_the_peak_day_is_kept(write, run):
    heat = np.tile(20 + 5 * SUN, 14)
    heat[9 * 24 + 7] = 90
    result = run("design", write(BOILER, heat=heat, factor=np.ones(len(heat))), "--days", 1)
    assert result["sizes"] == {"boiler": 90}
    assert "2026-01-10T00:00:00Z" in result["days"]
    assert result["check"]["cost"] == approx(result["cost"])


def test_a_day_that_falls_short_in_the_check_is_added(write, run):
    factor = np.ones(14 * 24)
    factor[5 * 24 + 3] = 0.25
    result = run(
        "design", write(BOILER, heat=np.tile(20 + 5 * SUN, 14), factor=factor), "--days", 1
    )
    assert result["sizes"] == {"boiler": 80}
    assert "2026-01-06T00:00:00Z" in result["days"]
    assert not any(result["check"]["unserved"].values())


def test_a_deadline_across_midnight_is_served_once_a_day(write, run):
    text = """
nodes: {power: {}}
components:
  van: {type: deadline_load, node: power, energy: 120, max_power: 40, window: {hours: 18:00-06:00}}
  grid: {type: grid, node: power, buy_price: price, max_import: 1}
design: {sizes: {grid: {cost_per_size: 1, max: 100}}}
"""
    path = write(text, price=np.full(24 * 5, 0.1))
    for days in (1, "all"):
        result = run("design", path, "--days", days)
        assert result["costs"]["operation"] == approx(365 * 12)
        assert result["check"]["cost"] == approx(result["cost"])


def test_an_impossible_design_names_the_demand_and_its_time(write, refused):
    heat = np.full(24 * 6, 50.0)
    heat[[30, 100]] = 130, 110
    text = BOILER.replace("cost_per_size: 10", "cost_per_size: 10, max: 100")
    message = refused("design", write(text, heat=heat, factor=np.ones(len(heat))), "--days", 1)
    assert "no design can meet the demand of house at node heat: 40 kWh stay unserved" in message
    assert "in 2 steps from 2026-01-02T06:00:00Z to 2026-01-05T04:00:00Z" in message
    assert "most at 2026-01-02T06:00:00Z (30 kW)" in message


def test_so_does_one_that_only_a_minimum_load_makes_impossible(write, refused):
    path = write(
        BOILER.replace("capacity: 1,", "capacity: 1, min_load: 0.5,"),
        heat=[100, 10, 80],
        factor=[1] * 3,
    )
    for method in ("auto", "milp"):
        message = refused("design", path, "--method", method)
        assert "no design can meet the demand of house at node heat" in message
        assert "10 kWh stay unserved at 2026-01-01T01:00:00Z" in message


def test_a_cap_on_co2_is_named_where_it_is_in_the_way(write, refused):
    text = BOILER.replace("demand_charge: 2", "co2: 0.2") + "carbon: {cap: 100, per: year}"
    message = refused("design", write(text, heat=[20, 90], factor=[1, 1]))
    assert "within the cap on CO2, no design can meet the demand of house" in message


def test_peaks_within_the_hour_are_met_or_else_warned_of(write, run):
    text, series = "step: 15min" + BOILER, {"heat": [10, 10, 90, 10] * 2, "factor": [1] * 8}
    result = run("design", write(text, **series))
    assert result["sizes"] == {"boiler": 90}
    assert "hide the peaks" not in str(result["warnings"])

    hourly = run("design", write(text.replace("design: {", "design: {step: 1h, "), **series))
    assert hourly["sizes"] == {"boiler": 30}
    assert "steps of 1h hide the peaks of heat" in str(hourly["warnings"])


def test_each_cluster_of_days_is_stood_for_by_its_middle_one():
    levels = np.array([0.0, 0.9, 0.1, 0.5, 1.0, 0.15, 0.8])
    days = np.stack([levels[:, None] * SUN, np.ones((7, 24))], axis=2)
    assert _medoids(days, 3).tolist() == [2, 1, 2, 3, 1, 2, 1]


def test_a_cold_spell_that_empties_the_store_is_added_as_a_whole(write, run, monkeypatch):
    monkeypatch.setattr("hubdispatch.studies.design.study._ROUNDS", 2)
    monkeypatch.setattr("hubdispatch.studies.design.study.is_modest", lambda site: False)
    text = """
step: 12h
horizon: 1d
nodes: {heat: {}}
components:
  house: {type: load, node: heat, demand: heat}
  supply: {type: grid, node: heat, buy_price: 0.1, max_import: 10}
  tank: {type: storage, node: heat, capacity: 480}
design: {sizes: {supply: {cost_per_size: 10}}}
"""
    heat = np.repeat([10] * 10 + [30] * 10 + [10] * 10, 2)
    result = run("design", write(text, heat=heat), "--days", 1)
    assert result["sizes"] == {"supply": approx(30 - 480 / 240)}
    assert not any(result["check"]["unserved"].values())


def test_typical_days_keep_the_sums_of_the_span(write, run):
    random = np.random.default_rng(1)
    heat = np.repeat(10 + random.exponential(10, 60), 2)
    path = write("step: 12h\nhorizon: 1d" + BOILER, heat=heat, factor=np.ones(len(heat)))
    path.write_text(path.read_text().replace('"demand_charge": 2', '"co2": 0'))
    result = run("design", path, "--days", 2)
    assert result["costs"]["operation"] == approx(8760 * 0.1 * heat.mean(), rel=0.005)


def test_a_leap_year_is_designed_whole(write, run):
    text = "step: 1d\nhorizon: 1d" + BOILER
    result = run("design", write(text, heat=[10] * 365 + [50], factor=np.ones(366)))
    assert result["sizes"] == {"boiler": 50}
    assert not result["warnings"]


def test_a_peak_after_the_last_whole_day_is_met(write, run):
    heat = [10, 11, 12, 13, 10, 11, 12, 14, 10, 12, 90]
    path = write("step: 12h\nhorizon: 1d" + BOILER, heat=heat, factor=np.ones(len(heat)))
    result = run("design", path, "--days", 1)
    assert (result["sizes"], result["days"]) == ({"boiler": 90}, None)
