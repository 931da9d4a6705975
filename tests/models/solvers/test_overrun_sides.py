"""A hub's programme is no proof where its merit order overruns another node's balance."""

from benchmarks.flat_plants import START, flat_plant
from hubdispatch.controller.cycle import Controller
from hubdispatch.controller.planner import Planner
from hubdispatch.models.solvers.options import Options
from hubdispatch.models.times import HOUR
from hubdispatch.simulator.backtest import backtest


def test_an_engine_that_may_not_export_keeps_following_the_load():
    plant = flat_plant(245)
    assert plant.components["grid"].sell_price is None
    controller = Controller(plant, Planner(plant, Options()))
    traces = backtest(plant, START, START + 23 * HOUR, controller).plan.schedule.components
    assert abs(traces["grid"].power[18:]).max() < 1e-3
