# An invented district heating plant whose year has rules. Its series are generated, not measured.
#
#   hubdispatch annual   examples/annual.yaml --report year.html
#   hubdispatch backtest examples/annual.yaml --from 2025-01-01 --to 2026-01-01
#   hubdispatch backtest examples/annual.yaml --from 2025-01-01 --to 2026-01-01 --no-steering
version: 1
name: village
timezone: Europe/Berlin
step: 1h
horizon: 12h

series:
  heat: {file: generated-year.csv, column: heat}
  power: {file: generated-year.csv, column: power}
  spot: {file: generated-year.csv, column: spot, scale: 0.001}

nodes:
  gas: {carrier: gas}
  power: {carrier: electricity}
  heat: {carrier: heat, dump: true} # a dry cooler

components:
  homes: {type: load, node: heat, demand: heat}
  works: {type: load, node: power, demand: power}
  gas: {type: grid, node: gas, buy_price: 0.04, co2: 0.2}
  grid: {type: grid, node: power, buy_price: {series: spot, offset: 0.09}, sell_price: spot}
  chp:
    type: engine_chp
    fuel: gas
    power: power
    heat: heat
    capacity: 600
    electric_efficiency: {0.5: 0.34, 1: 0.38}
    thermal_efficiency: {0.5: 0.49, 1: 0.45}
    cost_per_hour: 6
  boiler: {type: boiler, fuel: gas, heat: heat, capacity: 1800, efficiency: 0.92}
  pit:
    type: storage
    node: heat
    capacity: 150000
    max_charge: 400
    max_discharge: 400
    loss_per_hour: 0.00005
    initial: {level: 50000}

rules:
  # Left to itself, the engine makes power all summer and sends its heat to the cooler.
  incentive:
    type: primary_energy_saving
    units: chp
    power: power
    at_least: 0.1
    electric_reference: 0.53
    thermal_reference: 0.92
  efficiency: {type: overall_efficiency, units: chp, power: power, at_least: 0.75}
  service: {type: running_hours, unit: chp, at_most: 7500}
  winter_stock: {type: seasonal_store, store: pit}
