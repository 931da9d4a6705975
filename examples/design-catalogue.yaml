# Which units should a district buy from a catalogue, and how large a tank? All figures are
# invented, and the year is generated.
#
#   hubdispatch design examples/design-catalogue.yaml --output chosen.yaml --report chosen.html
version: 1
name: catalogue
timezone: Europe/Berlin
step: 1h
horizon: 24h

series:
  ambient: {file: generated-year.csv, column: ambient}
  pv_yield: {file: generated-year.csv, column: pv, scale: 0.001}  # kW per kWp
  heat_demand: {file: generated-year.csv, column: heat}
  power_demand: {file: generated-year.csv, column: power}
  spot: {file: generated-year.csv, column: spot, scale: 0.001}

nodes:
  gas: {carrier: gas}
  power: {carrier: electricity}
  heat: {carrier: heat}

x-chp: &chp
  type: engine_chp
  fuel: gas
  power: power
  heat: heat
  electric_efficiency: {0.5: 0.34, 1: 0.38}
  thermal_efficiency: {0.5: 0.52, 1: 0.49}
  cost: 0.018
  min_up: 3h
x-heat-pump: &heat_pump
  type: heat_pump
  power: power
  heat: heat
  min_load: 0.3
  cop: 3.1
  rated: {source_temperature: 7, sink_temperature: 55}
  source_temperature: ambient

components:
  radiators: {type: load, node: heat, demand: heat_demand}
  buildings: {type: load, node: power, demand: power_demand}
  gas_supply: {type: grid, node: gas, buy_price: 0.075, co2: 0.2}
  grid:
    type: grid
    node: power
    buy_price: {series: spot, offset: 0.08}
    sell_price: 0.03
    demand_charge: 6
    co2: 0.38
  old_boiler: {type: boiler, fuel: gas, heat: heat, capacity: 500, efficiency: 0.84}  # it stays
  boiler_400: {type: boiler, fuel: gas, heat: heat, capacity: 400, efficiency: 0.94, min_load: 0.2}
  boiler_900: {type: boiler, fuel: gas, heat: heat, capacity: 900, efficiency: 0.95, min_load: 0.2}
  chp_140: {<<: *chp, capacity: 140, start_cost: 4}
  chp_360: {<<: *chp, capacity: 360, start_cost: 9}
  heat_pump_200: {<<: *heat_pump, capacity: 200}
  heat_pump_500: {<<: *heat_pump, capacity: 500}
  tank: {type: storage, node: heat, capacity: 1000, max_charge: 250, max_discharge: 250, loss_per_hour: 0.002}
  pv: {type: source, node: power, available: pv_yield}

design:
  interest: 0.05
  lifetime: 20
  catalogue:
    boiler_400: {cost: 48000, upkeep: 0.02, count: 2}
    boiler_900: {cost: 85000, upkeep: 0.02}
    chp_140: {cost: 210000, lifetime: 15, count: 2}
    chp_360: {cost: 420000, lifetime: 15}
    heat_pump_200: {cost: 150000, upkeep: 0.015, count: 2}
    heat_pump_500: {cost: 320000, upkeep: 0.015}
  sizes:
    tank: {cost_per_size: 22, fixed_cost: 15000, max: 20000, lifetime: 30}
    pv: {cost_per_size: 950, upkeep: 0.015, max: 900}
  renewable: [pv]
