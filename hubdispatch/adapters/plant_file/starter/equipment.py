"""Example components for the roles at hand, sized from the peaks of the data."""

from collections.abc import Iterator, Mapping


def equipment(peaks: Mapping[str, float], prices: Mapping[str, str]) -> Iterator[str]:
    """Passages of YAML. `prices` holds a value for `buy`, `sell` and `gas`, with its comment."""
    heat, cold, power = (peaks.get(f"{kind}_demand") for kind in ("heat", "cooling", "power"))
    yield f"""\
  grid:
    type: grid
    node: power
    buy_price: {prices["buy"]}
    sell_price: {prices["sell"]}
    # max_import: {_sizes(3 * max(peaks.values()), 1)}
    # demand_charge: 0  # per unit of each month's highest import"""
    if power is not None:
        yield "  power_load: {type: load, node: power, demand: power_demand}"
    if "pv" in peaks:
        yield "  pv: {type: source, node: power, available: pv}"
    if heat is not None:
        yield from _heating(heat, power is not None, prices["gas"])
    if cold is not None:
        yield f"""\
  cooling_load: {{type: load, node: cold, demand: cooling_demand}}
  chiller:  # CHECK: from the data sheet
    type: compression_chiller
    power: power
    cold: cold
    capacity: {_sizes(cold, 1.2)}
    cop: 4.2  # at full load
    part_load: {{0.5: 1.19, 1: 1}}  # the COP's multiple, by share of full load
    min_load: 0"""
        yield _store("cold_store", "cold", cold, "loss_per_hour: 0.002")
    if heat is None and cold is None:
        size = 0.5 * (power or peaks["pv"])
        yield _store(
            "battery", "power", size, "charge_efficiency: 0.95", "discharge_efficiency: 0.95"
        )


def _heating(heat: float, has_power_data: bool, gas_price: str) -> Iterator[str]:
    yield f"""\
  heat_load: {{type: load, node: heat, demand: heat_demand}}
  gas_supply:
    type: grid
    node: gas
    buy_price: {gas_price}
  boiler:  # CHECK: without a min_load, it modulates down to nothing
    type: boiler
    fuel: gas
    heat: heat
    capacity: {_sizes(heat, 1.2)}
    efficiency: 0.92
  heat_pump:  # CHECK: from the data sheet
    type: heat_pump
    power: power
    heat: heat
    capacity: {_sizes(heat, 0.6)}  # of heat
    cop: 3.16  # at full load
    part_load: {{0.25: 1.05, 0.6: 1.14, 1: 1}}  # the COP's multiple, from minimum to full load"""
    if has_power_data:
        yield f"""\
  chp:  # CHECK: its heat covers a quarter of the peak; the grid takes what power is left over
    type: engine_chp
    fuel: gas
    power: power
    heat: heat
    capacity: {_sizes(heat, 0.2)}  # of power
    electric_efficiency: {{0.5: 0.32, 0.75: 0.357, 1: 0.38}}  # by share of full load
    thermal_efficiency: {{0.5: 0.53, 0.75: 0.51, 1: 0.483}}
    min_up: 2h
    # start_cost: 0"""
    yield _store("tank", "heat", 0.7 * heat, "loss_per_hour: 0.003")


def _store(name: str, node: str, power: float, *more: str) -> str:
    rate = _sizes(power, 1)
    lines = ["type: storage", f"node: {node}", f"capacity: {_sizes(power, 3)}"]
    lines += [f"max_charge: {rate}", f"max_discharge: {rate}", *more]
    return "\n    ".join([f"  {name}:  # CHECK", *lines])


def _sizes(peak: float, *shares: float) -> str:
    return ", ".join(f"{float(f'{peak * share:.3g}'):.12g}" for share in shares)
