"""The client of the commands that talk to a running daemon. It loads little, so they are quick."""

import argparse
import logging

from hubdispatch.adapters.field.mqtt.daemon_client import DaemonClient
from hubdispatch.adapters.plant_file.loader import load_plant_file
from hubdispatch.cli.broker import broker_address
from hubdispatch.cli.logs import log_to_stderr


def daemon_client(arguments: argparse.Namespace) -> DaemonClient:
    log_to_stderr(logging.ERROR)
    return DaemonClient(broker_address(arguments), load_plant_file(arguments.plant).plant)
