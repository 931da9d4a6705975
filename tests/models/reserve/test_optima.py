"""Reserves on plants so small that the optimum follows on paper."""

import pytest
from pydantic import ValidationError

from tests.models.components.sites import by_rules, cost, power, site
from tests.support import ROOT, make_plant, plan_once

REPORTED = (
    (ROOT / "tests" / "cases" / "undeliverable-reserve.yaml")
    .read_text()
    .replace(": ,", ": {},")
    .replace(": }", ": {}}")
)
REMEDIES = {
    "export": ("max_export: 500", "max_export: 1000"),
    "tank": ("capacity: 1000, initial", "capacity: 3000, initial"),
    "ramp": ("ramp_up: 100", "ramp_up: 500"),
}
CHP = "type: converter, inputs: {gas: [8, 20]}, outputs: {power: [4, 10], heat: [4, 10]}"
BOILER = "type: converter, inputs: {gas: [0, 20]}, outputs: {heat: [0, 20]}"
HEATER = "type: electric_boiler, power: power, heat: heat, capacity: 5, efficiency: 1"
TANK = "type: storage, node: heat, end_level: free"
BATTERY = "type: storage, node: power, end_level: free"


def remedied(but=None):
    text = REPORTED.replace("level: 1000}", "level: 1000}, max_discharge: 0")
    for cause, change in REMEDIES.items():
        text = text if cause == but else text.replace(*change)
    return text


def rules(*texts):
    named = (f"r{i or ''}: {{type: reserve, node: power, {t}}}" for i, t in enumerate(texts))
    return f"rules: {{{', '.join(named)}}}"


def held(plant, name="r", make=plan_once):
    return pytest.approx(make(plant).schedule.reserves[name].held.tolist(), abs=1e-5)


def town(rule, hours=1, price=1.5, heat=6, **parts):
    """The CHP unit's power costs 1 where it saves the boiler's heat."""
    series = {"price": price, "heat": heat}
    return site(hours, rules(rule), series, **{"grid": "sell_price: price", "chp": CHP} | parts)


@pytest.mark.parametrize("make", [plan_once, by_rules])
@pytest.mark.parametrize("left, lack", [(None, 0), ("export", 500), ("tank", 500), ("ramp", 400)])
def test_each_cause_alone_leaves_the_reported_reserve_short(left, lack, make):
    plan = make(make_plant(remedied(but=left)))
    assert plan.schedule.reserves["afrr"].lack.mean() == pytest.approx(lack, abs=1e-4)
    assert any("short of its reserve" in warning for warning in plan.warnings) == bool(lack)


def test_more_heat_may_displace_the_boilers():
    plant = town("power: 2", boiler=BOILER)
    assert (power(plan_once(plant), "chp"), cost(plant)) == ([4], 8 + 2 - 4 * 1.5)
    assert held(town("max_power: 9, price: 5", boiler=BOILER)) == [2]


def test_the_tank_needs_room_for_the_whole_duration():
    tank = f"{TANK}, capacity: 6, max_discharge: 0"
    for duration, most in ("1h", 6), ("2h", 3), ("90min", 4), ("6h", 1):
        rule = f"max_power: 9, price: 5, duration: {duration}, block: 3h"
        assert held(town(rule, 3, heat=4, tank=tank)) == [most] * 3


def test_a_dump_takes_the_heat_but_the_fuel_has_to_come():
    series, head = {"price": 1.5, "heat": 4}, rules("max_power: 9, price: 5")
    head += "\nnodes: {heat: {dump: true}}"
    for gas, most in ("", 6), ("max_import: 12", 2):
        assert held(site(1, head, series, grid="sell_price: price", chp=CHP, gas=gas)) == [most]


def test_a_unit_that_backs_off_keeps_its_minimum_load_and_needs_other_heat():
    rule = "direction: down, max_power: 9, price: 5"
    assert held(town(rule, boiler=BOILER)) == [2]
    assert held(town(rule)) == [0]


def test_an_electric_boiler_holds_reserve_both_ways():
    """Its heat costs 0.5 more than the boiler's, so an upward reserve has to pay that."""

    def plant(rule, **grid):
        parts = {"heater": HEATER, "boiler": BOILER, **grid}
        return site(
            1, rules(f"units: heater, max_power: 9, {rule}"), {"price": 1.5, "heat": 6}, **parts
        )

    assert [held(plant(f"price: {price}")) for price in (0.49, 0.51)] == [[0], [5]]
    assert cost(plant("direction: down, price: 0.1")) == 6 - 5 * 0.1
    assert held(plant("direction: down, price: 0.1", grid="max_import: 3")) == [3]


def test_a_chp_unit_and_an_electric_boiler_make_up_for_each_others_heat():
    plant = town("units: [chp, heater], max_power: 20, price: 5", heater=HEATER)
    assert (power(plan_once(plant), "chp"), held(plant)) == ([4], [4])


def test_ramps_count_over_the_response_time():
    chp = f"{CHP}, ramp_up: 6"
    rule = "max_power: 9, price: 5, response_time: 10min"
    assert held(town(rule, chp=chp, boiler=BOILER, heat=12)) == [1]


@pytest.mark.parametrize("make", [plan_once, by_rules])
def test_a_call_up_may_follow_a_call_down_so_they_share_the_ramp(make):
    chp = f"{CHP}, ramp_up: 3, must_run: true, initial: {{running: true, output: 7}}"
    head = rules("power: 2, price: 0", "power: 2, price: 0, direction: down")
    series = {"price": 1.5, "heat": 12}
    plant = site(3, head, series, grid="sell_price: price", chp=chp, boiler=BOILER)
    schedule = make(plant).schedule
    output, (up, down) = schedule.components["chp"].power, schedule.reserves.values()
    assert ((output + up.held)[1:] - (output - down.held)[:-1]).max() <= 3 + 1e-6
    assert (up.held + down.held).min() > 1


def test_rules_share_their_units():
    battery = f"{BATTERY}, capacity: 10, max_charge: 9, max_discharge: 9, initial: {{level: 4}}"
    amount = "max_power: 9, duration: 1h"
    head = rules(
        f"{amount}, price: 1", "power: 1, duration: 1h", f"{amount}, price: 1, direction: down"
    )
    plant = site(1, head, {"price": 0}, grid="sell_price: 0", battery=battery)
    holdings = plan_once(plant).schedule.reserves
    assert holdings["r1"].held == pytest.approx([1])
    assert sum(each.held[0] for each in holdings.values()) == pytest.approx(10)


def test_a_block_has_one_amount_and_is_clocked_in_local_time():
    head = rules("max_power: 9, price: 5, block: 2h") + "\ntimezone: Europe/Berlin"
    series = {"price": 1.5, "heat": [5, 6, 7, 9, 8]}
    plant = site(5, head, series, grid="sell_price: price", chp=CHP, boiler=BOILER)
    assert held(plant) == [1, 2, 2, 4, 4]


def test_only_what_is_sold_and_held_is_paid():
    head, series = rules("sold: sold, price: 5"), {"price": 1.5, "heat": 6, "sold": [1, 3]}
    plan = plan_once(site(3, head, series, grid="sell_price: price", chp=CHP, boiler=BOILER))
    assert plan.costs["grid"]["reserve"] == pytest.approx([-5, -10, 0])
    assert plan.warnings == ("r is up to 1 kW short of its reserve at 2026-01-12T01:00:00Z",)
    assert plan.to_json()["reserves"]["r"]["amount"] == [1, 3, 0]


def test_a_backup_needs_no_export_but_a_sold_reserve_does():
    def plant(rule):
        battery = f"{BATTERY}, capacity: 9, initial: {{level: 9}}"
        return site(1, rules(rule), {"price": 1, "power": 1}, battery=battery)

    assert (held(plant("power: 4")), held(plant("power: 4, price: 0"))) == ([4], [1])


def test_the_connection_may_lie_behind_a_link():
    head = rules("max_power: 9, price: 5")
    cable = "type: link, from: power, to: cold, max_flow: 3"
    far = "type: grid, node: cold, buy_price: 0, sell_price: 0"
    battery = f"{BATTERY}, capacity: 9, initial: {{level: 9}}"
    assert held(site(1, head, cable=cable, far=far, battery=battery)) == [3]


@pytest.mark.parametrize(
    "rule, text",
    [
        ("price: 1", "give `power`, `sold` or `max_power`"),
        ("power: 1, max_power: 2, price: 1", "`power` gives the amount already"),
        ("max_power: 2", "without a `price`"),
        ("power: 1, block: 90min", "no whole number of steps"),
        ("power: 1, block: 5h", "does not divide a day"),
        ("sold: price, activation: price", "one of its own"),
        ("power: 1, units: boiler", "boiler cannot hold reserve here; use chp"),
    ],
)
def test_a_wrong_rule_is_refused(rule, text):
    with pytest.raises(ValidationError, match=text):
        town(rule, boiler=BOILER)


def test_an_idle_electric_boiler_sells_reserve_without_a_start():
    rule = "direction: down, units: [heater], max_power: 3, price: 0.1"
    plan = plan_once(town(rule, hours=2, heat=14, boiler=BOILER, heater=HEATER))
    assert plan.schedule.reserves["r"].held.tolist() == pytest.approx([3, 3])
    assert not plan.schedule.components["heater"].running.any()
