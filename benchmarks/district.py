"""The district through 2020: the year in closed loop, and weeks against hindsight."""

from dataclasses import replace
from typing import Any

from benchmarks.measuring import Case, cold_cycles, excess, reference_case, run_loop, show
from hubdispatch.controller.outlook import take_snapshot
from hubdispatch.models.plan import Plan
from hubdispatch.models.plant import Plant
from hubdispatch.models.solvers.options import Options
from hubdispatch.models.times import parse_time

_WEEK = 168
_HEATING_WEEKS = ("01-13", "02-10", "03-09", "04-13", "05-11", "10-05", "11-09", "12-07")
_SUMMER_WEEK, _SUMMER_REFERENCE = "07-13", 714_554


def _week(case: Case, day: str) -> Case:
    return replace(case, start=parse_time(f"2020-{day}"), hours=_WEEK)


def hindsight(case: Case, end_level: float) -> Plan:
    """One solve of the week. It has to leave as much in the store as the closed loop did."""
    plant = case.plant
    store = plant.components["store"].model_copy(update={"end_level": end_level})
    fields = {"step": "15min", "horizon": "7d", "components": plant.components | {"store": store}}
    week = Plant.from_fields({key: getattr(plant, key) for key in plant.model_fields_set} | fields)
    snapshot = take_snapshot(week, case.start, week.initial_states())
    return cold_cycles(week, [snapshot], Options(gap=0.001, time_limit=30.0))[0]


def weeks(case: Case) -> dict[str, dict[str, float]]:
    rows = {}
    for day in (*_HEATING_WEEKS, _SUMMER_WEEK):
        loop = run_loop(_week(case, day), Options())
        row = rows[day] = {"cost": loop.cost, "unserved": loop.unserved}
        row["median ms"] = 1e3 * loop.median
        if day == _SUMMER_WEEK:
            row["above textbook loop %"] = excess(loop.cost, _SUMMER_REFERENCE)
            continue
        level = float(loop.outcome.schedule.components["store"].level[-1])
        best = hindsight(_week(case, day), level)
        row |= {"above hindsight %": excess(loop.cost, best.cost), "its gap %": 100 * best.gap}
    return rows


def year(case: Case) -> dict[str, float]:
    loop = run_loop(case.lasting(366 * 24), Options())
    return {
        "cost": loop.cost,
        "unserved": loop.unserved,
        "median ms": 1e3 * loop.median,
        "slowest s": max(loop.seconds[1:]),
        "fallbacks": len(loop.methods) - loop.methods.count("auto"),
    }


def run() -> dict[str, Any]:
    case = reference_case("real/district", "2020-01-01T00:00:00+01:00")
    rows = weeks(case) | {"2020": year(case)} if case else {}
    show("the district", rows)
    return rows


if __name__ == "__main__":
    run()
