"""Switch a running daemon to live, shadow (plan, but command nothing) or paused."""

import argparse

from hubdispatch.cli.broker import add_plant_and_broker


def configure(parser: argparse.ArgumentParser) -> None:
    add_plant_and_broker(parser)
    parser.add_argument("mode", choices=("live", "shadow", "paused"))


def run(arguments: argparse.Namespace) -> None:
    from hubdispatch.cli.orders import Line
    from hubdispatch.runtime.messages import Control

    line = Line(arguments)
    line.order("control", Control, {"mode": arguments.mode})
    print(f"{line.plant.name} is in mode {arguments.mode}")
