"""Intraday quotes from a plant file."""

from hubdispatch.adapters.plant_file.loader import PlantFile
from hubdispatch.bootstrap.outlooks import snapshot_at
from hubdispatch.controller.markets.quotes import Quotes, quotes
from hubdispatch.controller.markets.starting_point import StartingPoint
from hubdispatch.errors import InputError
from hubdispatch.models.snapshot import Snapshot
from hubdispatch.models.solvers.options import Options
from hubdispatch.models.times import format_time
from hubdispatch.simulator.spans import Progress

Span = tuple[int | None, int | None]  # of `--from` and `--to`


def quotes_from(
    loaded: PlantFile,
    grid: str,
    point: StartingPoint,
    power: float,
    span: Span,
    options: Options,
    builtin: bool,
    progress: Progress | None = None,
) -> Quotes:
    snapshot = snapshot_at(loaded, point, Options(), builtin)
    return quotes(loaded.plant, grid, snapshot, power, _steps(snapshot, span), options, progress)


def _steps(snapshot: Snapshot, span: Span) -> range:
    """Those that begin within the span."""
    start, end = span
    horizon = f"the horizon is from {format_time(snapshot.start)} to {format_time(snapshot.end)}"
    if end is not None and end > snapshot.end:
        raise InputError(f"--to: {horizon}; choose an earlier time, or lengthen `horizon`")
    bounds = snapshot.start if start is None else start, snapshot.end if end is None else end
    if not (steps := range(*snapshot.times.searchsorted(bounds))):
        flag = "--to" if start is None else "--from"
        raise InputError(f"{flag}: no step begins in that span; {horizon}, so choose a part of it")
    return steps
