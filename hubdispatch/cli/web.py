"""The options of the live page and the HTTP API."""

import argparse
import os
from pathlib import Path

from hubdispatch.errors import InputError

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


def web_settings(arguments: argparse.Namespace) -> tuple[tuple[str, int] | None, str | None]:
    """The host with its port, and the token; neither without `--http`."""
    if arguments.http is not None:
        return _address(arguments.http), _token(arguments.token_file)
    if arguments.token_file:
        raise InputError("--token-file: nothing is served; add --http, or leave it out")
    return None, None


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
