"""The daemon's state, as it is stored and shared."""

from collections.abc import Mapping
from dataclasses import dataclass, field

from hubdispatch.controller.estimation.learning.records import Learnt
from hubdispatch.controller.estimation.tracking import Track
from hubdispatch.models.snapshot import Hold
from hubdispatch.runtime.annual_accounting import YearMemory
from hubdispatch.runtime.messages import OperatingMode


@dataclass(frozen=True, eq=False)
class SavedState:
    """What outlives a restart or a reload, beside the forecasts. Part of the stored format."""

    plant: str
    power_unit: str
    types: Mapping[str, str]
    track: Track
    sequence: int
    mode: OperatingMode = "live"
    overrides: Mapping[str, Hold] = field(default_factory=dict)
    heard: Mapping[str, Mapping[str, int]] = field(default_factory=dict)
    simulation: str | None = None  # the run of a lockstep clock
    year: YearMemory | None = None
    orders_known: bool = True  # this and the next two as in `Orders`
    order_stamp: int = 0
    taken: Mapping[str, int] = field(default_factory=dict)
    skipped: Mapping[str, tuple[int, Hold]] = field(default_factory=dict)  # see `OverrideBook`
    alone_until: int | None = None  # when it last commanded, if that was without etcd
    learnt: Mapping[str, Learnt] = field(default_factory=dict)
    builtin: bool = False  # whether it ran with built-in forecasts
    bookings: Mapping[str, tuple[Hold, ...]] = field(default_factory=dict)
