"""Hold a component of a running plant at a power for a time, or release it."""

import argparse

from hubdispatch.cli.broker import add_plant_and_broker
from hubdispatch.errors import InputError


def configure(parser: argparse.ArgumentParser) -> None:
    add_plant_and_broker(parser)
    parser.add_argument("component", metavar="COMPONENT")
    what = parser.add_mutually_exclusive_group(required=True)
    what.add_argument(
        "--power", type=float, metavar="P", help="as in a setpoint; charging is negative"
    )
    what.add_argument("--off", action="store_true", help="stop it, or keep it idle")
    what.add_argument("--clear", action="store_true", help="give it back to the optimiser")
    parser.add_argument("--mode", help="for a machine with modes")
    end = parser.add_mutually_exclusive_group()
    end.add_argument("--for", dest="duration", metavar="DURATION", help="like 30min or 2h")
    end.add_argument("--until", metavar="TIME")


def run(arguments: argparse.Namespace) -> None:
    from hubdispatch.cli.orders import daemon_client
    from hubdispatch.runtime.events import require_component
    from hubdispatch.runtime.messages import Override

    name, client = arguments.component, daemon_client(arguments)
    try:
        require_component(client.plant, name)
    except ValueError as error:
        raise InputError(f"{name}: {error}") from None
    if not (arguments.clear or arguments.duration or arguments.until):
        raise InputError("an override has to end; add, say, --for 2h")
    fields = {
        key: getattr(arguments, key) for key in ("power", "mode", "duration", "until", "clear")
    }
    client.order(f"override/{name}", Override, fields | ({"power": 0} if arguments.off else {}))
    print(f"{name} is " + ("released" if arguments.clear else "overridden"))
