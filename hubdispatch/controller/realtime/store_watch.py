"""Keeps a passive store within its band, by its level alone.

demand = mean supply − rise of the level / time, over the last minutes

The store may give, or take, only so much that it would come to rest a little inside its band.
"""

import math
from collections.abc import Mapping

from hubdispatch.controller.realtime.correction import Need
from hubdispatch.controller.realtime.slacks import Slack
from hubdispatch.controller.realtime.watch import Watch, Window
from hubdispatch.models.checks import size_of
from hubdispatch.models.components.limits import clip, in_step
from hubdispatch.models.plan import Plan
from hubdispatch.models.plant import Plant
from hubdispatch.models.snapshot import Snapshot
from hubdispatch.models.times import HOUR

_AVERAGING, _APPROACH = 600, 300  # seconds; the time constant with which it nears its edge
# Shares of the usable capacity.
_LEAST_BACKOFF, _MOST_BACKOFF = 0.08, 0.25
_UNANSWERED = 0.1  # of energy that a living level cannot miss
_OF_ERROR = 2.0  # back-off for each unit of the largest error
_DEADBAND = 0.05  # of the size


class StoreWatch(Watch):
    field = "level"

    def __init__(self, plant: Plant, slack: Slack) -> None:
        super().__init__(plant, slack)
        assert self.component.store
        self._store = self.component.store
        self._may_overflow = any(plant.nodes[node].dump for node in slack.network.nodes)
        self._averaging = max(_AVERAGING, 2 * self.interval)
        # The energy that the demand has taken, and the level, over time.
        self._taken, self._levels = Window(self._averaging), Window(self.hold)
        self._estimates = Window(self.hold)
        self._supply, self._supplied, self._commanded_at = 0.0, 0.0, 0
        self._unanswered = 0.0
        self._rates = -math.inf, math.inf

    def follow(self, snapshot: Snapshot, plan: Plan, planned_demand: float) -> None:
        super().follow(snapshot, plan, planned_demand)
        assert self.component.store
        self._store, traces = self.component.store.at(snapshot, 0), plan.schedule.components
        low, high = self.component.power_limits(snapshot)
        self._rates = in_step(low, 0), in_step(high, 0)
        flows = (traces[name].flows[node] for name, node in self.slack.network.connections)
        self.size = max(map(size_of, flows)) or self._store.usable or 1.0

    def commanded(self, time: int, supplies: Mapping[str, float]) -> None:
        self._supplied = self._supplied_by(time)
        self._supply, self._commanded_at = sum(supplies.values()), time

    def rebase(self, member: str, change: float) -> None:
        super().rebase(member, change)
        self._supply += change
        self._estimates.shift(change)
        for i, time in enumerate(self._taken.times):
            self._taken.values[i] += change * (time - self._commanded_at) / HOUR

    def _supplied_by(self, time: int) -> float:
        return self._supplied + self._supply * (time - self._commanded_at) / HOUR

    def _read(self, time: int, value: float, seconds: int) -> float | None:
        store, levels = self._store, self._levels.values
        is_inside = abs(value - (store.min_level + store.capacity) / 2) < 0.48 * store.usable
        is_same = is_inside and bool(levels) and levels[-1] == value
        surplus = (self._supply - self.planned_demand) * seconds / HOUR
        self._unanswered = (self._unanswered + surplus) * is_same
        self._levels.add(time, value)
        self._taken.add(time, self._supplied_by(time) - value)
        span = time - self._taken.times[0]
        if self._is_frozen:
            self._taken.clear()
            return None
        # Until the window is full, the plan stands in for the rest of it.
        taken = (self._taken.values[-1] - self._taken.values[0]) * HOUR
        demand = (taken + self.planned_demand * (self._averaging - span)) / self._averaging
        self._estimates.add(time, demand)
        return demand

    @property
    def _is_frozen(self) -> bool:
        return abs(self._unanswered) > _UNANSWERED * self._store.usable

    def _need(self, now: int) -> Need | None:
        if self._is_frozen or not self._estimates.values:
            return None
        store, levels, demands = self._store, self._levels.values, self._estimates.values
        (below, above), hours = self.backoff(), max(_APPROACH, 2 * self.interval) / HOUR
        gives = min((min(levels) - store.min_level - below / 2) / hours, self._rates[1])
        takes = min((store.capacity - above / 2 - max(levels)) / hours, -self._rates[0])
        most = math.inf if self._may_overflow else min(demands) + takes
        deadband = _DEADBAND * self.size
        return Need(*self._steadied(max(demands) - gives, most, deadband), deadband, demands[-1])

    def backoff(self) -> tuple[float, float]:
        usable = self._store.usable
        below, above = (
            clip(_OF_ERROR * error.value, _LEAST_BACKOFF * usable, _MOST_BACKOFF * usable)
            for error in (self.errors.lacking, self.errors.over)
        )
        return below, above * (not self._may_overflow)

    def fault(self) -> str | None:
        if self._is_frozen:
            return "is frozen: it does not follow the units' moves; the plan's setpoints stand"
        return super().fault()
