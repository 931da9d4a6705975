"""Each kind of load against an optimum derived on paper, beside that of a fixed load."""

import pytest

from hubdispatch.controller.outlook import take_snapshot
from hubdispatch.models.snapshot import State
from tests.models.components.sites import by_rules, closed_loop, cost, objections, power, site
from tests.support import START, plan_once

PRICES = [4, 1, 3, 2]
SHIFT = "type: shiftable_load, demand: 10"
VANS = "type: deadline_load, energy: 40, max_power: 25"


def plant(fields, hours=4, prices=PRICES, **parts):
    return site(hours, "", {"price": prices}, load=f"node: power, {fields}", **parts)


@pytest.mark.parametrize(
    "fields, with_it",
    [
        ("type: sheddable_load, demand: 10, shed_price: 2.5", 10 * (2.5 + 1 + 2.5 + 2)),
        ("type: sheddable_load, demand: 10, shed_price: 2.5, share: 0.2", 100 - 2 * (1.5 + 0.5)),
        (f"{SHIFT}, max_power: 25", 25 * 1 + 15 * 2),
        (f"{SHIFT}, max_power: 25, share: 0.5", 5 * 10 + 20 * 1),
        (f"{SHIFT}, max_power: 25, period: 2h", 20 * 1 + 20 * 2),
        (f"{SHIFT}, max_power: 25, max_shift: 4", 6 * 4 + 18 * 1 + 2 * 3 + 14 * 2),
        (f"{SHIFT}, max_power: 20, cost: 1.5", 20 * 1 + 10 * 3 + 10 * 2 + 10 * 1.5),
        (f"{VANS}, window: {{hours: '00:00-04:00'}}", 25 * 1 + 15 * 2),
        (f"{VANS}, window: {{hours: '23:00-03:00'}}", 25 * 1 + 15 * 3),
        (f"{VANS}, window: {{to: '2026-01-12T01:30'}}", 12.5 * 1 + 25 * 4 + 0),
        (f"{VANS}, window: {{hours: '00:00-05:00'}}", 15 * 1),  # 25 fit in after the horizon
        (f"{VANS}, window: {{hours: '22:00-04:00'}}, initial: {{delivered: 30}}", 10 * 1),
    ],
)
def test_flexibility(fields, with_it):
    assert cost(plant("type: load, demand: 10")) == 100
    assert plan_once(plant(fields)).cost == pytest.approx(with_it)


@pytest.mark.parametrize(
    "strict, lenient, objection",
    [
        (f"{SHIFT}, max_power: 20", f"{SHIFT}, max_power: 25", "shifts more power"),
        (
            f"{VANS}, window: {{hours: '00:00-03:00'}}",
            f"{VANS}, window: {{hours: '00:00-04:00'}}",
            "outside its window",
        ),
        (
            "type: deadline_load, energy: 30, max_power: 25, window: {hours: '00:00-04:00'}",
            f"{VANS}, window: {{hours: '00:00-04:00'}}",
            "more energy",
        ),
        (
            "type: sheddable_load, demand: 10, shed_price: 2, share: 0.5",
            "type: sheddable_load, demand: 10, shed_price: 2",
            "sheds more",
        ),
    ],
)
def test_the_verifier_knows_their_limits(strict, lenient, objection):
    assert objection in objections(plant(strict), plant(lenient))


def test_energy_that_is_owed_is_carried_from_cycle_to_cycle():
    plan = closed_loop(plant(f"{SHIFT}, max_power: 25, period: 4h", prices=PRICES * 3), 8)
    assert (power(plan, "load"), plan.warnings) == ([0, -25, 0, -15] * 2, ())


def test_a_deadline_is_met_by_a_horizon_that_is_shorter_than_the_window():
    fields = f"{VANS}, window: {{hours: '00:00-04:00'}}"
    plan = closed_loop(plant(fields, 1, [1] * 28), 28)
    assert power(plan, "load") == [0, 0, -15, -25, *[0] * 20, 0, 0, -15, -25]
    assert plan.warnings == ()


def test_a_deadline_gives_way_before_a_fixed_load():
    parts = {"grid": "max_import: 12", "fixed": "type: load, node: power, demand: 5"}
    tight = plant(f"{VANS}, window: {{hours: '00:00-04:00'}}", **parts)
    for plan in (plan_once(tight), by_rules(tight)):
        assert len(plan.warnings) == 1
        assert "load is up to 12 short of its energy" in plan.warnings[0]


def test_what_cannot_be_caught_up_is_reported():
    owing = plant(f"{SHIFT}, max_power: 11, period: 4h, initial: {{owed: 9}}")
    for plan in (plan_once(owing), by_rules(owing)):
        assert "load carries up to 5 over" in plan.warnings[0]


def test_the_rules_shed_only_above_the_price():
    plan = by_rules(plant("type: sheddable_load, demand: 10, shed_price: 2.5"))
    assert power(plan, "load") == [0, -10, 0, -10]


def test_a_forecast_that_is_too_low_sheds_nothing():
    forecast, truth = (plant(f"type: sheddable_load, demand: {d}, shed_price: 9") for d in (10, 14))
    command = plan_once(forecast).schedule.components["load"].command(0)
    action = truth.components["load"].respond(command, take_snapshot(truth, START, {}), 0, State())
    assert (command.power, action.power) == (-10, -14)
