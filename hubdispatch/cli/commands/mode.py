"""Switch a running daemon to live, shadow (plan, but command nothing) or paused."""

import argparse

from hubdispatch.cli.broker import add_plant_and_broker


def configure(parser: argparse.ArgumentParser) -> None:
    add_plant_and_broker(parser)
    parser.add_argument("mode", choices=("live", "shadow", "paused"))


def run(arguments: argparse.Namespace) -> None:
    from hubdispatch.cli.orders import daemon_client
    from hubdispatch.runtime.messages import Control

    client = daemon_client(arguments)
    reply = client.order("control", Control, {"mode": arguments.mode})
    print(f"{client.plant.name} is in mode {arguments.mode}")
    if reply.warning:
        print("warning:", reply.warning)
