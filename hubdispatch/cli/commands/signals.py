"""Read every mapped signal, and show its raw value, its meaning, its age and any doubt.

This is the point-to-point check of commissioning. It writes nothing to the plant, and may run
beside a daemon. It ends with 1 if there is a doubt.
"""

import argparse
from dataclasses import asdict

from hubdispatch.cli.broker import add_plant_and_broker, broker_address
from hubdispatch.errors import InputError


def configure(parser: argparse.ArgumentParser) -> None:
    add_plant_and_broker(parser, required=False)
    parser.add_argument(
        "--wait",
        default="15s",
        metavar="DURATION",
        help="the longest to wait for signals that have not come (default: 15s)",
    )
    parser.add_argument("--json", action="store_true", help="write the findings as JSON")


def run(arguments: argparse.Namespace) -> int:
    from hubdispatch.bootstrap.plant_check import checked_plant_file
    from hubdispatch.bootstrap.point_check import check_points
    from hubdispatch.cli import point_table, summary
    from hubdispatch.models.times import parse_duration

    try:
        if not (seconds := parse_duration(arguments.wait)):
            raise ValueError("nothing comes in no time; write 1s or more")
    except ValueError as error:
        raise InputError(f"--wait: {error}") from None
    broker = broker_address(arguments) if arguments.broker else None
    findings = check_points(checked_plant_file(arguments.plant), broker, seconds)
    if arguments.json:
        summary.print_json({"signals": [asdict(finding) for finding in findings]})
    else:
        point_table.print_findings(summary.plain_console(), findings)
    return int(any(finding.doubts for finding in findings))
