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
        yield from _heating(heat, power, prices["gas"])
    if cold is not None:
        yield f"""\
  cooling_load: {{type: load, node: cold, demand: cooling_demand}}
  chiller:  # CHECK: operating points from the data sheet; COP 5 at half load, 4.2 at full load
    type: converter
    inputs: {{power: [{_sizes(cold, 0, 0.12, 0.286)}]}}
    outputs: {{cold: [{_sizes(cold, 0, 0.6, 1.2)}]}}"""
        yield _store("cold_store", "cold", cold, "loss_per_hour: 0.002")
    if heat is None and cold is None:
        size = 0.5 * (power or peaks["pv"])
        yield _store(
            "battery", "power", size, "charge_efficiency: 0.95", "discharge_efficiency: 0.95"
        )


def _heating(heat: float, power: float | None, gas_price: str) -> Iterator[str]:
    yield f"""\
  heat_load: {{type: load, node: heat, demand: heat_demand}}
  gas_supply:
    type: grid
    node: gas
    buy_price: {gas_price}
  boiler:  # CHECK: a first point of zeros lets it modulate down to nothing
    type: converter
    inputs: {{gas: [{_sizes(heat, 0, 1.3)}]}}
    outputs: {{heat: [{_sizes(heat, 0, 1.2)}]}}
  heat_pump:  # CHECK: operating points from the data sheet, minimum to full load
    type: converter
    inputs: {{power: [{_sizes(heat, 0.045, 0.1, 0.19)}]}}
    outputs: {{heat: [{_sizes(heat, 0.15, 0.36, 0.6)}]}}"""
    if power is not None:
        size = min(0.5 * power, 0.3 * heat)
        yield f"""\
  chp:  # CHECK: the first output is the one that setpoints command
    type: converter
    inputs: {{gas: [{_sizes(size, 1.56, 2.1, 2.63)}]}}
    outputs: {{power: [{_sizes(size, 0.5, 0.75, 1)}], heat: [{_sizes(size, 0.83, 1.07, 1.27)}]}}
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
