"""Where a command's many solves run."""

from __future__ import annotations

import argparse
import sys
from collections.abc import Iterator
from contextlib import closing, contextmanager
from typing import TYPE_CHECKING

from hubdispatch.errors import InputError

if TYPE_CHECKING:
    from hubdispatch.adapters.batch.batch import Workers
    from hubdispatch.adapters.plant_file.loader import PlantFile
    from hubdispatch.studies.many import Many

# A run may be resumed with other values of these.
_NO_BEARING = {"run", "plant", "cluster", "workers", "json", "csv", "report", "output"}


def add_batch_arguments(parser: argparse.ArgumentParser) -> None:
    group = parser.add_argument_group("many solves at once").add_mutually_exclusive_group()
    group.add_argument(
        "--workers", metavar="N", type=int, help="local processes (default: one for each core)"
    )
    group.add_argument(
        "--cluster", metavar="ADDRESS", help="a Dask scheduler, like tcp://127.0.0.1:8786"
    )


@contextmanager
def batch_for(
    arguments: argparse.Namespace, loaded: PlantFile, *more: object, total: int = 0
) -> Iterator[Many]:
    """Unless the block ends well, its results are kept for the same command on the same input.

    `more` is whatever else the results depend on, such as a start that defaults to now.
    `total` is the number of solves, for a run that asks for them one by one.
    """
    from hubdispatch.adapters.batch.batch import Batch
    from hubdispatch.adapters.batch.checkpoint import Checkpoint, checkpoint_path
    from hubdispatch.cli.summary import progress_bar

    asked = {key: value for key, value in vars(arguments).items() if key not in _NO_BEARING}
    path = checkpoint_path(arguments.run.__module__, asked, loaded, more)
    checkpoint = Checkpoint(path, _note)
    with closing(_workers(arguments)) as workers, progress_bar("Solves") as progress:
        if checkpoint.results:
            _note(f"resuming with the {len(checkpoint.results)} solves in {path}")
        yield Batch(workers, checkpoint, lambda done, asked: progress(done, max(asked, total)))
    checkpoint.discard()


def _workers(arguments: argparse.Namespace) -> Workers:
    from hubdispatch.adapters.batch.cluster import Cluster
    from hubdispatch.adapters.batch.local import LocalProcesses, ThisProcess, usable_cores

    if arguments.cluster is not None:
        return Cluster(arguments.cluster, _note)
    count = usable_cores() if arguments.workers is None else arguments.workers
    if not 1 <= count <= 1024:
        raise InputError(f"--workers: {count} is out of range; this machine has {usable_cores()}")
    return ThisProcess() if count == 1 else LocalProcesses(count)


def _note(text: str) -> None:
    print(f"note: {text}", file=sys.stderr)
