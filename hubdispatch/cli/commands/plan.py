"""Plan one horizon from the plant's initial state, or from a running daemon's."""

import argparse

from hubdispatch.cli import arguments as flags


def configure(parser: argparse.ArgumentParser) -> None:
    flags.add_plant_argument(parser)
    flags.add_starting_point_arguments(
        parser,
        "now if the series cover it, else where they begin or, for built-in forecasts, end",
    )
    flags.add_solver_arguments(parser)
    flags.add_result_arguments(parser)


def run(arguments: argparse.Namespace) -> None:
    from hubdispatch.bootstrap.plan_and_backtest import Run
    from hubdispatch.cli import inputs, output, summary
    from hubdispatch.controller.reasons import explain
    from hubdispatch.simulator.baseline import comparison, rules_ahead

    options = flags.solver_options(arguments)
    loaded = inputs.loaded_plant(arguments, fetch=True)
    plant, builtin = loaded.plant, arguments.forecast == "builtin"
    if arguments.state_dir:
        point, builtin = inputs.stored_point(arguments, loaded)
        asked = Run(loaded, options, point.start, builtin)
    else:
        point, start = None, inputs.start_argument(arguments, plant, builtin)
        asked = Run(loaded, options, start, builtin, arguments.steering)
        output.note_known_series(asked)
    with summary.progress_bar("Planning"):
        snapshot, decision = asked.plan(point)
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
    stored = ["It starts from a running daemon's states, and rests on that daemon's forecasts."]
    basis = stored if arguments.state_dir else output.forecast_basis(asked)
    output.write_exports(arguments, plant, plan, rules, snapshot, basis=basis)
