"""The flags that several commands share: `add_*` declares them, and the rest read them."""

from __future__ import annotations

import argparse
import os
import sys
import time
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING

from hubdispatch.bootstrap.options import OPTION_NAMES, checked_options
from hubdispatch.errors import InputError
from hubdispatch.models.solvers.options import METHODS, UNCERTAINTIES, Options

if TYPE_CHECKING:
    from hubdispatch.adapters.plant_file.loader import PlantFile
    from hubdispatch.models.plant import Plant
    from hubdispatch.studies.many import Many

# A run may be resumed with other values of these.
_FREE_ON_RESUME = {"run", "plant", "cluster", "workers", "json", "csv", "report", "output"}


def add_plant_argument(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("plant", metavar="PLANT", help="the plant file (YAML)")


def loaded_plant(arguments: argparse.Namespace, fetch: bool = False) -> PlantFile:
    """The plant file, with its notices shown and the places for results checked."""
    from hubdispatch.adapters.plant_file.loader import load_plant_file

    loaded = load_plant_file(arguments.plant)
    _check_exports(arguments, loaded)
    if fetch:
        from hubdispatch.adapters.feeds.once import with_feeds_fetched

        loaded = with_feeds_fetched(loaded)
    for notice in loaded.notices:
        print(notice, file=sys.stderr)
    return loaded


def _check_exports(arguments: argparse.Namespace, loaded: PlantFile) -> None:
    """Refuses a path now that would fail, or destroy an input, after the run."""
    files = [each.file for source in loaded.sources.values() for each in source.parts]
    files += [f for n in loaded.sections.get("networks", {}).values() for f in (n.nodes, n.pipes)]
    taken = {os.path.realpath(path): "an input" for path in (loaded.path, *files) if path}
    for key in ("csv", "report", "output"):
        if (path := getattr(arguments, key, None)) is None:
            continue
        if (real := os.path.realpath(path)) in taken:
            raise InputError(f"--{key}: {path} is {taken[real]}; choose another name")
        taken[real] = f"the file of --{key}"
        is_new = not os.path.exists(path)
        try:
            if is_new or not path.is_fifo():  # a pipe's reader would take the test for the end
                path.open("a").close()
            if is_new:
                os.unlink(real)
        except OSError as error:
            raise InputError(
                f"--{key}: {path} cannot be written ({error.strerror}); choose another place"
            ) from None


def add_json_argument(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--json", action="store_true", help="write the result as one JSON document")


def add_report_argument(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--report", metavar="FILE.html", type=Path, help="also write a report with charts"
    )


def add_result_arguments(parser: argparse.ArgumentParser, row: str = "step") -> None:
    add_json_argument(parser)
    parser.add_argument("--csv", metavar="FILE", type=Path, help=f"also write each {row} as a row")
    add_report_argument(parser)


def add_effort_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--gap", metavar="G", type=float, help="relative gap to prove, like 0.01; 0 for the optimum"
    )
    parser.add_argument(
        "--time-limit", metavar="SECONDS", type=float, help="the most time for one solve"
    )


def add_solver_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--method",
        choices=METHODS,
        default="auto",
        help="how to solve (default: auto, the fastest)",
    )
    add_effort_arguments(parser)
    group = parser.add_argument_group("dispatch under uncertainty")
    group.add_argument(
        "--uncertainty",
        choices=UNCERTAINTIES,
        help="plan for the mean of several scenarios, or for the worst case within a budget",
    )
    group.add_argument(
        "--scenarios",
        metavar="N",
        type=int,
        help="stochastic: how many, the forecast included (default: 7, or all that the plant "
        "file lists)",
    )
    group.add_argument(
        "--cvar",
        metavar="LEVEL",
        type=float,
        help="stochastic: also weigh the dearest scenarios; 0.8 means the dearest 20 %%",
    )
    group.add_argument(
        "--cvar-weight",
        metavar="W",
        type=float,
        help="their share of the objective, up to 0.99 (default: 0.5)",
    )
    group.add_argument(
        "--budget",
        metavar="STEPS",
        type=float,
        help="robust: in how many steps each series may be at its worst (default: the square "
        "root of the horizon's steps)",
    )


def add_forecast_argument(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--forecast",
        choices=["perfect", "builtin"],
        default="perfect",
        help="what the controller knows of the future: the series as they are (default), or "
        "forecasts from what was known at the time",
    )


def add_steering_argument(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--no-steering",
        dest="steering",
        action="store_false",
        help="do not steer towards the yearly rules, for comparison",
    )


def add_span_arguments(
    parser: argparse._ActionsContainer, start: str, end: str, required: bool = False
) -> None:
    """`start` and `end` are the help of `--from` and `--to`."""
    parser.add_argument("--from", dest="start", metavar="TIME", required=required, help=start)
    parser.add_argument("--to", dest="end", metavar="TIME", required=required, help=end)


def add_batch_arguments(parser: argparse.ArgumentParser) -> None:
    group = parser.add_argument_group("many solves at once").add_mutually_exclusive_group()
    group.add_argument(
        "--workers", metavar="N", type=int, help="local processes (default: one for each core)"
    )
    group.add_argument(
        "--cluster", metavar="ADDRESS", help="a Dask scheduler, like tcp://127.0.0.1:8786"
    )


@contextmanager
def batch_for(
    arguments: argparse.Namespace, loaded: PlantFile, *more: object, total: int = 0
) -> Iterator[Many]:
    """The resumable batch that `--workers` or `--cluster` asks for, with a progress bar.

    `more` is whatever else the results depend on, such as a start that defaults to now.
    `total` is the number of solves, for a run that asks for them one by one.
    """
    from hubdispatch.bootstrap.batches import open_workers, resumable_batch
    from hubdispatch.cli.output import note
    from hubdispatch.cli.summary import progress_bar

    given = {key: value for key, value in vars(arguments).items() if key not in _FREE_ON_RESUME}
    inputs = arguments.run.__module__, given, loaded, more
    with (
        open_workers(arguments.workers, arguments.cluster, note) as workers,
        progress_bar("Solves") as progress,
        resumable_batch(workers, inputs, note, lambda n, of: progress(n, max(of, total))) as batch,
    ):
        yield batch


def solver_options(arguments: argparse.Namespace) -> Options:
    given = {key: getattr(arguments, key, None) for key in OPTION_NAMES}
    return checked_options(given, lambda key: f"--{key.replace('_', '-')}")


def start_argument(arguments: argparse.Namespace, plant: Plant, builtin: bool = False) -> int:
    """The time of `--at`; without it, now if the series cover that, else where they begin."""
    from hubdispatch.bootstrap.outlooks import default_start

    if arguments.at is None:
        return default_start(plant, int(time.time()), builtin)
    return time_argument("--at", arguments.at, plant.timezone)


def span_arguments(arguments: argparse.Namespace, plant: Plant) -> tuple[int, int]:
    """The times of `--from` and `--to`."""
    if arguments.start is None or arguments.end is None:
        raise InputError("--from and --to go together; give both")
    start = time_argument("--from", arguments.start, plant.timezone)
    end = time_argument("--to", arguments.end, plant.timezone)
    if end <= start:
        raise InputError(f"--to: {arguments.end} is not after --from; choose a later time")
    return start, end


def time_argument(flag: str, stamp: str, timezone: str) -> int:
    """The instant that a flag names. A stamp without an offset is read in `timezone`."""
    from hubdispatch.models.times import parse_time  # numpy is slow to load

    try:
        return parse_time(stamp, timezone)
    except ValueError as error:
        raise InputError(f"{flag}: {error}") from None
