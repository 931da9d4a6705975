"""What the commands that run until they are stopped have in common."""

import math
import os
import signal
import sys
import time
from collections.abc import Callable
from concurrent.futures import Future, wait

from hubdispatch.adapters.host.jobs import in_thread


class Service:
    """Works in threads, so that SIGTERM and SIGINT are heeded even in the middle of a solve.

    Make it first: a signal from then on means a clean stop.
    """

    def __init__(self) -> None:
        self.stopped = self.hung_up = False
        self._results: list[Future[None]] = []
        for number in (signal.SIGTERM, signal.SIGINT):
            signal.signal(number, lambda *_: setattr(self, "stopped", True))

    def handle_hangup(self) -> None:
        """SIGHUP then sets `hung_up`, instead of ending the process."""
        signal.signal(signal.SIGHUP, lambda *_: setattr(self, "hung_up", True))

    def start(self, work: Callable[[], None]) -> None:
        self._results.append(in_thread("work", work))

    def wait(self, seconds: float = math.inf, meanwhile: Callable[[], None] | None = None) -> None:
        """Until a signal comes, any work ends or time is up. Raises what the work raised."""
        end = time.monotonic() + seconds
        while not self.stopped and time.monotonic() < end:
            if any(result.done() for result in self._results):
                break
            if meanwhile:
                meanwhile()
            time.sleep(0.05)
        for result in self._results:
            if result.done():
                result.result()

    def join(self, seconds: float) -> bool:
        """Whether all work has ended."""
        return not wait(self._results, seconds).not_done

    def finish(self) -> None:
        """A solve cannot be interrupted, and Python's orderly exit would crash under it."""
        if not self.join(0.5):
            sys.stdout.flush()
            sys.stderr.flush()
            os._exit(0)
