"""Plan a year week by week, under its yearly rules and with its seasonal stores."""

from __future__ import annotations

import argparse
from typing import TYPE_CHECKING

from hubdispatch.cli.annual import print_standings
from hubdispatch.cli.arguments import (
    add_effort_arguments,
    add_json_argument,
    add_plant_argument,
    loaded_plant,
    solver_options,
    time_argument,
)
from hubdispatch.cli.batch import batch_for
from hubdispatch.cli.exports import add_export_arguments, write_study_exports
from hubdispatch.errors import InputError

if TYPE_CHECKING:
    from hubdispatch.models.plant import Plant


def configure(parser: argparse.ArgumentParser) -> None:
    add_plant_argument(parser)
    start = parser.add_mutually_exclusive_group()
    start.add_argument(
        "--year", type=int, help="the local calendar year (default: the last that the data cover)"
    )
    start.add_argument(
        "--from",
        dest="start",
        metavar="TIME",
        help="plan the rest of a year, from the plant file's `initial` state and figures",
    )
    parser.add_argument(
        "--to", dest="end", metavar="TIME", help="stop early; the rules still bind the whole year"
    )
    add_effort_arguments(parser)
    add_json_argument(parser)
    add_export_arguments(parser, row="week")
    parser.set_defaults(workers=1, cluster=None)  # each week needs the one before


def run(arguments: argparse.Namespace) -> None:
    from hubdispatch.adapters.reports.annual import YearView
    from hubdispatch.cli import summary
    from hubdispatch.studies.annual.weeks import legs_of, plan_year

    options = solver_options(arguments)
    loaded = loaded_plant(arguments)
    plant = loaded.plant
    start, end = _span(arguments, plant)
    with batch_for(arguments, loaded, start, total=len(list(legs_of(plant, start, end)))) as many:
        year = plan_year(plant, start, end, options, many)
    view = YearView(plant, year)
    if arguments.json:
        summary.print_json(year.to_json())
    else:
        console, table = summary.plain_console(), view.table(brief=True)
        console.print(view.title, style="bold", end="\n\n")
        summary.print_table(console, table.header, table.rows)
        console.print(f"\ntotal: {view.totals}", style="bold")
        print_standings(console, year.standings)
        summary.print_warnings(console, year.warnings)
    write_study_exports(arguments, view.title, view.table(), view.parts())


def _span(arguments: argparse.Namespace, plant: Plant) -> tuple[int, int]:
    from hubdispatch.models.times import format_time
    from hubdispatch.models.yearly.ledger import year_of, year_start

    zone = plant.timezone
    if arguments.start is not None:
        start = time_argument("--from", arguments.start, zone)
    elif arguments.year is None:
        start = year_start(_usual_year(plant), zone)
    elif 1900 <= arguments.year <= 2200:
        start = year_start(arguments.year, zone)
    else:
        raise InputError(f"--year: {arguments.year} is not from 1900 to 2200; write it like 2026")
    last = year_start(year_of(start, zone) + 1, zone)
    end = last if arguments.end is None else time_argument("--to", arguments.end, zone)
    if not start < end <= last:
        raise InputError(
            f"--to: {arguments.end} is not within the year that is planned; choose a time after "
            f"{format_time(start)} and up to {format_time(last)}"
        )
    return start, end


def _usual_year(plant: Plant) -> int:
    """The one in which the data's last half year begins; without data, this one."""
    import time

    from hubdispatch.models.times import DAY
    from hubdispatch.models.yearly.ledger import year_of

    data = [series for name in plant.series_in_use if not (series := plant.series[name]).is_empty]
    if not data:
        return year_of(time.time(), plant.timezone)
    start, end = max(series.start for series in data), min(series.end for series in data)
    return year_of(max(end - 183 * DAY, (start + end) // 2), plant.timezone)
