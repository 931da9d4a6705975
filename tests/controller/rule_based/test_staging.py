"""Staging. Heat costs 0.10 from the boiler, and 0.04 plus 6 an hour from a burner."""

import pytest

from benchmarks.baseline import saved
from hubdispatch.models.times import HOUR
from hubdispatch.simulator.baseline import backtest_rules
from tests.support import START, make_plant

PLANT = """
horizon: 8h
nodes: {heat: {}, gas: {}}
components:
  town: {type: load, node: heat, demand: heat}
  gas: {type: grid, node: gas, buy_price: 0.04}
  boiler: {type: converter, outputs: {heat: [0, 900]}, cost: 0.1}
  first: &burner {type: converter, inputs: {gas: [50, 400]}, outputs: {heat: [50, 400]},
                  cost_per_hour: 6, start_cost: 20}
  second: *burner
"""


def burners(heat, text=PLANT):
    plant = make_plant(text, heat=heat + 24 * heat[-1:])
    traces = backtest_rules(plant, START, START + len(heat) * HOUR).schedule.components
    return (1 * traces["first"].running + traces["second"].running).tolist()


def test_a_unit_that_is_not_needed_is_stopped():
    assert burners([800, 800, 300, 300, 300]) == [2, 2, 1, 1, 1]


@pytest.mark.parametrize(("hours", "running"), [(3, 2), (4, 1)])
def test_it_runs_through_a_dip_that_costs_less_than_a_start(hours, running):
    assert burners([800, 800, *[300] * hours, 800]) == [2, 2, *[running] * hours, 2]


@pytest.mark.parametrize(("hours", "running"), [(1, 1), (2, 2)])
def test_a_peak_gets_a_unit_only_if_that_pays_for_its_start(hours, running):
    """The second burner saves 400 × 0.06 − 6 = 18 an hour."""
    assert burners([400, *[800] * hours, 400])[1:-1] == [running] * hours


def test_start_fuel_does_not_keep_a_unit_from_starting():
    text = PLANT.replace("start_cost: 20", "start_fuel: {gas: 500}")
    assert burners([400, 400], text) == [1, 1]


def test_no_unit_is_stopped_whose_rest_would_leave_heat_unserved():
    text = PLANT.replace("[0, 900]", "[0, 10]").replace("start_cost: 20", "min_down: 4h")
    assert burners([800, 300, 300, 800], text) == [2, 2, 2, 2]


@pytest.mark.parametrize("seed", [1, 12, 21, 130, 139])
def test_flat_prices_and_no_store_leave_next_to_nothing_to_save(seed):
    share, unserved = saved(seed, hours=24)
    assert share <= 0.03
    assert unserved == 0
