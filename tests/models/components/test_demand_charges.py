"""Billing intervals and the period of a demand charge."""

from dataclasses import replace

import pytest
from pydantic import ValidationError

from hubdispatch.adapters.state.codec import dumps, loads
from hubdispatch.controller.estimation.tracking import Reading, Track, Tracker
from hubdispatch.controller.outlook import take_snapshot
from hubdispatch.controller.planner import Planner
from hubdispatch.controller.reasons import explain
from hubdispatch.models.billing import Drawn, clocked
from hubdispatch.models.continuation import Continuation
from hubdispatch.models.snapshot import Command, State
from hubdispatch.models.solvers.options import Options
from hubdispatch.models.times import DAY, HOUR, parse_time
from tests.models.components.sites import by_rules, closed_loop, cost, power, site
from tests.support import START, plan_once

BATTERY = "type: storage, node: power, capacity: 10, end_level: free, initial: {level: 10}"


def billed(terms, demand, hours=None, head="", **more):
    """Energy is free."""
    series = {"price": 0, "power": demand}
    return site(hours or len(demand), head, series, grid=f"demand_charge: 1, {terms}", **more)


def test_the_reported_half_hour_mean():
    """The first half hour's mean is 60 kW, at 10. The 50 kWh cost 10 more."""
    series = {"price": 0.2, "power": [40, 40, 160] + 9 * [40]}
    terms = "demand_charge: 10"
    assert cost(site(1, "step: 5min", series, grid=f"{terms}, billing_interval: 30min")) == 610
    assert cost(site(1, "step: 5min", series, grid=terms)) == 1610


@pytest.mark.parametrize("method", ["auto", "standard", "milp", "mpcc"])
def test_a_store_shaves_the_interval_and_not_the_step(method):
    """10 kWh take 5 kW off the second interval's mean of 30, or 10 off the step of 40."""
    for terms, peak in (("billing_interval: 2h", 25), ("", 30)):
        plant = billed(terms, [40, 0, 30, 30], battery=f"{BATTERY}, max_charge: 0")
        assert plan_once(plant, method).cost == pytest.approx(peak, abs=1e-4)


def test_a_plan_begins_and_ends_inside_an_interval():
    plant = billed("billing_interval: 2h", [0, 10, 0, 0, 50], hours=4)
    planner = Planner(plant, Options())

    def charges(drawn):
        states = plant.initial_states() | {"grid": State(memory=drawn.remembered(START))}
        plan = planner.plan(take_snapshot(plant, START + HOUR, states))
        return plan.costs["grid"]["demand charge"].tolist()

    assert charges(Drawn()) == [5, 0, 0, 20]
    assert charges(Drawn(30, HOUR)) == [5, 0, 0, 5]  # 15 were due before


def test_cycles_carry_the_open_interval():
    """After 30 kWh, 10 more keep the mean at the paid 20. The battery gives the other 5."""
    battery = f"{BATTERY}, max_charge: 0, wear_cost: 0.01"
    terms = "billing_interval: 2h, initial: {peak: 20}"
    plant = billed(terms, [30, 15] + 10 * [0], 2, "lookahead: 6h", battery=battery)
    plan = closed_loop(plant, 4)
    assert plan.cost == pytest.approx(0.05)


def test_the_rules_use_what_the_interval_has_left():
    battery = f"{BATTERY}, max_charge: 0, wear_cost: 0.01".replace("10", "20")
    demand, paid = [10, 30, 0, 0], "initial: {peak: 20}"
    plan = by_rules(billed(f"billing_interval: 2h, {paid}", demand, battery=battery))
    assert power(plan, "grid") == demand
    assert power(by_rules(billed(paid, demand, battery=battery)), "grid") == [10, 20, 0, 0]


@pytest.mark.parametrize(
    ("terms", "day", "expected"),
    [
        ("demand_period: year", "01-31", 30),
        ("demand_period: month", "01-31", 50),
        ("demand_period: year", "12-31", 50),
    ],
)
def test_a_yearly_peak_outlasts_the_month(terms, day, expected):
    demand = "demand: {calendar: [{hours: '23:00-24:00', value: 30}], otherwise: 20}"
    plant = site(2, grid=f"type: grid, node: power, buy_price: 0, demand_charge: 1, {terms}",
                 load=f"type: load, node: power, {demand}")  # fmt: skip
    snapshot = take_snapshot(plant, parse_time(f"2026-{day}T23:00Z"), plant.initial_states())
    assert Planner(plant, Options()).plan(snapshot).cost == pytest.approx(expected)


def test_the_reason_names_the_period():
    terms = "billing_interval: 2h, demand_period: year, initial: {peak: 20}"
    plant = billed(terms, [5, 40], battery=f"{BATTERY}, wear_cost: 0.1")
    snapshot = take_snapshot(plant, START, plant.initial_states())
    assert "the year's peak" in explain(plant, snapshot, plan_once(plant))["grid"].text


def test_the_continuation_takes_a_step_that_does_not_fit_as_an_interval():
    plant = billed("billing_interval: 3h, demand_period: year", 20, 24, "lookahead: 30d")
    assert plant.continuation[0] > 3 * HOUR
    snapshot = replace(take_snapshot(plant, START, plant.initial_states()), is_receding=True)
    assert Continuation(plant).worths(snapshot)["grid"] == pytest.approx([20, 2026 * 12])


@pytest.mark.parametrize(
    ("interval", "start", "zone", "minutes"),
    [
        (HOUR, "2026-01-12T00:00Z", "Asia/Kolkata", [(-30, 60), (30, 60), (30, 60)]),
        (HOUR, "2026-10-25T00:30Z", "Europe/Berlin", [(-30, 60), (30, 60), (30, 60)]),
        (DAY, "2026-03-28T22:30Z", "Europe/Berlin", [(-1410, 1440), (30, 1380), (30, 1380)]),
    ],
)
def test_intervals_follow_the_local_clock(interval, start, zone, minutes):
    found = clocked(interval, parse_time(start), 1800, 3, zone)
    assert (
        list(zip((found.starts - parse_time(start)) / 60, found.seconds / 60, strict=True))
        == minutes
    )


@pytest.mark.parametrize(
    ("terms", "message"),
    [
        ("billing_interval: 15min", "shorter than the step of 1h; write `step: 15min`"),
        ("billing_interval: 90min", "no whole number of steps of 1h; .* `step: 30min`"),
        ("billing_interval: 5h", "does not divide a day"),
        ("billing_interval: 0s", "has to last"),
        (f"demand_period: year, demand_charge: {12 * [1]}", "give one number"),
    ],
)
def test_bad_terms_are_refused(terms, message):
    with pytest.raises(ValidationError, match=message):
        billed(terms, [1])


def metered(plant, readings, first=0, restart=None):
    """The grid's state in each hour's cycle. It is told to draw 10."""
    tracker, states = Tracker(plant), []
    for hour, reading in enumerate([None, *readings], first):
        now = START + hour * HOUR
        if hour == restart:
            track, tracker = loads(Track, dumps(tracker.track())), Tracker(plant)
            tracker.resume(track, plant.components)
            tracker.observe("grid", Reading(now - HOUR, power=readings[hour - first - 2]))
            tracker.states_for(now - HOUR, now - 5)
        if reading is not None:
            tracker.observe("grid", Reading(now, power=reading))
        found = tracker.states_for(now, now)
        tracker.commanded(take_snapshot(plant, now, found), {"grid": Command(10)})
        states.append(found["grid"])
    return states


@pytest.mark.parametrize("restart", [None, 2, 3, 4])
def test_the_daemon_counts_whole_intervals_across_a_restart(restart):
    plant = billed("billing_interval: 3h", 1, hours=4)
    states = metered(plant, [90, 30, 0, 60, -30, 90, 0, 0, 0], restart=restart)
    assert [state.peak for state in states] == [0, 0, 0, 40, 40, 40, 50, 50, 50, 50]
    assert [s.memory["interval_energy"] for s in states[:7]] == [0, 90, 120, 0, 60, 60, 0]


def test_an_interval_that_was_seen_in_part_sets_no_peak():
    states = metered(billed("billing_interval: 3h", 1, hours=4), [90, 90, None, None, None], 1)
    assert [state.peak for state in states] == [0, 0, 0, 0, 0, 10]


def test_a_stored_monthly_peak_counts_for_its_year():
    plant = billed("demand_period: year", 1, hours=1)
    tracker, states = Tracker(plant), {"grid": State(peak=5, month=2026 * 12 + 2)}
    peaks = {"grid": ((2025 * 12 + 11, 90.0), (2026 * 12 + 1, 70.0))}
    tracker.resume(Track(states, peaks=peaks), ["grid"])
    assert tracker.states_for(START + 60 * DAY, START + 60 * DAY)["grid"].peak == 70
