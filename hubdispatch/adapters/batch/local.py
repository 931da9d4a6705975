"""Runs jobs on this machine's cores."""

import multiprocessing
import os
import signal
import threading
from collections.abc import Iterator, Mapping
from concurrent.futures import ProcessPoolExecutor, as_completed
from concurrent.futures.process import BrokenProcessPool
from multiprocessing.connection import Connection
from typing import Any

from hubdispatch.adapters.batch.batch import Function
from hubdispatch.errors import NoPlanError

_ATTEMPTS = 3


def usable_cores() -> int:
    if hasattr(os, "sched_getaffinity"):
        return len(os.sched_getaffinity(0))
    return os.cpu_count() or 1


class ThisProcess:
    def results(self, function: Function, jobs: Mapping[str, Any]) -> Iterator[tuple[str, Any]]:
        return ((key, function(job)) for key, job in jobs.items())

    def close(self) -> None:
        """Nothing was opened."""


class LocalProcesses:
    """A process pool that starts on first use and ends with this process, even on a kill."""

    def __init__(self, count: int) -> None:
        self._count = count
        self._context = multiprocessing.get_context("spawn")  # HiGHS can hang after a fork
        self._pool: ProcessPoolExecutor | None = None
        self._is_busy = False

    def results(self, function: Function, jobs: Mapping[str, Any]) -> Iterator[tuple[str, Any]]:
        left, self._is_busy = dict(jobs), True
        for _ in range(_ATTEMPTS):
            try:
                pool = self._pool or self._started()
                keys = {pool.submit(function, job): key for key, job in left.items()}
                for future in as_completed(keys):
                    yield keys[future], future.result()
                    del left[keys[future]]
                self._is_busy = False
                return
            except BrokenProcessPool:
                self.close()
        raise NoPlanError(
            f"a solver process was killed {_ATTEMPTS} times, perhaps for want of memory; "
            "run the command again with fewer --workers"
        )

    def _started(self) -> ProcessPoolExecutor:
        theirs, self._pipe_to_workers = self._context.Pipe(duplex=False)
        self._pool = ProcessPoolExecutor(self._count, self._context, _exit_with_parent, (theirs,))
        return self._pool

    def close(self) -> None:
        if self._pool:
            if self._is_busy:
                self._pipe_to_workers.close()
            self._pool.shutdown()
            self._pipe_to_workers.close()
            self._pool = None


def _exit_with_parent(parent_pipe: Connection) -> None:
    """Sets up a worker. A solve cannot be interrupted, so a thread exits when the pipe closes."""

    def exit_when_closed() -> None:
        parent_pipe.poll(None)
        os._exit(0)

    signal.signal(signal.SIGINT, signal.SIG_IGN)
    os.dup2(2, 1)  # standard output is for the result alone
    if "fork" in multiprocessing.get_all_start_methods():
        # Nothing forks. But Pyomo makes a lock, which would otherwise be reported as leaked.
        multiprocessing.set_start_method("fork", force=True)
    threading.Thread(target=exit_when_closed, daemon=True).start()
