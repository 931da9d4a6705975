"""Limits that depend on a store's level, and maintenance of stores and links."""

import pytest
from pydantic import ValidationError

from hubdispatch.models.snapshot import Command, Hold, State
from tests.models.components.sites import by_rules, closed_loop, cost, objections, power, site
from tests.models.components.test_varying_limits import METHODS, TANK, reason
from tests.support import START, plan_once

SECOND_HOUR = "maintenance: {hours: '01:15-01:45'}"
FULL = f"{TANK}, capacity: 10, initial: {{level: 10}}"

# The series, the component, the key, and the costs with and without it.
CASES = {
    # At the step's end, p = 10 × (1 − p / 10): it takes 5, and then 2.5.
    "charge_curve": (
        {"price": [1, 2, 10], "power": [0, 0, 10]},
        f"{TANK}, capacity: 10, max_charge: 10",
        "charge_curve: {0: 1, 1: 0}",
        (5 + 5 + 25, 10),
    ),
    # It takes 2 while empty, and 2 + 8 × 0.2 from there.
    "rising charge_curve": (
        {"price": [1, 2, 10], "power": [0, 0, 10]},
        f"{TANK}, capacity: 10, max_charge: 10",
        "charge_curve: {0: 0.2, 1: 1}",
        (2 + 7.2 + 44, 10),
    ),
    # Below half full, p = 10 × 2 × (10 − p) / 10: it gives 20/3.
    "discharge_curve": (
        {"price": [3, 1, 1], "power": [10, 0, 0]},
        f"{FULL}, max_discharge: 10",
        "discharge_curve: {0: 0, 0.5: 1}",
        (10, 0),
    ),
    "falling discharge_curve": (
        {"price": [3, 1, 1], "power": [10, 0, 0]},
        f"{FULL}, max_discharge: 10",
        "discharge_curve: {0.5: 1, 1: 0.4}",
        (18, 0),
    ),
    "store's maintenance": ({"price": [1, 5, 2], "power": 3}, FULL, SECOND_HOUR, (15, 0)),
    "link's maintenance": (
        {"price": 5, "power": 3},
        "type: link, from: gas, to: power",
        SECOND_HOUR,
        (3 + 15 + 3, 9),
    ),
}


def plants(case):
    series, fields, key, _ = CASES[case]
    series = {n: v + 3 * v[-1:] if isinstance(v, list) else v for n, v in series.items()}
    return site(3, "", series, part=f"{fields}, {key}"), site(3, "", series, part=fields)


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("case", CASES)
def test_the_optimum_with_and_without(case, method):
    found = [plan_once(plant, method).cost for plant in plants(case)]
    assert found == pytest.approx(CASES[case][3], abs=1e-3)


@pytest.mark.parametrize("case", CASES)
def test_the_verifier_the_rules_and_the_plant_keep_it(case):
    strict, lenient = plants(case)
    assert objections(strict, lenient)
    assert by_rules(strict).warnings == ()
    closed_loop(strict, 3)


@pytest.mark.parametrize("case", ["store's maintenance", "link's maintenance"])
def test_maintenance_is_the_reason_and_outranks_an_override(case):
    series, fields, _, _ = CASES[case]
    plant = site(3, "", series, part=f"{fields}, maintenance: {{hours: '00:00-02:00'}}")
    assert reason(plant, "part").text == "Rests: it is in maintenance until 02:00."
    held = State(level=plant.initial_states()["part"].level, hold=Hold(Command(2), START + 9999))
    assert power(plan_once(plant, states={"part": held}), "part") == [0, 0, 2]


@pytest.mark.parametrize("hold", [None, Hold(Command(10), START + 3 * 3600)])
def test_an_overfull_store_discharges_as_a_full_one(hold):
    fields = f"{TANK}, capacity: 10, max_discharge: 10, discharge_curve: {{0.5: 1, 1: 0.4}}"
    plant = site(3, "", {"price": 1, "power": 10}, tank=f"{fields}, end_level: free")
    plan = plan_once(plant, states={"tank": State(level=16, hold=hold)})
    assert power(plan, "tank") == [4, 4, 6.4]  # from 16, 12 and 8


def test_a_reserve_needs_the_level_at_which_the_curve_gives_it():
    head = "rules: {spare: {type: reserve, node: power, power: 4, duration: 15min}}"
    fields = f"{TANK}, capacity: 10, max_discharge: 5"
    curve = "discharge_curve: {0: 0, 1: 1}"
    fields += ", initial: {level: 6}"
    # From 6 it gives 3 at once, and a charge that is stopped has to make up the fourth.
    assert cost(site(1, head, {"price": 1}, tank=f"{fields}, {curve}")) == 1
    assert cost(site(1, head, {"price": 1}, tank=fields)) == 0


def test_the_rules_begin_earlier_where_a_curve_slows_the_charging():
    fields = f"{TANK}, capacity: 10, max_charge: 10, charge_curve: {{0: 1, 1: 0}}, min_level: floor"
    assert by_rules(site(3, "", {"price": 1, "floor": [0, 0, 8]}, tank=fields)).warnings == ()


@pytest.mark.parametrize(
    ("fields", "message"),
    [
        ("charge_curve: {0: 1, 1: 0}", "shares of `max_charge`; add that"),
        ("max_charge: 1, charge_curve: 0.5", "0.5 is no table; write it like"),
        ("max_charge: 1, charge_curve: {0: 1, 80: 0.5}", "80 is no share"),
        ("max_charge: 1, charge_curve: {0: 1, 0.5: 0.2, 1: 0}", "at 0.5.* raise that entry to 0.5"),
        ("max_charge: 1, charge_curve: {0.5: 1, 0.9: 0.2}", "bends upwards at 0.9"),
    ],
)
def test_bad_curves_are_refused(fields, message):
    with pytest.raises(ValidationError, match=message):
        site(tank=f"{TANK}, capacity: 10, {fields}")
