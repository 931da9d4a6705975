"""Plans that foresee a later override or outage. The optima are derived on paper."""

import random
from dataclasses import replace

import numpy as np
import pytest

from hubdispatch.controller.cycle import Controller
from hubdispatch.controller.fallbacks import fallback_plan
from hubdispatch.controller.outlook import take_snapshot
from hubdispatch.controller.planner import Planner
from hubdispatch.models.snapshot import Command, Hold
from hubdispatch.models.solvers.options import METHODS, Options
from hubdispatch.models.times import HOUR
from hubdispatch.models.verifier import violations
from tests.support import START, make_plant

PLANT = """
horizon: 6h
nodes: {heat: {}, gas: {}, power: {}, shed: {dump: true}}
components:
  house: {type: load, node: heat, demand: 40}
  gas: {type: grid, node: gas, buy_price: 0.05}
  grid: {type: grid, node: power, buy_price: 0.3, sell_price: 0}
  boiler: {type: converter, inputs: {gas: [10, 100]}, outputs: {heat: [10, 100]}, RULES}
  heater: {type: converter, inputs: {power: [0, 100]}, outputs: {heat: [0, 100]}}
  tank: {type: storage, node: heat, capacity: 60, wear_cost: 0.01, end_level: free}
"""
CURVE = "type: converter, inputs: {gas: [20, 100]}, outputs: {power: [8, 40]}"
UNITS = {
    "plain": ("type: converter, inputs: {gas: [0, 100]}, outputs: {power: [0, 40]}", 20),
    "minimum times": (f"{CURVE}, min_up: 2h, min_down: 2h, start_cost: 1", 20),
    "must run": (f"{CURVE}, must_run: true, min_down: 2h", 0),
    "ramps": (f"{CURVE}, ramp_up: 15, ramp_down: 15, start_limit: 10, stop_limit: 10", 40),
    "high": (f"{CURVE}, ramp_down: 5, stop_limit: 10, initial: {{running: true, output: 40}}", 0),
    "serviced": (f"{CURVE}, ramp_down: 15, stop_limit: 10, maintenance: {{hours: 5:00-6:00}}", 25),
    "start delay": (f"{CURVE}, start_delay: 90min", 20),
    "modes": (
        "type: multi_mode, change_needs_stop: true, modes: {"
        "a: {inputs: {gas: [20, 100]}, outputs: {power: [8, 40]}}, "
        "b: {inputs: {gas: [20, 100]}, outputs: {heat: [20, 100]}}}",
        20,
    ),
    "battery": ("type: storage, node: power, capacity: 30, charge_efficiency: 0.9", 20),
    "source": ("type: source, node: power, available: 30, curtailable: false", 30),
    "curtailable": ("type: source, node: power, available: 30", 10),
    "grid": ("type: grid, node: power, buy_price: 0.1, max_import: 50", 20),
    "link": ("type: link, from: power, to: shed, max_flow: 50, loss: 0.1", 20),
    "sheddable": ("type: sheddable_load, node: power, demand: 30, shed_price: 0.01", -10),
    "shiftable": ("type: shiftable_load, node: power, demand: 10, max_power: 30", -25),
    "deadline": (
        "type: deadline_load, node: power, energy: 50, max_power: 30, window: {hours: 0:00-6:00}",
        -20,
    ),
}


def plant_with(rules="cost: 0", more=""):
    return make_plant(PLANT.replace("RULES", rules) + more)


def held(power, begin, end):
    return Hold(Command(power), START + round(end * HOUR), START + round(begin * HOUR))


def out(begin, end):
    return replace(held(0.0, begin, end), is_outage=True)


def booked(plant, name, *holds):
    states = plant.initial_states()
    return take_snapshot(plant, START, states | {name: replace(states[name], bookings=holds)})


def planned(plant, snapshot, method="auto"):
    plan = Planner(plant, Options(method, gap=0.0)).plan(snapshot)
    assert plan.method == method or method == "auto"
    assert not any("left out" in text for text in plan.warnings)
    return plan


def power(plan, name):
    return plan.schedule.components[name].power.round(5).tolist()


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("hold", [out(3, 5), held(0, 3, 5), out(3.5, 4.1)])
def test_the_tank_is_filled_before_the_boiler_stops(method, hold):
    if method == "mpcc":
        pytest.importorskip("casadi")
    plant = plant_with()
    plan = planned(plant, booked(plant, "boiler", hold), method)
    # Of the 80 kWh in those steps, the tank gives 60 and the heater 20.
    assert plan.cost == pytest.approx(220 * 0.05 + 60 * 0.01 + 20 * 0.3, rel=1e-5)
    assert plan.schedule.components["tank"].level[2] == pytest.approx(60, rel=1e-5)
    assert power(plan, "boiler")[3:] == [0, 0, 40]


@pytest.mark.parametrize("is_outage", [False, True])
@pytest.mark.parametrize("unit", UNITS)
def test_the_optimiser_the_verifier_and_the_fallbacks_agree(unit, is_outage):
    fields, asked = UNITS[unit]
    site = "  site: {type: load, node: power, demand: 50}\n"
    plant = plant_with(more=f"{site}  unit: {{{fields}}}")
    snapshot = booked(plant, "unit", out(3, 4) if is_outage else held(asked, 3, 4))
    plan = planned(plant, snapshot)
    uncontrolled = {"sheddable": -30, "shiftable": -10}.get(unit, 0)
    expected = uncontrolled if is_outage else 20 if unit == "high" else asked
    assert power(plan, "unit")[3] == expected
    again, rules = (fallback_plan(plant, snapshot, previous) for previous in (plan, None))
    assert (again.method, again.cost) == ("previous_plan", pytest.approx(plan.cost))
    assert rules.steps == 6
    if is_outage:
        assert power(rules, "unit")[3] == expected


@pytest.mark.parametrize("unit", UNITS)
def test_any_row_of_bookings_has_a_verified_plan_and_verified_fallbacks(unit):
    (fields, asked), chance = UNITS[unit], random.Random(unit)
    plant = plant_with(
        more=f"  site: {{type: load, node: power, demand: 50}}\n  unit: {{{fields}}}"
    )
    for _ in range(4):
        edges = sorted(chance.sample([half / 2 for half in range(2, 16)], 6))
        holds = [
            chance.choice([out(*span), held(0, *span), held(asked or 30, *span)])
            for span in zip(edges[::2], edges[1::2], strict=True)
        ]
        snapshot = booked(plant, "unit", *holds)
        assert fallback_plan(plant, snapshot, planned(plant, snapshot)).method == "previous_plan"
        assert fallback_plan(plant, snapshot, None).steps == 6


@pytest.mark.parametrize(
    ("name", "hold"),
    [
        ("boiler", out(3, 4)),
        ("boiler", held(20, 3, 4)),
        ("gas", out(3, 4)),
        ("tank", out(3, 4)),
        ("tank", held(-10, 3, 4)),
    ],
)
def test_the_verifier_refuses_a_plan_that_ignores_a_booking(name, hold):
    plant = plant_with()
    other = planned(plant, booked(plant, "tank", held(10, 3, 4)))
    found = violations(plant, booked(plant, name, hold), other.schedule)
    assert f"{name} departs from the command that is held on it" in found


def test_no_run_begins_that_an_outage_would_cut_short():
    plant = plant_with("min_up: 3h")
    snapshot = booked(plant, "boiler", out(2, 3))
    for plan in (planned(plant, snapshot), fallback_plan(plant, snapshot, None)):
        assert plan.schedule.components["boiler"].running.tolist() == [False] * 3 + [True] * 3
    lax = plant_with()
    short = planned(lax, booked(lax, "boiler", out(2, 3))).schedule
    assert any("too shortly" in text for text in violations(plant, snapshot, short))


def test_a_store_is_charged_for_a_later_discharge_but_not_at_the_cost_of_demand():
    plant = plant_with()
    plan = planned(plant, booked(plant, "tank", held(25, 3, 6)))
    assert power(plan, "tank")[3:] == [25, 25, 10]  # until its 60 kWh are gone
    assert plan.cost == pytest.approx(240 * 0.05 + 60 * 0.01)
    assert "tank will not have the power of its booked override at 2026-01-12T05:00:00Z" in (
        plan.warnings
    )
    scarce = make_plant(
        PLANT.replace("RULES", "cost: 0")
        .replace("0.05}", "0.05, max_import: 45}")
        .replace("sell_price: 0", "max_import: 0")
    )
    plan = planned(scarce, booked(scarce, "tank", held(25, 3, 6)))
    assert power(plan, "tank") == [-5, -5, -5, 15, 0, 0]
    assert not plan.schedule.nodes["heat"].unserved.any()


def test_an_outage_outranks_an_override_in_the_step_that_they_share():
    plant = plant_with()
    snapshot = booked(plant, "boiler", out(1.5, 3), held(30, 3, 4))
    state = replace(snapshot.states["boiler"], hold=Hold(Command(50), START + 5400))
    snapshot = replace(snapshot, states=snapshot.states | {"boiler": state})
    for plan in (planned(plant, snapshot), fallback_plan(plant, snapshot, None)):
        assert power(plan, "boiler")[:4] == [50, 0, 0, 30]


def test_a_later_override_that_cannot_be_fed_costs_no_plan_now():
    plant = make_plant(PLANT.replace("RULES", "cost: 0").replace("0.05}", "0.05, max_import: 45}"))
    snapshot = booked(plant, "boiler", held(90, 3, 4))
    decision = Controller(plant, Planner(plant, Options())).cycle(snapshot)
    assert decision.source == "plan"
    assert np.allclose(power(decision.plan, "boiler"), 40)
    assert "the booked overrides of boiler cannot all be met" in decision.plan.warnings[-1]
