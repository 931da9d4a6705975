"""Small plants for the last weeks of 2025."""

import numpy as np
import yaml

from hubdispatch.controller.cycle import Controller
from hubdispatch.controller.planner import Planner
from hubdispatch.models.plant import Plant
from hubdispatch.models.series import Series
from hubdispatch.models.solvers.options import Options
from hubdispatch.models.times import DAY, parse_time
from hubdispatch.simulator.backtest import backtest
from hubdispatch.studies.annual.steering import annual_controller

END = parse_time("2026-01-01T00:00:00Z")
START = END - 20 * DAY

# The engine gains 10 an hour on its power alone, so left to itself it never stops.
ENGINE = """
version: 1
name: test
step: 6h
horizon: 12h
nodes: {gas: {}, power: {}, heat: {dump: true}}
components:
  homes: {type: load, node: heat, demand: heat}
  gas: {type: grid, node: gas, buy_price: 0.04}
  grid: {type: grid, node: power, buy_price: 0.3, sell_price: 0.2}
  chp: {type: converter, inputs: {gas: [200, 250]}, outputs: {power: [80, 100], heat: [100, 125]}}
  boiler: {type: converter, inputs: {gas: [0, 300]}, outputs: {heat: [0, 300]}}
"""
WARM_THEN_COLD = [10] * 12 + [125] * 10


def site(rules, text=ENGINE, heat=WARM_THEN_COLD, start=START):
    """`heat` has a value for each day."""
    fields = yaml.safe_load(text) | yaml.safe_load(rules)
    series = {"heat": Series.regular(start, DAY, np.array(heat, float))}
    return Plant.from_fields(fields | {"series": series})


def run(plant, *, steering=True, expected=None, start=START, end=END):
    """`expected` is the plant whose series the steering believes in."""
    annual = annual_controller(expected or plant, blind=False) if steering else None
    return backtest(plant, start, end, Controller(plant, Planner(plant, Options())), annual=annual)
