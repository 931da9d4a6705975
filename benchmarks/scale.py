"""How a cycle of auto grows with four times the steps, and with ten times the plant."""

import resource
import statistics
from typing import Any

from benchmarks.measuring import reference_branches, run_loop, show
from benchmarks.revisions import with_revised_forecasts
from hubdispatch.models.solvers.options import Options

_CYCLES = 25


def run() -> dict[str, Any]:
    rows: dict[str, dict[str, float]] = {}
    for case in reference_branches((5, "5-quarter", 50)):
        revised = with_revised_forecasts(case.lasting(_CYCLES * case.plant.hours))
        loop = run_loop(revised, Options())
        rows[case.name] = row = {"median ms": 1e3 * loop.median}
        row |= {
            "× branch-5": row["median ms"] / rows["branch-5"]["median ms"],
            "mean ms": 1e3 * statistics.mean(loop.seconds[1:]),
            "cost": loop.cost,
            "slowest / median": max(loop.seconds[1:]) / loop.median,
            "first cycle s": loop.seconds[0],
            "unserved": loop.unserved,
            "peak MB so far": resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024,
        }
    show("auto on larger problems, with revised forecasts", rows)
    return rows


if __name__ == "__main__":
    run()
