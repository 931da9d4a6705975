"""Optima derived on paper. The engine's power costs 2, and it gives 4 to 10."""

from dataclasses import replace

import pytest

from hubdispatch.controller.outlook import take_snapshot
from hubdispatch.controller.planner import Planner
from hubdispatch.models.snapshot import Command, Hold
from hubdispatch.models.solvers.options import Options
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

BENT = "type: converter, inputs: {gas: [10, 17, 20]}, outputs: {power: [4, 7, 10]}"


def engine_site(rules, price=3, demand=10, engine=ENGINE):
    return site(4, series={"power": demand, "price": price}, engine=f"{engine}, {rules}")


def output(plan):
    return pytest.approx(plan.schedule.components["engine"].flows["power"].tolist(), abs=1e-6)


@pytest.mark.parametrize(
    ("delay", "flows"),
    [
        ("0s", [10, 10, 10, 10]),
        ("15min", [7.5, 10, 10, 10]),
        ("1h", [0, 10, 10, 10]),
        ("150min", [0, 0, 5, 10]),
    ],
)
def test_there_is_no_output_before_the_delay_is_over(delay, flows):
    plant = engine_site(f"start_delay: {delay}", demand=20)
    for plan in plan_once(plant), by_rules(plant):
        assert output(plan) == flows
        assert (power(plan, "engine"), running(plan, "engine")) == ([10] * 4, [1] * 4)
        assert plan.cost == pytest.approx(4 * 20 * 3 - sum(flows))


@pytest.mark.parametrize("method", ["auto", "milp", "standard", "mpcc"])
def test_every_method_orders_a_start_ahead_and_keeps_to_the_curve(method):
    """Half a step at 7 gives 3.5 for 8.5 of gas. The curve's chord would ask only 7.5."""
    if method == "mpcc":
        pytest.importorskip("casadi")
    plant = engine_site("start_delay: 90min", [1, 1, 9, 9], [0, 0, 3.5, 10], BENT)
    plan = Planner(plant, Options(method)).plan(take_snapshot(plant, START, plant.initial_states()))
    assert (plan.method, running(plan, "engine")) == (method, [0, 1, 1, 1])
    assert power(plan, "engine") == [0, 7, 7, 10]
    assert plan.cost == pytest.approx(8.5 + 20)


@pytest.mark.parametrize(
    ("rules", "price", "flows"),
    [
        ("min_up: 2h", [1, 9, 1, 1], [0, 5, 4, 4]),  # from the first output
        ("start_limit: 6, ramp_up: 3", 3, [0, 3, 9, 10]),
        ("start_ramp: 4", 3, [0, 2, 6, 10]),  # its minimum load, and then 4 × 1.5 h
    ],
)
def test_limits_count_from_the_first_output(rules, price, flows):
    assert output(plan_once(engine_site(f"start_delay: 90min, {rules}", price))) == flows


def test_a_start_under_way_goes_on_from_cycle_to_cycle():
    begun = "start_delay: 150min, initial: {running: true, duration: 45min}"
    assert cost(engine_site(begun, price=1, demand=4)) == 16 + 1 * (2 - 1)  # a quarter step at 4
    assert output(closed_loop(engine_site("start_delay: 150min"), 4)) == [0, 0, 5, 10]


def test_the_verifier_objects_to_output_within_the_delay():
    found = objections(engine_site("start_delay: 1h"), engine_site(""))
    assert "does not keep its start delay" in found


def test_a_held_start_is_ordered_though_it_has_no_flows_yet():
    plant = engine_site("start_delay: 2h", price=1)
    states = plant.initial_states()
    states["engine"] = replace(states["engine"], hold=Hold(Command(6, True), START + 1))
    plan = Planner(plant, Options()).plan(take_snapshot(plant, START, states))
    assert (running(plan, "engine"), output(plan)) == ([1, 1, 1, 0], [0, 0, 4, 0])
