"""Plan a year week by week, under its yearly rules and with its seasonal stores."""

from __future__ import annotations

import argparse
from typing import TYPE_CHECKING

from hubdispatch.cli import arguments as flags
from hubdispatch.errors import InputError

if TYPE_CHECKING:
    from hubdispatch.models.plant import Plant


def configure(parser: argparse.ArgumentParser) -> None:
    flags.add_plant_argument(parser)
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
    flags.add_effort_arguments(parser)
    flags.add_result_arguments(parser, row="week")
    parser.set_defaults(workers=1, cluster=None)  # each week needs the one before


def run(arguments: argparse.Namespace) -> None:
    from hubdispatch.adapters.reports.annual import YearView
    from hubdispatch.cli import output, summary
    from hubdispatch.studies.annual.weeks import legs_of, plan_year

    options = flags.solver_options(arguments)
    loaded = flags.loaded_plant(arguments)
    plant = loaded.plant
    start, end = _span(arguments, plant)
    with flags.batch_for(
        arguments, loaded, start, total=len(list(legs_of(plant, start, end)))
    ) as many:
        year = plan_year(plant, start, end, options, many)
    view = YearView(plant, year)
    if arguments.json:
        summary.print_json(year.to_json())
    else:
        console, table = summary.plain_console(), view.table(brief=True)
        console.print(view.title, style="bold", end="\n\n")
        summary.print_table(console, table.header, table.rows)
        console.print(f"\ntotal: {view.totals}", style="bold")
        output.print_standings(console, year.standings)
        summary.print_warnings(console, year.warnings)
    output.write_study_exports(arguments, view.title, view.table(), view.parts())


def _span(arguments: argparse.Namespace, plant: Plant) -> tuple[int, int]:
    from hubdispatch.bootstrap.studies import default_year
    from hubdispatch.models.times import format_time
    from hubdispatch.models.yearly.ledger import year_of, year_start

    zone = plant.timezone
    if arguments.start is not None:
        start = flags.time_argument("--from", arguments.start, zone)
    elif arguments.year is None:
        start = year_start(default_year(plant), zone)
    elif 1900 <= arguments.year <= 2200:
        start = year_start(arguments.year, zone)
    else:
        raise InputError(f"--year: {arguments.year} is not from 1900 to 2200; write it like 2026")
    last = year_start(year_of(start, zone) + 1, zone)
    end = last if arguments.end is None else flags.time_argument("--to", arguments.end, zone)
    if not start < end <= last:
        raise InputError(
            f"--to: {arguments.end} is not within the year that is planned; choose a time after "
            f"{format_time(start)} and up to {format_time(last)}"
        )
    return start, end
