"""Engines, a heat pump, a boiler, a tank and a battery: three days against hindsight."""

from dataclasses import replace
from typing import Any

from benchmarks.measuring import excess, hindsight, reference_case, run_loop, show
from benchmarks.revisions import with_revised_forecasts
from hubdispatch.models.solvers.options import Options


def run() -> dict[str, Any]:
    rows = {}
    for season in ("autumn", "summer"):
        if case := reference_case(f"../plants/town/town-{season}"):
            case = replace(case, start=case.plant.series["heat"].start, hours=72)
            revised = with_revised_forecasts(case, exact=["spot"])
            for name, each in {case.name: case, f"{case.name}, revised": revised}.items():
                loop = run_loop(each, Options())
                best = hindsight(each, loop, 60.0)
                rows[name] = {
                    "cost": loop.cost,
                    "above hindsight %": excess(loop.cost, best.cost),
                    "its gap %": 100 * best.gap,
                    "median ms": 1e3 * loop.median,
                }
    show("the towns", rows)
    return rows


if __name__ == "__main__":
    run()
