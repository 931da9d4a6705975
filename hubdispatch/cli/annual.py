"""What the commands share for yearly rules."""

from __future__ import annotations

import argparse
from collections.abc import Sequence
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from rich.console import Console

    from hubdispatch.models.yearly.ledger import Standing


def add_steering_argument(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--no-steering",
        dest="steering",
        action="store_false",
        help="do not steer towards the yearly rules, for comparison",
    )


def print_standings(console: Console, standings: Sequence[Standing]) -> None:
    from hubdispatch.adapters.reports.annual import standings_table
    from hubdispatch.cli.summary import print_table

    if standings:
        table = standings_table(standings)
        console.print()
        print_table(console, table.header, table.rows)
