"""What holding each settlement period to its position saves, on generated sites."""

import argparse
import tempfile
from collections.abc import Sequence
from contextlib import nullcontext
from pathlib import Path
from typing import Any
from unittest.mock import patch

import numpy as np
import yaml

from benchmarks.measuring import show
from benchmarks.realtime.figures import SetpointLog, figures
from benchmarks.realtime.in_process import backtest
from benchmarks.realtime.sites import START, STEP, Site, write_site
from hubdispatch.adapters.plant_file.loader import load_plant_file
from hubdispatch.controller.outlook import take_snapshot
from hubdispatch.controller.planner import Planner
from hubdispatch.controller.realtime.position import PositionCount
from hubdispatch.models.solvers.options import Options
from hubdispatch.models.times import DAY, HOUR, format_time

VARIANTS = ("limited", "wide", "unlimited", "no battery", "negative", "dear", "worn")
HELD_OUT_SEEDS = (20, 21)


def write_trading_site(folder: Path, seed: int, variant: str, days: float) -> Site:
    """A site of the benchmark `realtime`, whose position is its cheapest plan on the forecasts."""
    site = write_site(folder, seed, days=days)
    head, fields = site.plant.read_text().splitlines()[0], yaml.safe_load(site.plant.read_text())
    components, series = fields["components"], fields["series"]
    grid, price = components["grid"], np.array(series["price"]["values"])
    grid |= {"buy_price": 0.03, "sell_price": 0, "market": {"price": "price"}}
    if variant == "unlimited":
        for key in ("max_import", "max_export", "demand_charge", "initial"):
            grid.pop(key, None)
    elif variant == "no battery":
        grid["max_import"] *= 2
        del components["battery"]
    elif variant == "negative":
        hour = np.arange(len(price)) * STEP % DAY / HOUR
        price -= 0.25 * np.exp(-(((hour - 13) / 3.5) ** 4))
    elif variant == "dear":
        components["battery"]["wear_cost"] = 0.08

    def write(**changes: Any) -> None:
        site.plant.write_text(f"{head}\n{yaml.safe_dump(fields | changes, sort_keys=False)}")

    spread = {"dear": 0.002, "wide": 0.15}.get(variant, 0.04)
    for name, values in ("price", price), ("short", price + spread), ("long", price - spread):
        series[name] = {"start": format_time(START), "values": values.round(4).tolist()}
    spare = "battery" if variant == "unlimited" else None  # it is kept out of the nomination
    nominated = {name: entry for name, entry in components.items() if name != spare}
    write(horizon=f"{round(24 * days) + 12}h", components=nominated)
    plant = load_plant_file(site.plant).plant
    plan = Planner(plant, Options()).plan(take_snapshot(plant, START, plant.initial_states()))
    position = plan.schedule.components["grid"].power.round(1).tolist()
    series["traded"] = {"start": format_time(START), "values": position}
    grid["market"] |= {"position": "traded", "short_price": "short", "long_price": "long"}
    write(realtime={"interval": "30s"})
    mismatch = yaml.safe_load(site.mismatch.read_text()) | {"sub_step": "10s"}
    if variant != "worn":
        mismatch["components"] = _without_bias(mismatch["components"])
    site.mismatch.write_text(f"{head}\n{yaml.safe_dump(mismatch, sort_keys=False)}")
    return site


def _without_bias(departures: dict[str, Any]) -> dict[str, Any]:
    """Machines only lag, and the load strays to both sides."""
    up = departures["works"]["jumps"]
    noise = {"size": 0.06, "correlation_time": "10min"}
    return {name: {"lag": each["lag"]} for name, each in departures.items() if "lag" in each} | {
        "works": {"noise": noise, "jumps": [up, up | {"size": -up["size"]}]},
        "heating": {"noise": departures["heating"]["noise"]},
        "pv": departures["pv"],
    }


def measure(site: Site, *, holding: bool) -> dict[str, float]:
    """Without `holding`, the corrector still holds the limits, and asks for new plans."""
    log = SetpointLog()
    with nullcontext() if holding else patch.object(PositionCount, "holding", return_value=None):
        result = backtest(site, log)
    found = figures(site, result, log, result["warnings"])
    flow = np.array(result["components"]["grid"]["flows"]["power"])
    position = load_plant_file(site.plant).plant.series["traded"].values[: len(flow)]
    return {
        "kWh off": float(abs(flow - position).sum()) * STEP / HOUR,
        "cost": found["with lack"],
        **{key: found[key] for key in ("kWh over", "heat lacking", "starts", "reversals")},
        "meter alarms": sum("telemetry/" in text for text in result["warnings"]),
    }


def run(
    seeds: Sequence[int] = HELD_OUT_SEEDS, variants: Sequence[str] = VARIANTS, days: float = 1
) -> dict[str, dict[str, float]]:
    rows = {}
    with tempfile.TemporaryDirectory() as scratch:
        for variant in variants:
            for seed in seeds:
                site = write_trading_site(Path(scratch), seed, variant, days)
                for label, holding in ("without", False), ("with", True):
                    rows[f"{variant} {seed}, {label}"] = measure(site, holding=holding)
                without, held = (rows[f"{variant} {seed}, {x}"] for x in ("without", "with"))
                held["saved"] = without["cost"] - held["cost"]
    show(f"holding the position, {days:g} days", rows)
    return rows


if __name__ == "__main__":
    parser = argparse.ArgumentParser(prog="python -m benchmarks.holding", description=__doc__)
    parser.add_argument("--seeds", type=int, nargs="+", default=HELD_OUT_SEEDS)
    parser.add_argument("--variants", nargs="+", choices=VARIANTS, default=VARIANTS)
    parser.add_argument("--days", type=float, default=1)
    run(**vars(parser.parse_args()))
