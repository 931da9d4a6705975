"""Plan or backtest many variants of a plant at once: a sweep over values, or named scenarios."""

from __future__ import annotations

import argparse
from pathlib import Path
from typing import TYPE_CHECKING, Any

from hubdispatch.cli.annual import add_steering_argument
from hubdispatch.cli.arguments import (
    add_forecast_argument,
    add_json_argument,
    add_plant_argument,
    add_solver_arguments,
    loaded_plant,
    solver_options,
    span_arguments,
    start_argument,
)
from hubdispatch.cli.batch import add_batch_arguments, batch_for
from hubdispatch.cli.exports import add_export_arguments, write_study_exports
from hubdispatch.errors import InputError

if TYPE_CHECKING:
    from hubdispatch.adapters.runs import Run
    from hubdispatch.adapters.variants import Variant


def configure(parser: argparse.ArgumentParser) -> None:
    add_plant_argument(parser)
    parser.add_argument(
        "--vary",
        metavar="KEY=A,B",
        action="append",
        default=[],
        help="a key of the plant file and its values, like components.tank.capacity=50,100; "
        "several give every combination",
    )
    parser.add_argument(
        "--cases", metavar="FILE", type=Path, help="named scenarios, each with the keys it changes"
    )
    parser.add_argument("--at", metavar="TIME", help="plan one horizon from here, as `plan` does")
    parser.add_argument("--from", dest="start", metavar="TIME", help="backtest from here instead")
    parser.add_argument("--to", dest="end", metavar="TIME", help="its end, exclusive")
    add_forecast_argument(parser)
    add_solver_arguments(parser)
    add_steering_argument(parser)
    add_batch_arguments(parser)
    add_json_argument(parser)
    add_export_arguments(parser, row="case")


def run(arguments: argparse.Namespace) -> None:
    from hubdispatch.adapters.reports.sweep import SweepView
    from hubdispatch.adapters.runs import Run
    from hubdispatch.adapters.variants import variants
    from hubdispatch.cli import summary

    if not (arguments.vary or arguments.cases):
        raise InputError("nothing varies; add --cases FILE, or --vary like step=1h,15min")
    if arguments.at is not None and (arguments.start, arguments.end) != (None, None):
        raise InputError("--at is for plans, --from and --to for backtests; leave one out")
    options, builtin = solver_options(arguments), arguments.forecast == "builtin"
    cases, loaded = variants(arguments.vary, arguments.cases), loaded_plant(arguments)
    if (arguments.start, arguments.end) == (None, None):
        start, end = start_argument(arguments, loaded.plant, builtin), None
    else:
        start, end = span_arguments(arguments, loaded.plant)
    jobs = {
        str(i): (case, Run(case.of(loaded.path), options, start, builtin, arguments.steering), end)
        for i, case in enumerate(cases)
    }
    with batch_for(arguments, loaded, jobs) as many:
        view = SweepView(loaded.plant, list(zip(cases, many(_result, jobs).values(), strict=True)))
    table = view.table()
    if arguments.json:
        summary.print_json(view.to_json())
    else:
        console = summary.plain_console()
        console.print(view.title, style="bold", end="\n\n")
        summary.print_table(console, table.header, table.rows)
        summary.print_warnings(console, view.warnings())
    write_study_exports(arguments, view.title, table, view.parts())


def _result(job: tuple[Variant, Run, int | None]) -> dict[str, Any]:
    from hubdispatch.simulator.backtest import comparison, unserved_energy

    variant, run, end = job
    plant = run.loaded.plant
    try:
        if end is None:
            plan = run.plan()[1].plan
            document = plan.to_json()
        else:
            backtest, rules = run.backtest(end)
            plan = backtest.plan
            document = backtest.to_json() | comparison(plant, plan, rules)
    except InputError as error:
        raise variant.blamed(error) from None
    for stepwise in ("time", "components", "nodes", "cycles", "seconds"):
        document.pop(stepwise, None)
    return document | {"unserved": unserved_energy(plant, plan)}
