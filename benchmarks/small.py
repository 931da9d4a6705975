"""Heaters that only switch, with a tank and cheap hours: three days under each method."""

from typing import Any

from benchmarks.measuring import Case, Loop, excess, reference_case, run_loop, show
from hubdispatch.models.solvers.options import Options

_MILP = Options("milp", gap=0.002, time_limit=2.0)


def _heat_cost(case: Case, loop: Loop) -> float:
    """Per kWh drawn or added to the tank, since a last run may fall outside the span."""
    traces = loop.outcome.schedule.components
    drawn = case.plant.hours * abs(traces["taps"].power).sum()
    rise = traces["tank"].level[-1] - case.plant.initial_states()["tank"].level
    return float(loop.cost / (drawn + rise))


def run() -> dict[str, Any]:
    rows = {}
    for number in (0, 1, 2, 5, 7):
        if case := reference_case(f"../plants/small/small-{number}", "2026-02-09T00:00:00Z"):
            milp, auto, mpcc = (
                run_loop(case.lasting(72), options)
                for options in (_MILP, Options(), Options("mpcc"))
            )
            reference = _heat_cost(case, milp)
            rows[case.name] = {
                "milp cost": milp.cost,
                "milp ms": 1e3 * milp.median,
                "auto above %": excess(auto.cost, milp.cost),
                "auto, a kWh %": excess(_heat_cost(case, auto), reference),
                "auto ms": 1e3 * auto.median,
                "mpcc above %": excess(mpcc.cost, milp.cost),
                "mpcc, a kWh %": excess(_heat_cost(case, mpcc), reference),
                "its own plans %": 100 * mpcc.methods.count("mpcc") / len(mpcc.methods),
            }
    show("the small plants in closed loop", rows)
    return rows


if __name__ == "__main__":
    run()
