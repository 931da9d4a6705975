# A bad morning in the workshop of first-plant.yaml. Times count from `start`.
#
#   hubdispatch test examples/first-plant.yaml examples/rig/first-scenario.yaml
name: A trip, a lost link and an operator
start: 2026-01-12T06:00
duration: 1h

events:
  - {at: 10min, for: 10min, fault: trip, component: heat_pump}
  - {at: 30min, for: 5min, fault: link_lost}  # setpoints expire, and local control takes over
  - {at: 45min, for: 10min, override: boiler, power: 40}

limits:
  - {name: The workshop stays warm, figure: unserved, max: 0}
  - {figure: cost, max: 5}
  - {figure: starts, component: heat_pump, max: 3}
  - {signal: telemetry/tank/level, min: 2, max: 48}
  - {signal: telemetry/heat_pump/power, max: 0, from: 10min, to: 20min}
  - {signal: telemetry/boiler/power, min: 40, max: 40, from: 45min, to: 55min}
  - {alarm: out_of_service, component: heat_pump, from: 10min, to: 11min}
  - {no_alarm: fallback}
