"""The campus through 2016: each month in closed loop, against one solve of it with hindsight."""

import sys
from collections.abc import Iterable
from dataclasses import replace

from benchmarks.measuring import Case, excess, hindsight, reference_case, run_loop, show
from hubdispatch.models.solvers.options import Options
from hubdispatch.models.times import HOUR, parse_time


def month(case: Case, number: int) -> dict[str, float]:
    plant = case.plant
    start, end = (
        parse_time(f"{2016 + m // 12}-{m % 12 + 1:02}-01", plant.timezone)
        for m in (number - 1, number)
    )
    start = max(start, *(plant.series[name].start for name in plant.series_in_use))
    end = min(end, *(plant.series[name].end for name in plant.series_in_use))
    case, row = replace(case, start=start, hours=(end - start) / HOUR), {}
    for name, builtin in (("perfect", False), ("built-in", True)):
        loop = run_loop(replace(case, builtin=builtin), Options())
        row[f"{name} %"] = excess(loop.cost, hindsight(case, loop, 60.0).cost)
        row[f"{name} unserved"] = loop.unserved
    return row


def run(months: Iterable[int] = range(1, 13)) -> dict[str, dict[str, float]]:
    case = reference_case("real/campus")
    rows = {f"2016-{number:02}": month(case, number) for number in months} if case else {}
    show("the campus, above hindsight", rows)
    return rows


if __name__ == "__main__":
    run(list(map(int, sys.argv[1:])) or range(1, 13))
