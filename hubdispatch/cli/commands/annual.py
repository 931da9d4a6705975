"""Plan a year week by week, under its yearly rules and with its seasonal stores."""

import argparse

from hubdispatch.cli import arguments as flags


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
    from hubdispatch.cli import inputs, output, studies, summary
    from hubdispatch.studies.annual.weeks import legs_of, plan_year

    options = flags.solver_options(arguments)
    loaded = inputs.loaded_plant(arguments)
    plant = loaded.plant
    start, end = studies.year_span(arguments, plant)
    legs = list(legs_of(plant, start, end))
    with studies.batch_for(arguments, loaded, start, total=len(legs)) as run_jobs:
        year = plan_year(plant, start, end, options, run_jobs)
    view = YearView(plant, year)
    if arguments.json:
        summary.print_json(year.to_json())
    else:
        console, table = summary.plain_console(), view.table(brief=True)
        console.print(view.title, style="bold", end="\n\n")
        summary.print_table(console, table.header, table.rows)
        console.print(f"\ntotal: {view.totals}", style="bold")
        output.print_standings(console, year.standings)
        summary.print_warnings(console, year.warnings, plant.timezone)
    output.write_study_exports(arguments, view.title, view.table(), view.parts())
