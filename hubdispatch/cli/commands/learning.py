"""Print what a running daemon has learnt of the machines and stores, or make it forget that.

The output is YAML: the keys to replace in the plant file.
"""

import argparse
import sys
from pathlib import Path

from hubdispatch.cli.broker import add_plant_and_broker


def configure(parser: argparse.ArgumentParser) -> None:
    add_plant_and_broker(parser)
    parser.add_argument(
        "--reset",
        nargs="*",
        metavar="COMPONENT",
        help="go back to the plant file, for these components or for all",
    )


def run(arguments: argparse.Namespace) -> None:
    from hubdispatch.adapters.plant_file.learnt_keys import learnt_yaml
    from hubdispatch.cli.orders import daemon_client
    from hubdispatch.runtime.messages import Control

    client, names = daemon_client(arguments), arguments.reset
    if names is not None:
        reply = client.order("control", Control, {"reset_learning": names or True})
        print(f"what was learnt of {', '.join(names) or client.plant.name} is forgotten")
        if reply.warning:
            print("warning:", reply.warning)
    elif learnt := client.status().learnt:
        print(*learnt_yaml(Path(arguments.plant), learnt), sep="\n")
    else:
        print("nothing has been learnt that differs from the plant file", file=sys.stderr)
