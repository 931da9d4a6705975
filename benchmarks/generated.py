"""Generated heat networks on one branch, in the sizes of Hohmann, Evins and Lygeros (2017).

They differ from the reference cases in machines, weather and prices, and nothing was tuned on
them.
"""

from typing import Any

import numpy as np

from hubdispatch.models.plant import Plant
from hubdispatch.models.series import Array, Series
from hubdispatch.models.times import HOUR, parse_time

START = parse_time("2026-03-09T00:00:00Z")
SIZES = {1: (10, 2, 2), 2: (20, 3, 3), 3: (30, 4, 4), 4: (40, 4, 10), 5: (50, 5, 10)}
_HOURS = np.arange(96)
_LOADING = np.linspace(0.35, 1.0, 5)


def generated_branch(size: int) -> Plant:
    loads, chps, heat_pumps = SIZES[size]
    random = np.random.default_rng(2017 + size)
    weather = 1 + 0.2 * np.sin(_HOURS / 17 + random.uniform(0, 6))
    series = {"price": _daily(random, 0.17, 0.1, (7.5, 19)) - 0.06 * _bump(13)}
    nodes: dict[str, Any] = {"power": {}, "gas": {}}
    components: dict[str, Any] = {
        "grid": {
            "type": "grid",
            "node": "power",
            "buy_price": "price",
            "sell_price": {"series": "price", "scale": 0.6},
        },
        "gas_supply": {"type": "grid", "node": "gas", "buy_price": random.uniform(0.065, 0.09)},
    }
    for i in range(loads):
        base = random.uniform(10, 28)
        series[f"house_{i}"] = weather * _daily(random, base, 0.7 * base, (random.normal(7), 20))
    heat_nodes, network = branch_parts(random, loads, chps, heat_pumps)
    return Plant.from_fields(
        {
            "version": 1,
            "name": f"generated-{size}",
            "step": "1h",
            "horizon": "24h",
            "series": {name: Series.regular(START, HOUR, v) for name, v in series.items()},
            "nodes": nodes | heat_nodes,
            "components": components | network,
        }
    )


def branch_parts(
    random: np.random.Generator, loads: int, chps: int, heat_pumps: int
) -> tuple[dict[str, Any], dict[str, Any]]:
    """The nodes and components of the heat side. Each house follows the series of its name."""
    nodes: dict[str, Any] = {}
    components: dict[str, Any] = {}
    for i in range(loads):
        nodes[f"heat_{i}"] = {"dump": True, "unserved_cost": 10}
        components[f"house_{i}"] = {"type": "load", "node": f"heat_{i}", "demand": f"house_{i}"}
        if i:
            pipe = {"from": f"heat_{i - 1}", "to": f"heat_{i}", "loss": 0.04, "reversible": True}
            components[f"pipe_{i}"] = {"type": "link", **pipe}

    mean_size = 55 * loads / (chps + heat_pumps)
    for i, site in enumerate(random.choice(loads, chps + heat_pumps, replace=False)):
        node, heat = f"heat_{site}", mean_size * random.uniform(0.75, 1.25)
        if i < chps:
            components[f"chp_{i}"] = _chp(random, node, heat)
            continue
        nodes[f"ground_{i}"] = {}
        components[f"heat_pump_{i}"] = _heat_pump(random, node, f"ground_{i}", heat)
        components[f"borehole_{i}"] = _store(f"ground_{i}", 200 * heat, 0.75, end_level="free")
        components[f"tank_{i}"] = _tank(node, heat * random.uniform(1.5, 3))
    return nodes, components


def _bump(hour: float) -> Array:
    return np.exp(-(((_HOURS - hour + 12) % 24 - 12) ** 2) / 8)


def _daily(random: np.random.Generator, base: float, rise: float, peaks: Any) -> Array:
    shape = base + rise * sum(_bump(hour) for hour in peaks)
    return shape * random.normal(1, 0.07, len(_HOURS))


def _chp(random: np.random.Generator, node: str, heat: float) -> dict[str, Any]:
    """Electric efficiency rises with load, which makes the curve convex."""
    gas = _LOADING * heat / 0.5
    electric = random.normal(0.36, 0.015) * (0.7 + 0.42 * _LOADING - 0.12 * _LOADING**2)
    outputs = {"power": gas * electric, node: gas * (0.56 - 0.06 * _LOADING)}
    return _converter({"gas": gas}, outputs)


def _heat_pump(random: np.random.Generator, node: str, ground: str, heat: float) -> dict[str, Any]:
    """The COP peaks near half load, which makes the curve concave."""
    cop = random.normal(4.1, 0.2) * (1 - 0.6 * (_LOADING - 0.5) ** 2)
    power = _LOADING * heat / cop[-1]
    return _converter({"power": power, ground: power * (cop - 1)}, {node: power * cop})


def _converter(inputs: dict[str, Array], outputs: dict[str, Array]) -> dict[str, Any]:
    sides = {"inputs": inputs, "outputs": outputs}
    points = {side: {n: f.tolist() for n, f in flows.items()} for side, flows in sides.items()}
    return {"type": "converter", **points}


def _store(node: str, capacity: float, fill: float, **more: Any) -> dict[str, Any]:
    initial = {"level": fill * capacity}
    return {"type": "storage", "node": node, "capacity": capacity, "initial": initial, **more}


def _tank(node: str, capacity: float) -> dict[str, Any]:
    rates = dict.fromkeys(("max_charge", "max_discharge"), capacity / 3)
    losses = {"charge_efficiency": 0.97, "discharge_efficiency": 0.97, "loss_per_hour": 0.005}
    return _store(node, capacity, 0.5, end_level=capacity / 2, **rates, **losses)
