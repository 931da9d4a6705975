"""A week of the trigeneration example, with auto and with the baseline in closed loop."""

from pathlib import Path
from typing import Any

from benchmarks.measuring import BASELINE, Case, excess, run_loop, show
from hubdispatch.adapters.plant_file.loader import load_plant_file
from hubdispatch.models.solvers.options import Options
from hubdispatch.models.times import parse_time


def run() -> dict[str, Any]:
    plant = load_plant_file(Path(__file__).parents[1] / "examples" / "trigeneration.yaml").plant
    week = Case(plant.name, plant, parse_time("2026-05-11", plant.timezone), hours=168)
    loops = {"standard": run_loop(week, BASELINE), "auto": run_loop(week, Options())}
    baseline = loops["standard"]
    rows = {
        method: {
            "cost": loop.cost,
            "above standard %": excess(loop.cost, baseline.cost),
            "unserved": loop.unserved,
            "median ms": 1e3 * loop.median,
            "times faster": baseline.median / loop.median,
            "all cycles s": sum(loop.seconds),
        }
        for method, loop in loops.items()
    }
    show("a week of trigeneration", rows)
    return rows


if __name__ == "__main__":
    run()
