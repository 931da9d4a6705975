"""The bonus on cogenerated power, against optima derived on paper."""

import pytest
from pydantic import ValidationError

from hubdispatch.controller.outlook import take_snapshot
from hubdispatch.controller.planner import Planner
from hubdispatch.controller.reasons import explain
from hubdispatch.errors import InputError
from hubdispatch.models.solvers.options import METHODS, Options
from tests.models.components.sites import ENGINE, by_rules, closed_loop, cost, power, site
from tests.support import START, plan_once

# Its power costs 4, and comes with twice as much heat, which is worth 0.5 as the boiler's.
CHP = "type: converter, inputs: {gas: [8, 40]}, outputs: {power: [2, 10], heat: [4, 20]}"
BOILER = "type: converter, inputs: {gas: [0, 20]}, outputs: {heat: [0, 40]}"


def works(terms="bonus: 3", hours=1, chp=CHP, series=None, **others):
    head = "nodes: {heat: {dump: true}}\n"
    if terms:
        head += f"rules: {{premium: {{type: chp_bonus, units: chp, power: power, {terms}}}}}"
    series = {"power": 10, "heat": 12, "price": 2} | (series or {})
    return site(hours, head, series, chp=chp, boiler=BOILER, **others)


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize(
    "terms, output, optimum",
    [
        ("", 0, 20 + 6),
        # Paid on all its power, it would run at 10 and dump 8.
        ("bonus: 3", 6, 24 + 8 - 18),
        ("bonus: 3, power_to_heat: 0.75", 9, 36 + 2 - 27),
        ("bonus: 3, market_price: 0", 6, 24 + 8 - 18),
        ("bonus: 3, market_price: {series: price, offset: -2.1}", 0, 20 + 6),
    ],
)
def test_the_optimum(terms, output, optimum, method):
    plant = works(terms)
    snapshot = take_snapshot(plant, START, plant.initial_states())
    plan = Planner(plant, Options(method, 0.0)).plan(snapshot)
    assert (power(plan, "chp"), plan.cost) == ([output], pytest.approx(optimum))


def test_a_unit_that_runs_for_its_power_earns_on_the_heat_that_is_used():
    plan = plan_once(works(series={"price": 9}))
    assert (power(plan, "chp"), plan.cost) == ([10], pytest.approx(40 - 18))
    assert plan.costs["chp"]["CHP bonus"] == pytest.approx([-18])


def test_the_dumped_heat_of_others_costs_nothing():
    sun = "type: source, node: heat, available: 30, curtailable: false"
    assert cost(works("bonus: 1", sun=sun)) == 20


def test_a_detour_through_a_store_earns_nothing():
    tank = "type: storage, node: heat, capacity: 20, end_level: [0, 0], initial: {level: 0}"
    series = {"heat": 0, "spot": [1, -1]}
    plan = plan_once(works("bonus: 3, market_price: spot", 2, series=series, tank=tank))
    assert (power(plan, "chp"), plan.cost) == ([0, 0], pytest.approx(40))


def test_two_bonuses_do_not_claim_the_same_demand():
    rule = "{type: chp_bonus, power: power, bonus: 3, units: %s}"
    head = f"nodes: {{heat: {{dump: true}}}}\nrules: {{a: {rule % 'a'}, b: {rule % 'b'}}}"
    assert cost(site(1, head, {"power": 20, "heat": 12, "price": 2}, a=CHP, b=CHP)) == 24 + 28 - 18


def test_a_backtest_and_the_rule_based_operator_are_paid_too():
    plant = works("bonus: 3, market_price: spot", series={"spot": [1, -1]})
    assert closed_loop(plant, 2).cost == pytest.approx(14 + 26)
    forced = works(chp=f"{CHP}, must_run: true", series={"heat": 2})
    assert by_rules(forced).costs["chp"]["CHP bonus"] == pytest.approx([-3])


def test_the_reason_counts_it():
    plant = works(series={"power": 20, "heat": 30})
    snapshot = take_snapshot(plant, START, plant.initial_states())
    reason = explain(plant, snapshot, plan_once(plant))["chp"]
    assert reason.kind == "pays" and "worth 60 EUR" in reason.text


@pytest.mark.parametrize(
    "terms, chp, words", [("bonus: -1", CHP, "below zero"), ("bonus: 1", ENGINE, "name a CHP")]
)
def test_what_is_refused(terms, chp, words):
    with pytest.raises((InputError, ValidationError), match=words):
        works(terms, chp=chp)
