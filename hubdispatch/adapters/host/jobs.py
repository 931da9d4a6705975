"""The daemon's `Jobs`, in threads and processes that do not hold up its exit."""

import threading
from collections.abc import Callable
from concurrent.futures import Future
from typing import TypeVar

from hubdispatch.adapters.solver_process.single_call import call_in_process

_T = TypeVar("_T")


def in_thread(name: str, work: Callable[[], _T]) -> Future[_T]:
    result: Future[_T] = Future()

    def run() -> None:
        try:
            result.set_result(work())
        except BaseException as error:
            result.set_exception(error)

    threading.Thread(target=run, name=name, daemon=True).start()
    return result


class BackgroundJobs:
    """With `blocking`, the caller waits for each process, as simulated time can."""

    def __init__(self, *, blocking: bool = False) -> None:
        self._blocking = blocking

    in_thread = staticmethod(in_thread)

    def in_process(self, name: str, work: Callable[[], _T], seconds: float) -> Future[_T | str]:
        def call() -> _T | str:
            try:
                return call_in_process(work, seconds, not self._blocking)
            except Exception as error:  # a cycle takes the result, and must not fail with it
                return f"its process failed: {error!r}"

        result = in_thread(name, call)
        if self._blocking:
            result.result()
        return result
