"""The one way into the daemon from other threads."""

import threading
import time
from collections import deque
from collections.abc import Callable, Iterator
from concurrent.futures import Future
from dataclasses import dataclass

from hubdispatch.runtime.dispatcher import Dispatcher
from hubdispatch.runtime.events import Event
from hubdispatch.runtime.ports import Solver

MOST_SUBMITTED = 100_000

Answer = Future[list[str]]  # an event's problems, once the daemon has taken it in


@dataclass(frozen=True, eq=False)
class Reload:
    """What takes over for a plant file that was read again."""

    dispatcher: Dispatcher
    solver: Solver
    recorded: object  # the plant file, as the journal keeps it


class EventQueue:
    """Any thread may `submit` and `wake`. Only the daemon's thread takes.

    A link that can be flooded holds its messages within limits of its own. It adds a function
    that decodes them to `sources`, and calls `wake` when there are new ones.
    """

    def __init__(self) -> None:
        self.sources: list[Callable[[], Iterator[Event]]] = []
        self._submitted: deque[tuple[Event | Reload, Answer]] = deque()
        self._news = threading.Event()

    def submit(self, event: Event | Reload) -> Answer:
        answer: Answer = Future()
        if len(self._submitted) >= MOST_SUBMITTED:
            answer.set_result([f"refused: {MOST_SUBMITTED} inputs are waiting, which is the limit"])
        else:
            self._submitted.append((event, answer))
            self.wake()
        return answer

    def wake(self) -> None:
        self._news.set()

    def wait(self, seconds: float) -> None:
        self._news.wait(seconds)
        self._news.clear()

    def take(
        self, seconds: float, least: int, *, reloads: bool = True
    ) -> Iterator[tuple[Event | Reload, Answer | None]]:
        """All that was submitted. A source gives `least` events, and more only for `seconds`.

        Without `reloads`, one waits for a later call, and so does all that was submitted after it.
        """
        end = time.monotonic() + seconds
        for _ in range(len(self._submitted)):
            if not reloads and isinstance(self._submitted[0][0], Reload):
                break
            yield self._submitted.popleft()
        for source in self.sources:
            for count, event in enumerate(source()):
                yield event, None
                if count >= least and time.monotonic() > end:
                    self.wake()  # the rest waits for the next turn
                    break
