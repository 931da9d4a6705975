"""Generated plants, and audits of their simulated runs through the command."""

import csv
import io
import json
from contextlib import redirect_stdout
from random import Random

import yaml

from hubdispatch.cli.main import main
from hubdispatch.models.times import format_time
from tests.support import START

STEPS = 12
SPAN = "--from", format_time(START), "--to", format_time(START + STEPS * 3600)
HOUSE = """
version: 1
name: house
step: 1h
horizon: 4h
series: {demand: {}}
nodes: {power: {}, heat: {}, gas: {}}
components:
  grid: {type: grid, node: power, buy_price: 0.1, co2: 0.4}
  gas_supply: {type: grid, node: gas, buy_price: 0.09, co2: 0.2}
  house: {type: load, node: heat, demand: demand}
  boiler: {type: converter, inputs: {gas: [0, 200]}, outputs: {heat: [0, 180]}}
  heat_pump: {type: converter, inputs: {power: [0, 40]}, outputs: {heat: [0, 120]}}
"""
# The boiler burns 4 × 100 kWh for 36. The heat pump would take 4 × 30 kWh for 12.
ON_THE_BOILER = {
    "house/flow/heat": -90,
    "boiler/flow/heat": 90,
    "boiler/flow/gas": -100,
    "heat_pump/flow/heat": 0,
    "grid/flow/power": 0,
    "gas_supply/flow/gas": 100,
}


def result_of(*words):
    with redirect_stdout(io.StringIO()) as printed:
        assert main([*map(str, words), "--json"]) == 0
    return json.loads(printed.getvalue())


def write_meters(path, columns, rows=4, step=3600):
    """A column is a list, or one value for all rows. None is an empty cell."""
    full = [v if isinstance(v, list) else [v] * rows for v in columns.values()]
    with path.open("w", newline="") as file:
        times = (format_time(START + t * step) for t in range(rows))
        csv.writer(file).writerows([["time", *columns], *zip(times, *full, strict=True)])
    return path


def read_columns(path, prefix=""):
    """Of one run in a `--csv` file, as text, by their titles without the prefix."""
    with path.open(encoding="utf-8-sig") as file:
        titles, *rows = csv.reader(file)
    columns = dict(zip(titles[1:], list(map(list, zip(*rows, strict=True)))[1:], strict=True))
    others = () if prefix else "rules/"
    own = {t: c for t, c in columns.items() if t.startswith(prefix) and not t.startswith(others)}
    return {title.removeprefix(prefix): cells for title, cells in own.items()}


def seeded_plant(seed):
    """A plant file's text."""
    dice = Random(seed)

    def some(chance, **fields):
        return {key: value for key, value in fields.items() if dice.random() < chance}

    def store(node, size):
        rates = {"max_charge": size / 3, "max_discharge": size / 3}
        losses = some(0.5, charge_efficiency=0.92, loss_per_hour=0.01)
        level = {"initial": {"level": dice.uniform(0.1, 0.9) * size}}
        return {"type": "storage", "node": node, "capacity": size, **rates, **losses, **level}

    def gas(*points):
        return {"gas": list(points)}

    engine = {"type": "converter", "inputs": gas(120, 185, 250), "start_cost": 2}
    engine["outputs"] = {"power": [40, 70, 100], "heat": [55, 85, 115]}
    engine |= some(0.4, min_up="2h", start_fuel={"gas": 10}, cost_per_hour=0.5)
    pump = {"type": "heat_pump", "power": "power", "heat": "heat", "capacity": 90, "cop": "cop"}
    grid = {"type": "grid", "node": "power", "buy_price": {"series": "spot", "offset": 0.08}}
    parts = {
        "grid": grid | {"sell_price": "spot", "co2": 0.4} | some(0.4, demand_charge=12),
        "gas": {"type": "grid", "node": "gas", "buy_price": 0.05, "co2": 0.2},
        "site": {"type": "load", "node": "power", "demand": "site"},
        "town": {"type": "load", "node": "heat", "demand": "town"},
        "engine": engine,
        "boiler": {"type": "converter", "inputs": gas(0, 220), "outputs": {"heat": [0, 200]}},
        **some(0.5, pump=pump, battery=store("power", 90)),
        **some(0.5, pv={"type": "source", "node": "power", "available": "sun"}),
        **some(0.7, tank=store("heat", 240)),
    }
    spans = {
        "spot": (-0.02, 0.2),
        "site": (30, 90),
        "town": (40, 170),
        "cop": (2.5, 4),
        "sun": (0, 60),
    }
    series = {
        name: {
            "start": format_time(START),
            "values": [dice.uniform(*span) for _ in range(3 * STEPS)],
        }
        for name, span in spans.items()
    }
    nodes = {"power": {}, "heat": some(0.3, dump=True), "gas": {}}
    head = {"version": 1, "name": "seeded", "step": "1h", "horizon": "6h", "series": series}
    return yaml.safe_dump(head | {"nodes": nodes, "components": parts}, sort_keys=False)
