"""Exit with 0 if the daemon on a state directory is working and has its broker, else with 1."""

import argparse
import time
from pathlib import Path

from hubdispatch.adapters.state import PULSE

OLDEST_SECONDS = 15


def configure(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "state_dir", metavar="STATE_DIR", type=Path, help="the daemon's --state-dir"
    )


def run(arguments: argparse.Namespace) -> int:
    try:
        age = time.time() - (arguments.state_dir / PULSE).stat().st_mtime
    except OSError:
        print(f"unhealthy: no daemon on {arguments.state_dir} gets through to its broker")
        return 1
    if abs(age) > OLDEST_SECONDS:
        print(
            f"unhealthy: the daemon has been stopped, stuck or without its broker for {age:.0f} s"
        )
        return 1
    print("healthy")
    return 0
