"""What the watches over a grid and over a passive store have in common."""

import math
from abc import ABC, abstractmethod
from collections import deque
from collections.abc import Mapping

from hubdispatch.controller.estimation.tracking import Tracker
from hubdispatch.controller.realtime.backoff import EnergyErrors
from hubdispatch.controller.realtime.correction import Need
from hubdispatch.controller.realtime.slacks import Slack
from hubdispatch.models.plan import Plan
from hubdispatch.models.plant import Plant
from hubdispatch.models.snapshot import Snapshot

_HOLD = 120  # seconds before a correction is taken back: longer than any lag, so it does not hunt
_SMOOTHING = 60  # seconds, of the deviation from the plan
_DEVIATION = 0.12  # of the size


class Window:
    """The values of the last so many seconds."""

    def __init__(self, seconds: int) -> None:
        self._seconds = seconds
        self.times: deque[int] = deque()
        self.values: deque[float] = deque()

    def add(self, time: int, value: float) -> None:
        if self.times and time < self.times[-1]:
            self.clear()
        self.times.append(time)
        self.values.append(value)
        while self.times[0] < time - self._seconds:
            self.times.popleft()
            self.values.popleft()

    def shift(self, change: float) -> None:
        self.values = deque(value + change for value in self.values)

    def clear(self) -> None:
        self.times.clear()
        self.values.clear()


def stale_after(interval: int) -> int:
    """The seconds after which a reading no longer says what is happening now."""
    return max(4 * interval, 10)


class Watch(ABC):
    """Turns a slack's readings into a `Need`. Without usable ones, there is none."""

    field: str  # of the readings

    def __init__(self, plant: Plant, slack: Slack) -> None:
        assert plant.realtime
        self.slack, self.component = slack, plant.components[slack.name]
        self.interval = plant.realtime.interval
        self.hold, self.max_age = max(_HOLD, 2 * self.interval), stale_after(self.interval)
        self.terms = self.field, self.interval, slack.members  # what its state rests on
        self.knows_commands = False
        self.errors = EnergyErrors()
        self.size = 1.0  # the power that shares are of
        self.planned_demand = 0.0
        self.sun = 0.0  # what its network's sources could give
        self.demand: float | None = None  # over the last minute or so
        self.deviates_since: int | None = None
        self._least, self._most = -math.inf, math.inf
        self._stamp: int | None = None
        self._began: int | None = None
        self._stale_at: int | None = None  # when its reading was last too old
        self._age = 0

    def follow(self, snapshot: Snapshot, plan: Plan, planned_demand: float) -> None:
        """Takes note of a new plan."""
        self.planned_demand, self.deviates_since = planned_demand, None
        self.errors.new_plan()

    def foresee(self, change: float) -> None:
        """The forecasts expect the demand to change with this plan, so that is no deviation."""
        self.demand = None if self.demand is None else self.demand + change

    @abstractmethod
    def commanded(self, time: int, supplies: Mapping[str, float]) -> None:
        """Takes note of what each member is expected to supply from now on."""

    def rebase(self, member: str, change: float) -> None:
        """A member's supply, and with it the demand, has always been that much higher."""
        self._least, self._most = self._least + change, self._most + change
        self.planned_demand += change
        self.demand = None if self.demand is None else self.demand + change

    def has_news(self, tracker: Tracker) -> bool:
        newest = tracker.newest(self.slack.name, self.field)
        return newest is not None and newest[0] != self._stamp

    def need(self, now: int, tracker: Tracker) -> Need | None:
        newest = tracker.newest(self.slack.name, self.field)
        self._began = now if self._began is None else self._began
        self._age = now - (self._began if newest is None else newest[0])
        if self._age > self.max_age:
            self._stale_at = now
        elif newest and newest[0] != self._stamp:
            seconds = min(abs(newest[0] - (self._stamp or newest[0])), self.max_age)
            self._stamp = newest[0]
            if (demand := self._read(min(newest[0], now), newest[1], seconds)) is not None:
                self._note_demand(now, demand, seconds)
        # A meter that comes and goes would switch the corrections on and off.
        if self._stale_at is not None and abs(now - self._stale_at) > self.max_age:
            self._stale_at = None
        need = self._need(now) if newest and self._stale_at is None else None
        if need is None:
            self.demand = self.deviates_since = None
            self._least, self._most = -math.inf, math.inf
        return need

    def _note_demand(self, now: int, demand: float, seconds: int) -> None:
        kept = 0.0 if self.demand is None else math.exp(-seconds / _SMOOTHING)
        self.demand = kept * (self.demand or 0.0) + (1 - kept) * demand
        self.errors.add(now, demand - self.planned_demand, seconds)
        deviates = abs(self.demand - self.planned_demand) > _DEVIATION * self.size
        self.deviates_since = (self.deviates_since or now) if deviates else None

    def _steadied(self, least: float, most: float, deadband: float) -> tuple[float, float]:
        """Bounds on the supply that stay as they are while they are tight enough, and not too."""
        if not least <= self._least <= least + 2 * deadband:
            self._least = least + deadband
        if not most - 2 * deadband <= self._most <= most:
            self._most = most - deadband
        return self._least, max(self._most, self._least)

    def fault(self) -> str | None:
        """What is wrong with its meter, and what follows from that."""
        if self._stale_at is not None:
            text = (
                f"is late or silent: corrections need a reading that is under {self.max_age} s old"
            )
            return f"{text}, so the plan's setpoints stand"
        return None

    @abstractmethod
    def _read(self, time: int, value: float, seconds: int) -> float | None:
        """Takes in a reading, `seconds` after the last. Gives the demand, if that tells it."""

    @abstractmethod
    def _need(self, now: int) -> Need | None: ...

    @abstractmethod
    def backoff(self) -> tuple[float, float]:
        """How far plans keep from its lower limit, and from its upper one."""
