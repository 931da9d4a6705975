"""Run the controller against the simulated plant over past data, and show the saving."""

import argparse
from pathlib import Path

from hubdispatch.cli import arguments as flags


def configure(parser: argparse.ArgumentParser) -> None:
    flags.add_plant_argument(parser)
    start = (
        "the first step, like 2026-01-12 or 2026-01-12T06:00Z; without an offset, in the "
        "plant's timezone"
    )
    flags.add_span_arguments(parser, start, "the end, exclusive", required=True)
    flags.add_forecast_argument(parser)
    flags.add_solver_arguments(parser)
    parser.add_argument(
        "--check",
        metavar="N",
        type=int,
        default=0,
        help="afterwards, check N evenly spread plans against the exact method",
    )
    flags.add_true_plant_arguments(parser)
    flags.add_steering_argument(parser)
    flags.add_result_arguments(parser)


def run(arguments: argparse.Namespace) -> None:
    from hubdispatch.bootstrap.options import checked_sample_size
    from hubdispatch.bootstrap.plan_and_backtest import Run
    from hubdispatch.cli import inputs, output, summary
    from hubdispatch.simulator.baseline import comparison

    options = flags.solver_options(arguments)
    check = checked_sample_size(arguments.check, options, "--check")
    loaded = inputs.loaded_plant(arguments)
    plant = loaded.plant
    start, end = inputs.span_arguments(arguments, plant)
    true = inputs.true_plant(arguments, loaded)
    builtin = arguments.forecast == "builtin"
    asked = Run(loaded, options, start, builtin, arguments.steering, true)
    output.note_known_series(asked)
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
        output.print_standings(console, result.standings)
    basis = output.forecast_basis(asked)
    for kind, path in (("mismatch file", arguments.mismatch), ("FMU", arguments.fmu)):
        basis += [f"The simulated plant follows the {kind} {Path(path).name}."] if path else []
    output.write_exports(arguments, plant, result.plan, rules, basis=basis, backtest=result)
