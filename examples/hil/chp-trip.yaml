# The boiler alone cannot carry this morning, and the heat pump would push the import past its limit.
name: The CHP unit trips on a cold morning
start: 2025-01-07T04:00
duration: 8h

events:
  - {at: 2h, for: 3h, variable: chpFault, value: true}

limits:
  - {name: It runs before the trip, signal: telemetry/chp/power, min: 200, from: 1h, to: 2h}
  - {name: The trip is reported, alarm: out_of_service, component: chp, from: 2h, to: 122min}
  - {name: No heat is lacking, figure: unserved, max: 0}
  - {name: The tank's top stays above 65 °C, variable: "tank.T[1]", min: 338.15}
  - {name: The import keeps its limit, figure: over_import, max: 5}
  - {name: It is back within half an hour, signal: telemetry/chp/power, min: 200, from: 330min}
  - {name: Every cycle has a plan, figure: fallbacks, max: 0}
  - {name: Energy balances to 1 kJ, variable: residual, min: -1000, max: 1000}
