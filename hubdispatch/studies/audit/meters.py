"""What is known of a plant's past, step by step."""

from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np

from hubdispatch.models.plant import Plant
from hubdispatch.models.series import Array, Mask

Key = tuple[str, ...]
Flow = tuple[str, str]  # a component and one of its nodes
_READINGS = ("flow", "power", "running", "setpoint")


@dataclass(frozen=True, eq=False)
class Meters:
    """Columns on the plant's steps and in its units, with NaN where nothing is known:

    ("flow", component, node)      mean power, positive into the node
    ("power", component)           mean power, as in a `Command`
    ("setpoint", component)        the same, as it was sent; with a node, a steered flow
    ("level", store)               at the step's end; "level_before" is at its start
    ("running", machine), ("available", component), ("mode", component, mode)    from 0 to 1
    ("unserved", node), ("dumped", node)    mean power
    ("position", grid), ("series", name)
    """

    origin: str  # for messages
    start: int
    step: int
    steps: int
    columns: Mapping[Key, Array]
    notices: tuple[str, ...] = ()

    @property
    def end(self) -> int:
        return self.start + self.steps * self.step

    def get(self, *key: str) -> Array:
        """A copy."""
        found = self.columns.get(key)
        return np.full(self.steps, np.nan) if found is None else found.copy()

    def has(self, *key: str) -> bool:
        return key in self.columns and not np.isnan(self.columns[key]).all()

    @property
    def is_read(self) -> Mask:
        """The steps of which anything is known."""
        known = [~np.isnan(v) for key, v in self.columns.items() if key[0] in _READINGS]
        return np.any([np.zeros(self.steps, bool), *known], axis=0)

    def between(self, start: int, end: int) -> "Meters":
        """The steps that start in a span."""
        first, last = (
            min(max(-((self.start - t) // self.step), 0), self.steps) for t in (start, end)
        )
        columns = {key: values[first:last] for key, values in self.columns.items()}
        return replace(
            self, start=self.start + first * self.step, steps=last - first, columns=columns
        )


def recorded_key(plant: Plant, title: str) -> Key | None:
    """For a name in a daemon's history. None if the plant has no such thing any more."""
    kind, name, *more = title.split("/")
    if kind == "forecast":
        return ("series", name) if name in plant.series else None
    if (part := plant.components.get(name)) is None or (kind == "level" and not part.store):
        return None
    if kind in ("flow", "setpoint") and not set(more) <= set(part.nodes):
        return None
    return "level_before" if kind == "level" else kind, name, *more


def stretches(marked: Mask) -> list[slice]:
    """The runs of marked steps."""
    edges = np.flatnonzero(np.diff(marked, prepend=False, append=False)).tolist()
    return [slice(first, last) for first, last in zip(edges[::2], edges[1::2], strict=True)]


def known_or(values: Array, other: Array | float) -> Array:
    return np.where(np.isnan(values), other, values)
