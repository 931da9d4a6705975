"""Presets, maps, modes and the weather, each against an optimum derived on paper."""

import csv
import sys
from dataclasses import replace

import numpy as np
import pytest
from pydantic import ValidationError

from hubdispatch.controller.outlook import Outlook, take_snapshot
from hubdispatch.models.dispatch import DispatchModel
from hubdispatch.models.series import Series
from hubdispatch.models.snapshot import Command, State
from hubdispatch.models.solvers.options import Options
from hubdispatch.models.times import parse_time
from hubdispatch.models.verifier import violations
from tests.models.components.sites import by_rules, closed_loop, cost, objections, power, site
from tests.support import START, plan_once, shared

CHP = "fuel: gas, power: power, heat: heat, electric_efficiency: 0.3, thermal_efficiency: 0.5"
SPARE_HEAT = "type: grid, node: heat, buy_price: 9"
SPARE_COLD = "type: grid, node: cold, buy_price: 9"
DUMPS = "nodes: {heat: {dump: true}}"


def flows(plant, name="unit"):
    trace = plan_once(plant).schedule.components[name]
    return pytest.approx({node: flow[0] for node, flow in trace.flows.items()}, abs=1e-6)


@pytest.mark.parametrize(
    "unit, with_it",
    [
        ("type: boiler, fuel: gas, efficiency: 0.8", 60 / 0.8),
        ("type: boiler, fuel: gas, efficiency: {0.2: 0.5, 0.6: 0.75, 1: 0.8}", 60 / 0.75),
        ("type: boiler, fuel: gas, efficiency: 0.8, min_load: 0.7", 60 * 9),
        ("type: boiler, fuel: gas, efficiency: 0.8, capacity_factor: 0.5", 50 / 0.8 + 10 * 9),
        ("type: boiler, fuel: gas, efficiency: 0.8, efficiency_factor: 0.5", 60 / 0.4),
        ("type: electric_boiler, power: power, efficiency: 0.96", 2 * 60 / 0.96),
        ("type: heat_pump, power: power, cop: 3", 2 * 60 / 3),
        ("type: heat_pump, power: power, cop: 3, part_load: {0.6: 1.25, 1: 1}", 2 * 60 / 3.75),
        (
            "type: heat_pump, power: power, cop: {series: air, table: {-10: 2, 10: 3}}",
            2 * 60 / 2.25,
        ),
        (  # the lift grows from 30 K to 40 K
            "type: heat_pump, power: power, cop: 4, source_temperature: air, "
            "rated: {source_temperature: 5, sink_temperature: 35}",
            2 * 60 / 3,
        ),
    ],
)
def test_heat_from_a_data_sheet(unit, with_it):
    series = {"heat": 60, "price": 2, "air": -5}
    plant = site(1, "", series, spare=SPARE_HEAT, unit=f"{unit}, heat: heat, capacity: 100")
    assert (cost(site(1, "", series, spare=SPARE_HEAT)), cost(plant)) == (60 * 9, with_it)
    assert by_rules(plant).cost == pytest.approx(with_it)


@pytest.mark.parametrize(
    "unit, expected",
    [
        ("compression_chiller, power: power, cop: 4", {"power": -15}),
        ("compression_chiller, power: power, cop: k, reject: heat", {"power": -12, "heat": 72}),
        ("absorption_chiller, heat: gas, cop: 0.75, reject: heat", {"gas": -80, "heat": 140}),
        ("heat_pump, power: power, heat: heat, cop: k", {"power": -15, "heat": 75}),
    ],
)
def test_cold_from_a_data_sheet_keeps_its_energy_balance(unit, expected):
    series, fields = {"cold": 60, "price": 2, "k": 5}, f"type: {unit}, cold: cold, capacity: 100"
    assert cost(site(1, DUMPS, series, spare=SPARE_COLD)) == 60 * 9
    assert flows(site(1, DUMPS, series, spare=SPARE_COLD, unit=fields)) == expected | {"cold": 60}


def test_a_heat_pump_is_limited_by_its_source():
    unit = "type: heat_pump, power: power, heat: heat, source: cold, capacity: 100, cop: k"
    waste = "type: source, node: cold, available: 30"
    plant = site(1, "", {"heat": 60, "price": 2, "k": 3}, spare=SPARE_HEAT, waste=waste, unit=unit)
    assert flows(plant) == {"heat": 45, "power": -15, "cold": -30}


def test_an_electrolyser_is_rated_by_what_it_draws():
    unit = "type: electrolyser, power: power, hydrogen: gas, capacity: 100, efficiency: 0.6"
    series = {"gas": 90, "price": 0.3}
    plant = site(1, DUMPS, series, unit=f"{unit}, heat: heat, thermal_efficiency: 0.2")
    assert (cost(site(1, DUMPS, series)), cost(plant)) == (90, 100 * 0.3 + 30)
    assert flows(plant) == {"gas": 60, "heat": 20, "power": -100}


def test_an_engine_feeds_two_levels_and_heat_flows_only_downwards():
    head = "nodes: {heat: {temperature: 90}, cold: {temperature: 45}}"
    unit = f"type: engine_chp, capacity: 30, {CHP}".replace(
        "heat: heat", "heat: {heat: 0.8, cold: 0.2}"
    )
    parts = {"unit": unit, "spare": SPARE_COLD, "grid": "sell_price: 0"}
    series = {"heat": 8, "cold": 42, "price": 9}
    valve = "type: link, from: heat, to: cold"
    assert cost(site(1, head, series, **parts)) == 20 + 40 * 9
    assert cost(site(1, head, series, valve=valve, **parts)) == 100


@pytest.mark.parametrize(
    "unit, burnt",
    [("engine_chp", 3_710_208), ("extraction_turbine, condensing_efficiency: 0.5", 2_823_024)],
)
def test_the_variable_chp_of_oemof_solph(unit, burnt):
    with shared("data/oemof-district-heating/variable_chp.csv").open() as file:
        rows = list(csv.DictReader(file))
    series = {
        "power": [float(row["demand_el"]) for row in rows],
        "heat": [741_000 * float(row["demand_th"]) for row in rows],
    }
    head = "nodes: {heat: {dump: true}, power: {dump: true}}"
    plant = site(len(rows), head, series, unit=f"type: {unit}, capacity: 1000000, {CHP}")
    for method in ("auto", "milp", "standard"):
        assert plan_once(plant, method).cost == pytest.approx(burnt, abs=1)


TURBINE = f"type: extraction_turbine, capacity: 50, condensing_efficiency: 0.5, {CHP}"
FIRING = "supplementary_firing: {capacity: 40, efficiency: 0.8}"


@pytest.mark.parametrize(
    "unit, demand, expected",
    [
        (f"type: turbine_chp, capacity: 30, {CHP}", (30, 70), 100 + 20 * 9),
        (f"type: turbine_chp, capacity: 30, {CHP}, {FIRING}", (30, 70), 100 + 20 / 0.8),
        (f"type: turbine_chp, capacity: 30, {CHP}, {FIRING}", (15, 70), 50 + 20 / 0.8 + 25 * 9),
        (f"type: turbine_chp, capacity: 30, {CHP}", (30, 10), 100),
        (TURBINE, (30, 10), (30 + 0.4 * 10) / 0.5),
        (TURBINE, (30, 70), 100 + 20 * 9),
        (f"{TURBINE}, {FIRING}", (30, 70), 100 + 20 / 0.8),
        (f"{TURBINE}, {FIRING}", (50, 20), 100 + 20 / 0.8),  # extraction would cost power
    ],
)
def test_two_and_three_degrees_of_freedom(unit, demand, expected):
    series = {"power": demand[0], "heat": demand[1], "price": 20}
    plant = site(1, DUMPS, series, unit=unit, spare=SPARE_HEAT)
    assert cost(plant) == expected
    assert closed_loop(plant, 1).cost == pytest.approx(expected)


ELL = """type: operating_map,
  outputs: {power: [10, 50, 50, 20, 20, 10], heat: [0, 0, 10, 10, 40, 40]},
  inputs: {gas: [20, 100, 110, 50, 80, 60]}"""


def test_a_map_whose_region_is_not_convex():
    def plant(regions):
        series = {"power": 35, "heat": 25, "price": 4}
        return site(1, "", series, unit=ELL + regions, spare=SPARE_HEAT)

    ell = plant(", regions: [[1, 2, 3, 4], [1, 4, 5, 6]]")
    assert (cost(plant("")), cost(ell)) == (2 * 35 + 25, 2 * 20 + 25 + 15 * 4)
    assert "leaves its curve" in objections(ell, plant(""))
    assert by_rules(ell).warnings == ()


@pytest.mark.parametrize("method", ["auto", "milp", "standard"])
def test_a_map_whose_fuel_is_not_convex(method):
    """Mixing the ends would burn 60 + 10; the machine burns 80 + 10."""
    unit = """type: operating_map,
      outputs: {power: [10, 30, 50, 10, 30, 50], heat: [0, 0, 0, 20, 20, 20]},
      inputs: {gas: [20, 80, 100, 40, 100, 120]}"""
    plan = plan_once(site(1, "", {"power": 30, "heat": 10}, unit=unit), method)
    assert plan.cost == pytest.approx(90)
    assert plan.schedule.components["unit"].command(0).flows == pytest.approx({"heat": 10})


def test_a_command_outside_a_map_keeps_its_power_and_gets_the_nearest_heat():
    plant = site(1, unit=ELL + ", regions: [[1, 2, 3, 4], [1, 4, 5, 6]]")
    snapshot, command = take_snapshot(plant, START, {}), Command(35.0, flows={"heat": 25.0})
    action = plant.components["unit"].respond(command, snapshot, 0, State())
    assert action.flows == pytest.approx({"power": 35, "heat": 10, "gas": -80})


def reversible(fields="", hours=2, **series):
    unit = "type: heat_pump, power: power, heat: heat, capacity: 50, cop: 3, min_load: 0.1, "
    unit += f"cooling: {{cold: cold, capacity: 40, cop: 4}}, {fields}"
    return site(hours, "", series | {"price": 1}, unit=unit, a=SPARE_HEAT, b=SPARE_COLD)


def test_modes_exclude_each_other():
    """Two separate machines would serve both for 10 + 5."""
    plan = plan_once(reversible(hours=1, heat=30, cold=20))
    assert plan.cost == pytest.approx(10 + 20 * 9)
    assert plan.to_json()["components"]["unit"]["mode"] == ["heating"]


@pytest.mark.parametrize(
    "field, with_it, modes",
    [
        ("", 10 + 5, ["heating", "cooling"]),
        ("change_cost: 7", 10 + 5 + 7, ["heating", "cooling"]),
        ("change_needs_stop: true", 10 + 20 * 9, ["heating", ""]),
    ],
)
def test_a_change_of_mode_within_a_plan_and_between_cycles(field, with_it, modes):
    series = {"heat": [30, 0], "cold": [0, 20]}
    plant = reversible(field, **series)
    for plan in (plan_once(plant), closed_loop(reversible(field, 1, **series), 2), by_rules(plant)):
        assert (plan.cost, list(plan.schedule.components["unit"].mode)) == (
            pytest.approx(with_it),
            modes,
        )
        assert power(plan, "unit") == [30, 20 * bool(modes[1])]


def test_the_verifier_checks_modes():
    series = {"heat": [30, 0], "cold": [0, 20]}
    plant = reversible(**series)
    assert "without a stop" in objections(reversible("change_needs_stop: true", **series), plant)
    schedule, snapshot = (
        plan_once(plant).schedule,
        take_snapshot(plant, START, plant.initial_states()),
    )
    schedule.components["unit"] = replace(schedule.components["unit"], mode=("cooling", "cooling"))
    assert violations(plant, snapshot, schedule)


def test_the_weather_changes_numbers_but_not_the_compiled_shape():
    capacity = "{series: air, table: {-20: 0, -10: 40, 10: 100}}"
    unit = f"type: heat_pump, power: power, heat: heat, capacity: {capacity}, cop: k, min_load: 0.5"
    series = {"heat": [60] * 3, "price": [1] * 3, "air": [10, -10, -25], "k": [4, 2, 2]}
    plant = site(1, "", series, unit=unit, spare=SPARE_HEAT)
    model, states = DispatchModel(plant), plant.initial_states()
    first, second = (
        model.instance(take_snapshot(plant, START + s, states)).problem for s in (0, 3600)
    )
    assert np.array_equal(first.matrix.indices, second.matrix.indices)
    assert not np.array_equal(first.matrix.data, second.matrix.data)
    plan = closed_loop(plant, 3)  # in constant mild weather: 3 × 15
    assert (power(plan, "unit"), plan.cost) == ([60, 40, 0], pytest.approx(15 + 20 + 80 * 9))


def available(fields, start=START, hours=1, head="", **series):
    plant = site(hours, head, series, unit=f"{fields}, node: power, capacity: 100")
    snapshot = replace(take_snapshot(plant, START, {}), start=start)
    return snapshot.value(plant.components["unit"].available)


@pytest.mark.parametrize(
    "fields, weather, given",
    [
        ("type: solar_thermal, irradiance: x, ambient_temperature: 10, fluid_temperature: 50, "
         "a1: 4, a2: 0", [100, 700], [0, 50]),
        ("type: wind, wind_speed: x, cut_in: 0, rated_speed: 10", [5, 12, 25], [12.5, 100, 0]),
        ("type: wind, wind_speed: x, power_curve: {4: 10, 12: 90}, hub_height: 40, shear: 0.5",
         [1, 4], [0, 50]),
    ],
)  # fmt: skip
def test_sources_that_follow_the_weather(fields, weather, given):
    assert available(fields, hours=len(given), x=weather) == pytest.approx(given)
    series = {"x": weather, "power": 100, "price": 1}
    plant = site(len(given), "", series, unit=f"{fields}, node: power, capacity: 100")
    assert cost(plant) == 100 * len(given) - sum(given)


PV = "type: pv, latitude: 48, longitude: 0, irradiance: sun"


def test_flat_pv_gives_its_share_of_the_irradiance():
    fields = f"{PV}, tilt: 0, temperature_coefficient: 0, losses: 0.1"
    noon = parse_time("2026-06-21T11:00Z")
    assert available(fields, noon, sun=800) == pytest.approx([100 * 0.8 * 0.9], rel=1e-3)
    assert available(f"{fields}, inverter_capacity: 60", noon, sun=800) == pytest.approx([60])


def test_pv_follows_the_sun_and_suffers_from_heat():
    morning = parse_time("2026-06-21T07:00Z")
    east, west = (available(f"{PV}, azimuth: {a}", morning, sun=500)[0] for a in (90, 270))
    hot = available(f"{PV}, azimuth: 90, ambient_temperature: 40", morning, sun=500)[0]
    assert east > 2 * west > 0
    assert hot == pytest.approx(east * (1 - 20 * 0.0037), rel=0.02)


@pytest.mark.parametrize("builtin", [False, True])
@pytest.mark.parametrize("late", [0, 3])  # quarters into the first hour
def test_hourly_irradiance_gives_the_power_of_the_quarter_hours_behind_it(builtin, late):
    unit = f"{PV}, azimuth: 90, tilt: 40, node: power, capacity: 100"
    plant = site(6, "", {"sun": 0}, unit=unit).model_copy(update={"step": 900})
    pv, dawn = plant.components["unit"].available, parse_time("2026-04-15T05:00Z")
    minutes = dawn + 30 + 60 * np.arange(8 * 60)
    clear = Series.regular(dawn, 60, 800 * np.maximum(pv._sun(minutes)[2], 0))

    def power(interval):
        sun = Series.regular(dawn, interval, clear.sample(dawn, interval, 8 * 3600 // interval))
        outlook = Outlook(plant, Options(), builtin=builtin)
        return outlook.snapshot(dawn + 900 * late, {}, {"sun": sun}).value(pv)

    assert (np.diff(power(900)[:12]) > 0).all()
    assert power(3600) == pytest.approx(power(900), abs=0.5)  # some is left to twilight


def test_spread_irradiance_keeps_its_means_and_gaps_and_a_lasting_value():
    plant = site(1, "", {"sun": 0}, unit=f"{PV}, node: power, capacity: 100")
    sun = Series(START + 3600 * np.array([0, 24, 27, 200]), np.array([90, np.nan, 500]))
    hours = plant.sampled("sun", sun, START, 3600, 48)
    assert hours[:24].mean() == pytest.approx(90) and hours[0] < hours[11] / 100
    np.testing.assert_equal(hours[24:], [np.nan] * 3 + [500] * 21)


def test_pv_without_pvlib_names_the_extra(monkeypatch):
    monkeypatch.setitem(sys.modules, "pvlib", None)
    with pytest.raises(ValidationError, match=r"pip install .*\[pv\]"):
        available(PV, sun=1)
