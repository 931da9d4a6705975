"""What lies beyond the horizon. Each optimum is derived in its test's comment."""

import numpy as np
import pytest
from pydantic import ValidationError

from hubdispatch.controller.cycle import Controller
from hubdispatch.controller.outlook import take_snapshot
from hubdispatch.controller.planner import Carried, Planner
from hubdispatch.models.continuation import Continuation
from hubdispatch.models.solvers.options import Options
from hubdispatch.models.times import HOUR
from hubdispatch.simulator.backtest import backtest
from tests.support import START, make_plant, plan_once

BATTERY = """
horizon: 4h
%s
nodes: {power: {}}
components:
  grid: {type: grid, node: power, buy_price: price}
  site: {type: load, node: power, demand: 10}
  battery: {type: storage, node: power, capacity: 30}
"""


def loop(plant, hours):
    controller = Controller(plant, Planner(plant, Options()))
    return backtest(plant, START, START + hours * HOUR, controller).plan


def end_level(plan):
    return pytest.approx(plan.schedule.components["battery"].level[-1], abs=1e-6)


def test_stored_energy_is_worth_the_purchase_that_it_replaces():
    # The next four hours cost 5, 5, 1, 1. The first 20 kWh replace energy at 5, the rest at 1.
    plant = make_plant(BATTERY % "", price=[5, 5, 1, 1])
    worths = Continuation(plant).worths(take_snapshot(plant, START, plant.initial_states()))
    assert worths["battery"] == pytest.approx(0.98 * np.array([5, 5, 1]), rel=1e-3)  # ties
    assert end_level(plan_once(plant)) == 20


@pytest.mark.parametrize(("head", "later", "level"), [("", 9, 0), ("lookahead: 8h", 9, 30)])
def test_only_lookahead_sees_dear_hours_after_the_horizon(head, later, level):
    # At a flat 1 nothing is gained by storing, unless the 40 kWh that follow cost 9.
    prices = [1] * 4 + [later] * 3 + [1]
    assert end_level(plan_once(make_plant(BATTERY % head, price=prices))) == level


def test_without_lookahead_data_past_the_horizon_changes_nothing():
    known = [3, 1, 4, 1, 5, 9, 2]  # four cycles see no more
    plans = [loop(make_plant(BATTERY % "", price=known + [x] * 40), 4) for x in (-50, 50)]
    first, second = (plan.schedule.components["battery"].power for plan in plans)
    assert first.any() and first.tolist() == second.tolist()


def test_lookahead_falls_back_on_the_horizon_where_the_series_ends():
    plan = plan_once(make_plant(BATTERY % "lookahead: 8h", price=[5, 5, 1, 1]))
    assert (end_level(plan), plan.warnings) == (20, ())


@pytest.mark.parametrize("span", ["4h", "400d"])
def test_a_lookahead_must_pass_the_horizon(span):
    with pytest.raises(ValidationError, match="write more than the horizon, 4h"):
        make_plant(BATTERY % f"lookahead: {span}", price=[1] * 4)


def test_a_solar_park_sells_what_it_stores():
    # Without a load, the 100 kWh fetch 0.20 in the evening, and no more than 0.05 next morning.
    plant = make_plant(
        """
        horizon: 24h
        nodes: {power: {}}
        components:
          grid: {type: grid, node: power, buy_price: 0.3, sell_price: sell}
          pv: {type: source, node: power, available: sun}
          battery: {type: storage, node: power, capacity: 100, max_charge: 50, max_discharge: 50}
        """,
        sell=[0.05] * 18 + [0.2] * 2 + [0.05] * 4,
        sun=[0] * 10 + [25] * 4 + [0] * 10,
    )
    assert plan_once(plant).cost == pytest.approx(-20)


def test_free_energy_goes_towards_a_deadline_beyond_the_horizon():
    # The sun shines only on the first day, and its 40 kWh are all that the car needs.
    plant = make_plant(
        """
        horizon: 24h
        nodes: {power: {}}
        components:
          grid: {type: grid, node: power, buy_price: 0.3}
          pv: {type: source, node: power, available: sun}
          car: {type: deadline_load, node: power, energy: 40, max_power: 11,
                window: {from: 2026-01-12T00:00, to: 2026-01-14T07:00}}
        """,
        sun=[0] * 10 + [10] * 4 + [0] * 80,
    )
    plan = loop(plant, 55)
    assert (plan.cost, plan.schedule.components["car"].power.sum()) == pytest.approx((0, -40))


@pytest.mark.parametrize("end", ["auto", "free"])
def test_a_full_tank_is_not_emptied_into_the_cooler(end):
    plant = make_plant(
        """
        horizon: 24h
        nodes: {power: {}, heat: {dump: true}, gas: {}}
        components:
          grid: {type: grid, node: power, buy_price: 0.23, sell_price: 0.2}
          gas: {type: grid, node: gas, buy_price: 0.04}
          town: {type: load, node: heat, demand: 500}
          engine: {type: converter, inputs: {gas: [2400, 4800]},
                   outputs: {power: [1000, 2000], heat: [1000, 2000]}}
          tank: {type: storage, node: heat, capacity: 9000, initial: {level: 9000}, end_level: END}
        """.replace("END", end)
    )
    assert loop(plant, 12).schedule.components["tank"].level == pytest.approx(9000)


ENGINE = """
horizon: 2h
%s
nodes: {power: {}}
components:
  grid: {type: grid, node: power, buy_price: price}
  site: {type: load, node: power, demand: 10}
  engine: {type: converter, outputs: {power: [10]}, cost: 2, start_cost: 50,
           initial: {running: true}}
"""


@pytest.mark.parametrize(("head", "cost"), [("", 20 + 50 + 80), ("lookahead: 6h", 120)])
def test_a_unit_runs_on_through_cheap_hours_if_it_is_needed_after_them(head, cost):
    # Two cheap hours save 20 on the engine's 20 an hour, and the next start costs 50.
    plant = make_plant(ENGINE % head, price=[1, 1] + [9] * 12)
    assert loop(plant, 6).cost == pytest.approx(cost)


PEAK = """
horizon: 24h
nodes: {power: {}}
components:
  grid: {type: grid, node: power, buy_price: 0.1, demand_charge: 10}
  site: {type: load, node: power, demand: 100}
  diesel: {type: source, node: power, available: 100, cost: 0.2}
"""


def test_a_months_charge_is_set_against_the_savings_of_the_rest_of_the_month():
    # A kW from the grid saves 2.4 a day: too little for one plan, but 48 by the month's end.
    plant = make_plant(PEAK)
    assert plan_once(plant).schedule.components["grid"].power == pytest.approx(0)
    assert loop(plant, 3).schedule.components["grid"].power == pytest.approx(100)


def test_worths_are_renewed_between_the_cycles_and_travel_with_the_warm_start(monkeypatch):
    plant = make_plant(BATTERY % "", price=[5, 5, 1, 1] * 3)
    planner, states = Planner(plant, Options()), plant.initial_states()
    for hour in range(2):
        planner.plan(take_snapshot(plant, START + hour * HOUR, states))
        planner.prepare()
    other = Planner(plant, Options())
    other.begin_with(planner.warm_start())
    monkeypatch.delattr(Continuation, "worths")
    plans = [each.plan(take_snapshot(plant, START + 2 * HOUR, states)) for each in (planner, other)]
    assert end_level(plans[0]) == plans[1].schedule.components["battery"].level[-1]
    assert Carried.from_bytes(other.warm_start()).worths.start == START + HOUR


def test_a_plan_says_so_if_its_end_could_not_be_valued(monkeypatch):
    monkeypatch.setattr(Continuation, "worths", lambda *_: {})
    plan = plan_once(make_plant(BATTERY % "", price=[5, 5, 1, 1]))
    assert plan.warnings == ("what the plan leaves behind could not be valued, so it counts as 0",)


def test_a_failed_renewal_does_not_end_the_loop(monkeypatch):
    plant = make_plant(BATTERY % "", price=[5, 5, 1, 1] * 3)
    worths, calls = Continuation.worths, iter(range(99))
    monkeypatch.setattr(Continuation, "worths", lambda *a: 1 / (next(calls) - 1) and worths(*a))
    assert loop(plant, 6).status == "feasible"
