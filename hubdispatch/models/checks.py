"""The arithmetic that verifying and warning share."""

from collections.abc import Iterator
from typing import TypeVar

import numpy as np

from hubdispatch.models.series import Array, Indices, Mask
from hubdispatch.models.snapshot import Snapshot

_Size = TypeVar("_Size", float, Array)


def tolerance(size: _Size) -> _Size:
    """How far a quantity of this size may be off through rounding in the solver."""
    return 1e-5 + 1e-6 * size


def size_of(values: Array) -> float:
    return float(abs(values).max())


def flag(wrong: Mask, what: str, snapshot: Snapshot) -> Iterator[str]:
    """Says `what`, and when, if any step is marked."""
    if wrong.any():
        yield f"{what} {snapshot.when(wrong)}"


def outside(values: Array, lower: Array | float, upper: Array | float) -> Mask:
    slack = tolerance(size_of(values))
    return (values < lower - slack) | (values > upper + slack)


def differs(values: Array, expected: Array) -> Mask:
    return abs(values - expected) > tolerance(size_of(expected))


def totals_within(periods: Indices, added: Array | Mask, so_far: float) -> Array:
    """The running sum from `so_far`, begun afresh wherever the period changes."""
    parts = np.split(added.astype(float), np.flatnonzero(np.diff(periods)) + 1)
    return np.concatenate([part.cumsum() + so_far * (i == 0) for i, part in enumerate(parts)])
