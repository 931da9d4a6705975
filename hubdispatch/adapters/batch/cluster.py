"""Runs jobs on a Dask cluster, whose scheduler gives a lost worker's jobs to another."""

import logging
import pickle
from collections.abc import Callable, Iterator, Mapping
from concurrent.futures import CancelledError
from importlib.metadata import PackageNotFoundError, version
from typing import Any

from hubdispatch.adapters.batch.batch import Function
from hubdispatch.errors import InputError, NoPlanError, needs_extra

_TIMEOUT = 10  # seconds to reach the scheduler


class Cluster:
    def __init__(self, address: str, warn: Callable[[str], None]) -> None:
        try:
            import distributed
        except ImportError:
            raise InputError(needs_extra("--cluster", "Dask", "cluster")) from None
        logging.getLogger("distributed").setLevel(logging.CRITICAL)
        try:
            self._client = distributed.Client(address, timeout=_TIMEOUT, set_as_default=False)
        except (OSError, ValueError, TypeError, RuntimeError) as error:
            raise InputError(
                f"--cluster: no Dask scheduler answers at {address} ({error}); give the address "
                "that `dask scheduler` prints, like tcp://127.0.0.1:8786"
            ) from None
        self._address = address
        if not self._client.nthreads():
            warn(f"waiting for workers; start some with `dask worker {address} --nthreads 1`")

    def results(self, function: Function, jobs: Mapping[str, Any]) -> Iterator[tuple[str, Any]]:
        from distributed import KilledWorker, as_completed

        ours, submit = version("hubdispatch"), self._client.submit
        try:
            # As bytes, a job is safe from Dask, which rewrites the tuples and dataclasses it sees.
            keys = {
                submit(_solve, ours, pickle.dumps((function, job)), pure=False): key
                for key, job in jobs.items()
            }
            for future in as_completed(keys, loop=self._client.loop):
                yield keys[future], future.result()
        except KilledWorker:
            raise NoPlanError(
                "one solve ended several workers in turn, perhaps for want of memory; raise "
                "their --memory-limit and run the command again"
            ) from None
        except (CancelledError, OSError):
            raise NoPlanError(
                f"the scheduler at {self._address} is gone; run the command again to resume"
            ) from None
        except (ImportError, RuntimeError) as error:
            if isinstance(error.__cause__ or error, ImportError):
                raise InputError(
                    f"--cluster: {error.__cause__ or error}; install hubdispatch {ours}, with "
                    "the same extras, for the scheduler and each worker"
                ) from None
            raise

    def close(self) -> None:
        self._client.close()


def _solve(wanted: str, task: bytes) -> Any:
    try:
        found = version("hubdispatch")
    except PackageNotFoundError:
        found = "uninstalled"
    if found != wanted:
        raise InputError(f"--cluster: a worker has hubdispatch {found}; install {wanted} on each")
    function, job = pickle.loads(task)
    return function(job)
