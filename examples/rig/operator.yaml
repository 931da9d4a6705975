# For workshop.yaml. It runs in one process, and also through a broker.
name: An operator stops the heat pump
start: 2026-01-12T03:00
duration: 2h

events:
  - {at: 30min, for: 1h, override: heat_pump, running: false}

limits:
  - {signal: telemetry/heat_pump/power, max: 0, from: 45min, to: 90min}
  - {signal: telemetry/tank/level, min: 5}
  - {alarm: overridden, component: heat_pump, from: 30min, to: 45min}
  - {no_alarm: fallback}
