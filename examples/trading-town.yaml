# A town's heating plant that bids for each next day, and pays for what it deviates.
# The series are generated, by generated_year.py. docs/markets.md follows one of its days.
#
#   hubdispatch bid examples/trading-town.yaml --day 2025-03-12 --forecast builtin
#   hubdispatch backtest examples/trading-town.yaml --from 2025-03-10 --to 2025-03-17 --forecast builtin
version: 1
name: trading town
timezone: Europe/Berlin
step: 1h
horizon: 24h

series:
  heat: {file: generated-year.csv, column: heat, scale: 2.5}
  power: {file: generated-year.csv, column: power}
  spot: {file: generated-year.csv, column: spot, scale: 0.001}  # from EUR/MWh
  ambient: {file: generated-year.csv, column: ambient}

forecasts:
  heat: {weather: ambient}

nodes:
  power: {carrier: electricity}
  heat: {carrier: heat}
  gas: {carrier: gas}

components:  # power in kW, energy in kWh, prices in EUR/kWh
  grid:
    type: grid
    node: power
    buy_price: 0.07   # fees on what is imported
    sell_price: 0.02  # a premium on what is exported
    max_import: 3000
    max_export: 3000
    market:
      price: spot
      short_price: {series: spot, offset: 0.04}
      long_price: {series: spot, offset: -0.04}
      gate_closure: "12:00"
  gas_supply: {type: grid, node: gas, buy_price: 0.055}
  town: {type: load, node: heat, demand: heat}
  works: {type: load, node: power, demand: power}
  large_engine:
    type: converter
    inputs: {gas: [1290, 1820, 2350]}
    outputs: {power: [500, 750, 1000], heat: [630, 830, 1030]}
    cost: 0.01
    start_cost: 25
    min_up: 3h
    min_down: 2h
  small_engine:
    type: converter
    inputs: {gas: [810, 1140, 1470]}
    outputs: {power: [300, 450, 600], heat: [400, 520, 650]}
    cost: 0.01
    start_cost: 15
    min_up: 2h
    min_down: 1h
  heat_pump:
    type: converter
    inputs: {power: [70, 130, 230]}
    outputs: {heat: [200, 440, 700]}
    start_cost: 3
  boiler:
    type: converter
    inputs: {gas: [0, 6500]}
    outputs: {heat: [0, 6000]}
  tank:
    type: storage
    node: heat
    capacity: 12000
    max_charge: 2500
    max_discharge: 2500
    loss_per_hour: 0.002
    initial: {level: 5000}
