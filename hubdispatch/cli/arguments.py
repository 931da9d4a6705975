"""Arguments that several commands share."""

from __future__ import annotations

import argparse
import sys
import time
from typing import TYPE_CHECKING

from hubdispatch.bootstrap.options import OPTION_NAMES, checked_options
from hubdispatch.errors import InputError
from hubdispatch.models.solvers.options import METHODS, UNCERTAINTIES, Options

if TYPE_CHECKING:
    from hubdispatch.adapters.plant_file.loader import PlantFile
    from hubdispatch.models.plant import Plant


def add_plant_argument(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("plant", metavar="PLANT", help="the plant file (YAML)")


def loaded_plant(arguments: argparse.Namespace, fetch: bool = False) -> PlantFile:
    """The plant file, with its notices shown and the places for results checked."""
    from hubdispatch.adapters.plant_file.loader import load_plant_file
    from hubdispatch.cli.exports import check_exports

    loaded = load_plant_file(arguments.plant)
    check_exports(arguments, loaded)
    if fetch:
        from hubdispatch.adapters.feeds.once import with_feeds_fetched

        loaded = with_feeds_fetched(loaded)
    for notice in loaded.notices:
        print(notice, file=sys.stderr)
    return loaded


def add_json_argument(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--json", action="store_true", help="write the result as one JSON document")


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


def solver_options(arguments: argparse.Namespace) -> Options:
    given = {key: getattr(arguments, key, None) for key in OPTION_NAMES}
    return checked_options(given, lambda key: f"--{key.replace('_', '-')}")


def start_argument(arguments: argparse.Namespace, plant: Plant, builtin: bool = False) -> int:
    """What `--at` names; without it, now if the series cover that, else where they begin."""
    from hubdispatch.bootstrap.outlooks import default_start

    if arguments.at is None:
        return default_start(plant, int(time.time()), builtin)
    return time_argument("--at", arguments.at, plant.timezone)


def span_arguments(arguments: argparse.Namespace, plant: Plant) -> tuple[int, int]:
    """What `--from` and `--to` name."""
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
