"""Shift the heating times of a network's buildings, for least cost, CO2 or peak."""

import argparse
from contextlib import suppress
from functools import partial

from hubdispatch.cli import arguments as flags
from hubdispatch.errors import InputError


def configure(parser: argparse.ArgumentParser) -> None:
    flags.add_plant_argument(parser)
    parser.add_argument("--at", metavar="TIME", help="when the horizon starts, as in `plan`")
    parser.add_argument(
        "--objective",
        choices=["cost", "co2", "peak"],
        default="cost",
        help="what to minimise; the peak is that of the heat fed in (default: cost)",
    )
    parser.add_argument(
        "--method",
        choices=["auto", "ga"],
        default="auto",
        help="a MILP checked on the full model (default), or a genetic algorithm, which is slow",
    )
    parser.add_argument("--seed", metavar="N", type=int, help="of --method ga (default: 0)")
    flags.add_json_argument(parser)
    flags.add_report_argument(parser)


def run(arguments: argparse.Namespace) -> None:
    from hubdispatch.adapters.reports.shifts import ShiftView
    from hubdispatch.adapters.reports.study import write_study
    from hubdispatch.bootstrap.studies import require_emissions, shift_case
    from hubdispatch.cli import inputs, summary
    from hubdispatch.models.solvers.options import Options
    from hubdispatch.simulator.baseline import backtest_rules
    from hubdispatch.studies.shift.genetic import genetic, require_pymoo
    from hubdispatch.studies.shift.linearised import linearised
    from hubdispatch.studies.shift.study import best_shifts

    is_genetic, seed = arguments.method == "ga", arguments.seed
    if is_genetic:
        require_pymoo()
    if seed is not None and not 0 <= seed < 2**32:
        raise InputError(f"--seed: {seed} is not from 0 to {2**32 - 1}; try 1")
    loaded = inputs.loaded_plant(arguments, fetch=True)
    case = shift_case(loaded, inputs.start_argument(arguments, loaded.plant))
    if arguments.objective == "co2":
        require_emissions(loaded.plant, "--objective")
    with summary.progress_bar("Generations" if is_genetic else "Shifting") as progress:
        method = partial(genetic, seed=seed or 0, progress=progress) if is_genetic else linearised
        study = best_shifts(case, arguments.objective, Options(), method)
    rules = None
    if arguments.report or not arguments.json:
        with suppress(InputError):  # the horizon reaches past the data
            rules = backtest_rules(loaded.plant, case.snapshot.start, case.snapshot.end)
    view, console = ShiftView(study, rules), summary.plain_console(stderr=arguments.json)
    if arguments.json:
        summary.print_json(study.to_json())
    else:
        table = view.comparison()
        console.print(view.title, style="bold", end="\n\n", soft_wrap=True)
        summary.print_table(console, table.header, table.rows)
        console.print(f"\n{view.count}", style="bold")
        for label, names in view.groups().items():
            console.print(f"{label:>16}  {', '.join(names)}", soft_wrap=True)
    summary.print_warnings(console, view.warnings, loaded.plant.timezone)
    if arguments.report:
        write_study(arguments.report, view.title, view.parts())
