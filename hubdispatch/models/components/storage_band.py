"""How far a store's level can lie outside a band that moves, and what to tell the operator."""

from collections.abc import Iterator

import numpy as np

from hubdispatch.models.capabilities import Store
from hubdispatch.models.checks import flag, tolerance
from hubdispatch.models.series import Array
from hubdispatch.models.snapshot import Snapshot
from hubdispatch.models.windows import touched


def reachable(store: Store, snapshot: Snapshot, level: float) -> tuple[Array, Array]:
    """The lowest and the highest level after each step. The band may move away from either."""
    kept, found = store.retention(snapshot.hours), []
    lowest = highest = level
    for floor, capacity in zip(*(edge.tolist() for edge in store.band(snapshot)), strict=True):
        lowest, highest = min(lowest * kept, floor), max(highest * kept, capacity)
        found.append((lowest, highest))
    lows, highs = np.array(found).T
    return lows, highs


def band_concerns(store: Store, snapshot: Snapshot, start: float, level: Array) -> Iterator[str]:
    floor, capacity = store.band(snapshot)
    slack = tolerance(capacity.max())
    excess = snapshot.value(store.min_levels or store.min_level) - capacity
    what = f"has a min_level up to {excess.max():.6g} above its capacity, which counts instead,"
    yield from flag(excess > slack, what, snapshot)
    for sign, edge, where, moves, remedy in (
        (1, floor, "below its min_level", "rises", "charged"),
        (-1, capacity, "above its capacity", "falls", "discharged"),
    ):
        beyond = sign * (edge - level)
        if not (wrong := beyond > slack).any():
            continue
        t = int(wrong.argmax())
        if t == 0 and sign * (edge[0] - start) > slack:
            cause = f"it starts at {start:g} and cannot be {remedy} fast enough"
        elif t and sign * (edge[t] - edge[t - 1]) > 0:
            cause = f"that {moves} faster than it can be {remedy}"
        else:
            cause = "it loses more than it can be charged"
        if touched(store.maintenance, snapshot)[: t + 1].any():
            cause += " outside its maintenance"
        yield f"lies up to {beyond.max():.6g} {where} {snapshot.when(wrong)}, as {cause}"
