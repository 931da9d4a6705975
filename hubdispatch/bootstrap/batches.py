"""Builds the batch that runs a study's independent solves."""

from collections.abc import Callable, Iterator
from contextlib import closing, contextmanager

from hubdispatch.adapters.batch.batch import Batch, Workers
from hubdispatch.adapters.batch.checkpoint import Checkpoint, checkpoint_path
from hubdispatch.adapters.batch.cluster import Cluster
from hubdispatch.adapters.batch.local import LocalProcesses, ThisProcess, usable_cores
from hubdispatch.errors import InputError

Note = Callable[[str], None]


def open_workers(count: int | None, cluster: str | None, note: Note) -> "closing[Workers]":
    """The Dask cluster at an address, or else local processes: by default, one for each core."""
    if cluster is not None:
        return closing(Cluster(cluster, note))
    count = usable_cores() if count is None else count
    if not 1 <= count <= 1024:
        raise InputError(f"--workers: {count} is out of range; this machine has {usable_cores()}")
    return closing(ThisProcess() if count == 1 else LocalProcesses(count))


@contextmanager
def resumable_batch(
    workers: Workers, inputs: object, note: Note, progress: Callable[[int, int], None]
) -> Iterator[Batch]:
    """Unless the block ends well, its results are kept for the next run on the same `inputs`."""
    path = checkpoint_path(inputs)
    checkpoint = Checkpoint(path, note)
    if checkpoint.results:
        note(f"resuming with the {len(checkpoint.results)} solves in {path}")
    yield Batch(workers, checkpoint, progress)
    checkpoint.discard()
