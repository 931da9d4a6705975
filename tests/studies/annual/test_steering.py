"""Backtests to the year's end, steered and not."""

import numpy as np
import pytest

from hubdispatch.controller.outlook import take_snapshot
from hubdispatch.controller.planner import Planner
from hubdispatch.controller.reasons import explain
from hubdispatch.errors import NoPlanError
from hubdispatch.models.solvers.exact import BranchAndBound
from hubdispatch.models.solvers.options import Options
from hubdispatch.models.times import DAY
from hubdispatch.simulator.spans import unserved_energy
from hubdispatch.studies.annual.steering import annual_controller, steered_once
from tests.studies.annual.sites import ENGINE, START, WARM_THEN_COLD, run, site

HOURS = "rules: {r: {type: running_hours, unit: chp, at_most: 5240, initial: {hours: 5000}}}"


def test_steering_meets_an_efficiency_that_is_otherwise_missed_even_in_a_milder_winter():
    rules = "rules: {r: {type: overall_efficiency, units: chp, power: power, at_least: 0.75}}"
    expected, plant = site(rules), site(rules, heat=0.93 * np.array(WARM_THEN_COLD))
    free, steered = run(plant, steering=False), run(plant, expected=expected)
    assert free.standings[0].figure < 0.65
    assert 0.75 < steered.standings[0].figure < 0.78
    assert steered.plan.schedule.nodes["heat"].dumped[:48].any()  # what winter allows, it spends


def test_hours_go_where_they_earn_most_and_cost_stays_money():
    result = run(site(HOURS))
    running = result.plan.schedule.components["chp"].running
    assert running[48:].all() and 5222 <= result.standings[0].figure < 5240
    flows = {name: trace.power for name, trace in result.plan.schedule.components.items()}
    assert result.plan.cost == pytest.approx(6 * (0.04 * flows["gas"] + 0.2 * flows["grid"]).sum())


def test_equal_hours_are_neither_all_taken_nor_all_left():
    """At the plan's price alone, a cycle would run always or never."""
    assert 5222 <= run(site(HOURS, heat=[125] * 22)).standings[0].figure < 5240


def test_a_minimum_is_reached_though_it_does_not_pay():
    plant = site("rules: {r: {type: full_load_hours, unit: boiler, at_least: 60}}")
    assert run(plant, steering=False).standings[0].figure == 0
    assert 60 < run(plant).standings[0].figure < 66  # within a step


def test_a_yearly_cap_on_carbon_keeps_enough_for_the_cold():
    text = ENGINE.replace("buy_price: 0.04", "buy_price: 0.04, co2: 0.2")
    result = run(site("carbon: {cap: 9000, per: year, initial: {emitted: 1000}}", text))
    assert result.standings[0].figure == pytest.approx(1000 + result.plan.co2)
    assert 8900 < result.standings[0].figure < 9000 and not result.plan.warnings


def test_a_seasonal_store_keeps_spare_heat_for_the_cold_and_ends_as_asked():
    text = ENGINE + "  pit: {type: storage, node: heat, capacity: 20000, max_charge: 110}"
    rules = "rules: {r: {type: seasonal_store, store: pit, at_least: 5000}}"
    result = run(site(rules, text, heat=[10] * 12 + [250] * 10))
    level = result.plan.schedule.components["pit"].level
    assert level[47] == pytest.approx(20000, rel=0.01) and 5000 < level[-1] < 5700


@pytest.mark.parametrize("node", ["{dump: true}", "{dump: true, unserved_cost: 0.1}"])
def test_a_rule_out_of_reach_is_named_and_demand_is_still_served(node):
    text = ENGINE.replace("{dump: true}", node)
    plant = site(HOURS.replace("5240", "5010"), text, heat=[10] * 18 + [400] * 4)
    result = run(plant, start=START + 16 * DAY)
    assert unserved_energy(plant, result.plan) == 0
    assert result.standings[0].figure == 5048 and not result.standings[0].met
    assert "r is missed in 2025: 5,048 h, against at most 5,010 h" in result.plan.warnings
    assert any("r cannot be met in 2025" in warning for warning in result.plan.warnings)


def test_a_shortfall_that_is_cheaper_than_an_hour_is_ruled_out_without_a_long_search(monkeypatch):
    searches = []
    monkeypatch.setattr(BranchAndBound, "solve", lambda *arguments: searches.append(arguments))
    plant = site(HOURS.replace("5240", "5001"), heat=[10] * 18 + [300.01] * 4)
    result = run(plant, start=START + 16 * DAY)
    assert unserved_energy(plant, result.plan) == 0 and result.standings[0].figure == 5048
    assert not searches


def test_the_last_course_holds_when_a_renewal_fails():
    def failing(now, ledger):
        raise NoPlanError("no luck")

    plant = site(HOURS)
    annual, states = annual_controller(plant, blind=False), plant.initial_states()
    annual.renew_if_due(take_snapshot(plant, START, states))
    annual.planner = failing
    annual.renew_if_due(later := take_snapshot(plant, START + 8 * DAY, states))
    steered = annual.steered(later)
    assert steered.steering["r"].most <= 240
    assert steered.warnings == (
        "the year could not be planned, so the last steering holds: no luck",
    )


def test_without_any_course_a_cap_on_hours_still_holds():
    rules = HOURS.replace("5240", "5012")
    result = run(site(rules), expected=site(rules, heat=[np.nan]), end=START + DAY)
    assert result.standings[0].figure == 5012
    assert any("only yearly caps are kept" in warning for warning in result.plan.warnings)


@pytest.mark.parametrize(
    "rule, unit, cause",
    [
        ("running_hours, unit: chp, at_most: 150", "chp", "prices an hour of it"),
        ("running_hours, unit: chp, at_most: 0", "chp", "has no hours to spare"),
        ("full_load_hours, unit: boiler, at_least: 480", "boiler", "gains by its running"),
        ("overall_efficiency, units: chp, power: power, at_least: 0.88", "chp", "would lose"),
    ],
)
def test_the_reason_names_the_rule_that_decides(rule, unit, cause):
    plant = site(f"rules: {{r: {{type: {rule}}}}}")
    snapshot = take_snapshot(plant, START, plant.initial_states())
    snapshot = steered_once(plant, snapshot, steering=True, blind=False)
    reason = explain(plant, snapshot, Planner(plant, Options()).plan(snapshot))[unit]
    assert reason.kind == "rule" and f"the yearly rule r {cause}" in reason.text
