"""A broker inside the process, on loopback, for trying things out."""

import asyncio
import logging
import socket
import threading
from collections.abc import Iterator
from concurrent.futures import Future
from contextlib import contextmanager, suppress

from amqtt.broker import Broker

from hubdispatch.adapters.field.mqtt.address import BrokerAddress

LOOPBACK = "127.0.0.1"


def free_port() -> int:
    with socket.socket() as probe:
        probe.bind((LOOPBACK, 0))
        return probe.getsockname()[1]


@contextmanager
def embedded_broker() -> Iterator[BrokerAddress]:
    """Serves on a free port for the length of the block."""
    for name in ("amqtt", "transitions"):  # they warn of every client that leaves
        logging.getLogger(name).setLevel(logging.CRITICAL)
    address = BrokerAddress(LOOPBACK, free_port())
    started: Future[None] = Future()
    done = threading.Event()
    thread = threading.Thread(
        target=lambda: asyncio.run(_serve(address, started, done)), name="broker", daemon=True
    )
    thread.start()
    try:
        started.result()
        yield address
    finally:
        done.set()
        thread.join(3)


async def _serve(address: BrokerAddress, started: Future[None], done: threading.Event) -> None:
    asyncio.get_running_loop().set_exception_handler(lambda _loop, _context: None)
    try:
        broker = Broker(
            {
                "listeners": {"default": {"type": "tcp", "bind": f"{address.host}:{address.port}"}},
                "plugins": {
                    "amqtt.plugins.authentication.AnonymousAuthPlugin": {"allow_anonymous": True}
                },
            }
        )
        await broker.start()
    except Exception as error:
        started.set_exception(OSError(f"the embedded broker did not start: {error}"))
        return
    started.set_result(None)
    while not done.is_set():
        await asyncio.sleep(0.05)
    with suppress(TimeoutError):
        await asyncio.wait_for(broker.shutdown(), 2)
