"""Intraday quotes against exact plans in which the trade is booked, on generated plants."""

import time
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from benchmarks.measuring import show
from hubdispatch.controller.markets.quotes import quotes
from hubdispatch.controller.outlook import take_snapshot
from hubdispatch.controller.planner import Planner
from hubdispatch.models.plan import Plan
from hubdispatch.models.plant import Plant
from hubdispatch.models.series import Array, Series
from hubdispatch.models.snapshot import Snapshot
from hubdispatch.models.solvers.options import Options
from hubdispatch.models.times import HOUR, parse_time

START, POWER = parse_time("2026-01-12T00:00:00Z"), 40.0
PROHIBITIVE = 20.0  # a spread at which no exact plan chooses an imbalance
_TIES = 5e-5  # what the small costs that break ties may add to a price
_EXACT = Options("milp", 0.0)


def trading_plant(seed: int, steps: int, spread: float) -> tuple[Plant, Snapshot]:
    """Two engines, a heat pump, a boiler and two stores. The last third of the steps is open.

    The position is the cheapest plan at prices that were a fifth off.
    """
    random, hour = np.random.default_rng(seed), np.arange(steps)

    def engine() -> dict[str, Any]:
        size = random.uniform(60, 140)
        return {
            "type": "converter",
            "inputs": {"gas": [size / 2 / 0.34, size / 0.39]},
            "outputs": {"power": [size / 2, size], "heat": [0.7 * size, 1.2 * size]},
            "start_cost": random.uniform(1, 6),
            "min_up": f"{random.integers(1, 4)}h",
        }

    def store(node: str, size: float, kept: float) -> dict[str, Any]:
        rates = {"max_charge": size / 2, "max_discharge": size / 2, "charge_efficiency": kept}
        levels = {"initial": {"level": size / 2}, "end_level": size / 2}
        return {"type": "storage", "node": node, "capacity": size} | rates | levels

    market = {"price": "spot", "position": "traded", "intraday": "later", "intraday_price": "paid"}
    for key, sign in ("short_price", 1), ("long_price", -1):
        market[key] = {"series": "spot", "offset": sign * spread}  # type: ignore[assignment]
    grid = {"type": "grid", "node": "power", "buy_price": 0.03, "sell_price": 0.005}
    components = {
        "grid": grid | {"max_import": 250, "max_export": 250, "market": market},
        "gas": {"type": "grid", "node": "gas", "buy_price": 0.05},
        "works": {"type": "load", "node": "power", "demand": "load"},
        "town": {"type": "load", "node": "heat", "demand": "heat"},
        "boiler": {"type": "converter", "inputs": {"gas": [0, 440]}, "outputs": {"heat": [0, 400]}},
        "pump": {
            "type": "converter",
            "inputs": {"power": [15, 50]},
            "outputs": {"heat": [48, 150]},
        },
        "engine_0": engine(),
        "engine_1": engine(),
        "tank": store("heat", random.uniform(150, 500), 1.0),
        "battery": store("power", random.uniform(20, 120), 0.9),
    }
    spot = 0.07 + 0.08 * np.sin(hour / 3 + random.uniform(0, 6)) + random.normal(0, 0.02, steps)
    values = {"spot": spot, "load": random.uniform(40, 110, steps)}
    values["heat"] = random.uniform(100, 280) * random.uniform(0.8, 1.2, steps)
    values |= dict.fromkeys(("traded", "later", "paid"), np.full(steps, np.nan))
    series = {name: Series.regular(START, HOUR, each) for name, each in values.items()}
    head = {"version": 1, "name": f"trader-{seed}", "step": "1h", "horizon": f"{steps}h"}
    nodes: dict[str, Any] = {"power": {}, "heat": {}, "gas": {}}
    plant = Plant.from_fields(head | {"nodes": nodes, "components": components, "series": series})
    snapshot = replace(take_snapshot(plant, START, plant.initial_states()), lookahead={})
    expected = snapshot.series | {"spot": spot * random.normal(1, 0.2, steps)}  # type: ignore[operator]
    flow = _flow(Planner(plant, Options()).plan(replace(snapshot, series=expected)))
    position = Series.regular(START, HOUR, np.where(hour < 2 * steps // 3, flow, np.nan))
    return plant, replace(snapshot, contracts={"traded": position})


def _flow(plan: Plan) -> Array:
    return plan.schedule.components["grid"].power


@dataclass(frozen=True)
class Outcome:
    """Of one trade in a held step, by exact plans."""

    quoted: float | None
    gain: float  # per energy traded, at the quoted price
    adds_imbalance: bool


def outcomes(
    plant: Plant, snapshot: Snapshot, steps: Sequence[int], options: Options
) -> list[Outcome]:
    planner, found = Planner(plant, _EXACT), []
    position = snapshot.contracted("traded")

    def exact(t: int, power: float, price: float) -> tuple[float, float]:
        booked = {
            name: Series.regular(START + t * HOUR, HOUR, [value])
            for name, value in (("later", power), ("paid", price))
        }
        planner.carried = None
        plan = planner.plan(replace(snapshot, contracts={**snapshot.contracts, **booked}))
        off = _flow(plan) - position - power * (np.arange(plant.steps) == t)
        return plan.cost, float(np.nansum(abs(off)))

    cost, imbalance = exact(0, 0.0, 0.0)
    given = quotes(plant, "grid", snapshot, POWER, range(max(steps) + 1), options).steps
    for t in steps:
        for power, price in (POWER, given[t].buy), (-POWER, given[t].sell):
            with_trade, off = exact(t, power, price or 0.0)
            found.append(Outcome(price, (cost - with_trade) / POWER, off > imbalance + 1e-3))
    return found


def cold_plans(plant: Plant, snapshot: Snapshot) -> float:
    """The CPU time of quoting all steps, in plans that each compile their model."""
    began = time.process_time()
    Planner(plant, Options()).plan(snapshot)
    planned = time.process_time()
    quotes(plant, "grid", snapshot, POWER, range(plant.steps), Options())
    return (time.process_time() - planned) / (planned - began)


def run(seeds: Sequence[int] = range(10, 16)) -> dict[str, dict[str, float]]:
    """Prices are in EUR/MWh. A loss is that of trading at the quote; a miss, what is left over."""
    rows = {}
    for steps, spread in (12, PROHIBITIVE), (24, PROHIBITIVE), (24, 0.04):
        found, ratios = [], []
        for seed in seeds:
            plant, snapshot = trading_plant(seed, steps, spread)
            found += outcomes(plant, snapshot, range(seed % 3, 2 * steps // 3, 3), Options())
            ratios.append(cold_plans(plant, snapshot))
        quoted = [each for each in found if each.quoted is not None]
        misses = [1e3 * max(each.gain, 0.0) for each in quoted if not each.adds_imbalance]
        rows[f"{steps} steps, spread {spread:g}"] = {
            "trades": len(found),
            "quoted": len(quoted),
            "null, yet deliverable": sum(o.quoted is None and not o.adds_imbalance for o in found),
            "losing": sum(each.gain < -_TIES for each in quoted),
            "worst loss": 1e3 * max(0.0, -min(each.gain for each in quoted)),
            "mean miss": float(np.mean(misses)),
            "worst miss": max(misses),
            "most cold plans": max(ratios),
        }
    show("quotes against exact plans", rows)
    return rows


if __name__ == "__main__":
    run()
