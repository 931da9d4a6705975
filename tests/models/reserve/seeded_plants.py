"""Generated plants that sell reserve: bent curves, ramps, tight connections and small tanks."""

from random import Random

import yaml

from tests.support import make_plant

STEPS = 8


def _some(dice, chance, **fields):
    return {key: value for key, value in fields.items() if dice.random() < chance}


def _components(dice, minutes):
    between, hourly = dice.uniform, 60 / minutes

    def ramps(size):
        rates = {key: between(0.1, 0.6) * size * hourly for key in ("ramp_up", "ramp_down")}
        return _some(dice, 0.5, **rates)

    def store(node, size):
        limits = _some(dice, 0.7, max_charge=between(20, 90), max_discharge=between(20, 90))
        curves = {"charge": {0: 1, 0.6: 1, 1: 0.3}, "discharge": {0: 0.2, 0.5: 1, 1: 1}}
        limits |= _some(
            dice, 0.3, **{f"{k}_curve": c for k, c in curves.items() if f"max_{k}" in limits}
        )
        losses = _some(
            dice, 0.5, charge_efficiency=0.9, discharge_efficiency=0.93, loss_per_hour=0.01
        )
        level = {"initial": {"level": between(0.2, 0.8) * size}, "end_level": "free"}
        return {"type": "storage", "node": node, "capacity": size, **limits, **losses, **level}

    engine = {
        "type": "converter",
        "inputs": {"gas": [between(105, 125), between(180, 195), 250]},
        "outputs": {"power": [40, 70, 100], "heat": [between(50, 62), between(82, 92), 115]},
        "initial": {"running": True, "output": 70},
        **ramps(100),
        **_some(dice, 0.25, start_cost=3, start_limit=60, stop_limit=70, capacity_factor="weather"),
        **_some(dice, 0.15, start_delay=f"{minutes // 3}min", start_ramp=50 * hourly),
    }
    grid = {"type": "grid", "node": "power", "buy_price": {"series": "spot", "offset": 0.03}}
    grid |= {"sell_price": "spot", "max_import": between(90, 160), "max_export": between(10, 90)}
    boiler = {"type": "boiler", "fuel": "gas", "heat": "heat", "capacity": 160, **ramps(300)}
    boiler["efficiency"] = dice.choice([0.9, {0.1: 0.85, 0.5: 0.93, 1: 0.9}])
    gas = {"type": "grid", "node": "gas", "buy_price": 0.04}
    heater = {"type": "electric_boiler", "power": "power", "heat": "heat", "capacity": 50}
    pump = {"type": "heat_pump", "power": "power", "heat": "heat", "capacity": 90, "cop": "cop"}
    turbine = {"type": "operating_map", "inputs": {"gas": [50, 100, 65, 125]}}
    turbine["outputs"] = {"power": [15, 40, 15, 40], "heat": [0, 0, 30, 30]}
    parts = {
        "grid": grid,
        "gas": gas | _some(dice, 0.4, max_import=between(260, 380)),
        "site": {"type": "load", "node": "power", "demand": "site"},
        "town": {"type": "load", "node": "heat", "demand": "town"},
        "engine": engine,
        "boiler": boiler,
        **_some(dice, 0.6, heater=heater | ramps(50), battery=store("power", between(20, 120))),
        **_some(dice, 0.3, pump=pump | {"min_load": 0.3}, turbine=turbine),
        **_some(dice, 0.7, tank=store("heat", between(30, 250))),
    }
    if "tank" in parts and dice.random() < 0.3:
        parts["tank"]["node"] = "yard"
        parts["pipe"] = {"type": "link", "from": "heat", "to": "yard", "reversible": True}
        parts["pipe"] |= {"max_flow": between(20, 60), **_some(dice, 0.5, loss=0.04)}
    return parts


def seeded_plant(seed, **calls):
    """`calls` are the activation signals `up_call` and `down_call`, step by step."""
    dice = Random(seed)
    minutes = dice.choice([15, 60])
    parts, rules = _components(dice, minutes), {}
    units = [name for name in ("engine", "heater", "battery", "pump", "turbine") if name in parts]
    for direction in dice.choice([["up"], ["down"], ["up", "down"], ["up", "down"]]):
        amount = dice.choice([{"power": dice.uniform(3, 13)}, {"max_power": 200}])
        rules[direction] = {
            "type": "reserve",
            "node": "power",
            "direction": direction,
            "price": dice.uniform(0.02, 0.2),
            "units": units,
            "duration": f"{int(dice.choice([1, 2, 3, 1.4, 0.4]) * minutes)}min",
            "activation": f"{direction}_call",
            **amount,
            **_some(dice, 0.5, block=f"{2 * minutes}min", response_time=f"{minutes // 3}min"),
        }
    nodes = {"power": {}, "heat": _some(dice, 0.15, dump=True), "gas": {}}
    nodes |= {"yard": {}} if "pipe" in parts else {}
    spans = {"spot": (-0.02, 0.2), "site": (30, 70), "town": (70, 130), "cop": (2.5, 4)}
    spans["weather"] = 0.9, 1.0
    series = {n: [dice.uniform(*span) for _ in range(3 * STEPS)] for n, span in spans.items()}
    series |= {name: calls.get(name, [0.0]) for name in ("up_call", "down_call")}
    head = {"step": f"{minutes}min", "horizon": f"{STEPS * minutes}min", "nodes": nodes}
    text = yaml.safe_dump(head | {"components": parts, "rules": rules}, sort_keys=False)
    return make_plant(text, **series)
