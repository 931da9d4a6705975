"""The district through 2020: the year in closed loop, and weeks against hindsight."""

from dataclasses import replace
from typing import Any

from benchmarks.measuring import Case, excess, hindsight, reference_case, run_loop, show
from hubdispatch.models.solvers.options import Options
from hubdispatch.models.times import parse_time

_WEEK = 168
_HEATING_WEEKS = ("01-13", "02-10", "03-09", "04-13", "05-11", "10-05", "11-09", "12-07")
_SUMMER_WEEK, _SUMMER_REFERENCE = "07-13", 714_554


def _week(case: Case, day: str) -> Case:
    return replace(case, start=parse_time(f"2020-{day}"), hours=_WEEK)


def weeks(case: Case) -> dict[str, dict[str, float]]:
    rows = {}
    for day in (*_HEATING_WEEKS, _SUMMER_WEEK):
        loop = run_loop(_week(case, day), Options())
        row = rows[day] = {"cost": loop.cost, "unserved": loop.unserved}
        row["median ms"] = 1e3 * loop.median
        if day == _SUMMER_WEEK:
            row["above textbook loop %"] = excess(loop.cost, _SUMMER_REFERENCE)
            continue
        best = hindsight(_week(case, day), loop, 30.0)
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
