"""The latest real-time corrections that went out, for the page."""

from collections import deque
from typing import NamedTuple

from hubdispatch.runtime.records import CycleRecord

_MOST = 2000


class Move(NamedTuple):
    """One unit's setpoint, away from its plan."""

    time: int
    start: int  # of its step
    name: str
    planned: float
    given: float


class CorrectionLog:
    """The daemon's thread writes it, and any may read `moves`."""

    def __init__(self) -> None:
        self._moves: deque[Move] = deque(maxlen=_MOST)
        self._standing: set[tuple[int, str, float]] = set()

    def observe(self, record: CycleRecord, sent: bool) -> None:
        if not (sent and (situation := record.situation)):
            return
        given = {name: record.setpoints[name].power for name in record.corrected}
        self._moves.extend(
            [
                Move(situation.time, record.start, name, situation.planned[name].power, power)
                for name, power in given.items()
                if (record.start, name, power) not in self._standing
            ]
        )
        self._standing = {(record.start, name, power) for name, power in given.items()}

    def moves(self) -> list[Move]:
        """The oldest first."""
        return list(self._moves.copy())
