"""There is always a plan, and things give way in a stated order."""

import pytest

from tests.models.components.test_components import ENGINE, STORE, site
from tests.support import plan_once

pytestmark = pytest.mark.parametrize(
    "method, gap", [("standard", 0.0), ("milp", 0.0), ("auto", 0.0), ("auto", None)]
)
LOCKED_ON = "min_up: 4h, initial: {running: true, duration: 1h}"


def test_an_end_level_gives_way_before_demand(method, gap):
    store = [STORE, "end_level: 20, initial: {level: 20}"]
    plan = plan_once(site([10], [1], grid="max_import: 4", store=store), method, gap)
    assert plan.warnings == ("store ends 6 short of its end level of 20",)


def test_a_store_is_not_drawn_below_its_minimum_to_serve_demand(method, gap):
    store = [STORE, "min_level: 18, initial: {level: 20}"]
    plan = plan_once(site([10], [1], grid="max_import: 4", store=store), method, gap)
    assert plan.schedule.nodes["site"].unserved == pytest.approx([4])


def test_demand_gives_way_before_a_node_overflows(method, gap):
    plan = plan_once(site([3.9], [1], grid="max_import: 0", engine=ENGINE), method, gap)
    node = plan.schedule.nodes["site"]
    assert (*node.unserved, *node.dumped) == pytest.approx((3.9, 0))
    assert "3.9 kWh stay unserved" in plan.warnings[0]


def test_a_node_overflows_before_a_minimum_run_is_broken(method, gap):
    plan = plan_once(site([1], [1], engine=[ENGINE, LOCKED_ON]), method, gap)
    assert plan.schedule.nodes["site"].dumped == pytest.approx([3])
    assert "nowhere to go" in plan.warnings[0]


def test_a_minimum_run_ends_when_the_fuel_does(method, gap):
    plan = plan_once(site([10], [1], gas="max_import: 0", engine=[ENGINE, LOCKED_ON]), method, gap)
    assert not plan.schedule.components["engine"].running[0]
    assert "breaks its minimum run" in plan.warnings[0]


def test_a_tiny_shortfall_is_no_way_to_save_a_start(method, gap):
    engine = "type: converter, inputs: {gas: [0, 5000]}, outputs: {site: [0, 5000]}"
    plant = site([10.02], [0.01], grid="max_import: 10", engine=[engine, "start_cost: 500"])
    plan = plan_once(plant, method, gap)
    assert plan.warnings == ()
    assert plan.cost > 500


def test_trade_that_pays_without_limit_is_bounded_and_named(method, gap):
    plant = site([10], [1], market="type: grid, node: site, buy_price: 3, sell_price: 2")
    assert any("set max_import" in w for w in plan_once(plant, method, gap).warnings)
