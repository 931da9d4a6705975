# The plant of `hubdispatch demo`: a campus with a heat network, in March.
# It is invented, and its series are generated from smooth daily shapes, not measured.
version: 1
name: campus
step: 1h
horizon: 24h
realtime: {interval: 10min}  # a real plant would have seconds
series:
  heat_demand: {file: generated-series.csv, column: heat_demand}
  power_demand: {file: generated-series.csv, column: power_demand}
  sunshine: {file: generated-series.csv, column: sunshine}  # share of peak power
  spot: {file: generated-series.csv, column: spot, scale: 0.001}  # EUR/MWh to EUR/kWh
nodes:
  power: {carrier: electricity}
  heat: {carrier: heat}
  gas: {carrier: gas}
components:
  buildings_heat: {type: load, node: heat, demand: heat_demand}
  buildings_power: {type: load, node: power, demand: power_demand}
  gas_supply: {type: grid, node: gas, buy_price: 0.06}
  grid:
    type: grid
    node: power
    buy_price: {series: spot, offset: 0.09}
    sell_price: spot
    max_import: 120
    max_export: 500
  pv: {type: source, node: power, available: {series: sunshine, scale: 600}}
  chp:  # 32 % electrical efficiency at half load, 38 % at full load
    type: converter
    inputs: {gas: [470, 630, 790]}
    outputs: {power: [150, 225, 300], heat: [250, 320, 380]}
    cost: 0.015
    start_cost: 12
    min_up: 2h
    min_down: 2h
  heat_pump:  # COP 3.6 at part load, 3.2 at full load
    type: converter
    inputs: {power: [22, 67, 125]}
    outputs: {heat: [70, 240, 400]}
    start_cost: 2
  boiler:
    type: converter
    inputs: {gas: [0, 1000]}
    outputs: {heat: [0, 920]}
  tank:
    type: storage
    node: heat
    capacity: 2000
    max_charge: 500
    max_discharge: 500
    loss_per_hour: 0.003
    passive: true
    initial: {level: 400}
  battery:
    type: storage
    node: power
    capacity: 400
    min_level: 40
    max_charge: 200
    max_discharge: 200
    charge_efficiency: 0.95
    discharge_efficiency: 0.95
