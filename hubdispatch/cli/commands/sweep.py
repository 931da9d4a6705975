"""Plan, backtest or design many variants of a plant: a sweep over values, or named scenarios."""

from __future__ import annotations

import argparse
from collections.abc import Iterator
from pathlib import Path
from typing import TYPE_CHECKING

from hubdispatch.cli import arguments as flags
from hubdispatch.cli.design import add_days_argument, design_file, design_settings
from hubdispatch.errors import InputError

if TYPE_CHECKING:
    from hubdispatch.adapters.plant_file.loader import PlantFile
    from hubdispatch.adapters.plant_file.variants import Variant
    from hubdispatch.bootstrap.sweeps import Job


def configure(parser: argparse.ArgumentParser) -> None:
    flags.add_plant_argument(parser)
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
    flags.add_span_arguments(parser, "backtest from here instead", "its end, exclusive")
    parser.add_argument(
        "--design", action="store_true", help="size the plant anew for each case, over a year"
    )
    add_days_argument(parser)
    flags.add_forecast_argument(parser)
    flags.add_solver_arguments(parser)
    flags.add_steering_argument(parser)
    flags.add_batch_arguments(parser)
    flags.add_result_arguments(parser, row="case")


def run(arguments: argparse.Namespace) -> None:
    from hubdispatch.adapters.plant_file.variants import variants
    from hubdispatch.adapters.reports.sweep import SweepView
    from hubdispatch.bootstrap.sweeps import run_job
    from hubdispatch.cli import output

    if not (arguments.vary or arguments.cases):
        raise InputError("nothing varies; add --cases FILE, or --vary like step=1h,15min")
    cases, loaded = variants(arguments.vary, arguments.cases), flags.loaded_plant(arguments)
    jobs_for = _designs if arguments.design else _runs
    jobs = {str(i): job for i, job in enumerate(jobs_for(arguments, loaded, cases))}
    with flags.batch_for(arguments, loaded, jobs) as many:
        results = many(run_job, jobs).values()
    output.show_study(arguments, SweepView(loaded.plant, list(zip(cases, results, strict=True))))


def _runs(arguments: argparse.Namespace, loaded: PlantFile, cases: list[Variant]) -> Iterator[Job]:
    from hubdispatch.bootstrap.runs import Run
    from hubdispatch.bootstrap.sweeps import dispatch_job

    if arguments.days:
        raise InputError("--days is for designs; add --design")
    if arguments.at is not None and (arguments.start, arguments.end) != (None, None):
        raise InputError("--at is for plans, --from and --to for backtests; leave one out")
    options, builtin = flags.solver_options(arguments), arguments.forecast == "builtin"
    if (arguments.start, arguments.end) == (None, None):
        start, end = flags.start_argument(arguments, loaded.plant, builtin), None
    else:
        start, end = flags.span_arguments(arguments, loaded.plant)
    for case in cases:
        run = Run(case.of(loaded.path), options, start, builtin, arguments.steering)
        yield dispatch_job(case, run, end)


def _designs(
    arguments: argparse.Namespace, loaded: PlantFile, cases: list[Variant]
) -> Iterator[Job]:
    from hubdispatch.bootstrap.sweeps import design_job

    usual = {"at": None, "forecast": "perfect", "method": "auto", "uncertainty": None}
    for flag, value in usual.items():
        if getattr(arguments, flag) != value:
            raise InputError(f"--{flag} is for plans and backtests; leave it out, or --design")
    settings = design_settings(arguments)
    for case in cases:
        changed = case.of(loaded.path)
        with case.labelled_errors():
            site = design_file(arguments, changed).site
        yield design_job(case, site, settings)
