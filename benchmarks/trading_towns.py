"""Town plants that trade: the example, and generated ones on a district's measured year."""

import csv
from functools import cache
from pathlib import Path
from typing import Any

import numpy as np

from benchmarks.measuring import REFERENCE_CASES
from hubdispatch.adapters.plant_file.loader import load_plant_file
from hubdispatch.models.market import BidTerms, Market
from hubdispatch.models.plant import Plant
from hubdispatch.models.series import Array, Series
from hubdispatch.models.times import DAY, parse_time

DATA = REFERENCE_CASES.parent / "data" / "flixopt-district" / "Zeitreihen2020.csv"
HISTORY = 28 * DAY
_YEAR = parse_time("2020-01-01")
_SPREAD = 0.04  # of the imbalance prices, per kWh


@cache
def _year() -> Array:
    """Power and heat in MW, and the price of a MWh, by the quarter-hour."""
    with DATA.open(encoding="utf-8") as file:
        return np.array([row[1:4] for row in [*csv.reader(file)][1:]], float).T


def example_town(form: str | None) -> Plant:
    """It bids in this form, or without one trades freely. Its prices are generated."""
    plant = load_plant_file(Path(__file__).parents[1] / "examples" / "trading-town.yaml").plant
    market = plant.markets["grid"]
    if form is None:
        return plant.with_markets({"grid": Market(price=market.price)})
    terms = BidTerms.model_validate({"form": form})
    return plant.with_markets({"grid": market.model_copy(update={"bid": terms})})


def town(seed: int, start: int, form: str | None) -> Plant:
    """It bids in this form, or without one trades freely. Its data begin four weeks before."""
    random = np.random.default_rng(seed)
    peak = random.uniform(4000, 8000)  # kW of heat
    power, heat, spot = _year()
    values = {
        "heat": heat * peak / heat.max(),
        "power": power * 0.21 * peak / power.max(),
        "spot": spot * random.uniform(1.6, 2.8) / 1000,
    }
    series = {name: Series.regular(_YEAR, 900, each) for name, each in values.items()}
    market: dict[str, Any] = {"price": "spot"}
    if form:
        market |= {"gate_closure": "12:00", "bid": {"form": form}}
        market["short_price"] = {"series": "spot", "offset": _SPREAD}
        market["long_price"] = {"series": "spot", "offset": -_SPREAD}
    grid = {"buy_price": 0.07, "sell_price": 0.02, "max_import": peak, "max_export": peak}
    pump = peak * random.uniform(0.1, 0.2) * np.array([0.3, 0.55, 0.8, 1.0])
    components = {
        "grid": {"type": "grid", "node": "power", **grid, "market": market},
        "gas": {"type": "grid", "node": "gas", "buy_price": random.uniform(0.045, 0.06)},
        "town": {"type": "load", "node": "heat", "demand": "heat"},
        "works": {"type": "load", "node": "power", "demand": "power"},
        "boiler": _machine(
            {"gas": peak * np.array([0.115, 0.53, 1.08])},
            {"heat": peak * np.array([0.1, 0.5, 1.0])},
            start_cost=peak / 1000,
        ),
        "heat_pump": _machine(
            {"power": pump / [2.9, 3.4, 3.3, 3.0]},
            {"heat": pump},
            start_cost=pump[-1] / 200,
            min_up="1h",
            min_down="30min",
        ),
        "tank": _store("heat", peak * random.uniform(2, 4), 0.6 * peak, 1.0, 0.002),
        "battery": _store("power", 0.2 * peak, 0.1 * peak, 0.95, 0.0),
    }
    components |= {f"engine_{i}": _engine(random) for i in range(round(peak / 1500))}
    return Plant.from_fields(
        {
            "version": 1,
            "name": f"town-{seed}",
            "step": "15min",
            "horizon": "24h",
            "series": {name: s.between(start - HISTORY, s.end) for name, s in series.items()},
            "nodes": {"power": {}, "gas": {}, "heat": {}},
            "components": components,
        }
    )


def _engine(random: np.random.Generator) -> dict[str, Any]:
    power = random.uniform(500, 900) * np.array([0.5, 0.75, 1.0])
    gas = power / random.uniform(0.4, 0.44) / [0.91, 0.97, 1.0]
    return _machine(
        {"gas": gas},
        {"power": power, "heat": gas * [0.49, 0.455, 0.44]},
        cost=0.01,
        start_cost=random.uniform(12, 30),
        min_up=f"{random.integers(2, 5)}h",
        min_down=f"{random.integers(1, 3)}h",
    )


def _machine(inputs: dict[str, Array], outputs: dict[str, Array], **more: Any) -> dict[str, Any]:
    sides = {"inputs": inputs, "outputs": outputs}
    lists = {key: {n: each.tolist() for n, each in side.items()} for key, side in sides.items()}
    return {"type": "converter", **lists, **more}


def _store(
    node: str, capacity: float, power: float, efficiency: float, loss: float
) -> dict[str, Any]:
    return {
        "type": "storage",
        "node": node,
        "capacity": capacity,
        **dict.fromkeys(("max_charge", "max_discharge"), power),
        **dict.fromkeys(("charge_efficiency", "discharge_efficiency"), efficiency),
        "loss_per_hour": loss,
        "end_level": 0.4 * capacity,
        "initial": {"level": 0.4 * capacity},
    }
