"""Each rule against an optimum derived on paper, beside the optimum without it."""

from dataclasses import replace

import pytest

from hubdispatch.models.snapshot import Command, Hold
from tests.models.components.sites import (
    ENGINE,
    by_rules,
    closed_loop,
    cost,
    objections,
    power,
    running,
    site,
)
from tests.support import START, plan_once

# The engine saves 30 in a dear hour. In a free one, it wastes 8 at its minimum.
PEAKS = [5, 0, 5, 0, 0, 0, 5]


def workshop(rules, prices=PEAKS, hours=None, head=""):
    series = {"power": [10] * len(prices), "price": prices}
    return site(hours or len(prices), head, series, engine=f"{ENGINE}, {rules}")


@pytest.mark.parametrize(
    "rule, with_it, objection",
    [
        ("cost_per_hour: 7", 60 + 3 * 7, ""),
        ("cost_per_hour: 31", 3 * 50, ""),
        ("start_fuel: {gas: 5}", 60 + 3 * 5, "leaves its curve"),
        ("start_fuel: {gas: 9}", 60 + 2 * 9 + 8, "leaves its curve"),  # idling beats one start
        ("max_starts_per_day: 2", 60 + 8, "starts too often"),
        ("max_starts_per_day: 2, initial: {starts: 1}", 60 + 8 + 24, "starts too often"),
        ("start_cost: 1, cold_start: {after: 3h, cost: 6}", 60 + 6 + 1 + 6, ""),
        ("start_cost: 1, cold_start: {after: 4h, cost: 6}", 60 + 6 + 1 + 1, ""),
        # After one more hour at its minimum, the last start is hot.
        ("cold_start: {after: 3h, cost: 20}, initial: {duration: 2h}", 60 + 8, ""),
        (
            "cold_start: [{after: 1h, cost: 2}, {after: 3h, fuel: {gas: 3}}]",
            60 + 5 + 2 + 5,
            "curve",
        ),
        ("start_ramp: 9", 3 * (18 + 5), "rises too fast"),
        # It starts at 5, and then idles through, but for one hour in which it must warm up again.
        ("start_ramp: 5", 35 + 8 + 20 + 8 + 20, "rises too fast"),
        ("must_run: true", 60 + 4 * 8, "must run"),
        ("must_run: {days: mon, hours: '03:30-05:00'}", 60 + 2 * 8, "must run"),
        ("must_run: {days: tue-sun}", 60, ""),
        ("maintenance: {from: '2026-01-12T02:00', to: '2026-01-12T02:10'}", 90, "maintenance"),
        ("maintenance: {hours: '01:00-02:00'}, min_up: 2h", 50 + 28 + 20, "before maintenance"),
    ],
)
def test_a_rule_of_one_unit(rule, with_it, objection):
    plant, lenient = workshop(rule), workshop("")
    assert (cost(lenient), cost(plant)) == (3 * 20, with_it)
    found = objections(plant, lenient)
    assert objection in found if objection else not found


def test_start_fuel_is_not_burnt_without_a_start_even_where_that_pays():
    rules = "start_fuel: {gas: 5}, cold_start: {after: 2h, fuel: {gas: 50}}"
    engine = f"{ENGINE}, {rules}, initial: {{running: true}}"
    plant = site(3, series={"power": 10, "price": 0}, gas="buy_price: -1", engine=engine)
    assert cost(plant) == -(20 + 50)  # two hours' rest, and one cold start; running on earns 60


def test_starts_are_counted_from_cycle_to_cycle_and_afresh_each_local_day():
    prices = [5, 0, 5, 0, 5, 0, 5]
    plant = workshop("max_starts_per_day: 1", prices, hours=1, head="timezone: Etc/GMT+4")
    assert running(closed_loop(plant, 7), "engine") == [1, 0, 0, 0, 1, 0, 0]


def test_the_time_since_the_last_stop_is_carried_from_cycle_to_cycle():
    plant = workshop("cold_start: {after: 3h, fuel: {gas: 4}}", hours=1)
    assert power(closed_loop(plant, 7), "gas") == [24, 0, 20, 0, 0, 0, 24]


def test_a_start_ramp_is_carried_from_cycle_to_cycle():
    assert power(closed_loop(workshop("start_ramp: 3", [5] * 5, 1), 5), "engine") == [
        4,
        6,
        9,
        10,
        10,
    ]


def test_maintenance_ends_a_minimum_run_and_outranks_must_run():
    rules = "min_up: 9h, initial: {running: true, duration: 1h}, must_run: true"
    plant = workshop(f"{rules}, maintenance: {{hours: '01:00-02:00'}}", [0, 0, 0])
    for plan in (plan_once(plant), by_rules(plant)):
        assert (running(plan, "engine"), plan.warnings) == ([1, 0, 1], ())


def test_must_run_gives_way_without_fuel():
    series = {"power": 10, "price": 1}
    plant = site(1, "", series, gas="max_import: 0", engine=f"{ENGINE}, must_run: true")
    for plan in (plan_once(plant), by_rules(plant)):
        assert "engine cannot run in its must-run window" in plan.warnings[0]


SMALL = "type: converter, inputs: {gas: [3, 6]}, outputs: {power: [3, 6]}"  # costs 1
PUMP = "type: converter, inputs: {gas: [0, 9]}, outputs: {power: [0, 3]}, cost_per_hour: 2"


def pair(rule="", demand=14, **more):
    head = f"rules: {{rule: {{{rule}}}}}" if rule else ""
    return site(1, head, {"power": demand, "price": 5}, big=ENGINE, small=SMALL, **more)


def test_units_that_exclude_each_other():
    plant = pair("type: exclusive, units: [big, small]")
    assert (cost(pair()), cost(plant)) == (6 + 8 * 2, 10 * 2 + 4 * 5)
    assert "rule has too many" in objections(plant, pair())
    assert sum(running(by_rules(plant), name)[0] for name in ("big", "small")) == 1


def test_the_rules_swap_a_unit_for_one_that_it_excludes_rather_than_leave_demand_unserved():
    plant = pair("type: exclusive, units: [big, small]", 9, grid="max_import: 0")
    assert (power(by_rules(plant), "big"), by_rules(plant).warnings) == ([9], ())


def test_a_unit_that_requires_another():
    plant = pair("type: requires, unit: small, any_of: big", 6)
    assert (cost(pair(demand=6)), cost(plant)) == (6, 6 * 2)
    assert "small running alone" in objections(plant, pair(demand=6))


def test_a_required_unit_may_run_at_no_output():
    plant = pair("type: requires, unit: small, any_of: [big, pump]", 6, pump=PUMP)
    assert cost(plant) == 6 + 2
    assert running(
        by_rules(pair("type: requires, unit: small, any_of: pump", 6, pump=PUMP)), "pump"
    ) == [1]


def test_held_commands_outrank_an_exclusion():
    plant = pair("type: exclusive, units: [big, small]")
    hold = Hold(Command(5.0, True), START + 3600)
    states = {n: replace(plant.initial_states()[n], hold=hold) for n in ("big", "small")}
    assert "rule is overridden by held commands" in plan_once(plant, states=states).warnings[0]


def test_spinning_reserve_on_machines():
    """The small unit alone would have nothing to spare, and both together give 7 or more."""
    assert (cost(pair(demand=6)), cost(pair("type: reserve, node: power, power: 4", 6))) == (6, 12)
    assert cost(pair("type: reserve, node: power, power: 5", 6)) == 5 * 2 + 1 * 5


@pytest.mark.parametrize("duration, kept", [("15min", 1), ("1h", 4)])
def test_spinning_reserve_in_a_store(duration, kept):
    store = "type: storage, node: power, capacity: 9, end_level: free, initial: {level: 6}"
    rule = f"rules: {{r: {{type: reserve, node: power, power: 4, duration: {duration}}}}}"
    plants = (site(1, head, {"power": 6, "price": 5}, store=store) for head in ("", rule))
    assert list(map(cost, plants)) == [0, kept * 5]


def test_a_reserve_out_of_reach_gives_way_before_demand():
    plant = pair("type: reserve, node: power, power: 5", grid="max_import: 0")
    for plan in (plan_once(plant), by_rules(plant)):
        assert [w.split(" at ")[0] for w in plan.warnings] == [
            "rule is up to 3 kW short of its reserve"
        ]


def test_the_rules_start_a_unit_for_the_reserve():
    plan = by_rules(
        site(
            1,
            "rules: {r: {type: reserve, node: power, power: 5}}",
            {"power": 8, "price": 1},
            big=ENGINE,
        )
    )
    assert (power(plan, "big"), plan.warnings) == ([4], ())


@pytest.mark.parametrize("wear, with_it", [(1, 10 + 10 * 1), (2.5, 10 * 3)])
def test_wear_on_a_store(wear, with_it):
    def plant(field):
        store = f"type: storage, node: power, capacity: 10, end_level: free, {field}"
        return site(2, "", {"power": [0, 10], "price": [1, 3]}, store=store)

    assert (cost(plant("")), cost(plant(f"wear_cost: {wear}"))) == (10, with_it)


def test_an_end_level_may_be_quoted():
    store = "type: storage, node: power, capacity: 10, end_level: '4'"
    assert cost(site(1, "", {"price": 2}, store=store)) == 8
