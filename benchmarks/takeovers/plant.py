"""A plant whose setpoints show what the daemon remembers.

`boiler` is idle but for an override, `steam` equals the demand's forecast, and `grid` equals the
month's peak, up to which it is the cheaper source. `engine` and `turbine` follow a price that
changes faster than their minimum times allow. Only `engine` reports whether it runs.
"""

STEP = 2
ROOT = "hubdispatch/takeovers/"
SHORTEST = {True: 10, False: 8}  # seconds on, and off
EXPIRED = 9999  # the boiler's `on_expiry`
REGISTERS = {0: "heartbeat", 10: "boiler", 20: "valid_until"}
COILS = {1: "engine", 2: "turbine"}


def plant_file(modbus_port: int) -> str:
    return f"""
version: 1
name: takeovers
step: {STEP}s
horizon: {2 * STEP}s
series: {{demand: {{}}, price: {{}}}}
nodes: {{heat: {{dump: true}}, gas: {{}}, steam: {{}}, power: {{}}, export: {{}}}}
components:
  gas: {{type: grid, node: gas, buy_price: 10}}
  boiler: {{type: converter, inputs: {{gas: [0, 1000]}}, outputs: {{heat: [0, 1000]}}}}
  laundry: {{type: load, node: steam, demand: demand}}
  steam: {{type: grid, node: steam, buy_price: 10}}
  offices: {{type: load, node: power, demand: 5000}}
  grid: {{type: grid, node: power, buy_price: 5, demand_charge: 1000}}
  generator: {{type: converter, inputs: {{gas: [0, 10000]}}, outputs: {{power: [0, 5000]}}}}
  market: {{type: grid, node: export, buy_price: 100, sell_price: price, max_export: 500}}
  engine: &unit {{type: converter, inputs: {{gas: [100, 200]}}, outputs: {{export: [50, 100]}},
                 min_up: {SHORTEST[True]}s, min_down: {SHORTEST[False]}s}}
  turbine: *unit
modbus:
  plc: {{host: 127.0.0.1, port: {modbus_port}, heartbeat: 0}}
signals:
  setpoint/boiler/power: {{device: plc, address: 10, on_expiry: {EXPIRED}}}
  setpoint/boiler/valid_until: {{device: plc, address: 20, type: uint32}}
  setpoint/engine/running: {{device: plc, address: 1, table: coil}}
  setpoint/turbine/running: {{device: plc, address: 2, table: coil}}
  telemetry/engine/running: {{device: plc, address: 1, table: coil}}
"""
