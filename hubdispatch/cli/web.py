"""The options of the live page and the HTTP API, and their lifetime beside a daemon."""

from __future__ import annotations

import argparse
import logging
import os
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING

from hubdispatch.errors import InputError

if TYPE_CHECKING:
    from hubdispatch.runtime.daemon import Daemon, Observer

log = logging.getLogger(__name__)

TOKEN_VARIABLE = "HUBDISPATCH_TOKEN"
SHORTEST_TOKEN = 16


def add_web_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--http",
        metavar="[HOST:]PORT",
        help="serve the live page, the API and metrics; any host but loopback, the default, "
        "needs a token",
    )
    parser.add_argument(
        "--token-file",
        metavar="FILE",
        type=Path,
        help=f"its first line is the token for --http (default: ${TOKEN_VARIABLE})",
    )


@contextmanager
def web_service(
    arguments: argparse.Namespace, daemon: Daemon, observers: list[Observer]
) -> Iterator[str | None]:
    """Serves for the length of the block, and gives the page's address; None without `--http`.

    `observers` is the very list that the daemon was made with: one more is added to it. Enter
    before the daemon runs, so that a bad option or a port in use stops it before any setpoint.
    History comes from the journal under `arguments.state_dir`, if there is one.
    """
    if arguments.http is None:
        if arguments.token_file:
            raise InputError("--token-file: nothing is served; add --http, or leave it out")
        yield None
        return
    (host, port), token = _address(arguments.http), _token(arguments.token_file)

    from hubdispatch.adapters.web.server import serving

    with serving(daemon, observers, host, port, token, arguments.state_dir) as url:
        log.info("the live page is at %s", url)
        yield url


def _address(text: str) -> tuple[str, int]:
    host, _, port = text.rpartition(":")
    if not (port.isascii() and port.isdigit() and len(port) < 6 and int(port) < 2**16):
        raise InputError(f"--http: {text!r} is no address; write it like 127.0.0.1:8080")
    return host.removeprefix("[").removesuffix("]") or "127.0.0.1", int(port)


def _token(path: Path | None) -> str | None:
    if path is None:
        place, token = TOKEN_VARIABLE, os.environ.get(TOKEN_VARIABLE)
        if token is None:
            return None
    else:
        place = f"--token-file: {path}"
        try:
            with path.open(encoding="utf-8-sig", errors="replace") as file:
                token = file.readline(1000)
        except OSError as error:
            raise InputError(f"{place} cannot be read ({error.strerror}); check it") from None
    token = token.strip()
    if len(token) < SHORTEST_TOKEN or not all("!" <= character <= "~" for character in token):
        raise InputError(
            f"{place} needs a token of {SHORTEST_TOKEN} or more ASCII characters without spaces; "
            "make one with `openssl rand -hex 24`"
        )
    return token
