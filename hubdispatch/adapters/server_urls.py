"""URLs that name a server, and nothing on it."""

from collections.abc import Sequence
from urllib.parse import SplitResult, urlsplit


def split_server_url(url: str, schemes: Sequence[str]) -> SplitResult:
    """The parts of `SCHEME://[USER[:PASSWORD]@]HOST[:PORT]`, or a `ValueError` with the cause."""
    parts = urlsplit(url)
    host, port = parts.hostname or "", parts.port
    host.encode("idna")
    if parts.scheme not in schemes:
        raise ValueError(f"it does not start with {' or '.join(f'{s}://' for s in schemes)}")
    if not host or " " in host:
        raise ValueError("it names no host")
    if port == 0 or parts.path.strip("/") or parts.query or parts.fragment:
        raise ValueError("it does not end with a host or a port from 1 to 65535")
    return parts
