"""Plan one horizon from the plant's initial state."""

import argparse
from contextlib import suppress

from hubdispatch.cli.annual import add_steering_argument
from hubdispatch.cli.arguments import (
    add_forecast_argument,
    add_json_argument,
    add_plant_argument,
    add_solver_arguments,
    loaded_plant,
    solver_options,
    start_argument,
)
from hubdispatch.cli.exports import add_export_arguments, write_exports
from hubdispatch.errors import InputError


def configure(parser: argparse.ArgumentParser) -> None:
    add_plant_argument(parser)
    parser.add_argument(
        "--at",
        metavar="TIME",
        help="when the plan starts, like 2026-01-12 or 2026-01-12T06:00Z; without an offset, in "
        "the plant's timezone (default: now if the series cover it, else where they begin "
        "or, for built-in forecasts, end)",
    )
    add_forecast_argument(parser)
    add_solver_arguments(parser)
    add_steering_argument(parser)
    add_json_argument(parser)
    add_export_arguments(parser)


def run(arguments: argparse.Namespace) -> None:
    from hubdispatch.bootstrap.runs import Run
    from hubdispatch.cli import summary
    from hubdispatch.cli.outlook import note_foresight
    from hubdispatch.controller.reasons import explain
    from hubdispatch.simulator.backtest import backtest_rules

    options = solver_options(arguments)
    loaded = loaded_plant(arguments, fetch=True)
    plant, builtin = loaded.plant, arguments.forecast == "builtin"
    start = start_argument(arguments, plant, builtin)
    asked = Run(loaded, options, start, builtin, arguments.steering)
    note_foresight(asked)
    with summary.progress_bar("Planning"):
        snapshot, decision = asked.plan()
    plan = decision.plan
    if arguments.json:
        summary.print_json(plan.to_json())
    else:
        console = summary.plain_console()
        summary.print_plan(console, plant, plan)
        summary.print_reasons(console, explain(plant, snapshot, plan), plant.timezone)
    rules = None
    if arguments.report and not builtin:  # the rules would run on other series than the plan
        with suppress(InputError):  # the horizon reaches past the data
            rules = backtest_rules(plant, start, start + plan.steps * plan.step)
    write_exports(arguments, plant, plan, rules)
