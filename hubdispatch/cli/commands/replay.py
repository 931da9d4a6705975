"""Run recorded cycles again, and show where their setpoints differ.

The exit status is 0 if all are the same, and 1 if any differs.
"""

import argparse
import json
from pathlib import Path
from typing import Any

from hubdispatch.bootstrap.options import OPTION_NAMES
from hubdispatch.cli import arguments as flags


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
    from hubdispatch.bootstrap.replays import replays

    flags.solver_options(arguments)  # only to check them: what is left out stays as recorded
    options = {key: value for key in OPTION_NAMES if (value := getattr(arguments, key)) is not None}
    times = arguments.at, arguments.start, arguments.end
    results, differing, count = [], 0, 0
    for result in replays(arguments.state_dir, times, arguments.plant, options):
        count, differing = count + 1, differing + bool(result["differences"])
        if arguments.json:
            results.append(result)
        elif result["differences"] or arguments.at:
            _show(result)
    if arguments.json:
        print(json.dumps({"same": not differing, "cycles": results}))
    else:
        verdict = f"{differing} differ" if differing else "all give the same setpoints"
        print(f"cycles replayed: {count}; {verdict}")
    return 1 if differing else 0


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
