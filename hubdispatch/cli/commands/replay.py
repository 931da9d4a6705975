"""Run recorded cycles again, and show where their setpoints differ.

The exit status is 0 if all are the same, and 1 if any differs.
"""

from __future__ import annotations

import argparse
import json
from dataclasses import asdict, fields
from importlib.metadata import version
from pathlib import Path
from typing import TYPE_CHECKING, Any

from hubdispatch.cli import arguments as flags
from hubdispatch.errors import InputError
from hubdispatch.models.solvers.options import Options

if TYPE_CHECKING:
    from hubdispatch.adapters.state.reader import Journal
    from hubdispatch.adapters.state.replay import Replayed


def configure(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "state_dir",
        metavar="STATE_DIR",
        type=Path,
        help="the daemon's --state-dir, or a journal file",
    )
    parser.add_argument("--at", metavar="TIME", help="only the step that this time lies in")
    flags.add_span_arguments(
        parser, "default: the first cycle", "exclusive; default: past the last"
    )
    parser.add_argument("--plant", metavar="FILE", help="try another plant file on the same inputs")
    flags.add_solver_arguments(parser)
    parser.set_defaults(method=None)  # as recorded
    flags.add_json_argument(parser)


def run(arguments: argparse.Namespace) -> int:
    from hubdispatch.adapters.plant_file.loader import load_plant_file
    from hubdispatch.adapters.state.entries import RecordedPlant
    from hubdispatch.adapters.state.reader import Journal
    from hubdispatch.adapters.state.replay import replay

    given = {field.name: getattr(arguments, field.name, None) for field in fields(Options)}
    flags.solver_options(
        argparse.Namespace(**vars(arguments) | {"method": arguments.method or "auto"})
    )
    options = {key: value for key, value in given.items() if value is not None}
    journal = Journal(arguments.state_dir)
    cycles = journal.cycles(*_span(journal, arguments))
    plant = None
    if arguments.plant:
        loaded = load_plant_file(arguments.plant)
        plant = RecordedPlant.of(loaded.path, Options(), "", loaded.plant.series)
    results, differing, count = [], 0, 0
    for replayed in replay(cycles, version("hubdispatch"), plant, options):
        result = _result(replayed)
        count, differing = count + 1, differing + bool(replayed.differences)
        if arguments.json:
            results.append(result)
        elif replayed.differences or arguments.at:
            _show(result)
    if arguments.json:
        print(json.dumps({"same": not differing, "cycles": results}))
    else:
        verdict = f"{differing} differ" if differing else "all give the same setpoints"
        print(f"cycles replayed: {count}; {verdict}")
    return 1 if differing else 0


def _span(journal: Journal, arguments: argparse.Namespace) -> tuple[int, int]:
    from hubdispatch.models.times import format_time

    if arguments.at and (arguments.start or arguments.end):
        raise InputError("--at names one step; leave out --from and --to")
    if (recorded := journal.span()) is None or (first := next(journal.cycles(), None)) is None:
        raise InputError(f"{journal.path} holds no cycle yet; let the daemon run first")
    snapshot, (start, end) = first[1].snapshot, (recorded[0], recorded[1] + 1)
    if arguments.at:
        end = flags.time_argument("--at", arguments.at, snapshot.timezone) + 1
        start = end - snapshot.step
    if arguments.start:
        start = flags.time_argument("--from", arguments.start, snapshot.timezone)
    if arguments.end:
        end = flags.time_argument("--to", arguments.end, snapshot.timezone)
    if next(journal.cycles(start, end), None) is None:
        raise InputError(
            f"no cycle was recorded then; choose a time from {format_time(recorded[0])} to "
            f"{format_time(recorded[1])}"
        )
    return start, end


def _result(replayed: Replayed) -> dict[str, Any]:
    from hubdispatch.models.times import format_time

    cycle, decision = replayed.recorded, replayed.decision
    return {
        "time": format_time(cycle.snapshot.start),
        "sequence": cycle.sequence,
        "sent": cycle.sent,
        "alarms": list(cycle.alarms),
        "recorded": {"source": cycle.source, "cost": cycle.cost},
        "replayed": {"source": decision.source, "cost": decision.plan.cost},
        "setpoints": {name: command.power for name, command in cycle.commands.items()},
        "differences": [asdict(difference) for difference in replayed.differences],
        "notes": list(replayed.notes) if replayed.differences else [],
    }


def _show(result: dict[str, Any]) -> None:
    def shown(value: object) -> str:
        return f"{value + 0.0:.6g}" if isinstance(value, float) else json.dumps(value)

    then, now = result["recorded"], result["replayed"]
    print(
        f"{result['time']} (sequence {result['sequence']}): recorded from {then['source']} at a "
        f"cost of {then['cost']:.6g}, replayed from {now['source']} at {now['cost']:.6g}"
    )
    for d in result["differences"]:
        print(f"  {d['component']} {d['field']}: {shown(d['recorded'])} -> {shown(d['replayed'])}")
    if not result["differences"]:
        print("  " + ", ".join(f"{name} {shown(p)}" for name, p in result["setpoints"].items()))
    for kind in ("alarms", "notes"):
        for text in result[kind]:
            print(f"  {kind[:-1]}: {text}")
