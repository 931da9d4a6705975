"""Plan, backtest or design many variants of a plant: a sweep over values, or named scenarios."""

from __future__ import annotations

import argparse
from collections.abc import Callable, Iterator
from functools import partial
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
from hubdispatch.cli.design import add_days_argument, design_file, design_settings
from hubdispatch.cli.exports import add_export_arguments, write_study_exports
from hubdispatch.errors import InputError

if TYPE_CHECKING:
    from hubdispatch.adapters.plant_file.loader import PlantFile
    from hubdispatch.adapters.plant_file.variants import Variant
    from hubdispatch.bootstrap.runs import Run
    from hubdispatch.studies.front import Tradeoff

    Job = tuple[Variant, Callable[[], dict[str, Any]]]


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
    parser.add_argument(
        "--design", action="store_true", help="size the plant anew for each case, over a year"
    )
    add_days_argument(parser)
    add_forecast_argument(parser)
    add_solver_arguments(parser)
    add_steering_argument(parser)
    add_batch_arguments(parser)
    add_json_argument(parser)
    add_export_arguments(parser, row="case")


def run(arguments: argparse.Namespace) -> None:
    from hubdispatch.adapters.plant_file.variants import variants
    from hubdispatch.adapters.reports.sweep import SweepView
    from hubdispatch.cli import summary

    if not (arguments.vary or arguments.cases):
        raise InputError("nothing varies; add --cases FILE, or --vary like step=1h,15min")
    cases, loaded = variants(arguments.vary, arguments.cases), loaded_plant(arguments)
    jobs_for = _designs if arguments.design else _runs
    jobs = {str(i): job for i, job in enumerate(jobs_for(arguments, loaded, cases))}
    with batch_for(arguments, loaded, jobs) as many:
        results = many(_result, jobs).values()
    view = SweepView(loaded.plant, list(zip(cases, results, strict=True)))
    table = view.table()
    if arguments.json:
        summary.print_json(view.to_json())
    else:
        console = summary.plain_console()
        console.print(view.title, style="bold", end="\n\n")
        summary.print_table(console, table.header, table.rows)
        summary.print_warnings(console, view.warnings())
    write_study_exports(arguments, view.title, table, view.parts())


def _runs(arguments: argparse.Namespace, loaded: PlantFile, cases: list[Variant]) -> Iterator[Job]:
    from hubdispatch.bootstrap.runs import Run

    if arguments.days:
        raise InputError("--days is for designs; add --design")
    if arguments.at is not None and (arguments.start, arguments.end) != (None, None):
        raise InputError("--at is for plans, --from and --to for backtests; leave one out")
    options, builtin = solver_options(arguments), arguments.forecast == "builtin"
    if (arguments.start, arguments.end) == (None, None):
        start, end = start_argument(arguments, loaded.plant, builtin), None
    else:
        start, end = span_arguments(arguments, loaded.plant)
    for case in cases:
        run = Run(case.of(loaded.path), options, start, builtin, arguments.steering)
        yield case, partial(_dispatched, run, end)


def _designs(
    arguments: argparse.Namespace, loaded: PlantFile, cases: list[Variant]
) -> Iterator[Job]:
    from hubdispatch.studies.design.tradeoff import DesignTradeoff

    usual = {"at": None, "forecast": "perfect", "method": "auto", "uncertainty": None}
    for flag, value in usual.items():
        if getattr(arguments, flag) != value:
            raise InputError(f"--{flag} is for plans and backtests; leave it out, or --design")
    settings = design_settings(arguments)
    for case in cases:
        changed = case.of(loaded.path)
        with case.blamed():
            site = design_file(arguments, changed).site
        yield case, partial(_designed, DesignTradeoff(site, settings, "co2"))


def _result(job: Job) -> dict[str, Any]:
    case, solve = job
    with case.blamed():
        return solve()


def _dispatched(run: Run, end: int | None) -> dict[str, Any]:
    from hubdispatch.simulator.backtest import comparison, unserved_energy

    plant = run.loaded.plant
    if end is None:
        plan = run.plan()[1].plan
        document = plan.to_json()
    else:
        backtest, rules = run.backtest(end)
        plan = backtest.plan
        document = backtest.to_json() | comparison(plant, plan, rules)
    for stepwise in ("time", "components", "nodes", "cycles", "seconds"):
        document.pop(stepwise, None)
    return document | {"unserved": unserved_energy(plant, plan)}


def _designed(tradeoff: Tradeoff) -> dict[str, Any]:
    point = tradeoff.cheapest(None)
    return {"cost": point.cost, "co2": point.burden, **point.details}
