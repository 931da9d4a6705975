"""Bids in a backtest: what they know, how they clear, and what the plant does with the result."""

from datetime import date

import numpy as np
import pytest

from hubdispatch.controller.cycle import Controller
from hubdispatch.controller.markets.bidder import Bidder
from hubdispatch.controller.markets.starting_point import StartingPoint
from hubdispatch.controller.outlook import Outlook
from hubdispatch.controller.planner import Planner
from hubdispatch.models.series import Series
from hubdispatch.models.solvers.options import Options
from hubdispatch.models.times import DAY, HOUR
from hubdispatch.simulator.backtest import backtest
from hubdispatch.simulator.market import MarketReplay, with_position_series
from hubdispatch.simulator.spans import unserved_energy
from tests.support import START, make_plant

TOWN = """
horizon: 8h
nodes: {power: {}, heat: {}, gas: {}}
components:
  grid:
    type: grid
    node: power
    buy_price: 0
    sell_price: 0
    market: {price: spot, gate_closure: "12:00",
             short_price: {series: spot, offset: 0.04}, long_price: {series: spot, offset: -0.04}}
  gas: {type: grid, node: gas, buy_price: 0.05}
  town: {type: load, node: heat, demand: heat}
  engine: {type: converter, inputs: {gas: [1000, 2000]}, start_cost: 20, min_up: 3h,
           outputs: {power: [400, 800], heat: [450, 900]}}
  boiler: {type: converter, inputs: {gas: [0, 2000]}, outputs: {heat: [0, 1800]}}
  tank: {type: storage, node: heat, capacity: 3000, initial: {level: 1500}}
"""
DELIVERY, MIDNIGHT = date(2026, 1, 20), START + 8 * DAY
GATE = MIDNIGHT - 12 * HOUR
HOURS = np.arange(24 * 11)


def town(text=TOWN, **changed):
    noise = np.random.default_rng(0).normal(size=(2, len(HOURS)))
    wave = np.sin(HOURS * np.pi / 12)
    series = {"heat": 600 + 200 * wave + 20 * noise[0], "spot": 0.07 + 0.03 * wave + noise[1] / 200}
    series |= {name: change(series[name]) for name, change in changed.items()}
    return with_position_series(make_plant(text, **series))


def replayed(plant, start, end, make_bid=None):
    outlook = Outlook(plant, Options(), builtin=True)
    make_bid = make_bid or Bidder(plant, Options(), builtin=True).bid
    market = MarketReplay(plant, MIDNIGHT + DAY, make_bid, outlook.forecaster)
    controller = Controller(plant, Planner(plant, Options()))
    return backtest(plant, start, end, controller, outlook=outlook, market=market).plan, market


def doubled_from(time):
    return lambda values: values * np.where(time <= START + HOURS * HOUR, 2, 1)


@pytest.mark.parametrize("start", [GATE - 2 * HOUR, MIDNIGHT])
def test_nothing_after_the_gate_closure_changes_a_bid(start):
    """The prices up to midnight were published the day before."""

    def bid(**changed):
        market = replayed(town(**changed), start, max(start, GATE) + HOUR)[1]
        assert market.bids[-1].day == DELIVERY
        return market.bids[-1].curves

    usual = bid()
    assert bid(heat=doubled_from(GATE), spot=doubled_from(MIDNIGHT)) == usual
    assert bid(heat=doubled_from(GATE - 2 * HOUR)) != usual
    assert bid(spot=doubled_from(MIDNIGHT - 3 * HOUR)) != usual


def test_a_position_is_not_known_before_the_market_has_cleared():
    market = replayed(town(), GATE, GATE + HOUR)[1]
    ends = [market.known_at(GATE + wait)["grid/position"].end for wait in (0, HOUR)]
    assert ends == [MIDNIGHT, MIDNIGHT + DAY]


@pytest.fixture(scope="module")
def one_bid():
    plant = town()
    point = StartingPoint(MIDNIGHT, plant.initial_states(), known_at=GATE)
    return Bidder(plant, Options(), builtin=True).bid("grid", DELIVERY, point)


@pytest.mark.parametrize("seed", range(4))
def test_heat_is_served_and_the_money_is_right_whichever_bids_clear(one_bid, seed):
    random = np.random.default_rng(seed)
    spot = [np.full(len(HOURS), -0.2), np.full(len(HOURS), 0.5)]
    spot = (spot + [random.uniform(-0.1, 0.3, len(HOURS))] * 2)[seed]
    plant = town(spot=lambda _: spot)
    plan, _ = replayed(plant, MIDNIGHT, MIDNIGHT + DAY, lambda *_: one_bid)
    assert unserved_energy(plant, plan) == 0
    prices, flow = spot[8 * 24 : 9 * 24], plan.schedule.components["grid"].power
    position = np.array(
        [
            min((power for at, power in curve if at <= price), default=curve[0][1])
            for price, curve in zip(prices, one_bid.curves, strict=True)
        ]
    )
    paid = prices @ flow + 0.04 * abs(flow - position).sum()
    assert sum(item.sum() for item in plan.costs["grid"].values()) == pytest.approx(paid)


def test_a_chp_unit_asks_for_its_fuel_less_the_heat_that_it_replaces():
    """(2,000 × 0.05 − 900 × 0.05 / 0.9) / 800 = 0.0625"""
    text = TOWN.replace("start_cost: 20, min_up: 3h,", "").replace("capacity: 3000", "capacity: 1")
    text = text.replace("level: 1500", "level: 0")
    plant = town(text, heat=lambda v: 0 * v + 1000, spot=lambda v: 0 * v + 0.1)
    point = StartingPoint(MIDNIGHT, plant.initial_states())
    bid = Bidder(plant, Options(), builtin=False).bid("grid", DELIVERY, point)
    assert bid.cleared(np.full(24, 0.062)).values == pytest.approx(0)
    assert bid.cleared(np.full(24, 0.063)).values == pytest.approx(-800)


def test_no_price_sells_more_than_the_town_and_the_tank_take_as_heat(one_bid):
    sold = -one_bid.cleared(np.full(24, 9.0)).values
    demand = town().series["heat"].sample(MIDNIGHT, HOUR, 24)
    excess = np.cumsum(sold * 900 / 800 - demand)
    assert 1000 < excess.max() < 1500 + 0.03 * demand.sum()  # the forecast is not exact


def test_positions_in_the_plant_file_are_not_bid_for_again():
    plant = town()
    given = {"grid/position": Series.regular(MIDNIGHT, DAY, [-400.0])}
    plant = plant.model_copy(update={"series": plant.series | given})
    plan, market = replayed(plant, MIDNIGHT, MIDNIGHT + 2 * HOUR)
    assert not market.bids
    assert plan.schedule.components["grid"].power == pytest.approx(-400)
