# The workshop of first-plant.yaml, on an invented winter's day, with the FMU of workshop_model.py
# as its true plant. docs/hil.md goes through it.
version: 1
name: workshop
step: 5min
horizon: 3h

series:
  heat_demand: {file: workshop.csv, column: heat}
  spot: {file: workshop.csv, column: price}

nodes:
  power: {carrier: electricity}
  gas: {carrier: gas}
  heat: {carrier: heat}

components:  # what the controller believes
  radiators: {type: load, node: heat, demand: heat_demand}
  grid: {type: grid, node: power, buy_price: spot}
  gas_supply: {type: grid, node: gas, buy_price: 0.09}
  heat_pump:
    type: converter
    inputs: {power: [5, 10, 20]}
    outputs: {heat: [18, 40, 60]}
    min_up: 10min
  boiler:
    type: converter
    inputs: {gas: [0, 100]}
    outputs: {heat: [0, 92]}
  tank:
    type: storage
    node: heat
    passive: true  # it takes what its node has over or lacks
    capacity: 50
    min_level: 10  # a reserve for surprises
    max_charge: 30
    max_discharge: 30
    initial: {level: 20}

fmu:  # the model is in W and °C, and the plant in kW and kWh
  step: 15s
  unserved: {heat: {variable: Q_lacking, scale: 0.001}}
  signals:
    forecast/heat_demand: {variable: Q_demand, scale: 0.001}
    setpoint/heat_pump/power: {variable: Q_hp_set, scale: 0.001}
    setpoint/boiler/power: {variable: Q_boiler_set, scale: 0.001}
    telemetry/heat_pump/power: {variable: Q_hp, scale: 0.001}
    telemetry/heat_pump/flow/power: {variable: P_hp, scale: -0.001}
    telemetry/boiler/power: {variable: Q_boiler, scale: 0.001}
    telemetry/boiler/flow/gas: {variable: P_gas, scale: -0.001}
    telemetry/tank/level: {temperatures: [{variable: T_tank}], empty_at: 40, full_at: 70}
