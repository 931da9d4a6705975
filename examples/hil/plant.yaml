# The plant of EnergyCentre.mo, as its data sheets describe it. It is invented, and its series are
# generated, not measured. `make hil` builds the FMU and closes the loop on it.
version: 1
name: energy-centre
timezone: Europe/Berlin
step: 15min
horizon: 12h
realtime: {interval: 1min}

series:
  ambient: {file: ../generated-year.csv, column: ambient}
  irradiance: {file: ../generated-year.csv, column: irradiance}
  heat_demand: {file: ../generated-year.csv, column: heat}
  power_demand: {file: ../generated-year.csv, column: power}
  spot: {file: ../generated-year.csv, column: spot, scale: 0.001}

forecasts:
  heat_demand: {weather: ambient}

nodes:
  gas: {carrier: gas}
  power: {carrier: electricity}
  heat: {carrier: heat}

components:
  network: {type: load, node: heat, demand: heat_demand}
  works: {type: load, node: power, demand: power_demand}
  gas: {type: grid, node: gas, buy_price: 0.065}
  grid:
    type: grid
    node: power
    buy_price: {series: spot, offset: 0.1}
    sell_price: spot
    max_import: 550
  pv: # 600 kWp, at a performance ratio of 0.86
    {type: source, node: power, available: {series: irradiance, scale: 0.516}, curtailable: false}
  chp:
    type: engine_chp
    fuel: gas
    power: power
    heat: heat
    capacity: 400
    electric_efficiency: {0.5: 0.35, 1: 0.39}
    thermal_efficiency: {0.5: 0.485, 1: 0.46}
    cost_per_hour: 5
    start_cost: 10
    start_delay: 4min
    min_up: 1h
    min_down: 30min
  heat_pump:
    type: heat_pump
    power: power
    heat: heat
    capacity: {series: ambient, table: {-7: 330, 2: 420, 7: 500, 15: 600}}
    cop: {series: ambient, table: {-7: 2.25, 2: 2.4, 7: 2.7, 20: 3.4}}
    min_load: 0.3
    start_cost: 2
    min_up: 30min
  boiler: {type: boiler, fuel: gas, heat: heat, capacity: 1500, min_load: 0.1, efficiency: 0.94}
  tank: # 100 m³, between 44 and 72 °C
    type: storage
    node: heat
    capacity: 3200
    min_level: 700
    loss_per_hour: 0.002
    passive: true
    initial: {level: 1950}
  battery:
    type: storage
    node: power
    capacity: 400
    min_level: 40
    max_charge: 200
    max_discharge: 200
    charge_curve: {0.9: 1, 1: 0}
    charge_efficiency: 0.96
    discharge_efficiency: 0.96
    wear_cost: 0.02
    initial: {level: 200}

# The model is in SI units: W, J, K and m³/s.
x-units:
  - &kW {scale: 0.001}
  - &kW_drawn {scale: -0.001}
  - &celsius {offset: -273.15}
  - &m3_per_h {scale: 3600}

fmu:
  step: 30s
  unserved: {heat: {variable: network.Q_lacking, <<: *kW}}
  signals:
    forecast/ambient: {variable: T_air, <<: *celsius}
    forecast/irradiance: {variable: irradiance}
    forecast/heat_demand: {variable: heatDemand, <<: *kW}
    forecast/power_demand: {variable: powerDemand, <<: *kW}

    telemetry/works/power: {variable: P_load, <<: *kW_drawn}
    telemetry/pv/power: {variable: pv.P, <<: *kW}
    telemetry/grid/power: {variable: grid.P, <<: *kW}
    telemetry/network/power: {variable: network.Q, <<: *kW_drawn}

    setpoint/chp/running: {variable: chpOrder}
    setpoint/chp/power: {variable: chpLoad, share: true}
    telemetry/chp/available: {variable: chp.status, bit: 0}
    telemetry/chp/running: {variable: chp.status, bit: 1}
    telemetry/chp/power: {variable: chp.P, <<: *kW}
    telemetry/chp/flow/heat: {variable: chp.Q, <<: *kW}
    telemetry/chp/flow/gas: {counter: {variable: gasMeter, scale: -10}} # kWh in a m³

    setpoint/heat_pump/running: {variable: heatPumpOrder}
    setpoint/heat_pump/power: {variable: heatPumpLoad, share: true}
    telemetry/heat_pump/available: {variable: heatPump.ready}
    telemetry/heat_pump/running: {variable: heatPump.running}
    telemetry/heat_pump/flow/power: {variable: heatPump.P, <<: *kW_drawn}
    telemetry/heat_pump/power:
      flow: {variable: heatPump.V, <<: *m3_per_h}
      supply: {variable: heatPump.T_supply, <<: *celsius}
      return: {variable: heatPump.T_return, <<: *celsius}
      heat_capacity: 1.145

    setpoint/boiler/running: {variable: boilerOrder}
    setpoint/boiler/power: {variable: boilerSet, <<: *kW}
    telemetry/boiler/available: {variable: boiler.ready}
    telemetry/boiler/running: {variable: boiler.running}
    telemetry/boiler/power: {variable: boiler.Q, <<: *kW}
    telemetry/boiler/flow/gas: {variable: boiler.P_gas, <<: *kW_drawn}

    setpoint/battery/power: {variable: batterySet, <<: *kW}
    telemetry/battery/power: {variable: battery.P, <<: *kW}
    telemetry/battery/level: {variable: battery.soc, scale: 400}

    telemetry/tank/level:
      empty_at: 44
      full_at: 72
      temperatures:
        - {variable: "tank.T[1]", <<: *celsius}
        - {variable: "tank.T[2]", <<: *celsius}
        - {variable: "tank.T[3]", <<: *celsius}
        - {variable: "tank.T[4]", <<: *celsius}
        - {variable: "tank.T[5]", <<: *celsius}
        - {variable: "tank.T[6]", <<: *celsius}
        - {variable: "tank.T[7]", <<: *celsius}
        - {variable: "tank.T[8]", <<: *celsius}
        - {variable: "tank.T[9]", <<: *celsius}
        - {variable: "tank.T[10]", <<: *celsius}
