"""Built-in forecasts: their error against "same hour last week", and what they cost in dispatch."""

import sys
import time
from pathlib import Path

import numpy as np

from hubdispatch.adapters.plant_file.loader import load_plant_file
from hubdispatch.controller.cycle import Controller
from hubdispatch.controller.forecasts.forecaster import Forecaster
from hubdispatch.controller.outlook import Outlook
from hubdispatch.controller.planner import Planner
from hubdispatch.models.plant import Plant
from hubdispatch.models.solvers.options import Options
from hubdispatch.models.times import DAY, HOUR, parse_time
from hubdispatch.simulator.backtest import backtest, saving_over_rules

CASES = Path(__file__).parents[2] / "shared" / "cases" / "real"
MONTHS = (1, 4, 7, 10)  # fixed before any result was seen; January starts without history


def accuracy(plant: Plant, every: int = 61 * HOUR) -> dict[str, dict[str, float]]:
    """Mean absolute errors over all steps that were unknown, from the second week on."""
    forecaster, sums = Forecaster(plant), {name: np.zeros(4) for name in plant.series_in_use}
    first = max(plant.series[name].start for name in sums) + 7 * DAY
    last = min(plant.series[name].end for name in sums) - plant.horizon
    for now in range(first, last, every):
        known = forecaster.known_at(now)
        for name, forecast in forecaster.forecast(now, known, with_errors=True).items():
            truth, naive = (
                plant.series[name].sample(start, plant.step, plant.steps)
                for start in (now, now - 7 * DAY)
            )
            unknown = np.isnan(known[name].sample(now, plant.step, plant.steps))
            inside = (forecast.quantile(0.1) <= truth) & (truth <= forecast.quantile(0.9))
            table = np.array([abs(forecast.values - truth), abs(naive - truth), inside, unknown])
            sums[name] += table[:, unknown & ~np.isnan(truth + naive)].sum(axis=1)
    return {
        name: {"builtin": ours / count, "last_week": naive / count, "in_80": inside / count}
        for name, (ours, naive, inside, count) in sums.items()
        if count
    }


def month_cost(plant: Plant, year: int, month: int) -> dict[str, float]:
    """One local calendar month on built-in forecasts, against the same on perfect ones."""
    start, end = (
        parse_time(f"{year + m // 12}-{m % 12 + 1:02}-01", plant.timezone)
        for m in (month - 1, month)
    )
    start = max(start, *(plant.series[name].start for name in plant.series_in_use))
    plans, seconds = [], []
    for builtin in (False, True):
        began, outlook = time.process_time(), Outlook(plant, Options(), builtin=builtin)
        controller = Controller(plant, Planner(plant, Options()))
        plans.append(backtest(plant, start, end, controller, outlook=outlook).plan)
        seconds.append(time.process_time() - began)
    perfect, ours = plans
    return {
        "perfect": perfect.cost,
        "builtin": ours.cost,
        "excess": ours.cost / perfect.cost - 1,
        "excess_with_stores": -saving_over_rules(plant, ours, perfect).amount / perfect.cost,
        "unserved": sum(n.unserved.sum() for n in ours.schedule.nodes.values()) * plant.hours,
        "added_ms": 1000 * (seconds[1] - seconds[0]) / ours.steps,
    }


def run(months: tuple[int, ...] = MONTHS) -> dict:
    if not CASES.exists():
        print(f"forecasts: skipped, since its cases are not at {CASES}")
        return {}
    plants = {
        name: load_plant_file(CASES / f"{name}.yaml").plant for name in ("campus", "district")
    }
    figures: dict = {"accuracy": {name: accuracy(plant) for name, plant in plants.items()}}
    print(f"{'series':24}{'built-in':>11}{'last week':>11}{'ratio':>7}{'in 10-90 %':>12}")
    for plant, errors in figures["accuracy"].items():
        for name, row in errors.items():
            print(
                f"{plant + ' ' + name:24}{row['builtin']:11.4g}{row['last_week']:11.4g}"
                f"{row['builtin'] / row['last_week']:7.2f}{row['in_80']:12.0%}"
            )
    figures["campus"] = {month: month_cost(plants["campus"], 2016, month) for month in months}
    print(f"\nmonth{'perfect':>12}{'built-in':>12}  excess  with stores  unserved  added ms")
    for month, row in figures["campus"].items():
        print(
            f"{month:5}{row['perfect']:12,.0f}{row['builtin']:12,.0f}{row['excess']:8.2%}"
            f"{row['excess_with_stores']:13.2%}{row['unserved']:10.1f}{row['added_ms']:10.1f}"
        )
    return figures


if __name__ == "__main__":
    run(tuple(map(int, sys.argv[1:])) or MONTHS)
