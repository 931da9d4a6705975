"""A week of the trigeneration example under auto. The baseline repeats some of its cycles."""

import statistics
from pathlib import Path
from typing import Any

from benchmarks.measuring import BASELINE, Case, cold_cycles, excess, run_loop, show
from hubdispatch.adapters.plant_file.loader import load_plant_file
from hubdispatch.models.solvers.options import Options
from hubdispatch.models.times import parse_time

_SAMPLE = slice(11, None, 11)  # so that the hours of the day take turns


def run() -> dict[str, Any]:
    plant = load_plant_file(Path(__file__).parents[1] / "examples" / "trigeneration.yaml").plant
    week = Case(plant.name, plant, parse_time("2026-05-11", plant.timezone), hours=168)
    auto = run_loop(week, Options())
    plans = cold_cycles(plant, auto.snapshots[_SAMPLE], BASELINE)
    baseline = statistics.median(plan.seconds for plan in plans)
    dearer = excess(sum(plan.cost for plan in plans), sum(auto.planned_costs[_SAMPLE]))
    rows = {
        "standard": {"median ms": 1e3 * baseline, "plans above auto's %": dearer},
        "auto": {
            "median ms": 1e3 * auto.median,
            "times faster": baseline / auto.median,
            "cost": auto.cost,
            "unserved": auto.unserved,
        },
    }
    show("a week of trigeneration", rows)
    return rows


if __name__ == "__main__":
    run()
