"""Show a running daemon's mode, last cycle, estimates, alarms and the age of its inputs."""

import argparse
from itertools import zip_longest

from hubdispatch.cli.broker import add_plant_and_broker


def configure(parser: argparse.ArgumentParser) -> None:
    add_plant_and_broker(parser)
    parser.add_argument("--json", action="store_true", help="write the status message as it is")


def run(arguments: argparse.Namespace) -> None:
    from hubdispatch.cli.orders import booking_line, daemon_client
    from hubdispatch.models.times import format_local, with_local_times

    client = daemon_client(arguments)
    status, zone = client.status(), client.plant.timezone
    if arguments.json:
        print(status.model_dump_json())
        return
    print(f"{client.plant.name}: {status.mode} at {format_local(status.time, zone)}")
    if cycle := status.cycle:
        print(
            f"last cycle: from {cycle.source} in {cycle.seconds * 1000:.0f} ms, "
            f"{cycle.cost:.2f} {client.plant.currency} over its horizon"
            + ("" if cycle.gap is None else f", gap {100 * cycle.gap:.2f} %")
        )
    for rule in status.annual:
        print(f"{rule.rule} in {rule.year} so far: {rule.figure_text}, of {rule.limit_text}")
    for name, figures in status.learnt.items():
        print(f"learnt of {name if name.isprintable() else ascii(name)}: {figures}")
    for booking in status.bookings:
        print(booking_line(booking, client.plant))
    for topic, age in sorted(status.ages.items()):
        print(f"{topic} is {age} s old")
    notes = [f" ({a.severity}, since {format_local(a.since, zone)})" for a in status.alarm_details]
    for alarm, note in zip_longest(status.alarms, notes, fillvalue=""):  # older daemons give none
        text = with_local_times(alarm, zone)
        print("alarm:", (text if text.isprintable() else ascii(text)) + note)
    if not status.alarms:
        print("no alarms")
