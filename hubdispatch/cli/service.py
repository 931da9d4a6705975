"""What the commands that run until they are stopped have in common."""

import math
import os
import signal
import sys
import threading
import time
from collections.abc import Callable
from concurrent.futures import Future


class Service:
    """Works in threads, so that SIGTERM and SIGINT are heeded even in the middle of a solve.

    Make it first: a signal from then on means a clean stop.
    """

    def __init__(self) -> None:
        self.stopped = self.hung_up = False
        self._threads: list[threading.Thread] = []
        self._results: list[Future[None]] = []
        for number in (signal.SIGTERM, signal.SIGINT):
            signal.signal(number, self._stop)

    def handle_hangup(self) -> None:
        """SIGHUP then sets `hung_up`, instead of ending the process."""
        signal.signal(signal.SIGHUP, lambda *_: setattr(self, "hung_up", True))

    def _stop(self, *_: object) -> None:
        self.stopped = True

    def start(self, work: Callable[[], None]) -> None:
        result: Future[None] = Future()

        def guarded() -> None:
            try:
                work()
                result.set_result(None)
            except BaseException as error:
                result.set_exception(error)

        thread = threading.Thread(target=guarded, daemon=True)
        self._threads.append(thread)
        self._results.append(result)
        thread.start()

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
        for thread in self._threads:
            thread.join(seconds)
        return not any(thread.is_alive() for thread in self._threads)

    def finish(self) -> None:
        """A solve cannot be interrupted, and Python's orderly exit would crash under it."""
        if not self.join(0.5):
            sys.stdout.flush()
            sys.stderr.flush()
            os._exit(0)
