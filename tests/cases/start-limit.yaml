# Only the first step of a run is limited: 40, then 100.
version: 1
name: start-limit
step: 1h
horizon: 6h
power_unit: MW
series:
  demand: {start: "2026-01-12T00:00:00Z", values: [0.0, 50.0, 100.0, 100.0, 50.0, 0.0]}
nodes: {power: {}}
components:
  load: {type: load, node: power, demand: demand}
  unit: {type: converter, outputs: {power: [10, 100]}, cost: 10, start_limit: 40}
  backup: {type: source, node: power, available: 200, cost: 100}
