"""Holds a grid's limits, its mean over the billing interval, and its position.

demand = metered flow + supply

Units take time to follow, so after a move the supply is only known to lie between their old and
their new commands, and the demand within a range. The estimate moves only when that range leaves
it: at once towards a limit, and away from it once that has lasted. So a move under way is never
taken for a change in load, and no meter but the grid's is needed.
"""

import math
from collections import deque
from collections.abc import Mapping
from statistics import median

import numpy as np

from hubdispatch.controller.realtime.backoff import FadingPeak
from hubdispatch.controller.realtime.correction import Need
from hubdispatch.controller.realtime.holding import Holding
from hubdispatch.controller.realtime.meter_check import MeterCheck
from hubdispatch.controller.realtime.position import PositionCount
from hubdispatch.controller.realtime.slacks import Slack
from hubdispatch.controller.realtime.watch import Watch, Window
from hubdispatch.models.components.limits import clip, in_step
from hubdispatch.models.plan import Plan
from hubdispatch.models.plant import Plant
from hubdispatch.models.snapshot import Snapshot

_SETTLING, _MACHINE_SETTLING = 5, 75  # seconds in which a unit is taken to follow
_REMEMBERED = 600  # seconds of commands
# The back-off is a share of the largest sudden change seen, within shares of the connection's size.
_OF_CHANGE, _LEAST_BACKOFF, _FIRST_BACKOFF, _MOST_BACKOFF = 0.25, 0.004, 0.04, 0.08
_NOISY_READINGS = 5  # of which the median is taken


class _Commands:
    """What one member has been told to supply."""

    def __init__(self, settling: int) -> None:
        self.settling = settling
        self._changes: deque[tuple[int, float]] = deque()

    def add(self, time: int, supply: float) -> None:
        changes = self._changes
        while changes and changes[-1][0] >= time:
            changes.pop()
        if not changes or changes[-1][1] != supply:
            changes.append((time, supply))
        while len(changes) > 1 and changes[1][0] < time - _REMEMBERED:
            changes.popleft()

    def shift(self, change: float) -> None:
        self._changes = deque((time, supply + change) for time, supply in self._changes)

    def span(self, start: int, end: int) -> tuple[float, float]:
        """The least and the most that were in force from `start` up to `end`."""
        found = []
        for time, supply in reversed(self._changes):
            if time < end:
                found.append(supply)
            if time <= start:
                break
        found = found or [self._changes[0][1]]
        return min(found), max(found)


class GridWatch(Watch):
    field = "power"

    def __init__(self, plant: Plant, slack: Slack) -> None:
        super().__init__(plant, slack)
        settling = max(_SETTLING, self.interval)
        self._machines = [name for name, _ in slack.members if name in plant.machines]
        self._sources = [name for name, _ in slack.members if plant.components[name].supply]
        self._commands = {
            name: _Commands(max(settling, _MACHINE_SETTLING * (name in self._machines)))
            for name, _ in slack.members
        }
        self._check, self._slot = MeterCheck(self.interval, settling), -1
        self._lows, self._highs = Window(self.hold), Window(self.hold)
        self._recent: deque[tuple[float, float]] = deque(maxlen=_NOISY_READINGS)
        self._demands: tuple[float, float] | None = None  # to hold the export on, and the import
        self._present, self._foreseen, self._step_start = 0.0, 0.0, 0
        self._rises, self._falls = (FadingPeak(_FIRST_BACKOFF / _OF_CHANGE) for _ in range(2))
        self._limits = -math.inf, math.inf
        self._peak = math.inf  # the highest mean that costs nothing more
        self._billing = 0, 1  # the start and the length of an interval
        self._drawn, self._drawn_seconds, self._drawn_from = 0.0, 0, 0  # power × seconds
        self._position, self._planned_flow = PositionCount(self.interval), 0.0

    def follow(self, snapshot: Snapshot, plan: Plan, planned_demand: float) -> None:
        super().follow(snapshot, plan, planned_demand)
        tariff, power = self.component.tariff, plan.schedule.components[self.slack.name].power
        assert tariff
        low, high = (in_step(each, 0) for each in self.component.power_limits(snapshot))
        self._limits, self._peak, self._step_start = (low, high), high, snapshot.start
        self._planned_flow = float(power[0])
        is_optimised = plan.schedule.nodes[self.slack.node].price is not None
        flow = self._planned_flow if is_optimised else None
        self._position.follow(tariff.market, snapshot, plan.positions.get(self.slack.name), flow)
        if plan.steps < snapshot.steps:
            snapshot = snapshot.first(plan.steps)
        intervals, periods = tariff.intervals(snapshot), tariff.periods(snapshot)
        self._billing = int(intervals.starts[0]), int(intervals.seconds[0])
        if tariff.charges(periods[:1])[0]:
            planned = intervals.means(np.maximum(power, 0.0))[periods == periods[0]].max()
            paid = snapshot.states[self.slack.name].paid_peak(periods[0])
            self._peak = min(max(paid, float(planned)), high)
        sizes = (-low, high, self._peak, float(abs(power).max()), abs(planned_demand))
        in_use = high if 0 < high <= 2 * max(sizes[3:]) else max(sizes[3:])
        self.size = in_use or max((size for size in sizes if size < math.inf), default=0.0) or 1.0

    def foresee(self, change: float) -> None:
        super().foresee(change)
        self._foreseen = change

    def commanded(self, time: int, supplies: Mapping[str, float]) -> None:
        for name, supply in supplies.items():
            self._commands[name].add(time, supply)
        self._position.commanded(time)

    def rebase(self, member: str, change: float) -> None:
        super().rebase(member, change)
        self._check.rebase(change)
        for each in (self._commands[member], self._lows, self._highs):
            each.shift(change)
        self._recent = deque(((a + change, b + change) for a, b in self._recent), _NOISY_READINGS)
        self._demands = self._demands and (self._demands[0] + change, self._demands[1] + change)
        self._present += change
        self._position.rebase(change)

    def _read(self, time: int, value: float, seconds: int) -> float | None:
        check, commands = self._check, self._commands.values()
        if self._slot != (slot := time // self.interval):
            # A stamp is rounded down, so a reading may show a move of its own second.
            seen = time + (self.interval < _SETTLING)
            self._slot, supply = slot, sum(each.span(seen - 1, seen)[0] for each in commands)
            check.foreseen = self._foreseen * (0 < time - self._step_start <= self.interval)
            check.sun, since = self.sun, time - self.interval - 1
            check.is_capped = any(self._commands[n].span(since, time)[0] < 0 for n in self._sources)
            check.sample(time, value, supply, self.planned_demand, self.size)
        if not check.is_usable:
            self._demands = None
            return None
        self._count(time, value, seconds)
        self._position.count(time - check.lag, value, seconds)
        spans = [each.span(time - each.settling - check.lag, time) for each in commands]
        low, high = (value + sum(span[i] for span in spans) for i in range(2))
        self._recent.append((low, high))
        if check.is_noisy:
            low, high = map(median, zip(*self._recent, strict=True))
        if self._demands is None:
            self._lows.clear()
            self._highs.clear()
            self._present = clip(self.planned_demand, low, high)
            self._demands = self._present, self._present
        self._lows.add(time, low)
        self._highs.add(time, high)
        before, self._present = self._present, clip(self._present, low, high)
        self._rises.add(time, (self._present - before) / self.size)
        self._falls.add(time, (before - self._present) / self.size)
        lower, upper = self._demands
        self._demands = (
            clip(lower, min(self._lows.values), high),
            clip(upper, low, max(self._highs.values)),
        )
        return self._present

    def _count(self, time: int, flow: float, seconds: int) -> None:
        start, length = self._billing
        begin = time - 1 - (time - 1 - start) % length
        if begin != self._drawn_from:
            self._drawn, self._drawn_seconds, self._drawn_from = 0.0, 0, begin
        seconds = min(seconds, time - begin)
        self._drawn += max(flow, 0.0) * seconds
        self._drawn_seconds += seconds

    def _most_for_the_mean(self, now: int, mean: float) -> float:
        """What was drawn beyond the mean is made up for in the rest of the billing interval."""
        start, length = self._billing
        if mean == math.inf or now - (now - start) % length != self._drawn_from:
            return mean
        spare, left = mean * self._drawn_seconds - self._drawn, self._drawn_from + length - now
        # Else the bound would swing widely in the last seconds.
        return max(mean + spare / max(left, length / 4 if spare > 0 else length / 30), 0.0)

    def _need(self, now: int) -> Need | None:
        if self._demands is None:
            return None
        (lowest, highest), (below, above) = self._limits, self.backoff()
        deadband = max(below, above) / 4
        mean = self._most_for_the_mean(now, max(self._peak - above / 8, 0.0))
        highest = min(max(highest - above / 2, 0.0), mean + deadband)  # a mean may be crossed
        lowest = min(lowest + below / 2, highest)
        # A demand that has passed, or is about to, must not drive the flow over the other limit.
        is_foreseen = self._stamp is not None and self._stamp <= self._step_start
        expected = self._present + self._foreseen * is_foreseen
        width = max(highest - lowest - 2 * deadband, 0.0)
        lower = max(self._demands[0], expected - width)
        upper = min(self._demands[1], expected + width)
        least, most = self._steadied(upper - highest, lower - lowest, deadband)
        unsettled = {}
        for name in self._machines:
            commands = self._commands[name]
            unsettled[name] = commands.span(now - commands.settling - self._check.lag, now)
        return Need(least, most, deadband, self._present, unsettled, self._holding(now))

    def _holding(self, now: int) -> Holding | None:
        """It goes by the smoothed demand: a period leaves time, and a late meter must not swing it.

        Beyond the plan's flow, it leaves room for a whole jump before a limit.
        """
        if self.demand is None:
            return None
        (lowest, highest), (below, above), flow = self._limits, self.backoff(), self._planned_flow
        lowest = max(lowest + below / _OF_CHANGE, self.component.command_range(None, None)[0])
        flows = min(lowest, flow), max(highest - above / _OF_CHANGE, flow)
        return self._position.holding(
            now, self.demand, self.planned_demand - flow, flows, self.size
        )

    def backoff(self) -> tuple[float, float]:
        below, above = (
            self.size * clip(_OF_CHANGE * changes.value, _LEAST_BACKOFF, _MOST_BACKOFF)
            for changes in (self._falls, self._rises)
        )
        return below, above

    def fault(self) -> str | None:
        if text := super().fault():
            return text
        if text := self._check.fault():
            fate = (
                "corrections allow for it"
                if self._check.is_usable
                else "the plan's setpoints stand"
            )
            return f"{text}; {fate}"
        if self._age > max(self.interval, 2) + self.interval // 2:
            return "is late: its readings are older than an interval; corrections allow for it"
        return None
