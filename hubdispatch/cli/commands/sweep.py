"""Plan, backtest or design many variants of a plant: a sweep over values, or named scenarios."""

import argparse
from pathlib import Path

from hubdispatch.cli import arguments as flags
from hubdispatch.errors import InputError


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
    flags.add_days_argument(parser)
    flags.add_forecast_argument(parser)
    flags.add_solver_arguments(parser)
    flags.add_steering_argument(parser)
    flags.add_batch_arguments(parser)
    flags.add_result_arguments(parser, row="case")


def run(arguments: argparse.Namespace) -> None:
    from hubdispatch.adapters.plant_file.variants import variants
    from hubdispatch.adapters.reports.sweep import SweepView
    from hubdispatch.bootstrap.sweeps import run_job
    from hubdispatch.cli import inputs, output, studies

    if not (arguments.vary or arguments.cases):
        raise InputError("nothing varies; add --cases FILE, or --vary like step=1h,15min")
    cases, loaded = variants(arguments.vary, arguments.cases), inputs.loaded_plant(arguments)
    jobs_for = studies.design_jobs if arguments.design else studies.dispatch_jobs
    jobs = {str(i): job for i, job in enumerate(jobs_for(arguments, loaded, cases))}
    subject = studies.subject(arguments, loaded)
    with studies.batch_for(arguments, loaded, jobs) as run_jobs:
        results = run_jobs(run_job, jobs).values()
    subtitle = f"Each case is {subject}."
    if not arguments.design:
        subtitle += f" {output.forecast_words(arguments.forecast == 'builtin')}"
    view = SweepView(loaded.plant, list(zip(cases, results, strict=True)), subtitle)
    output.show_study(arguments, view)
