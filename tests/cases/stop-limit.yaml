# The unit must come down to 500 MW before it stops, so the backstop gives 1,500 MW in that hour.
version: 1
name: stop-limit
step: 1h
horizon: 4h
power_unit: MW
series:
  demand: {start: "2026-01-12T00:00:00Z", values: [4000.0, 5000.0, 2000.0, 0.0]}
nodes: {power: {}, gas: {}}
components:
  load: {type: load, node: power, demand: demand}
  gas: {type: grid, node: gas, buy_price: 10, max_import: 20000}
  ocgt: {type: converter, inputs: {gas: [1000, 10000]}, outputs: {power: [500, 5000]}, start_cost: 3333, stop_limit: 500, initial: {running: true, duration: 1h}}
  backstop: {type: source, node: power, available: 5000, cost: 100000}
