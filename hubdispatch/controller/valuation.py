"""Keeps the worth of what a plan leaves behind up to date, between the cycles."""

import json
from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from hubdispatch.models.continuation import Continuation, has_open_end
from hubdispatch.models.learnt import has_learnt
from hubdispatch.models.plant import Plant
from hubdispatch.models.series import Array
from hubdispatch.models.snapshot import Snapshot

_RENEWALS = 8  # within one horizon's time


@dataclass(frozen=True, eq=False)
class Worths:
    start: int  # of the snapshot that they are from
    by_component: Mapping[str, Array]

    def to_json(self) -> str:
        return json.dumps([self.start, {n: each.tolist() for n, each in self.by_component.items()}])

    @classmethod
    def from_json(cls, text: str) -> "Worths":
        start, lists = json.loads(text)
        return cls(start, {name: np.array(values) for name, values in lists.items()})


class Valuation:
    def __init__(self, plant: Plant) -> None:
        self._plant = plant
        self._interval = max(plant.steps // _RENEWALS, 1) * plant.step
        self._models: dict[bool, Continuation] = {}  # by whether it learns

    def _continuation(self, learns: bool) -> Continuation:
        if learns not in self._models:
            self._models[learns] = Continuation(self._plant, learns=learns)
        return self._models[learns]

    def compile(self) -> None:
        """Builds the model ahead of a daemon's first cycle, if that is likely to need it."""
        plant = self._plant
        likely = Snapshot(0, plant.step, plant.steps, plant.timezone, {}, {}, is_receding=True)
        if has_open_end(plant, likely):
            self._continuation(learns=False)

    def of(self, snapshot: Snapshot) -> Worths:
        if not has_open_end(self._plant, snapshot):
            return Worths(snapshot.start, {})
        return Worths(snapshot.start, self._continuation(has_learnt(snapshot)).worths(snapshot))

    def is_due(self, worths: Worths, snapshot: Snapshot) -> bool:
        return snapshot.start - worths.start >= self._interval

    def is_usable(self, worths: Worths, snapshot: Snapshot) -> bool:
        """Not after a break in the cycles, or once an end has opened. A cycle then waits."""
        if not worths.by_component and has_open_end(self._plant, snapshot):
            return False
        return 0 <= snapshot.start - worths.start <= self._interval + snapshot.step
