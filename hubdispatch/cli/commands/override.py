"""Hold a component of a running plant at a power, take it out of service, or release it."""

import argparse
from contextlib import suppress
from typing import TYPE_CHECKING

from hubdispatch.cli.broker import add_plant_and_broker
from hubdispatch.errors import InputError

if TYPE_CHECKING:
    from hubdispatch.runtime.messages import OverrideEffect


def configure(parser: argparse.ArgumentParser) -> None:
    add_plant_and_broker(parser)
    parser.add_argument("component", metavar="COMPONENT")
    what = parser.add_mutually_exclusive_group(required=True)
    what.add_argument(
        "--power", type=float, metavar="P", help="as in a setpoint; charging is negative"
    )
    what.add_argument("--off", action="store_true", help="stop it, or keep it idle")
    what.add_argument(
        "--outage", action="store_true", help="take it out of service, even in a minimum run"
    )
    what.add_argument(
        "--clear",
        action="store_true",
        help="give it back to the optimiser; with --from, cancel what is booked for that time",
    )
    parser.add_argument(
        "--from",
        dest="start",
        metavar="TIME",
        help="book it for a later time; without an offset, in the plant's timezone",
    )
    parser.add_argument("--mode", help="for a machine with modes")
    end = parser.add_mutually_exclusive_group()
    end.add_argument("--for", dest="duration", metavar="DURATION", help="like 30min or 2h")
    end.add_argument("--until", metavar="TIME")


def run(arguments: argparse.Namespace) -> None:
    from hubdispatch.cli.orders import booking_line, daemon_client
    from hubdispatch.models.times import format_local
    from hubdispatch.runtime.events import require_component
    from hubdispatch.runtime.messages import Override

    name, client = arguments.component, daemon_client(arguments)
    try:
        require_component(client.plant, name)
    except ValueError as error:
        alarms = []
        if arguments.clear:  # a reload may have removed the component, and left an alarm
            with suppress(OSError):
                alarms = client.status().alarm_details
        if not any((a.code, a.component) == ("override_dropped", name) for a in alarms):
            raise InputError(f"{name}: {error}") from None
    if not (arguments.clear or arguments.duration or arguments.until):
        raise InputError("an override has to end; add, say, --for 2h")
    keys = "power", "mode", "start", "duration", "until", "clear"
    fields = {key: getattr(arguments, key) for key in keys}
    fields |= {"power": 0} if arguments.off else {"available": False} if arguments.outage else {}
    reply = client.order(f"override/{name}", Override, fields)
    zone = client.plant.timezone
    if reply.booking:
        print(booking_line(reply.booking, client.plant))
    elif arguments.clear:
        print(f"the booking of {name} is cancelled" if arguments.start else f"{name} is released")
    elif arguments.outage:
        end = f" until {format_local(reply.override.until, zone)}" if reply.override else ""
        print(f"{name} is out of service{end}")
    else:
        print(f"{name} is overridden")
        if reply.override:
            _print_effect(reply.override, client.plant.power_unit, zone)
    if reply.warning:
        print("warning:", reply.warning)


def _print_effect(effect: "OverrideEffect", unit: str, zone: str) -> None:
    from hubdispatch.models.times import format_local, with_local_times

    start = "" if effect.start is None else f" from {format_local(effect.start, zone)}"
    print(f"asked: {effect.asked:g} {unit}{start} until {format_local(effect.until, zone)}")
    print("given:", "nothing" if effect.given is None else f"{effect.given:g} {unit}")
    if effect.reason:
        end = effect.reason_until
        lasts = "" if end is None else f" That lasts until {format_local(end, zone)}."
        print(f"why: {with_local_times(effect.reason, zone)}{lasts}")
