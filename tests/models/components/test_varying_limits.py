"""Limits that follow a series or a calendar."""

import re
from dataclasses import replace

import pytest
from pydantic import ValidationError

from hubdispatch.adapters.plant_file.scaling import Scaling
from hubdispatch.controller.outlook import take_snapshot
from hubdispatch.controller.reasons import explain
from hubdispatch.studies.annual.day_model import DayModel
from tests.models.components.sites import by_rules, closed_loop, cost, objections, power, site
from tests.support import START, plan_once

METHODS = ["auto", "standard", "milp", "mpcc"]
TANK = "type: storage, node: power, end_level: free"
DEAR = "type: grid, node: power, buy_price: 10"


def levels(plan):
    return pytest.approx(plan.schedule.components["tank"].level.tolist(), abs=1e-6)


def reason(plant, name):
    snapshot = take_snapshot(plant, START, plant.initial_states())
    return explain(plant, snapshot, plan_once(plant))[name]


# The series, the components with KEY for the limit, its number, and the costs with each.
CASES = {
    # 4 and 1 kWh come from the dear grid.
    "max_import": (
        {"price": 1, "power": 5, "limit": [1, 4, 9]},
        {"grid": "max_import: KEY", "dear": DEAR},
        (9, 10 + 50, 15),
    ),
    "max_export": (
        {"price": 9, "limit": [1, 4, -2]},
        {"grid": "sell_price: 1, max_export: KEY", "pv": "type: source, node: power, available: 5"},
        (9, -5, -15),
    ),
    # Gas costs 1, and arrives by half.
    "max_flow": (
        {"price": 10, "power": 2, "limit": [0, 2, 9]},
        {"pipe": "type: link, from: gas, to: power, loss: 0.5, max_flow: KEY"},
        (9, 6 + 30, 12),
    ),
    "max_charge": (
        {"price": [1, 2, 10], "power": [0, 0, 8], "limit": [3, 4, 0]},
        {"tank": f"{TANK}, capacity: 20, max_charge: KEY"},
        (9, 3 + 8 + 10, 8),
    ),
    "max_discharge": (
        {"price": [1, 5, 10], "power": [0, 4, 4], "limit": [0, 4, 1]},
        {"tank": f"{TANK}, capacity: 20, max_discharge: KEY"},
        (9, 5 + 30, 8),
    ),
    # It has to hold 6 through the dear hour.
    "min_level": (
        {"price": [1, 10, 2], "power": [0, 8, 0], "limit": [0, 6, 0]},
        {"tank": f"{TANK}, capacity: 10, min_level: KEY"},
        (0, 10 + 40, 8),
    ),
    "capacity": (
        {"price": [1, 2, 10], "power": [0, 0, 8], "limit": [3, 5, 9]},
        {"tank": f"{TANK}, capacity: KEY"},
        (9, 3 + 4 + 30, 8),
    ),
}


def plants(key):
    series, parts, (number, _, _) = CASES[key]
    series = {n: v + 3 * v[-1:] if isinstance(v, list) else v for n, v in series.items()}
    for value in ("limit", str(number)):
        yield site(3, "", series, **{n: text.replace("KEY", value) for n, text in parts.items()})


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("key", CASES)
def test_the_optimum_with_a_series_and_with_a_number(key, method):
    found = [plan_once(plant, method).cost for plant in plants(key)]
    assert found == pytest.approx(CASES[key][2][1:], abs=1e-3)


@pytest.mark.parametrize("key", CASES)
def test_the_verifier_the_rules_and_the_plant_keep_it(key):
    varying, fixed = plants(key)
    assert objections(varying, fixed)
    assert by_rules(varying).warnings == ()
    closed_loop(varying, 3)


def tank(fields, **series):
    return site(3, "", {"price": 1} | series, tank=f"{TANK}, {fields}")


def test_a_floor_is_charged_for_ahead():
    plant = tank("capacity: 10, max_charge: 4, min_level: floor", floor=[0, 0, 9], price=[1, 2, 3])
    assert levels(plan_once(plant)) == [4, 8, 9]
    assert levels(by_rules(plant)) == [1, 5, 9]
    assert reason(plant, "tank").text.startswith(
        "Charges 4 kW: its minimum level is 9 kWh by 03:00"
    )


@pytest.mark.parametrize(
    ("fields", "series", "expected", "warning"),
    [
        (
            "capacity: 10, max_charge: 2, min_level: edge",
            {"edge": [0, 9, 9]},
            [2, 4, 6],
            "tank lies up to 5 below its min_level in 2 .* rises faster than it can be charged",
        ),
        (
            "capacity: edge, initial: {level: 9}",
            {"edge": [9, 2, 2], "power": 2},
            [7, 5, 3],
            "tank lies up to 3 above its capacity .* falls faster than it can be discharged",
        ),
        (
            "capacity: 10, min_level: edge",
            {"edge": [0, 15, 10], "price": [2, 1, 1]},
            [0, 10, 10],
            "tank has a min_level up to 5 above its capacity",
        ),
    ],
)
def test_a_band_that_cannot_be_kept_gives_a_plan_and_the_cause(fields, series, expected, warning):
    plant = tank(fields, **series)
    for plan in (*(plan_once(plant, method) for method in METHODS), by_rules(plant)):
        assert plan.schedule.components["tank"].level == pytest.approx(expected, abs=1e-4)
        assert [re.match(warning, text) is not None for text in plan.warnings] == [True]


PUMP = "type: converter, inputs: {power: [0, 5]}, outputs: {heat: [0, 15]}"
PIPE = "type: link, from: power, to: heat"
CURTAILED = "heat: the limit of grid is down to 1 kW at 2026-01-12T00:00:00Z"


@pytest.mark.parametrize(
    ("way", "causes"),
    [
        (PUMP, [CURTAILED]),
        (PIPE, [CURTAILED]),
        ("type: link, from: heat, to: power, reversible: true", [CURTAILED]),
        (f"{PIPE}, max_flow: 1", []),  # more from the grid would not get there
        (
            f"{PIPE}, maintenance: {{days: mon}}",
            ["heat: way is in maintenance at 2026-01-12T00:00:00Z"],
        ),
    ],
)
def test_a_limit_is_named_at_the_node_that_it_starves(way, causes):
    plant = site(1, "", {"price": 1, "heat": 9, "limit": 1}, grid="max_import: limit", way=way)
    assert list(by_rules(plant).warnings[1:]) == causes


def test_maintenance_is_named_where_a_store_misses_its_floor():
    fields = f"{TANK}, capacity: 10, min_level: floor, maintenance: {{days: mon}}"
    (warning,) = by_rules(site(2, "", {"price": 1, "floor": [0, 8]}, tank=fields)).warnings
    assert warning.endswith("faster than it can be charged outside its maintenance")


def test_a_curtailment_that_leaves_demand_unserved_is_named():
    plant = site(3, "", {"price": 1, "power": 5, "limit": [2, 9, 9]}, grid="max_import: limit")
    named = "power: the limit of grid is down to 2 kW at 2026-01-12T00:00:00Z"
    assert named in plan_once(plant).warnings
    assert (
        reason(plant, "grid").text == "Imports 2 kW: that is all its connection allows until 01:00."
    )


def test_the_rules_fill_a_store_before_a_curtailment():
    series = {"price": 1, "power": 5, "limit": [20, 20, 0]}
    plan = by_rules(site(3, "", series, grid="max_import: limit", tank=f"{TANK}, capacity: 10"))
    assert plan.warnings == ()
    assert power(plan, "grid") == [5, 10.5, 0]


def test_a_reserve_counts_from_the_floor_of_its_step():
    head = "rules: {spare: {type: reserve, node: power, power: 2, duration: 1h}}"
    series = {"price": [3, 2, 1], "floor": [0, 1, 5]}
    assert cost(site(3, head, series, tank=f"{TANK}, capacity: 10, min_level: floor")) == 6 + 2 + 4


def test_energy_above_a_risen_floor_keeps_its_worth_after_the_horizon():
    series = {"price": [9, 9, 1], "power": 20, "floor": [0, 0, 30]}
    fields = "type: storage, node: power, capacity: 36, min_level: floor"
    assert plan_once(site(3, "", series, tank=fields)).schedule.components["tank"].level[-1] > 31


def test_a_typical_day_ends_in_the_middle_of_its_band():
    fields = f"{TANK}, capacity: room, min_level: 2"
    plant = site(24, "", {"price": 1, "power": 1, "room": 10}, tank=fields)
    model = DayModel(plant)
    snapshot = replace(take_snapshot(plant, START, {}), states=model.states)
    last = model.program.columns_of(model.components["tank"].shared["content"])[-1]
    problem = model.day(snapshot).problem
    assert (problem.lower[last], problem.upper[last]) == (6, 6)


def test_ratings_are_the_highest_numbers_in_the_file():
    calendar = "{calendar: [{hours: '00:00-01:00', value: 2}], otherwise: 7}"
    part = tank(f"capacity: 9, max_charge: {calendar}, max_discharge: x", x=1).components["tank"]
    assert part.power_range == part.command_range(None, None) == (-7, float("inf"))


def test_a_design_scales_series_and_calendars():
    entry = {
        "max_charge": "x",
        "min_level": {"calendar": [{"months": 1, "value": 3}], "otherwise": 1},
    }
    assert Scaling(2, ["x"]).component(entry) == {
        "max_charge": {"series": "x", "scale": 2},
        "min_level": {"calendar": [{"months": 1, "value": 6}], "otherwise": 2},
    }


@pytest.mark.parametrize(
    ("fields", "message"),
    [
        ("capacity: 0", "write more than 0"),
        (
            "capacity: 5, max_charge: {calendar: [{days: mon, value: -1}], otherwise: 1}",
            "below zero",
        ),
        (
            "capacity: 5, min_level: {calendar: [{days: mon, value: 7}], otherwise: 6}",
            "above the cap",
        ),
    ],
)
def test_impossible_limits_are_refused(fields, message):
    with pytest.raises(ValidationError, match=message):
        tank(fields)
