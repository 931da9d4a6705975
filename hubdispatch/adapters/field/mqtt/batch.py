"""One cycle's messages, from before they are published until they have come back."""

import time
from collections import deque
from collections.abc import Callable, Collection, Mapping
from contextlib import suppress

from hubdispatch.adapters.field.mqtt.client import Connection, Probe
from hubdispatch.runtime.ports import Receipt

# In seconds.
_FRESH = 0.25  # for which an answer of the broker shows that the link is not stalled
_ECHO = 1.0  # that an echo may come after the answer to a later probe


class Batch:
    """Messages that are published together, and confirmed by coming back from the broker.

    What has entered a stalled link cannot be called back, so they enter only one that answers,
    and each only while `is_valid`. Without that they cannot be stale, and leave at once.
    """

    def __init__(
        self,
        connection: Connection,
        messages: Mapping[str, str],
        is_valid: Callable[[], bool] | None,
        patience: float,
        readable: Collection[str],
    ) -> None:
        self._connection, self._messages, self._patience = connection, messages, patience
        self._readable = readable  # the topics that have ever come back
        self._is_valid, self._before = is_valid, is_valid and connection.waking_probe()
        self._after: Probe | None = None
        self._published: set[str] = set()
        self._heard: set[str] = set()

    @property
    def is_confirmed(self) -> bool:
        return len(self._heard) == len(self._messages)

    @property
    def had_echoes(self) -> bool:
        return bool(self._heard) or not self._is_read or not self._messages

    @property
    def is_taken(self) -> bool:
        """Confirmed, but for topics that an ACL may let the daemon write and not read."""
        missing = self._messages.keys() - self._heard
        return not missing or (self._is_read and not any(t in self._readable for t in missing))

    @property
    def _is_read(self) -> bool:
        """The broker has read them all, whatever its ACL has made of them."""
        after = self._after
        is_whole = len(self._published) == len(self._messages)
        return is_whole and after is not None and after.done() and after.result() is not None

    def wait(self, seconds: float) -> None:
        with suppress(TimeoutError):
            if self._after:
                self._after.result(seconds)

    def hear(self, topic: str, payload: bytes) -> bool:
        if is_own := topic in self._published and self._messages[topic].encode() == payload:
            self._heard.add(topic)
        return is_own

    def receipts(self) -> dict[str, Receipt]:
        """By topic. It publishes them, if the time for that has come."""
        if self._after is None and (held := self._hold()):
            return dict.fromkeys(self._messages, held)
        if self._after is None:
            self._publish()
        assert self._after is not None
        read_at = self._after.result() if self._after.done() else time.monotonic()
        is_due = read_at is None or (
            self._after.done() and time.monotonic() - read_at >= self._patience
        )
        receipts: dict[str, Receipt] = dict.fromkeys(self._messages, "failed")
        for topic in self._published:
            receipts[topic] = "unconfirmed" if is_due else "pending"
        return receipts | dict.fromkeys(self._heard.copy(), "confirmed")

    def _hold(self) -> Receipt | None:
        if (probe := self._before) is None:
            return None
        if probe.done() and probe.result() is None:
            return "failed"
        if probe.done() and time.monotonic() - (probe.result() or 0) > _FRESH:
            probe = self._before = self._connection.waking_probe()
            return "queued"
        return None if probe.done() else "queued"

    def _publish(self) -> None:
        for topic, payload in self._messages.items():
            if self._is_valid and not self._is_valid():  # the process may have been frozen
                break
            self._published.add(topic)  # first, since its echo may be quicker than the call
            if not self._connection.publish_foreign(topic, payload):
                self._published.discard(topic)
        self._after = self._connection.waking_probe()


class Batches:
    """The latest batches of one connection."""

    def __init__(self, connection: Connection) -> None:
        self._connection, self._readable = connection, set[str]()
        self._latest: deque[Batch] = deque(maxlen=8)

    def add(self, messages: Mapping[str, str], is_valid: Callable[[], bool] | None) -> Batch:
        patience = _ECHO if not self._latest or self._latest[-1].had_echoes else 0.0
        batch = Batch(self._connection, messages, is_valid, patience, self._readable)
        self._latest.append(batch)
        return batch

    def hear(self, topic: str, payload: bytes) -> list[Batch]:
        """Those whose echo the message is."""
        if own := [batch for batch in self._latest if batch.hear(topic, payload)]:
            self._readable.add(topic)
        return own
