"""Generated plants whose store holds several days: `lookahead` against a long horizon."""

import sys
from collections.abc import Iterable

import numpy as np

from benchmarks.measuring import Case, hindsight, run_loop, show
from hubdispatch.models.plant import Plant
from hubdispatch.models.series import Series
from hubdispatch.models.solvers.options import Options
from hubdispatch.models.times import HOUR, parse_time

TUNING_SEEDS, HELD_OUT_SEEDS = range(3), range(3, 9)
_START = parse_time("2026-03-02T00:00:00Z")
_DAYS = 14
_SIGHTS = {
    "day": {"horizon": "24h"},
    "lookahead": {"horizon": "24h", "lookahead": "7d"},
    "week": {"horizon": "7d"},
}


def generated_plant(seed: int, **sight: str) -> Plant:
    """By turns a heat pump, an engine and an electrolyser. Prices swing with days of wind."""
    draw, hours = np.random.default_rng(seed), np.arange((_DAYS + 8) * 24)

    def weather(spread: float, knot_hours: int) -> np.ndarray:
        knots = np.arange(0, len(hours) + knot_hours, knot_hours)
        return np.interp(hours, knots, draw.normal(0, spread, len(knots)))

    daily = 0.2 * np.sin((hours - 13) * np.pi / 12) + 0.15 * np.sin((hours - 5) * np.pi / 6)
    price = 0.1 * (1 + daily + weather(0.45, 48) + weather(0.08, 3))
    demand = 100 * np.exp(weather(0.25, 60)) * (1 + 0.25 * np.cos((hours - 7) * np.pi / 12))
    size, days = draw.uniform(220, 380), draw.uniform(2, 5)
    grid = {"type": "grid", "node": "power", "buy_price": {"series": "price", "offset": 0.02}}
    unit = {"inputs": {"power": [0, size / 3]}, "outputs": {"heat": [0, size]}}
    if seed % 3 == 1:
        grid["sell_price"] = "price"
        outputs = {"heat": [size / 2, size], "power": [0.4 * size, 0.85 * size]}
        unit = {"inputs": {"gas": [1.05 * size, 2.1 * size]}, "outputs": outputs, "start_cost": 8}
    elif seed % 3 == 2:
        outputs = {"heat": [0, 0.4 * size, 0.7 * size]}
        unit = {"inputs": {"power": [0, size / 2, size]}, "outputs": outputs}
    store = {"capacity": 2400 * days, "initial": {"level": 1200 * days}}
    store |= {"loss_per_hour": draw.uniform(0, 0.0008)}
    boiler = {"inputs": {"gas": [0, 500 if seed % 3 < 2 else 2000]}, "outputs": {"heat": [0, 450]}}
    components = {
        "grid": grid,
        "gas_supply": {"type": "grid", "node": "gas", "buy_price": 0.055},
        "unit": {"type": "converter", **unit},
        "backup": {"type": "converter", **boiler},
        "load": {"type": "load", "node": "heat", "demand": "demand"},
        "store": {"type": "storage", "node": "heat", **store},
    }
    series = {"price": price, "demand": demand}
    return Plant.from_fields(
        {"version": 1, "name": f"store-{seed}", "step": "1h", **sight, "components": components}
        | {"series": {name: Series.regular(_START, HOUR, v) for name, v in series.items()}}
        | {"nodes": {"power": {}, "heat": {}, "gas": {}}}
    )


def compared(seed: int) -> dict[str, float]:
    """The runs end with different levels, so each counts by its cost above its own hindsight."""
    regret, median = {}, {}
    for name, sight in _SIGHTS.items():
        case = Case(name, generated_plant(seed, **sight), _START, 24 * _DAYS)
        loop = run_loop(case, Options())
        regret[name], median[name] = loop.cost - hindsight(case, loop, 5.0).cost, loop.median
    return {f"{name}'s regret": value for name, value in regret.items()} | {
        "won %": 100 * (regret["day"] - regret["lookahead"]) / (regret["day"] - regret["week"]),
        "cycle ÷ day's": median["lookahead"] / median["day"],
        "week's ÷ day's": median["week"] / median["day"],
    }


def run(seeds: Iterable[int] = HELD_OUT_SEEDS) -> dict[str, dict[str, float]]:
    rows = {f"store-{seed}": compared(seed) for seed in seeds}
    show("a 24 h horizon with `lookahead: 7d`, against a horizon of 7 days", rows)
    return rows


if __name__ == "__main__":
    run(list(map(int, sys.argv[1:])) or HELD_OUT_SEEDS)
