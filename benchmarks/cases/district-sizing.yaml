# The district heating tutorial of oemof.solph, which sizes a boiler, a heat pump and a store:
#
#   hubdispatch design benchmarks/cases/district-sizing.yaml
#
# The hourly year 2019 is the tutorial's input_data.csv (github.com/oemof/oemof-solph, MIT licence,
# © oemof developer group). It is not part of this repository: point `file` at your copy.
version: 1
name: district-sizing
step: 1h
horizon: 48h
power_unit: MW

x-data: &data
  file: ../../../shared/data/oemof-district-heating/input_data.csv

series:
  heat_demand: {<<: *data, column: heat demand}
  gas_price: {<<: *data, column: gas price}
  spot: {<<: *data, column: el_spot_price}

nodes:
  gas: {carrier: gas}
  power: {carrier: electricity}
  heat: {carrier: heat}

components:
  district: {type: load, node: heat, demand: heat_demand}
  gas_supply: {type: grid, node: gas, buy_price: gas_price}
  grid: {type: grid, node: power, buy_price: spot}
  boiler:
    type: converter
    inputs: {gas: [0, 0.95]}  # gas = 0.95 × heat, as in the tutorial
    outputs: {heat: [0, 1]}
    cost: 1.10
  heat_pump: {type: heat_pump, power: power, heat: heat, capacity: 1, cop: 3.5, cost: 1.20}
  store:
    type: storage
    node: heat
    capacity: 24
    max_charge: 1
    max_discharge: 1
    loss_per_hour: 0.001
    wear_cost: 0.20  # 0.10 in and 0.10 out, but for the little that leaks away in between

design:
  interest: 0.05
  lifetime: 20
  sizes:
    boiler: {cost_per_size: 60000}
    heat_pump: {cost_per_size: 500000}
    store: {cost_per_size: 1060}
