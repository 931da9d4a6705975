"""Run the controller against the simulated plant over past data, and show the saving."""

import argparse

from hubdispatch.cli.annual import add_steering_argument, print_standings
from hubdispatch.cli.arguments import (
    add_forecast_argument,
    add_json_argument,
    add_plant_argument,
    add_solver_arguments,
    loaded_plant,
    solver_options,
    span_arguments,
)
from hubdispatch.cli.exports import add_export_arguments, write_exports


def configure(parser: argparse.ArgumentParser) -> None:
    add_plant_argument(parser)
    parser.add_argument(
        "--from",
        dest="start",
        metavar="TIME",
        required=True,
        help="the first step, like 2026-01-12 or 2026-01-12T06:00Z; without an offset, in the "
        "plant's timezone",
    )
    parser.add_argument(
        "--to", dest="end", metavar="TIME", required=True, help="the end, exclusive"
    )
    add_forecast_argument(parser)
    add_solver_arguments(parser)
    parser.add_argument(
        "--check",
        metavar="N",
        type=int,
        default=0,
        help="afterwards, check N evenly spread plans against the exact method",
    )
    add_steering_argument(parser)
    add_json_argument(parser)
    add_export_arguments(parser)


def run(arguments: argparse.Namespace) -> None:
    from hubdispatch.bootstrap.options import checked_sample_size
    from hubdispatch.bootstrap.runs import Run
    from hubdispatch.cli import summary
    from hubdispatch.cli.outlook import note_foresight
    from hubdispatch.simulator.backtest import comparison

    options = solver_options(arguments)
    check = checked_sample_size(arguments.check, options, "--check")
    loaded = loaded_plant(arguments)
    plant = loaded.plant
    start, end = span_arguments(arguments, plant)
    asked = Run(loaded, options, start, arguments.forecast == "builtin", arguments.steering)
    note_foresight(asked)
    result, rules = asked.backtest(end, summary.progress_bar, check)
    if arguments.json:
        summary.print_json(result.to_json() | comparison(plant, result.plan, rules))
    else:
        console = summary.plain_console()
        summary.print_plan(console, plant, result.plan)
        summary.print_comparison(console, plant, result, rules)
        summary.print_sample(console, result)
        if result.standings:
            console.print("The rule-based operator heeds no yearly rule.")
        print_standings(console, result.standings)
    write_exports(arguments, plant, result.plan, rules)
