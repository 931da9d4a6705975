"""Runs the jobs that have no checkpointed result yet, and checkpoints each result as it comes."""

from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from typing import Any, Protocol

from hubdispatch.adapters.batch.checkpoint import Checkpoint, checkpoint_path

Function = Callable[[Any], Any]


class Workers(Protocol):
    def results(self, function: Function, jobs: Mapping[str, Any]) -> Iterator[tuple[str, Any]]:
        """Yields each key with its result, in the order in which the jobs finish."""

    def close(self) -> None: ...


class Batch:
    """A resumable `JobRunner`. `progress` gets the number of solves done, and of all."""

    def __init__(
        self, workers: Workers, checkpoint: Checkpoint, progress: Callable[[int, int], None]
    ) -> None:
        self._workers, self._checkpoint, self._progress = workers, checkpoint, progress
        self._asked = 0

    def __call__(self, function: Function, jobs: Mapping[str, Any]) -> dict[str, Any]:
        known = self._checkpoint.results
        missing = {key: job for key, job in jobs.items() if key not in known}
        self._asked += len(jobs)
        done = self._asked - len(missing)
        self._progress(done, self._asked)
        for key, result in self._workers.results(function, missing) if missing else ():
            self._checkpoint.add(key, result)
            done += 1
            self._progress(done, self._asked)
        return {key: known[key] for key in jobs}


@contextmanager
def resumable_batch(
    workers: Workers,
    inputs: object,
    note: Callable[[str], None],
    progress: Callable[[int, int], None],
) -> Iterator[Batch]:
    """Unless the block ends well, its results are kept for the next run on the same `inputs`."""
    path = checkpoint_path(inputs)
    checkpoint = Checkpoint(path, note)
    if checkpoint.results:
        note(f"resuming with the {len(checkpoint.results)} solves in {path}")
    yield Batch(workers, checkpoint, progress)
    checkpoint.discard()
