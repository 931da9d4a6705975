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
from hubdispatch.models.times import format_time, with_local_times
from hubdispatch.runtime.messages import Order, Reply, Status, decode, topic_root

CONNECTING_SECONDS = 10.0
ANSWER_SECONDS = 90.0  # a daemon answers between solves
TAKEOVER_SECONDS = 5.0  # for which `offline` may only mean that another daemon is taking over
_SPARE_SECONDS = 5.0  # between an order's expiry and giving up, for the reply and for the clocks


class DaemonClient:
    def __init__(self, broker: BrokerAddress, plant: Plant) -> None:
        self._broker, self.plant = broker, plant

    @contextmanager
    def connected(self, *further: str) -> Iterator[tuple[Connection, dict[str, Message]]]:
        """With the last message on each topic so far. An `OSError` unless the daemon is online."""
        topics = "availability", "status", "reply", *further
        with closing(Connection(self._broker, topic_root(self.plant), topics)) as connection:
            connection.open()
            retained, end = dict[str, Message](), time.monotonic() + CONNECTING_SECONDS
            while not connection.ready:
                if connection.trouble or time.monotonic() > end:
                    cause = connection.trouble or "does not answer"
                    raise OSError(f"the broker at {self._broker} {cause}")
                retained |= {message.topic: message for message in connection.receive(0.1)}
            retained |= {message.topic: message for message in connection.receive(0.0)}
            end = time.monotonic() + TAKEOVER_SECONDS
            if _availability(retained) == b"offline":
                retained.pop("status", None)  # that of the daemon which has gone
            while _availability(retained) == b"offline" and time.monotonic() < end:
                retained |= {message.topic: message for message in connection.receive(0.1)}
            if _availability(retained) != b"online":
                raise OSError(f"no daemon for {self.plant.name} is online at {self._broker}")
            yield connection, retained

    def status(self) -> Status:
        with self.connected() as (connection, heard):
            for message in _arrivals(connection, heard):
                if message.topic == "status":
                    with suppress(ValueError):
                        return decode(Status, message.payload, "UTC")
        raise OSError("the daemon has published no status; check the broker's ACL")

    def order(self, topic: str, kind: type[Order], fields: Mapping[str, object]) -> Reply:
        """Returns once the daemon has accepted and stored it. If not, the order has lapsed."""
        identity = secrets.token_hex(8)
        given = {key: value for key, value in fields.items() if value is not None}
        try:
            decode(kind, json.dumps(given).encode(), self.plant.timezone)
        except ValueError as error:
            raise InputError(str(error)) from None
        with self.connected() as (connection, heard):
            now = time.time()
            own = {"time": format_time(now), "id": identity}
            # An older daemon, whose status lacks this key, takes `expires` for a misspelling.
            if "status" not in heard or b'"alarm_details"' in heard["status"].payload:
                own["expires"] = format_time(now + ANSWER_SECONDS - _SPARE_SECONDS)
            connection.publish(topic, json.dumps(own | given))
            for message in _arrivals(connection, {}):
                if message.topic == "reply" and identity.encode() in message.payload:
                    reply = decode(Reply, message.payload, "UTC")
                    if reply.refused:
                        why = with_local_times(reply.refused, self.plant.timezone)
                        raise InputError(f"the daemon refuses: {why}")
                    return reply
        fate = "; unless it had taken the order, that has lapsed" if "expires" in own else ""
        raise OSError(f"the daemon did not confirm{fate}; see its status, and the broker's ACL")


def _availability(heard: Mapping[str, Message]) -> bytes | None:
    return heard["availability"].payload if "availability" in heard else None


def _arrivals(connection: Connection, heard: Mapping[str, Message]) -> Iterator[Message]:
    yield from heard.values()
    end = time.monotonic() + ANSWER_SECONDS
    while time.monotonic() < end:
        yield from connection.receive(0.5)
