# The plant of workshop.py. Its boiler is 80 % efficient, where this data sheet says 90 %.
version: 1
name: test
step: 15min
horizon: 1h
series:
  demand:
    start: 2026-01-12 00:00
    values: [40, 40, 40, 40, 40, 40, 40, 40, 40, 40, 40, 40]
  price:
    start: 2026-01-12 00:00
    values: [0.1, 0.1, 0.1, 0.1, 0.2, 0.2, 0.2, 0.2, 0.2, 0.2, 0.2, 0.2]
nodes: {heat: {}, gas: {}}
components:
  house: {type: load, node: heat, demand: demand}
  gas: {type: grid, node: gas, buy_price: price, co2: 0.2, max_import: 110}
  boiler: {type: converter, inputs: {gas: [10, 100]}, outputs: {heat: [9, 90]}, start_cost: 1}
  tank: {type: storage, node: heat, capacity: 100, passive: true, initial: {level: 20}}
fmu:
  step: 60s
  parameters: {}
  unserved: {heat: {variable: lack, scale: 0.001}}
  signals:
    forecast/demand: {variable: demand, scale: 0.001}
    setpoint/boiler/power: {variable: Q_set, scale: 0.001}
    setpoint/boiler/running: {variable: "on"}
    telemetry/boiler/power: {variable: Q, scale: 0.001}
    telemetry/boiler/flow/gas: {variable: gas, scale: -0.001}
    telemetry/boiler/running: {variable: status, bit: 1}
    telemetry/boiler/available: {variable: status, bit: 0}
    telemetry/tank/level: {temperatures: [{variable: T, offset: -273.15}], empty_at: 40, full_at: 80}
