"""Where messages wait, within limits of size and rate. A flood on one topic starves no other."""

import threading
import time
from collections import deque
from collections.abc import Iterator
from dataclasses import dataclass, field, replace

MOST_BYTES = 65_536
MOST_BULK_BYTES = 4_000_000  # for the topics below
_BULKY = ("forecast/", "clock", "plan", "status")
MOST_PER_SECOND = 500  # on one topic; also the most that wait there
MOST_WAITING_BYTES = 2 * MOST_BULK_BYTES  # on one topic


@dataclass(frozen=True, slots=True)
class Message:
    topic: str  # below the root, unless it is `foreign`
    payload: bytes
    retained: bool = False
    foreign: bool = False
    refusal: str | None = None  # the limit that was broken; there is no payload then


@dataclass(slots=True)
class _Queue:
    messages: deque[Message] = field(default_factory=deque)
    size: int = 0
    second: int = 0
    arrivals: int = 0  # in that second
    notice: Message | None = None


class Inbox:
    """Past a limit the oldest messages of a topic go, so its newest one always counts.

    Topics that are not `known` share one queue, which bounds the whole.
    """

    def __init__(self) -> None:
        self.known: frozenset[str] | None = None  # None: all are
        self._queues: dict[str | None, _Queue] = {}
        self._waiting: dict[str | None, _Queue] = {}
        self._lock = threading.Lock()

    def __bool__(self) -> bool:
        return bool(self._waiting)

    def put(self, message: Message) -> None:
        size, topic = len(message.payload), message.topic
        most = MOST_BULK_BYTES if topic.startswith(_BULKY) else MOST_BYTES
        if size > most:
            refusal = f"it has {size} bytes, and the limit is {most}"
            message, size = replace(message, payload=b"", refusal=refusal), 0
        key = topic if self.known is None or topic in self.known else None
        second = int(time.monotonic())
        with self._lock:
            queue = self._waiting[key] = self._queues.setdefault(key, _Queue())
            queue.arrivals = queue.arrivals + 1 if queue.second == second else 1
            queue.second, queue.size = second, queue.size + size
            queue.messages.append(message)
            room = 1 if queue.arrivals > MOST_PER_SECOND else MOST_PER_SECOND
            while len(queue.messages) > room or queue.size > MOST_WAITING_BYTES:
                queue.size -= len(queue.messages.popleft().payload)
                queue.notice = queue.notice or replace(message, payload=b"", refusal=_TOO_MANY)

    def take(self) -> Iterator[Message]:
        """As many as wait now, from each topic in turn."""
        with self._lock:
            count = sum(len(q.messages) + bool(q.notice) for q in self._waiting.values())
        for _ in range(count):
            with self._lock:
                if not self._waiting:
                    return
                key = next(iter(self._waiting))
                queue = self._waiting.pop(key)
                if queue.messages:
                    message = queue.messages.popleft()
                    queue.size -= len(message.payload)
                else:
                    assert queue.notice is not None
                    message, queue.notice = queue.notice, None
                if queue.messages or queue.notice:
                    self._waiting[key] = queue
            yield message


_TOO_MANY = (
    f"older messages were dropped at the limit of {MOST_PER_SECOND} a second, or of "
    f"{MOST_WAITING_BYTES} bytes waiting; send less often"
)
