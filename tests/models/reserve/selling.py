"""A town plant that is held to a position, and sells reserve both ways.

Its engine's power costs 0.05 where the heat is of use, and gives as much heat as power.
"""

from functools import partial

from tests.runtime import trading


def from_midnight(values):
    return f"{{start: 2026-01-12, values: {values}}}"


TRADED, SOLD = from_midnight(96 * [-500]), from_midnight(96 * [200])
PLANT = """
version: 1
name: test
step: 15min
horizon: 1h
series:
  traded: TRADED
  sold: SOLD
  up: {}
  down: {}
nodes: {power: {}, heat: {}, gas: {}}
components:
  grid:
    {type: grid, node: power, buy_price: 0, sell_price: 0, max_import: 900, max_export: 900,
     market: {price: 0.08, position: traded, short_price: 0.25, long_price: 0.02}}
  gas: {type: grid, node: gas, buy_price: 0.05}
  town: {type: load, node: heat, demand: 1000}
  engine:
    {type: converter, inputs: {gas: [600, 2000]}, outputs: {power: [300, 1000], heat: [300, 1000]},
     initial: {running: true, output: 500}}
  boiler: {type: converter, inputs: {gas: [0, 1000]}, outputs: {heat: [0, 1000]}}
rules:
  afrr: {type: reserve, node: power, sold: sold, price: 0.01, block: 4h, activation: up}
  less: {type: reserve, node: power, direction: down, power: 100, price: 0.03, activation: down}
""".replace("TRADED", TRADED).replace("SOLD", SOLD)


write_plant = partial(trading.write_plant, text=PLANT)
