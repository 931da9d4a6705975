"""Each kind of reason on a plant where it is the cause: without it, the unit does otherwise."""

import re
from dataclasses import replace

import pytest

from hubdispatch.controller.fallbacks import fallback_plan
from hubdispatch.controller.outlook import take_snapshot
from hubdispatch.controller.planner import Planner
from hubdispatch.controller.reasons import explain
from hubdispatch.models.snapshot import Command, Hold, State
from hubdispatch.models.solvers.options import Options
from hubdispatch.models.times import HOUR
from tests.models.random_features import featured_case
from tests.models.random_plants import random_case
from tests.support import ROOT, START, make_plant

# Heat costs 0.1 from a unit that makes 20 to 40, and `price` from the network.
SITE = """
horizon: 4h
nodes: {{heat: {{}}, gas: {{}}, {nodes}}}
components:
  house: {{type: load, node: heat, demand: {demand}}}
  gas: {{type: grid, node: gas, buy_price: 0.1}}
  network: {{type: grid, node: heat, buy_price: {price}, {network}}}
  unit: {{type: converter, inputs: {{gas: [20, 40]}}, outputs: {{heat: [20, 40]}}, {unit}}}
  {more}
{rules}
"""
USUAL = {"demand": 50, "price": 0.2, "network": "", "unit": "", "more": "", "rules": ""}
USUAL |= {"nodes": ""}
SERIES = {"rising": [0.02, 0.02, 0.09, 0.09], "falling": [0.09, 0.02, 0.02, 0.09]}
SERIES |= {"brief": [0.2, 0.01, 0.01, 0.01], "frost": [0, 0, 1, 1], "dip": [0.01, 0.09, 0.09, 0.09]}
SERIES |= {"lull": [0.09, 0.12, 0.12, 0.12], "peaks": [0.08, 0.05, 0.09, 0.09]}
SERIES |= {"late": [0, 50, 50, 50]}
RUNNING = "initial: {running: true, duration: 1h, output: 40}"
EARLY = "{from: '2026-01-12T00:00Z', to: '2026-01-12T02:00Z'}"
RIVAL = "rival: {type: converter, inputs: {gas: [9, 18]}, outputs: {heat: [20, 40]}}"


def tank(level=0, end="free", keys="capacity: 10"):
    keys = f"{keys}, charge_efficiency: 0.9, end_level: {end}"
    return f"tank: {{type: storage, node: heat, {keys}, initial: {{level: {level}}}}}"


def sun(available, cost=0):
    return f"sun: {{type: source, node: heat, available: {available}, cost: {cost}}}"


def annex(price, keys=""):
    """A node with a demand of 10 and a supply of its own, at the end of a pipe."""
    more = f"""shed: {{type: load, node: annex, demand: 10}}
  stove: {{type: grid, node: annex, buy_price: {price}}}
  pipe: {{type: link, from: heat, to: annex, loss: 0.1, {keys}}}"""
    return {"nodes": "annex: {}", "more": more}


def flexible(kind, keys):
    return f"flexible: {{type: {kind}_load, node: heat, {keys}}}"


def sheddable(price, demand=10):
    return flexible("sheddable", f"demand: {demand}, shed_price: {price}")


def shiftable(keys=""):
    return flexible("shiftable", f"demand: 10, max_power: 20, period: 4h, {keys}")


def job(energy=10, hours="00:00-04:00", done=0):
    keys = f"max_power: 10, window: {{hours: {hours}}}, initial: {{delivered: {done}}}"
    return flexible("deadline", f"energy: {energy}, {keys}")


def rule(keys):
    return f"rules: {{it: {{{keys}}}}}"


def planned(states=None, **fields):
    plant = make_plant(SITE.format(**USUAL | fields), **SERIES)
    snapshot = take_snapshot(plant, START, plant.initial_states() | (states or {}))
    return plant, snapshot, Planner(plant, Options(gap=0)).plan(snapshot)


def outcome(name, **fields):
    plant, snapshot, plan = planned(**fields)
    return explain(plant, snapshot, plan)[name], plan.schedule.components[name].power[0]


# kind, of whom, the plant, what removes the cause, hours until it ends
CASES = [
    ("pays", "unit", {"price": "brief"}, {"price": 0.01}, 1),
    ("too_dear", "unit", {"price": 0.05}, {"price": 0.2}, None),
    ("balances", "unit", {"demand": 30}, {"demand": 35}, None),
    ("needed", "unit", {"price": 0.05, "network": "max_import: 40"}, {"network": ""}, None),
    ("no_demand", "unit", {"demand": 10}, {"demand": 50}, None),
    ("min_up", "unit", {"price": 0.05, "unit": f"min_up: 3h, {RUNNING}"}, {"unit": RUNNING}, 2),
    (
        "stop_limit",
        "unit",
        {"price": 0.05, "unit": f"stop_limit: 25, {RUNNING}"},
        {"unit": RUNNING},
        1,
    ),
    ("min_down", "unit", {"unit": "min_down: 3h, initial: {duration: 1h}"}, {"unit": ""}, 2),
    ("start_delay", "unit", {"price": "lull", "unit": "start_delay: 1h"}, {"unit": ""}, 1),
    ("start_delay", "unit", {"price": "brief", "unit": "start_delay: 1h"}, {"unit": ""}, None),
    ("must_run", "unit", {"price": 0.05, "unit": f"must_run: {EARLY}"}, {"unit": ""}, 2),
    ("maintenance", "unit", {"unit": f"maintenance: {EARLY}"}, {"unit": ""}, 2),
    ("weather", "unit", {"unit": "capacity_factor: frost"}, {"unit": ""}, 2),
    ("start_cost", "unit", {"price": "brief", "unit": "start_cost: 5"}, {"unit": ""}, None),
    (
        "start_limit",
        "unit",
        {"unit": "max_starts_per_day: 1, initial: {starts: 1}"},
        {"unit": ""},
        None,
    ),
    (
        "ramp",
        "unit",
        {"price": 0.09, "unit": f"ramp_down: 5, stop_cost: 99, {RUNNING}"},
        {"unit": f"stop_cost: 99, {RUNNING}"},
        None,
    ),
    (
        "rule",
        "unit",
        {
            "demand": 90,
            "more": RIVAL,
            "rules": "rules: {flue: {type: exclusive, units: [unit, rival]}}",
        },
        {"rules": ""},
        None,
    ),
    (
        "out_of_service",
        "unit",
        {"states": {"unit": State(False, running=False)}},
        {"states": None},
        None,
    ),
    (
        "held",
        "unit",
        {"states": {"unit": State(running=False, hold=Hold(Command(25.0), START + HOUR))}},
        {"states": None},
        1,
    ),
    ("stores", "tank", {"price": "dip", "more": tank()}, {"price": 0.09}, 1),
    ("releases", "tank", {"price": "falling", "more": tank(10)}, {"price": "rising"}, 1),
    ("waits", "tank", {"price": "dip", "more": tank(10)}, {"price": "falling"}, ...),
    ("empty", "tank", {"price": "falling", "more": tank()}, {"more": tank(10)}, ...),
    ("end_level", "tank", {"price": 0.05, "more": tank(5, 5)}, {"more": tank(5)}, None),
    ("buys", "network", {"price": 0.05}, {"more": sun(50)}, None),
    ("too_dear", "network", {"demand": 30}, {"price": 0.05}, None),
    ("limit", "network", {"price": 0.05, "network": "max_import: 25"}, {"network": ""}, None),
    (
        "peak",
        "network",
        {"price": 0.05, "network": "demand_charge: 9, initial: {peak: 25}"},
        {"network": ""},
        None,
    ),
    ("sells", "network", {"network": "sell_price: 0.05", "more": sun(80)}, {"demand": 80}, None),
    ("no_demand", "gas", {"price": 0.05}, {"price": 0.2}, None),
    ("available", "sun", {"more": sun(5)}, {"more": sun(8)}, None),
    ("curtailed", "sun", {"more": sun(5, cost=0.3)}, {"more": sun(5)}, None),
    # A machine that runs at a loss, or stands although the price would pay for it
    (
        "start_cost",
        "unit",
        {"price": "lull", "unit": f"start_cost: 1, {RUNNING}"},
        {"unit": RUNNING},
        None,
    ),
    (
        "start_cost",
        "unit",
        {"price": "lull", "unit": f"start_fuel: {{gas: 10}}, {RUNNING}"},
        {"unit": RUNNING},
        None,
    ),
    (
        "start_cost",
        "unit",
        {"price": 0.09, "unit": f"stop_cost: 9, {RUNNING}"},
        {"unit": RUNNING},
        None,
    ),
    (
        "min_down",
        "unit",
        {"price": "lull", "unit": f"min_down: 2h, {RUNNING}"},
        {"unit": RUNNING},
        None,
    ),
    (
        "start_limit",
        "unit",
        {"price": "lull", "unit": "max_starts_per_day: 1, initial: {running: true, starts: 1}"},
        {"unit": RUNNING},
        None,
    ),
    ("pays", "unit", {"demand": 15, "network": "sell_price: 0.01"}, {"price": 0.11}, None),
    ("no_demand", "unit", {"demand": 5, "network": "sell_price: 0.01"}, {"demand": 30}, None),
    (
        "rule",
        "unit",
        {
            "price": 0.09,
            "more": RIVAL,
            "rules": rule("type: requires, unit: rival, any_of: unit"),
            "demand": 90,
        },
        {"rules": ""},
        None,
    ),
    (
        "rule",
        "rival",
        {
            "price": 0.05,
            "more": RIVAL,
            "rules": rule("type: requires, unit: rival, any_of: unit"),
            "demand": 90,
        },
        {"rules": ""},
        None,
    ),
    (
        "rule",
        "unit",
        {"price": 0.05, "rules": rule("type: reserve, node: heat, power: 10")},
        {"rules": ""},
        None,
    ),
    # Grids
    ("limit", "network", {"price": 0.05, "demand": 30, "network": "max_import: 0"}, USUAL, None),
    (
        "peak",
        "network",
        {"price": 0.05, "demand": 30, "network": "demand_charge: 9"},
        {"network": ""},
        None,
    ),
    (
        "too_dear",
        "network",
        {"price": 0.05, "demand": 30, "network": "co2: 1", "rules": "carbon: {price: 0.1}"},
        {"rules": ""},
        None,
    ),
    # Stores
    (
        "balances",
        "tank",
        {"price": 0.05, "demand": 5, "more": tank(12, keys="capacity: 99")},
        {"demand": 8},
        ...,
    ),
    (
        "releases",
        "tank",
        {"price": "dip", "demand": 5, "more": tank(90, keys="capacity: 99")},
        {"more": tank(9, keys="capacity: 99")},
        None,
    ),
    (
        "releases",
        "tank",
        {"price": "brief", "more": tank(3, keys="capacity: 10, max_discharge: 2")},
        {"price": "lull"},
        ...,
    ),
    (
        "needed",
        "tank",
        {"demand": 45, "network": "max_import: 0", "more": tank(30, keys="capacity: 30")},
        {"demand": 42},
        ...,
    ),
    ("stores", "tank", {"price": -0.1, "more": tank()}, {"price": 0.05}, ...),
    (
        "too_dear",
        "tank",
        {"price": "brief", "more": tank(10, keys="capacity: 10, wear_cost: 0.3")},
        {"more": tank(10)},
        None,
    ),
    ("no_demand", "tank", {"demand": 0, "more": tank(10)}, {"demand": 5}, None),
    (
        "empty",
        "tank",
        {"price": 0.05, "more": tank(keys="capacity: 10, min_level: 5")},
        {"more": tank()},
        ...,
    ),
    (
        "rule",
        "tank",
        {
            "price": "falling",
            "more": tank(10),
            "rules": rule("type: reserve, node: heat, power: 10, duration: 1h, units: tank"),
        },
        {"rules": ""},
        None,
    ),
    # Links
    ("balances", "pipe", annex(0.3), annex(0.21), None),
    ("limit", "pipe", annex(0.3, "max_flow: 5"), annex(0.3), None),
    ("too_dear", "pipe", annex(0.21), annex(0.3), None),
    ("too_dear", "pipe", annex(0.19, "reversible: true"), annex(0.15, "reversible: true"), None),
    ("balances", "pipe", annex(0.15, "reversible: true"), annex(0.19, "reversible: true"), None),
    # Flexible loads
    ("served", "flexible", {"more": sheddable(0.3)}, {"more": sheddable(0.15)}, None),
    ("shed", "flexible", {"price": "brief", "more": sheddable(0.15)}, {"price": 0.1}, 1),
    (
        "shed",
        "flexible",
        {"network": "max_import: 5", "more": sheddable(0.3)},
        {"network": ""},
        None,
    ),
    ("no_demand", "flexible", {"more": sheddable(0.3, "late")}, {"more": sheddable(0.3)}, 1),
    ("waits", "flexible", {"price": "brief", "more": shiftable()}, {"price": "dip"}, ...),
    ("cheapest", "flexible", {"price": "dip", "more": shiftable()}, {"price": "brief"}, ...),
    (
        "cheapest",
        "flexible",
        {"price": "dip", "more": shiftable("initial: {owed: 10}, cost: 1")},
        {"price": "brief"},
        1,
    ),
    (
        "waits",
        "flexible",
        {"price": "brief", "more": shiftable("initial: {owed: -10}")},
        {"price": "dip"},
        ...,
    ),
    (
        "served",
        "flexible",
        {"price": "brief", "more": shiftable("cost: 0.5")},
        {"more": shiftable()},
        None,
    ),
    ("window", "flexible", {"price": "dip", "more": job(hours="02:00-04:00")}, {"more": job()}, 2),
    ("cheapest", "flexible", {"price": "dip", "more": job()}, {"price": "brief"}, 1),
    ("waits", "flexible", {"price": "peaks", "more": job()}, {"price": "dip"}, 1),
    ("deadline", "flexible", {"price": "brief", "more": job(35)}, {"more": job(30)}, None),
    ("no_demand", "flexible", {"price": "dip", "more": job(done=10)}, {"more": job()}, None),
]


def test_the_manual_lists_the_kinds_that_are_tested():
    rows = re.findall(r"^\| (`.*?) \|", (ROOT / "docs/reasons.md").read_text(), re.MULTILINE)
    listed = set(re.findall(r"`(\w+)`", " ".join(rows)))
    elsewhere = {"fallback", "unexplained", "position", "imbalance"}  # each has a test of its own
    assert listed == {case[0] for case in CASES} | elsewhere


@pytest.mark.parametrize(
    ("kind", "name", "cause", "removal", "hours"), CASES, ids=[f"{c[0]}-{c[1]}" for c in CASES]
)
def test_without_its_cause_a_unit_does_otherwise(kind, name, cause, removal, hours):
    reason, power = outcome(name, **cause)
    assert reason.kind == kind, reason.text
    if hours is not ...:  # at equal prices, the hour is the optimiser's choice
        assert reason.until == (hours and START + hours * HOUR)
        assert not hours or f"0{hours}:00" in reason.text
    assert abs(outcome(name, **cause | removal)[1] - power) > 1


@pytest.mark.parametrize(
    ("fields", "kind"),
    [
        ({"unit": f"min_up: 3h, {RUNNING}"}, "pays"),
        ({"unit": f"must_run: {EARLY}"}, "pays"),
        ({"price": 0.05, "unit": "min_down: 3h, initial: {duration: 1h}"}, "too_dear"),
        ({"demand": 30, "unit": f"min_up: 3h, {RUNNING}"}, "balances"),
        ({"price": 0.05, "unit": "start_cost: 5"}, "too_dear"),
        ({"price": 0.12, "unit": f"start_cost: 1, min_down: 2h, {RUNNING}"}, "pays"),
        ({"price": "lull", "unit": f"start_cost: 0.1, {RUNNING}"}, "too_dear"),
    ],
)
def test_what_is_not_the_cause_is_not_named(fields, kind):
    assert outcome("unit", **fields)[0].kind == kind


def test_a_shortfall_is_not_taken_for_a_price():
    store = tank(keys="capacity: 25")
    reason, _ = outcome("tank", demand="late", network="max_import: 0", more=store)
    assert reason.kind == "unexplained" and "lacks prices at heat" in reason.text


def test_prices_explain_nothing_in_a_fallback_or_among_several_futures():
    plant, snapshot, plan = planned()
    assert explain(plant, snapshot, plan)["unit"].kind == "pays"
    by_rules = fallback_plan(plant, snapshot, None)
    assert explain(plant, snapshot, by_rules)["unit"].kind == "fallback"
    hedged = replace(snapshot, scenarios={"rising": [[0.0] * 4]})
    assert explain(plant, hedged, plan)["unit"].kind == "unexplained"


@pytest.mark.parametrize("make", [random_case, featured_case])
def test_any_plant_gets_reasons_without_an_unknown_figure(make):
    for seed in range(12):
        case = make(seed)
        plan = Planner(case.plant, Options()).plan(case.snapshot)
        for reason in explain(case.plant, case.snapshot, plan).values():
            assert not re.search(r"\b(nan|inf)\b", reason.text), (seed, reason)
            assert reason.until is None or reason.until > plan.start, (seed, reason)
