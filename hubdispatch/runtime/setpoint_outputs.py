"""Where setpoints leave the daemon, on every field link, and where they are withdrawn."""

import threading
from collections.abc import Mapping, Sequence

from hubdispatch.runtime.messages import Setpoint
from hubdispatch.runtime.plant_setup import PlantSetup
from hubdispatch.runtime.ports import Field, FieldLink


class SetpointOutputs:
    """`close` may come from another thread; nothing is sent after it."""

    def __init__(self, field: Field) -> None:
        self._field = field
        self._links: Sequence[FieldLink] = ()
        self._valid_until: int | None = None  # of the setpoints in force
        self._lock = threading.Lock()
        self._closed = False

    def connect(self, setup: PlantSetup) -> None:
        with self._lock:
            if not self._closed:
                self._links = self._field.connect(setup)

    def send(self, setpoints: Mapping[str, Setpoint]) -> set[str]:
        """The components that the setpoints reached."""
        with self._lock:
            if self._closed:
                return set()
            reached = {name for link in self._links for name in link.send(setpoints)}
            self._valid_until = max((s.valid_until for s in setpoints.values()), default=None)
            return reached

    def expire(self, now: float, *, commanding: bool) -> None:
        """Equipment that cannot read `valid_until` is told when its setpoints have ended."""
        with self._lock:
            if self._valid_until is not None and (not commanding or now >= self._valid_until):
                self._withdraw()

    def _withdraw(self) -> None:
        told = [link.withdraw() for link in self._links]
        self._valid_until = None if all(told) else 0  # 0: tell them when they are back

    def close(self) -> None:
        with self._lock:
            self._closed = True
            if self._valid_until is not None:
                self._withdraw()
            for link in self._links:
                link.close()
