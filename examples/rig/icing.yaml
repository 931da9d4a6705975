# For workshop.yaml, with --fmu Workshop.fmu.
name: The heat pump ices up, and a door is left open
start: 2026-01-12T03:00
duration: 3h

events:
  - {at: 30min, for: 1h, variable: icing, value: 0.6}
  - {at: 2h, for: 30min, series: heat_demand, offset: 20}  # the controller is not told

limits:
  - {name: The workshop stays warm, figure: unserved, max: 0}
  - {variable: T_tank, min: 42, max: 72}
  - {figure: starts, component: heat_pump, max: 3}
  - {alarm: not_following, component: heat_pump, from: 30min, to: 1h}
  - {no_alarm: fallback}
