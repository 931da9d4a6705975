"""What happened in a run. All times are Unix time."""

from dataclasses import dataclass, field
from typing import Any, NamedTuple


class Act(NamedTuple):
    """A message that a daemon has published, or a value that it has written."""

    time: float
    daemon: str
    place: str  # a topic below the plant's root, or `modbus/<name>`
    value: Any


class Election(NamedTuple):
    time: float  # when etcd first told anybody of it
    daemon: str
    revision: int


@dataclass
class Input:
    """An order, a forecast or a reading, by what the daemon must make of it."""

    subject: str  # `mode`, or the component whose power shows it
    value: str | float
    sent: float
    binding: float | None = None  # from when it must hold; None unless it was confirmed
    confirmed_by: str | None = None


@dataclass
class Fault:
    kind: str
    daemon: str  # the one that commanded
    began: float
    ended: float = float("inf")  # when it was mended, and a standby stood ready again
    is_harmless: bool = False  # it must cost neither a takeover nor a step
    availability: str | None = None  # the broker's last word at its end


@dataclass
class Record:
    acts: list[Act] = field(default_factory=list)  # in the order of their times
    elections: list[Election] = field(default_factory=list)
    inputs: list[Input] = field(default_factory=list)
    faults: list[Fault] = field(default_factory=list)
