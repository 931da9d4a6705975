"""Replays the chosen cycles of a journal, each into a JSON document."""

from collections.abc import Iterator, Mapping
from dataclasses import asdict
from importlib.metadata import version
from pathlib import Path
from typing import Any

from hubdispatch.adapters.plant_file.loader import load_plant_file
from hubdispatch.adapters.state.entries import RecordedPlant
from hubdispatch.adapters.state.reader import Journal
from hubdispatch.adapters.state.replay import Replayed, replay
from hubdispatch.bootstrap.options import time_argument
from hubdispatch.errors import InputError
from hubdispatch.models.solvers.options import Options
from hubdispatch.models.times import format_time


def replays(
    path: Path, times: tuple[str | None, ...], plant_path: str | None, options: Mapping[str, Any]
) -> Iterator[dict[str, Any]]:
    """`times` are `--at`, `--from` and `--to`. A plant and options replace the recorded ones."""
    journal, plant = Journal(path), None
    cycles = journal.cycles(*_span(journal, *times))
    if plant_path:
        loaded = load_plant_file(plant_path)
        plant = RecordedPlant.of(loaded.path, Options(), "", loaded.plant.series)
    return map(_result, replay(cycles, version("hubdispatch"), plant, options))


def _span(
    journal: Journal, at: str | None, since: str | None, until: str | None
) -> tuple[int, int]:
    if at and (since or until):
        raise InputError("--at names one step; leave out --from and --to")
    if (recorded := journal.span()) is None or (first := next(journal.cycles(), None)) is None:
        raise InputError(f"{journal.path} holds no cycle yet; let the daemon run first")
    snapshot, (start, end) = first[1].snapshot, (recorded[0], recorded[1] + 1)
    if at:
        end = time_argument("--at", at, snapshot.timezone) + 1
        start = end - snapshot.step
    if since:
        start = time_argument("--from", since, snapshot.timezone)
    if until:
        end = time_argument("--to", until, snapshot.timezone)
    if next(journal.cycles(start, end), None) is None:
        raise InputError(
            f"no cycle was recorded then; choose a time from {format_time(recorded[0])} to "
            f"{format_time(recorded[1])}"
        )
    return start, end


def _result(replayed: Replayed) -> dict[str, Any]:
    cycle, decision = replayed.recorded, replayed.decision
    source, cost = (decision.source, decision.plan.cost) if decision else (cycle.source, cycle.cost)
    return {
        "time": format_time(cycle.snapshot.start if decision else cycle.now),
        "sequence": cycle.sequence,
        "sent": cycle.sent,
        "alarms": list(cycle.alarms),
        "recorded": {"source": cycle.source, "cost": cycle.cost},
        "replayed": {"source": source, "cost": cost},
        "setpoints": {name: command.power for name, command in cycle.commands.items()},
        "differences": [asdict(difference) for difference in replayed.differences],
        "notes": list(replayed.notes) if replayed.differences else [],
    }
