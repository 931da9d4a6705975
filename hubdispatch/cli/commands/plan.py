"""Plan one horizon from the plant's initial state."""

import argparse

from hubdispatch.cli import arguments as flags


def configure(parser: argparse.ArgumentParser) -> None:
    flags.add_plant_argument(parser)
    parser.add_argument(
        "--at",
        metavar="TIME",
        help="when the plan starts, like 2026-01-12 or 2026-01-12T06:00Z; without an offset, in "
        "the plant's timezone (default: now if the series cover it, else where they begin "
        "or, for built-in forecasts, end)",
    )
    flags.add_forecast_argument(parser)
    flags.add_solver_arguments(parser)
    flags.add_steering_argument(parser)
    flags.add_result_arguments(parser)


def run(arguments: argparse.Namespace) -> None:
    from hubdispatch.bootstrap.plan_and_backtest import Run
    from hubdispatch.cli import inputs, output, summary
    from hubdispatch.controller.reasons import explain
    from hubdispatch.simulator.backtest import comparison, rules_ahead

    options = flags.solver_options(arguments)
    loaded = inputs.loaded_plant(arguments, fetch=True)
    plant, builtin = loaded.plant, arguments.forecast == "builtin"
    start = inputs.start_argument(arguments, plant, builtin)
    asked = Run(loaded, options, start, builtin, arguments.steering)
    output.note_known_series(asked)
    with summary.progress_bar("Planning"):
        snapshot, decision = asked.plan()
        plan = decision.plan
        snapshot = snapshot.first(plan.steps)
        rules = rules_ahead(plant, snapshot)
    if arguments.json:
        summary.print_json(plan.to_json() | comparison(plant, plan, rules, snapshot))
    else:
        console = summary.plain_console()
        summary.print_plan(console, plant, plan)
        console.print()
        summary.print_saving(console, plant, plan, rules, snapshot)
        summary.print_reasons(console, explain(plant, snapshot, plan), plant.timezone)
    output.write_exports(arguments, plant, plan, rules, snapshot)
