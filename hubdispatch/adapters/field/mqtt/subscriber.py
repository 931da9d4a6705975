"""The connection on which every daemon listens, whether or not it commands. It has no will."""

from collections import deque
from collections.abc import Callable, Iterator
from contextlib import suppress

from hubdispatch.adapters.field.mqtt.address import BrokerAddress
from hubdispatch.adapters.field.mqtt.client import Connection
from hubdispatch.adapters.field.mqtt.inbox import Message

CLAIMS = "commander"
_TOPICS = ("forecast/+", "telemetry/+", "override/+", "control", "clock", CLAIMS)
_MOST_CLAIMS, _MOST_CLAIM_BYTES = 100, 500_000  # waiting; and of one


class Subscriber(Connection):
    def __init__(self, broker: BrokerAddress, root: str, on_news: Callable[[], None]) -> None:
        super().__init__(broker, root, _TOPICS, on_news=on_news)
        self.claims: deque[Message] = deque(maxlen=_MOST_CLAIMS)
        self.on_claim: Callable[[], None] = lambda: None
        self.has_inputs = False

    def _take(self, message: Message) -> None:
        if message.foreign or message.topic != CLAIMS:
            self.has_inputs |= not message.foreign
            super()._take(message)
        elif len(message.payload) <= _MOST_CLAIM_BYTES:
            self.claims.append(message)
            self.on_claim()


class ClaimTopic:
    """The daemon's `ClaimChannel`. It opens and closes the subscriber."""

    def __init__(self, subscriber: Subscriber) -> None:
        self._subscriber = subscriber

    @property
    def session(self) -> int:
        return self._subscriber.connections if self._subscriber.ready else 0

    @property
    def has_inputs(self) -> bool:
        return self._subscriber.has_inputs

    def announce(self, payload: str, *, retain: bool) -> None:
        self._subscriber.publish(CLAIMS, payload, retain=retain)

    def claims(self) -> Iterator[tuple[bytes, bool]]:
        waiting = self._subscriber.claims
        for _ in range(len(waiting)):
            message = waiting.popleft()
            yield message.payload, message.retained

    def open(self, wake: Callable[[], None]) -> None:
        self._subscriber.on_claim = wake
        self._subscriber.open()

    def close(self) -> None:
        with suppress(TimeoutError):
            self._subscriber.probe().result(0.5)
        self._subscriber.close()
