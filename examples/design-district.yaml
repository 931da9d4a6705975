# How large should each part of a district's plant be? All figures are invented, and the year is
# generated.
#
#   hubdispatch design examples/design-district.yaml --output district.yaml --report district.html
#   hubdispatch pareto examples/design-district.yaml --design --against renewable-share
version: 1
name: district
timezone: Europe/Berlin
step: 1h
horizon: 24h

series:
  ambient: {file: generated-year.csv, column: ambient}
  irradiance: {file: generated-year.csv, column: irradiance}
  pv_yield: {file: generated-year.csv, column: pv, scale: 0.001}  # kW per kWp
  heat_demand: {file: generated-year.csv, column: heat}
  power_demand: {file: generated-year.csv, column: power}
  spot: {file: generated-year.csv, column: spot, scale: 0.001}

nodes:
  gas: {carrier: gas}
  power: {carrier: electricity}
  heat: {carrier: heat}

components:  # those that `design` sizes are models: only their proportions count
  radiators: {type: load, node: heat, demand: heat_demand}
  buildings: {type: load, node: power, demand: power_demand}
  gas_supply: {type: grid, node: gas, buy_price: 0.075, co2: 0.2}
  grid: {type: grid, node: power, buy_price: {series: spot, offset: 0.11}, sell_price: 0.03, co2: 0.38}
  chp:
    type: engine_chp
    fuel: gas
    power: power
    heat: heat
    capacity: 500
    min_load: 0
    electric_efficiency: {0.25: 0.21, 0.5: 0.29, 0.75: 0.335, 1: 0.35}
    thermal_efficiency: {0.25: 0.6, 1: 0.5}
    cost: 0.021
  boiler: {type: boiler, fuel: gas, heat: heat, capacity: 1000, efficiency: 0.9}
  electric_boiler: {type: electric_boiler, power: power, heat: heat, capacity: 500}
  pv: {type: source, node: power, available: pv_yield}
  collectors:
    type: solar_thermal
    node: heat
    capacity: 100
    irradiance: irradiance
    ambient_temperature: ambient
    fluid_temperature: 60

design:
  interest: 0.05
  lifetime: 20
  sizes:
    chp: {cost_per_size: 1140, max: 1000}
    boiler: {cost_per_size: 90, upkeep: 0.035, max: 3000}
    electric_boiler: {cost_per_size: 100, upkeep: 0.01, max: 3000}
    pv: {cost_per_size: 1000, upkeep: 0.015}  # its size is in kWp, since `available` is per kWp
    collectors: {cost_per_size: 770, upkeep: 0.015}
  limits:
    roofs: {per_size: {pv: 5, collectors: 1.25}, max: 10000}  # m²
  renewable: [pv, collectors]
