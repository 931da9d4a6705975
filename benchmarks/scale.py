"""How a cycle of auto grows with four times the steps, and with ten times the plant."""

import resource
from typing import Any

from benchmarks.measuring import reference_branches, run_loop, show
from hubdispatch.models.solvers.options import Options

_CYCLES = 17


def run() -> dict[str, Any]:
    rows: dict[str, dict[str, float]] = {}
    for case in reference_branches((5, "5-quarter", 50)):
        loop = run_loop(case.lasting(_CYCLES * case.plant.hours), Options())
        rows[case.name] = row = {"median ms": 1e3 * loop.median}
        row |= {
            "× branch-5": row["median ms"] / rows["branch-5"]["median ms"],
            "slowest / median": max(loop.seconds[1:]) / loop.median,
            "first cycle s": loop.seconds[0],
            "unserved": loop.unserved,
            "peak MB so far": resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024,
        }
    show("auto on larger problems", rows)
    return rows


if __name__ == "__main__":
    run()
