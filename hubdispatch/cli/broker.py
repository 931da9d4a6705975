"""The options that name a broker and the credentials for it."""

import argparse
import logging
import os
from dataclasses import replace
from pathlib import Path

from hubdispatch.adapters.field.mqtt.address import BrokerAddress, tls_context
from hubdispatch.adapters.password_files import read_password
from hubdispatch.cli.arguments import add_plant_argument
from hubdispatch.errors import InputError

log = logging.getLogger(__name__)

PASSWORD_VARIABLE = "HUBDISPATCH_PASSWORD"
_FILES = {
    "--password-file": f"holds the user's password; or set {PASSWORD_VARIABLE}",
    "--ca-file": "the authority that signed the broker's certificate (default: the system's)",
    "--cert-file": "a client certificate",
    "--key-file": "its key, unless that is in the same file",
}


def add_plant_and_broker(parser: argparse.ArgumentParser, *, required: bool = True) -> None:
    add_plant_argument(parser)
    add_broker_arguments(parser, required)


def add_broker_arguments(parser: argparse.ArgumentParser, required: bool = True) -> None:
    group = parser.add_argument_group("broker")
    group.add_argument(
        "--broker",
        required=required,
        metavar="mqtt://HOST:PORT",
        help="the MQTT broker; mqtts:// for TLS, and USER@ before the host to log in",
    )
    for flag, text in _FILES.items():
        group.add_argument(flag, type=Path, metavar="FILE", help=text)


def broker_address(arguments: argparse.Namespace) -> BrokerAddress:
    broker = BrokerAddress.parse(arguments.broker)
    files = arguments.ca_file, arguments.cert_file, arguments.key_file
    if any(files):
        if not broker.tls:
            raise InputError("--broker: certificates need TLS; write mqtts:// instead of mqtt://")
        if arguments.key_file and not arguments.cert_file:
            raise InputError("--key-file: a key needs its certificate; add --cert-file")
        broker = replace(broker, tls=tls_context(*files))
    if broker.password:
        log.warning("other users can see a password in --broker; use --password-file")
    if arguments.password_file and not broker.username:
        raise InputError("--password-file: a password needs a user; write mqtt://USER@HOST")
    return replace(broker, password=broker_password(broker, arguments))


def broker_password(broker: BrokerAddress, arguments: argparse.Namespace) -> str | None:
    if arguments.password_file:
        return read_password(arguments.password_file, "--password-file")
    return broker.password or os.environ.get(PASSWORD_VARIABLE)
