"""The interface by which a study runs independent solves, without knowing where they run."""

from collections.abc import Callable, Mapping
from typing import Any, Protocol, TypeVar

_Job = TypeVar("_Job")


class JobRunner(Protocol):
    def __call__(self, function: Callable[[_Job], Any], jobs: Mapping[str, _Job]) -> dict[str, Any]:
        """`function(job)` for each key, in the order of `jobs`.

        The function and the jobs may be pickled, and each result passes through JSON. A key
        names one solve of a whole run: one that has been solved before is not solved again.
        """


def one_by_one(function: Callable[[_Job], Any], jobs: Mapping[str, _Job]) -> dict[str, Any]:
    return {key: function(job) for key, job in jobs.items()}
