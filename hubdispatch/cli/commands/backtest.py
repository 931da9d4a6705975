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
    time_argument,
)
from hubdispatch.cli.exports import add_export_arguments, write_exports
from hubdispatch.errors import InputError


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
    add_steering_argument(parser)
    add_json_argument(parser)
    add_export_arguments(parser)


def run(arguments: argparse.Namespace) -> None:
    from hubdispatch.adapters.steering import helm_for
    from hubdispatch.cli import summary
    from hubdispatch.cli.outlook import outlook_for
    from hubdispatch.controller.cycle import Controller
    from hubdispatch.controller.planner import Planner
    from hubdispatch.simulator.backtest import backtest, backtest_rules, comparison

    options = solver_options(arguments)
    loaded = loaded_plant(arguments)
    plant = loaded.plant
    start = time_argument("--from", arguments.start, plant.timezone)
    end = time_argument("--to", arguments.end, plant.timezone)
    if end <= start:
        raise InputError(f"--to: {arguments.end} is not after --from; choose a later time")
    outlook = outlook_for(loaded, options, arguments.forecast, start)
    helm = helm_for(plant, steering=arguments.steering, blind=arguments.forecast == "builtin")

    # The rules go first: they are quick, and refuse a span without data before any model is built.
    with summary.progress_bar("Rule-based operator") as progress:
        rules = backtest_rules(plant, start, end, progress=progress)
    with summary.progress_bar("Optimised dispatch") as progress:
        controller = Controller(plant, Planner(plant, options))
        result = backtest(
            plant, start, end, controller, outlook=outlook, helm=helm, progress=progress
        )

    if arguments.json:
        summary.print_json(result.to_json() | comparison(plant, result.plan, rules))
    else:
        console = summary.plain_console()
        summary.print_plan(console, plant, result.plan)
        summary.print_comparison(console, plant, result, rules)
        print_standings(console, result.standings)
    write_exports(arguments, plant, result.plan, rules)
