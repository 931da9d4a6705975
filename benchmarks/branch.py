"""The four methods on the branch networks: time, cost, and the floor of one hot-started LP."""

import math
import statistics
import time
from typing import Any

import numpy as np

from benchmarks.measuring import (
    BASELINE,
    Case,
    Loop,
    cold_cycles,
    excess,
    generated_branches,
    reference_branches,
    run_loop,
    show,
)
from benchmarks.references import reference_cost
from hubdispatch.models.dispatch import DispatchModel
from hubdispatch.models.solvers.highs import Lp
from hubdispatch.models.solvers.options import Options

_SAMPLE = slice(8, None, 8)  # the cycles that the baseline repeats
_MILP = Options("milp", gap=0.02, time_limit=1.0)  # in closed loop, so the cap has to be short


def floor(case: Case, loop: Loop) -> float:
    """The median seconds to load and solve the LP relaxation from the last one's shifted basis."""
    model, seconds, last = DispatchModel(case.plant), [], None
    for snapshot in loop.snapshots[:17]:
        p = model.instance(snapshot).problem
        origin = p.columns.shifted(1)
        members = np.concatenate([origin, len(origin) + p.rows.shifted(1)])
        began = time.perf_counter()
        lp = Lp(p)
        if last:
            lp.start_from(last[0][members], last[1][origin])
        lp.solve(p.lower, p.upper, math.inf, math.inf)
        last = lp.basic(), lp.values()
        seconds.append(time.perf_counter() - began)
    return statistics.median(seconds[1:])


def measure(case: Case, others: dict[str, Options]) -> dict[str, dict[str, float]]:
    reference, auto = reference_cost(case), run_loop(case, Options())
    plans = cold_cycles(case.plant, auto.snapshots[_SAMPLE], BASELINE)
    baseline = statistics.median(plan.seconds for plan in plans)
    # A closed loop of the baseline takes a quarter of an hour, so its plans are set beside auto's.
    dearer = excess(sum(plan.cost for plan in plans), sum(auto.planned_costs[_SAMPLE]))
    rows = {"standard": {"median ms": 1e3 * baseline, "plans above auto's %": dearer}}
    loops = {"auto": auto} | {name: run_loop(case, options) for name, options in others.items()}
    for method, loop in loops.items():
        rows[method] = {
            "median ms": 1e3 * loop.median,
            "times faster": baseline / loop.median,
            "above reference %": excess(loop.cost, reference),
            "unserved": loop.unserved,
            "slowest / median": max(loop.seconds[1:]) / loop.median,
            "own plans %": 100 * loop.methods[1:].count(method) / len(loop.methods[1:]),
        }
    rows["auto"] |= {"first cycle s": auto.seconds[0], "× floor": auto.median / floor(case, auto)}
    return rows


def run() -> dict[str, Any]:
    references = reference_branches()
    others = {"milp": _MILP, "mpcc": Options("mpcc")}
    groups = [(references, others), (generated_branches(), {} if references else others)]
    results = {}
    for cases, methods in groups:
        for case in cases:
            results[case.name] = measure(case, methods)
            show(case.name, results[case.name])
        if cases:
            mean = statistics.geometric_mean(results[c.name]["auto"]["times faster"] for c in cases)
            print(f"On these, auto is {mean:.0f} times faster than standard (geometric mean).\n")
    return results


if __name__ == "__main__":
    run()
