"""The options that name an etcd cluster and the credentials for it."""

import argparse
import logging
import os
import ssl
from dataclasses import replace
from pathlib import Path

from hubdispatch.adapters.election.address import EtcdCluster, require_client
from hubdispatch.adapters.field.mqtt.address import BrokerAddress, tls_context
from hubdispatch.adapters.password_files import read_password
from hubdispatch.cli import broker
from hubdispatch.errors import InputError

log = logging.getLogger(__name__)

PASSWORD_VARIABLE = "HUBDISPATCH_ETCD_PASSWORD"
_FILES = {
    "password": f"holds the user's password; or set {PASSWORD_VARIABLE} (default: the broker's)",
    "ca": "the authority that signed etcd's certificates (default: --ca-file)",
    "cert": "a client certificate (default: --cert-file)",
    "key": "its key (default: --key-file)",
}
_TLS_FILES = ("ca", "cert", "key")


def add_etcd_arguments(parser: argparse.ArgumentParser) -> None:
    """For a parser that has the broker's options too."""
    group = parser.add_argument_group("active and standby")
    group.add_argument(
        "--etcd",
        metavar="URL[,URL...]",
        help="the nodes of an etcd cluster, which elects one of the plant's daemons to command: "
        "http://HOST:PORT, https:// for TLS, and USER@ before the host to log in",
    )
    for kind, text in _FILES.items():
        group.add_argument(f"--etcd-{kind}-file", type=Path, metavar="FILE", help=text)


def etcd_cluster(arguments: argparse.Namespace) -> EtcdCluster | None:
    given = [kind for kind in _FILES if getattr(arguments, f"etcd_{kind}_file")]
    if arguments.etcd is None:
        if given:
            raise InputError(f"--etcd-{given[0]}-file: it needs a cluster; add --etcd URL")
        return None
    cluster = EtcdCluster.parse(arguments.etcd)
    require_client()
    if cluster.tls:
        cluster = replace(cluster, tls=_tls(arguments))
    elif any(kind in given for kind in _TLS_FILES):
        raise InputError("--etcd: certificates need TLS; write https:// instead of http://")
    return replace(cluster, password=_password(cluster, arguments))


def _tls(arguments: argparse.Namespace) -> ssl.SSLContext:
    files, flags = [], []
    for kind in _TLS_FILES:
        own, brokers = getattr(arguments, f"etcd_{kind}_file"), getattr(arguments, f"{kind}_file")
        files.append(own or brokers)
        flags.append(f"--{kind}-file" if brokers and not own else f"--etcd-{kind}-file")
    authority, certificate, key = files
    if key and not certificate:
        raise InputError(f"{flags[2]}: a key needs its certificate; add --etcd-cert-file")
    return tls_context(authority, certificate, key, [*flags[:2], "--etcd-key-file"])


def _password(cluster: EtcdCluster, arguments: argparse.Namespace) -> str | None:
    if cluster.password:
        log.warning("other users can see a password in --etcd; use --etcd-password-file")
    if not cluster.username:
        if arguments.etcd_password_file:
            raise InputError(
                "--etcd-password-file: a password needs a user; write https://USER@HOST"
            )
        return None
    if arguments.etcd_password_file:
        return read_password(arguments.etcd_password_file, "--etcd-password-file")
    password = cluster.password or os.environ.get(PASSWORD_VARIABLE)
    address = BrokerAddress.parse(arguments.broker)
    # A password that the broker gets only over TLS must not go to etcd in the clear.
    if not password and (cluster.tls or not address.tls):
        password = broker.broker_password(address, arguments)
    if not password:
        raise InputError(
            "--etcd: the user has no password; add --etcd-password-file, "
            f"or set {PASSWORD_VARIABLE}"
        )
    return password
