"""The fast path against proven optima, on plants too large for it to search in full."""

from dataclasses import replace

import numpy as np
import pytest

from hubdispatch.controller.outlook import take_snapshot
from hubdispatch.controller.planner import Carried, Planner
from hubdispatch.models.solvers import improving, search
from hubdispatch.models.solvers.options import Options
from tests.support import START, make_plant

HOURS = np.arange(40)
SITE = """
horizon: 10h
nodes: {power: {}, gas: {}, heat: {dump: true, unserved_cost: 10}}
components:
  grid: {type: grid, node: power, buy_price: price, sell_price: {series: price, scale: 0.5}}
  gas_supply: {type: grid, node: gas, buy_price: 0.08}
  houses: {type: load, node: heat, demand: demand}
  chp: {type: converter, inputs: {gas: [80, 200]}, outputs: {power: [24, 72], heat: [44, 104]}}
  heat_pump: {type: converter, inputs: {power: [10, 30]}, outputs: {heat: [42, 120]}}
  boiler: {type: converter, inputs: {gas: [30, 220]}, outputs: {heat: [25, 200]}}
  tank: {type: storage, node: heat, capacity: 80, end_level: 40, initial: {level: 40}}
"""
CYCLING = """
horizon: 32h
nodes: {heat: {}}
components:
  town: {type: load, node: heat, demand: 20}
  chp: {type: converter, outputs: {heat: [50, 150]}, cost: 0.01, start_cost: 10}
  boiler: {type: converter, outputs: {heat: [10, 80]}, cost: 0.08, start_cost: 1}
  tank: {type: storage, node: heat, capacity: 250, end_level: free, loss_per_hour: 0.002}
"""


def site(price=0.2, demand=100.0):
    return make_plant(SITE, price=price * np.ones(40), demand=demand + 15 * np.sin(HOURS))


def after_one_step(plant, plan, snapshot):
    return {
        name: component.advance(plan.schedule.components[name].action(0), snapshot, 0, state)
        for (name, component), state in zip(
            plant.components.items(), snapshot.states.values(), strict=True
        )
    }


@pytest.fixture(params=["whole", "windows"])
def size(request, monkeypatch):
    """The second treats the plant as a large network: no programme, and lean windows."""
    if request.param == "windows":
        monkeypatch.setattr(improving, "hubs_to_schedule", lambda search: [])
        monkeypatch.setattr(search, "_SMALL_COLUMNS", 50)
        monkeypatch.setattr(search, "_LARGE_COLUMNS", 50)


@pytest.mark.parametrize(
    ("surprised", "was_available", "is_available"),
    [
        (site(price=np.where((HOURS >= 3) & (HOURS < 7), 0.9, 0.2)), True, True),
        (site(demand=190.0), True, True),
        (site(), True, False),
        (site(), False, True),
    ],
    ids=["price spike", "higher load", "trip", "return"],
)
def test_a_surprise_reopens_the_pattern(size, surprised, was_available, is_available):
    def with_heat_pump(states, available):
        return states | {"heat_pump": replace(states["heat_pump"], available=available)}

    plant = site()
    planner = Planner(plant, Options())
    first = take_snapshot(plant, START, with_heat_pump(plant.initial_states(), was_available))
    before = planner.plan(first)
    states = with_heat_pump(after_one_step(plant, before, first), is_available)
    second = take_snapshot(surprised, START + 3600, states)

    plan = planner.plan(second)

    best = Planner(plant, Options("milp", gap=0.005)).plan(second)
    assert abs(best.cost - before.cost) > 0.1 * before.cost  # the surprise matters
    assert plan.cost <= best.cost + 0.05 * abs(best.cost)
    assert not plan.schedule.nodes["heat"].unserved.any()


def test_a_unit_that_returns_is_considered_however_little_the_prices_have_moved(monkeypatch):
    monkeypatch.setattr(improving, "hubs_to_schedule", lambda search: [])
    monkeypatch.setattr(improving, "_STALE_NOW", 1e9)
    plant = site()
    planner, states = Planner(plant, Options()), plant.initial_states()
    tripped = states | {"heat_pump": replace(states["heat_pump"], available=False)}
    planner.plan(take_snapshot(plant, START, tripped))

    plan = planner.plan(take_snapshot(plant, START + 3600, states))

    assert plan.schedule.components["heat_pump"].running[:6].any()


def test_a_unit_above_the_demand_cycles_through_the_store():
    """The LP runs it at a fraction throughout, so rounding alone would leave all to the boiler."""
    plant = make_plant(CYCLING)
    snapshot = take_snapshot(plant, START, plant.initial_states())
    boiler_alone = 1 + 32 * 20 * 0.08

    plan = Planner(plant, Options()).plan(snapshot)

    best = Planner(plant, Options("milp", gap=0.01)).plan(snapshot)
    assert best.cost < 0.6 * boiler_alone
    assert plan.cost <= 1.005 * best.cost
    assert plan.warnings == ()


def test_a_stored_start_repeats_a_cycle_exactly(size):
    plant = site()
    planner, states = Planner(plant, Options()), plant.initial_states()
    for step in range(4):
        snapshot = take_snapshot(plant, START + 3600 * step, states)
        stored = planner.carried and planner.carried.to_bytes()
        plan = planner.plan(snapshot)
        states = after_one_step(plant, plan, snapshot)

    other = Planner(plant, Options())
    other.carried = Carried.from_bytes(stored)

    assert other.plan(snapshot).to_json() == plan.to_json()


def test_a_plan_is_reported_before_branch_and_bound_proves_a_better_one():
    plant, reported = make_plant(CYCLING), []
    snapshot = take_snapshot(plant, START, plant.initial_states())

    plan = Planner(plant, Options(gap=0.01)).plan(snapshot, reported.append)

    assert [early.status for early in reported] == ["feasible"]
    assert plan.status == "optimal"
    assert plan.cost <= reported[0].cost + 1e-6
