"""Reads a running daemon's status and gives it orders, through its broker."""

import json
import secrets
import time
from collections.abc import Iterator, Mapping
from contextlib import closing, contextmanager, suppress

from hubdispatch.adapters.field.mqtt.address import BrokerAddress
from hubdispatch.adapters.field.mqtt.client import Connection
from hubdispatch.adapters.field.mqtt.inbox import Message
from hubdispatch.errors import InputError
from hubdispatch.models.plant import Plant
from hubdispatch.models.times import format_time
from hubdispatch.runtime.messages import Order, Reply, Status, decode, topic_root

CONNECTING_SECONDS = 10.0
ANSWER_SECONDS = 90.0  # a daemon answers between solves


class DaemonClient:
    def __init__(self, broker: BrokerAddress, plant: Plant) -> None:
        self._broker, self.plant = broker, plant

    @contextmanager
    def _connected(self) -> Iterator[tuple[Connection, dict[str, Message]]]:
        """With what the broker retains. An `OSError` unless the daemon is online."""
        topics = "availability", "status", "reply"
        with closing(Connection(self._broker, topic_root(self.plant), topics)) as connection:
            connection.open()
            retained, end = dict[str, Message](), time.monotonic() + CONNECTING_SECONDS
            while not connection.ready:
                if connection.trouble or time.monotonic() > end:
                    cause = connection.trouble or "does not answer"
                    raise OSError(f"the broker at {self._broker} {cause}")
                retained |= {message.topic: message for message in connection.receive(0.1)}
            retained |= {message.topic: message for message in connection.receive(0.0)}
            if "availability" not in retained or retained["availability"].payload != b"online":
                raise OSError(f"no daemon for {self.plant.name} is online at {self._broker}")
            yield connection, retained

    def status(self) -> Status:
        with self._connected() as (connection, heard):
            for message in _arrivals(connection, heard):
                if message.topic == "status":
                    with suppress(ValueError):
                        return decode(Status, message.payload, "UTC")
        raise OSError("the daemon has published no status; check the broker's ACL")

    def order(self, topic: str, kind: type[Order], fields: Mapping[str, object]) -> None:
        """Returns once the daemon has accepted and stored it."""
        own = {"time": format_time(time.time()), "id": secrets.token_hex(8)}
        given = {key: value for key, value in fields.items() if value is not None}
        payload = json.dumps(own | given)
        try:
            decode(kind, payload.encode(), self.plant.timezone)
        except ValueError as error:
            raise InputError(str(error)) from None
        with self._connected() as (connection, _):
            connection.publish(topic, payload)
            for message in _arrivals(connection, {}):
                if message.topic == "reply" and own["id"].encode() in message.payload:
                    if refusal := decode(Reply, message.payload, "UTC").refused:
                        raise InputError(f"the daemon refuses: {refusal}")
                    return
        raise OSError("the daemon did not confirm; see its status, and check the broker's ACL")


def _arrivals(connection: Connection, heard: Mapping[str, Message]) -> Iterator[Message]:
    yield from heard.values()
    end = time.monotonic() + ANSWER_SECONDS
    while time.monotonic() < end:
        yield from connection.receive(0.5)
