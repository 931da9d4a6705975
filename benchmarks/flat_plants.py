"""Generated plants on which little can be saved: flat prices, no store and no demand charge."""

from typing import Any

import numpy as np

from hubdispatch.models.plant import Plant
from hubdispatch.models.series import Series
from hubdispatch.models.times import HOUR, parse_time

START = parse_time("2026-01-12")
Fields = dict[str, Any]


def flat_plant(seed: int) -> Plant:
    """Three days of hours. Engines, boilers, heat pumps and chillers are drawn in any mix."""
    random = np.random.default_rng(seed)
    peak, hours = random.uniform(500, 5000), np.arange(72)

    def profile(size: float) -> Series:
        swing, phase = random.uniform(0.1, 0.45), random.uniform(0, 24)
        values = 0.55 + swing * np.sin((hours - phase) * np.pi / 12) + random.normal(0, 0.03, 72)
        if random.random() < 0.3:  # shifts
            values = np.repeat(random.uniform(0.15, 1, 12), 6)
        return Series.regular(START, HOUR, size * values.clip(0.08, 1))

    def habits(size: float) -> Fields:
        fields: Fields = {"start_cost": size * random.uniform(0, 0.03)}
        fields["cost_per_hour"] = size * random.uniform(0, 0.008) * random.integers(2)
        return fields | {
            key: f"{random.integers(1, 4)}h" for key in ("min_up", "min_down")[: seed % 3]
        }

    def machine(kind: str, size: float, **fields: Any) -> Fields:
        return {"type": kind, "capacity": size, **fields}

    buy = random.uniform(0.12, 0.28)
    series = {"heat": profile(peak), "power": profile(peak * random.uniform(0.2, 0.9))}
    parts: dict[str, Fields] = {
        "grid": {"type": "grid", "node": "power", "buy_price": buy},
        "gas": {"type": "grid", "node": "gas", "buy_price": random.uniform(0.03, 0.07)},
        "town": {"type": "load", "node": "heat", "demand": "heat"},
        "works": {"type": "load", "node": "power", "demand": "power"},
        "boiler": machine("boiler", 1.1 * peak, fuel="gas", heat="heat", efficiency=0.9),
    }
    if random.random() < 0.8:
        parts["grid"]["sell_price"] = buy * random.uniform(0.2, 0.6)
    for i in range(random.integers(1, 4)):
        size, least = peak * random.uniform(0.15, 0.45), random.uniform(0.3, 0.6)
        best = random.uniform(0.36, 0.44)
        ports = {"fuel": "gas", "power": "power", "heat": "heat"}
        parts[f"engine_{i}"] = machine("engine_chp", size, **ports, **habits(size)) | {
            "electric_efficiency": {least: best * random.uniform(0.82, 0.95), 1: best},
            "thermal_efficiency": {least: 0.48, 1: 0.44},
        }
    nodes: Fields = {"power": {}, "gas": {}, "heat": {"dump": bool(random.random() < 0.3)}}
    pumps = [("heat", random.uniform(0.2, 0.5) * peak, "power", 3.3)] * int(random.integers(2))
    if random.random() < 0.4:
        nodes["cold"], series["cold"] = {"dump": True}, profile(0.6 * peak)
        parts["rooms"] = {"type": "load", "node": "cold", "demand": "cold"}
        pumps += [("cold", share * peak, "power", 5.0) for share in (0.2, 0.45)]
        pumps += [("cold", 0.3 * peak, "heat", 0.7)] * int(random.integers(2))
    for i, (output, size, source, cop) in enumerate(pumps):
        made = size * np.array([0.25, 0.6, 1.0])
        drawn = made / cop / random.uniform([0.7, 0.95, 0.9], [0.95, 1.1, 1.05])
        parts[f"{output}_{i}"] = habits(size / 4) | {
            "type": "converter",
            "inputs": {source: drawn.tolist()},
            "outputs": {output: made.tolist()},
        }
    head = {"version": 1, "name": f"flat-{seed}", "step": "1h", "horizon": "24h"}
    return Plant.from_fields(head | {"series": series, "nodes": nodes, "components": parts})
