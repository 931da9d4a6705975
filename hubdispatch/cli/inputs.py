"""Reads the plant file that a command names, and the times in its zone."""

import argparse
import os
import sys
import time

from hubdispatch.adapters.feeds.single_fetch import with_feeds_fetched
from hubdispatch.adapters.plant_file.loader import PlantFile, load_plant_file
from hubdispatch.adapters.plant_file.mismatch import load_mismatch
from hubdispatch.bootstrap.options import time_argument
from hubdispatch.bootstrap.outlooks import default_start
from hubdispatch.bootstrap.true_plants import TruePlant
from hubdispatch.controller.markets.starting_point import StartingPoint
from hubdispatch.errors import InputError
from hubdispatch.models.plant import Plant


def loaded_plant(arguments: argparse.Namespace, fetch: bool = False) -> PlantFile:
    """The plant file, with its notices shown and the places for results checked."""
    loaded = load_plant_file(arguments.plant)
    _check_exports(arguments, loaded)
    if fetch and not getattr(arguments, "state_dir", None):  # a daemon has stored its replies
        loaded = with_feeds_fetched(loaded)
    for notice in loaded.notices:
        print(notice, file=sys.stderr)
    return loaded


def _check_exports(arguments: argparse.Namespace, loaded: PlantFile) -> None:
    """Refuses a path now that would fail, or destroy an input, after the run."""
    files = [each.file for source in loaded.sources.values() for each in source.parts]
    files += [f for n in loaded.sections.get("networks", {}).values() for f in (n.nodes, n.pipes)]
    files += [e.archive.file for e in loaded.sections.get("forecasts", {}).values() if e.archive]
    files += [getattr(arguments, key, None) for key in ("fmu", "measured")]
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


def true_plant(arguments: argparse.Namespace, loaded: PlantFile) -> TruePlant:
    """The plant of `--mismatch` and `--fmu`, checked and with its notices shown."""
    path = arguments.mismatch
    mismatch = None if path is None else load_mismatch(path, loaded.plant)
    true = TruePlant(loaded, mismatch, arguments.fmu)
    for notice in true.checked_fmu.notices if true.checked_fmu else ():
        print(notice, file=sys.stderr)
    return true


def start_argument(arguments: argparse.Namespace, plant: Plant, builtin: bool = False) -> int:
    """The time of `--at`; without it, now if the series cover that, else where they begin."""
    if arguments.at is None:
        return default_start(plant, int(time.time()), builtin)
    return time_argument("--at", arguments.at, plant.timezone)


def starting_point(
    arguments: argparse.Namespace, loaded: PlantFile, usual: int
) -> tuple[StartingPoint, bool]:
    """With whether forecasts are built in. `usual` is the time if `--at` is left out."""
    from hubdispatch.bootstrap import markets, outlooks  # they load Pyomo

    if arguments.state_dir:
        return stored_point(arguments, loaded)
    builtin = arguments.forecast == "builtin"
    start = usual if arguments.at is None else start_argument(arguments, loaded.plant)
    point = markets.starting_point(loaded, start, builtin=builtin, steering=arguments.steering)
    if builtin and point.series:
        for warning in outlooks.old_history_warnings(loaded.plant, point.series, start):
            print(warning, file=sys.stderr)
    return point, builtin


def stored_point(arguments: argparse.Namespace, loaded: PlantFile) -> tuple[StartingPoint, bool]:
    """That of `--state-dir`, with its warnings shown, and whether forecasts are built in."""
    from hubdispatch.bootstrap.stored_state import stored_starting_point

    builtin = arguments.forecast == "builtin"
    point, builtin, warnings = stored_starting_point(
        loaded, arguments.state_dir, time.time(), builtin=builtin, steering=arguments.steering
    )
    for warning in warnings:
        print(warning, file=sys.stderr)
    return point, builtin


def span_arguments(arguments: argparse.Namespace, plant: Plant) -> tuple[int, int]:
    """The times of `--from` and `--to`."""
    if arguments.start is None or arguments.end is None:
        raise InputError("--from and --to go together; give both")
    start = time_argument("--from", arguments.start, plant.timezone)
    end = time_argument("--to", arguments.end, plant.timezone)
    if end <= start:
        raise InputError(f"--to: {arguments.end} is not after --from; choose a later time")
    return start, end
