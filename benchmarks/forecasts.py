"""Built-in forecasts: their error against "same hour last week"."""

from pathlib import Path

import numpy as np

from hubdispatch.adapters.plant_file.loader import load_plant_file
from hubdispatch.controller.forecasts.forecaster import Forecaster
from hubdispatch.models.plant import Plant
from hubdispatch.models.times import DAY, HOUR

CASES = Path(__file__).parents[2] / "shared" / "cases" / "real"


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


def run() -> dict:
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
    return figures


if __name__ == "__main__":
    run()
