"""Reads the flags of the commands that solve many times: designs, fronts, sweeps and years."""

import argparse
from collections.abc import Iterator
from contextlib import contextmanager
from functools import partial

from hubdispatch.adapters.batch.batch import resumable_batch
from hubdispatch.adapters.plant_file.design import DesignFile
from hubdispatch.adapters.plant_file.loader import PlantFile
from hubdispatch.adapters.plant_file.variants import Variant
from hubdispatch.bootstrap.options import time_argument
from hubdispatch.bootstrap.plan_and_backtest import Run
from hubdispatch.bootstrap.studies import default_year, open_workers, require_emissions
from hubdispatch.bootstrap.sweeps import Job, designed, dispatched
from hubdispatch.cli.arguments import optional_span, solver_options
from hubdispatch.cli.inputs import span_arguments, start_argument
from hubdispatch.cli.output import note
from hubdispatch.cli.summary import progress_bar
from hubdispatch.errors import InputError
from hubdispatch.models.ledger import year_of, year_start
from hubdispatch.models.plant import Plant
from hubdispatch.models.times import format_duration, format_local, format_span, format_time
from hubdispatch.studies.design.solving import Settings
from hubdispatch.studies.design.tradeoff import DesignTradeoff
from hubdispatch.studies.front import Tradeoff
from hubdispatch.studies.job_runner import JobRunner

# A run may be resumed with other values of these.
_FREE_ON_RESUME = {"run", "plant", "cluster", "workers", "json", "csv", "report", "output"}


@contextmanager
def batch_for(
    arguments: argparse.Namespace, loaded: PlantFile, *more: object, total: int = 0
) -> Iterator[JobRunner]:
    """The resumable batch that `--workers` or `--cluster` asks for, with a progress bar.

    `more` is whatever else the results depend on, such as a start that defaults to now.
    `total` is the number of solves, for a run that asks for them one by one.
    """
    given = {key: value for key, value in vars(arguments).items() if key not in _FREE_ON_RESUME}
    inputs = arguments.run.__module__, given, loaded, more
    with (
        open_workers(arguments.workers, arguments.cluster, note) as workers,
        progress_bar("Solves") as progress,
        resumable_batch(workers, inputs, note, lambda n, of: progress(n, max(of, total))) as batch,
    ):
        yield batch


def design_file(arguments: argparse.Namespace, loaded: PlantFile) -> DesignFile:
    return DesignFile(loaded, *optional_span(arguments, loaded.plant.timezone))


def design_settings(arguments: argparse.Namespace) -> Settings:
    options = solver_options(arguments, ("gap", "time_limit"))
    return Settings(gap=options.gap, time_limit=options.time_limit, days=arguments.days)


def design_tradeoff(arguments: argparse.Namespace, loaded: PlantFile) -> Tradeoff | None:
    """The tradeoff between designs that the flags describe; None without `--design`."""
    if not arguments.design:
        if arguments.start or arguments.end or arguments.days or arguments.against != "co2":
            raise InputError("--from, --to, --days and --against are for designs; add --design")
        return None
    if arguments.at or arguments.shift:
        raise InputError("--at and --shift are for one horizon; with --design, use --from and --to")

    site = design_file(arguments, loaded).site
    if arguments.against == "co2":
        require_emissions(site.plant, loaded.path)
    if arguments.against != "co2" and not site.section.renewable:
        raise InputError(f"{loaded.path}: design: nothing is `renewable`; list sources like [pv]")
    return DesignTradeoff(site, design_settings(arguments), arguments.against)


def dispatch_jobs(
    arguments: argparse.Namespace, loaded: PlantFile, cases: list[Variant]
) -> Iterator[Job]:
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
        yield case, partial(dispatched, run, end)


def design_jobs(
    arguments: argparse.Namespace, loaded: PlantFile, cases: list[Variant]
) -> Iterator[Job]:
    usual = {"at": None, "forecast": "perfect", "method": "auto", "uncertainty": None}
    for flag, value in usual.items():
        if getattr(arguments, flag) != value:
            raise InputError(f"--{flag} is for plans and backtests; leave it out, or --design")
    settings = design_settings(arguments)
    for case in cases:
        changed = case.of(loaded.path)
        with case.labelled_errors():
            site = design_file(arguments, changed).site
        yield case, partial(designed, site, settings)


def subject(arguments: argparse.Namespace, loaded: PlantFile) -> str:
    """What each solve of a front or a sweep is, with its dates."""
    plant, zone = loaded.plant, loaded.plant.timezone
    if arguments.design:
        span = design_file(arguments, loaded).site.span
        return f"a design for {format_span(span.start, span.end, zone)}, with figures for a year"
    if (arguments.start, arguments.end) != (None, None):
        return f"a backtest from {format_span(*span_arguments(arguments, plant), zone)}"
    start = start_argument(arguments, plant, vars(arguments).get("forecast") == "builtin")
    horizon = f"{format_duration(plant.horizon)} in the plant file"
    return f"a plan from {format_local(start, zone)} for one horizon, which is {horizon}"


def year_span(arguments: argparse.Namespace, plant: Plant) -> tuple[int, int]:
    zone = plant.timezone
    if arguments.start is not None:
        start = time_argument("--from", arguments.start, zone)
    elif arguments.year is None:
        start = year_start(default_year(plant), zone)
    elif 1900 <= arguments.year <= 2200:
        start = year_start(arguments.year, zone)
    else:
        raise InputError(f"--year: {arguments.year} is not from 1900 to 2200; write it like 2026")
    last = year_start(year_of(start, zone) + 1, zone)
    end = last if arguments.end is None else time_argument("--to", arguments.end, zone)
    if not start < end <= last:
        raise InputError(
            f"--to: {arguments.end} is not within the year that is planned; choose a time after "
            f"{format_time(start)} and up to {format_time(last)}"
        )
    return start, end
