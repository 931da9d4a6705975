"""Calendars, carbon and marginal prices."""

import pytest
import yaml

from hubdispatch.models.snapshot import Snapshot
from hubdispatch.models.times import parse_time
from hubdispatch.models.values import Calendar
from tests.models.components.sites import ENGINE, by_rules, closed_loop, cost, power, site
from tests.support import plan_once


def values(periods, start, steps, step=3600):
    calendar = Calendar.model_validate({"calendar": yaml.safe_load(periods), "otherwise": 0})
    return (
        Snapshot(parse_time(start), step, steps, "Europe/Berlin", {}, {}).value(calendar).tolist()
    )


@pytest.mark.parametrize(
    "periods, start, expected",
    [
        ("[{hours: '07:00-09:00', value: 1}]", "2026-01-12T05:00Z", [0, 1, 1, 0]),
        ("[{hours: '07:00-09:00', value: 1}]", "2026-07-13T04:00Z", [0, 1, 1, 0]),
        ("[{hours: '07:15-08:00', value: 4}]", "2026-01-12T05:00Z", [0, 3, 0]),
        ("[{days: fri, hours: '23:00-01:00', value: 1}]", "2026-01-16T21:00Z", [0, 1, 1, 0]),
        ("[{days: sat-mon, value: 1}]", "2026-01-12T22:00Z", [1, 0]),
        ("[{months: nov-jan, value: 1}]", "2026-01-31T22:00Z", [1, 0]),
        ("[{dates: 2026-01-13, value: 5}, {days: mon-fri, value: 1}]", "2026-01-12T22:00Z", [1, 5]),
        # The clocks skip from 02:00 to 03:00, and in autumn they show that hour twice.
        ("[{hours: '01:00-04:00', value: 1}]", "2026-03-28T23:00Z", [0, 1, 1, 0]),
        ("[{hours: '02:30-04:00', value: 1}]", "2026-03-28T23:00Z", [0, 0, 1, 0]),
        ("[{hours: '02:00-03:00', value: 1}]", "2026-03-28T23:00Z", [0, 0, 0, 0]),
        ("[{hours: '02:00-03:00', value: 1}]", "2026-10-24T23:00Z", [0, 1, 1, 0]),
    ],
)
def test_a_calendar_in_local_time(periods, start, expected):
    assert values(periods, start, len(expected)) == pytest.approx(expected)


def test_a_long_step_gets_the_mean():
    day = values("[{hours: '06:00-12:00', value: 4}]", "2026-01-11T23:00Z", 2, 86400)
    assert day == pytest.approx([1, 1])


def test_a_time_of_use_fee_on_a_spot_price():
    fee = (
        "{calendar: [{hours: '01:00-02:00', value: {series: price, offset: 3}}], otherwise: price}"
    )
    series = {"power": 10, "price": [1, 1.5]}
    assert cost(site(2, "", series, engine=ENGINE)) == 10 + 15
    assert cost(site(2, "", series, engine=ENGINE, grid=f"buy_price: {fee}")) == 10 + 20


def emitter(carbon, hours=2, prices=3):
    """The engine's power costs 2 and emits 1 kg; that of the grid is clean."""
    series = {"power": [10] * 60, "price": prices if isinstance(prices, list) else [prices] * 60}
    head = f"carbon: {{{carbon}}}" if carbon else ""
    return site(hours, head, series, gas="co2: 0.5", engine=ENGINE)


@pytest.mark.parametrize(
    "carbon, money, co2",
    [
        ("", 480, 240),
        ("price: 0.5", 480 + 120, 240),
        ("price: 1.5", 720, 0),
        ("cap: 100, per: day", 720 - 100, 100),
        ("cap: 100, per: day, initial: {emitted: 70}", 720 - 30, 30),
        ("cap: 1000, per: month", 720 - 50, 50),  # one of the month's last 20 days
    ],
)
def test_a_carbon_price_or_cap(carbon, money, co2):
    plan = plan_once(emitter(carbon, 24))
    assert (plan.cost, plan.co2, plan.warnings) == (pytest.approx(money), pytest.approx(co2), ())


def test_the_rules_heed_a_carbon_price():
    assert [by_rules(emitter(f"price: {price}")).co2 for price in (0.5, 1.5)] == [20, 0]


def test_a_cap_holds_over_many_cycles_and_begins_afresh_each_day():
    plan = closed_loop(emitter("cap: 120, per: day", 1), 26)
    assert (power(plan, "engine"), plan.warnings) == ([5] * 26, ())


def test_a_cap_gives_way_before_demand():
    series, head = {"power": 10}, "carbon: {cap: 4, per: day}"
    plan = plan_once(site(1, head, series, gas="co2: 0.5", engine=ENGINE))
    assert [w.split(" at ")[0] for w in plan.warnings] == ["carbon is up to 6 kg above its cap"]


def prices(plan):
    return {name: node["price"] for name, node in plan.to_json()["nodes"].items()}


@pytest.mark.parametrize("method, gap", [("auto", None), ("auto", 0), ("milp", 0), ("standard", 0)])
def test_each_node_has_its_marginal_price(method, gap):
    boiler = "type: boiler, fuel: gas, heat: heat, capacity: 9, efficiency: 0.8"
    series = {"power": [7, 14], "heat": [5, 5], "price": [5, 5]}
    found = prices(
        plan_once(site(1, "step: 30min", series, engine=ENGINE, boiler=boiler), method, gap)
    )
    assert found["power"] == pytest.approx([2, 5])
    assert found["heat"] == pytest.approx([1.25, 1.25])
    assert found["gas"] == pytest.approx([1, 1])


def test_a_price_that_a_penalty_sets_is_unknown_as_is_that_of_the_rules():
    plant = site(2, "", {"power": [7, 14]}, engine=ENGINE)
    assert prices(plan_once(plant))["power"] == [pytest.approx(2), None]
    assert prices(by_rules(plant))["power"] == [None, None]
    priced = site(1, "nodes: {power: {unserved_cost: 70}}", {"power": 14}, engine=ENGINE)
    assert prices(plan_once(priced))["power"] == pytest.approx([70])
