"""The listening socket and the thread that serves it."""

import asyncio
import ipaddress
import logging
import socket
import threading
import time
from collections.abc import Iterator
from contextlib import closing, contextmanager
from pathlib import Path
from typing import Any

import uvicorn
from uvicorn.protocols.http.h11_impl import H11Protocol

from hubdispatch.adapters.state.reader import Journal
from hubdispatch.adapters.web.access_control import Guard
from hubdispatch.adapters.web.api import build_app
from hubdispatch.adapters.web.monitor import Monitor
from hubdispatch.errors import InputError
from hubdispatch.runtime.daemon import Daemon

MOST_CONNECTIONS = 128


@contextmanager
def serving(
    daemon: Daemon, host: str, port: int, token: str | None = None, state_dir: Path | None = None
) -> Iterator[str]:
    """Gives the page's address. Port 0 takes a free one."""
    with (
        _listen(host, port, token) as listener,
        closing(Monitor(daemon, Journal(state_dir) if state_dir else None)) as monitor,
    ):
        daemon.observers.append(monitor.observe)
        daemon.correction_observers.append(monitor.metrics.count_correction)
        for observers in (daemon.observers, daemon.correction_observers):
            observers.insert(0, monitor.corrections.observe)  # before the page hears of the cycle
        # It warns of every malformed request, which would let anybody fill the log.
        logging.getLogger("uvicorn.error").setLevel(logging.ERROR)
        logging.getLogger("uvicorn.error").addFilter(_is_no_cancellation)
        config = uvicorn.Config(
            Guard(build_app(monitor, locked=token is not None), token, host, monitor.is_cycle_due),
            http=_Connection,
            loop="asyncio",
            ws="none",
            lifespan="off",
            log_config=None,
            access_log=False,
            proxy_headers=False,
            server_header=False,
            backlog=64,
        )
        server = uvicorn.Server(config)
        thread = threading.Thread(target=server.run, args=([listener],), name="http", daemon=True)
        address, port = listener.getsockname()[:2]
        thread.start()
        try:
            yield f"http://{f'[{address}]' if ':' in address else address}:{port}/"
        finally:
            server.should_exit = server.force_exit = True
            thread.join(2)


def _is_no_cancellation(record: logging.LogRecord) -> bool:
    """A stop cancels the requests that are under way, which is no error."""
    return not (record.exc_info and isinstance(record.exc_info[1], asyncio.CancelledError))


def _listen(host: str, port: int, token: str | None) -> socket.socket:
    try:
        found = socket.getaddrinfo(host, port, type=socket.SOCK_STREAM)
    except (OSError, ValueError):
        raise InputError(f"--http: the host {host!r} is unknown; write 127.0.0.1:{port}") from None
    family, _, _, _, address = min(found, key=lambda entry: entry[0] != socket.AF_INET)
    if token is None and not ipaddress.ip_address(address[0]).is_loopback:
        raise InputError(
            f"--http: others can reach {host}, so it needs a token; add --token-file or set "
            f"HUBDISPATCH_TOKEN, or write 127.0.0.1:{port}"
        )
    try:
        return socket.create_server(address, family=family)
    except OSError as error:
        cause = str(error.strerror).partition(" (")[0].lower()
        raise InputError(
            f"--http: cannot listen on {host}:{port} ({cause}); choose another address or port"
        ) from None


class _Connection(H11Protocol):
    """At the limit the oldest connection goes, so clients that dawdle cannot lock others out."""

    def connection_made(self, transport: Any) -> None:
        self._opened = time.monotonic()
        while len(self.connections) >= MOST_CONNECTIONS:
            oldest = min(self.connections, key=lambda other: getattr(other, "_opened", 0.0))
            self.connections.discard(oldest)
            oldest.transport.abort()
        super().connection_made(transport)
        connection: socket.socket = transport.get_extra_info("socket")
        connection.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)

    def shutdown(self) -> None:
        """Nobody is waited for: the daemon is stopping."""
        transport: asyncio.Transport = self.transport
        transport.abort()
