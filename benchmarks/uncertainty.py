"""Stochastic and robust dispatch against the plain plan, in closed loop on built-in forecasts."""

import sys
import time
from pathlib import Path

import numpy as np

from hubdispatch.adapters.plant_file.loader import load_plant_file
from hubdispatch.controller.cycle import Controller
from hubdispatch.controller.outlook import Outlook
from hubdispatch.controller.planner import Planner
from hubdispatch.models.series import Array, Series
from hubdispatch.models.solvers.options import Options
from hubdispatch.models.times import DAY, HOUR, format_time, parse_time
from hubdispatch.simulator.backtest import backtest

EXAMPLE = Path(__file__).parents[1] / "examples" / "uncertain-plant.yaml"
FIRST, DAYS, DAYS_OF_HISTORY = parse_time("2026-01-04T23:00Z"), 57, 42
SEEDS = (0, 1, 2, 3)  # the first is the example's own data
VARIANTS = {
    "plain": Options(),
    "stochastic": Options(uncertainty="stochastic"),
    "stochastic, CVaR 0.8": Options(uncertainty="stochastic", cvar=0.8),
    "robust": Options(uncertainty="robust"),
}


def generate(seed: int) -> dict[str, Array]:
    """Demand follows the clock and the temperature, and a drift that no forecast can see."""
    random, hours = np.random.default_rng(seed), np.arange(DAYS * 24)

    def drift(size: float, memory: float) -> Array:
        kept = np.exp(-1 / memory)
        path = random.normal(0, size * np.sqrt(1 - kept**2), len(hours))
        for t in hours[1:]:
            path[t] += kept * path[t - 1]
        return path

    temperature = 8 - 3 * np.cos((hours - 3) * np.pi / 12) + drift(2, 48)
    routine = (
        1
        + 0.25 * np.exp(-((hours % 24 - 7) ** 2) / 6)
        + 0.2 * np.exp(-((hours % 24 - 19) ** 2) / 8)
    )
    demand = (120 + 20 * np.maximum(17 - temperature, 0)) * routine * np.exp(drift(0.3, 6))
    return {"heat_demand": demand.round(1), "temperature": temperature.round(1)}


def write_example() -> None:
    series = generate(SEEDS[0])
    rows = (
        f"{format_time(FIRST + t * HOUR)},{','.join(map(str, values))}\n"
        for t, values in enumerate(zip(*series.values(), strict=True))
    )
    EXAMPLE.with_name("generated-village.csv").write_text(
        f"time,{','.join(series)}\n{''.join(rows)}"
    )


def run(seeds: tuple[int, ...] = SEEDS) -> dict:
    loaded = load_plant_file(EXAMPLE)
    start, end = FIRST + DAYS_OF_HISTORY * DAY, FIRST + (DAYS - 1) * DAY
    figures: dict = {}
    print(f"{'':22}{'cost':>9}{'unserved':>10}{'with lack':>11}{'CPU':>7}  with lack, by seed")
    for label, options in {"perfect forecasts": Options(), **VARIANTS}.items():
        costs, lacks, began = [], [], time.process_time()
        for seed in seeds:
            series = {n: Series.regular(FIRST, HOUR, v) for n, v in generate(seed).items()}
            plant = loaded.plant.model_copy(update={"series": series})
            outlook = Outlook(
                plant, options, loaded.sections["forecasts"], builtin=label in VARIANTS
            )
            controller = Controller(plant, Planner(plant, options))
            plan = backtest(plant, start, end, controller, outlook=outlook).plan
            costs.append(plan.cost)
            lacks.append(plan.schedule.nodes["heat"].unserved.sum() * plant.hours)
        totals = np.array(costs) + loaded.plant.nodes["heat"].unserved_cost * np.array(lacks)
        figures[label] = {
            "cost": np.mean(costs),
            "unserved": np.mean(lacks),
            "with_lack": totals.tolist(),
            "seconds": time.process_time() - began,
        }
    for label, row in figures.items():
        row["cpu_ratio"] = row["seconds"] / figures["plain"]["seconds"]
        print(
            f"{label:22}{row['cost']:9,.0f}{row['unserved']:10,.0f}{np.mean(row['with_lack']):11,.0f}"
            f"{row['cpu_ratio']:7.1f}  {' '.join(f'{total:,.0f}' for total in row['with_lack'])}"
        )
    return figures


if __name__ == "__main__":
    if sys.argv[1:] == ["--generate"]:
        write_example()
    else:
        run(tuple(map(int, sys.argv[1:])) or SEEDS)
