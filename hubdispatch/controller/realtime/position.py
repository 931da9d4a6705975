"""Counts what has flowed in a settlement period, and says what supply would meet its position.

flow for the rest = position + call − Σ (flow − call − position) × seconds so far / seconds left

The call is the change of flow that activated reserves ask for at that time. Time that no reading
covers counts as on the position.
"""

import math

from hubdispatch.controller.realtime.holding import Holding
from hubdispatch.models.checks import tolerance
from hubdispatch.models.components.limits import clip
from hubdispatch.models.market import Market, Position
from hubdispatch.models.snapshot import Snapshot

# Shares of a period: the shortest in which it makes up for the past, and the last, without moves.
_MAKING_UP, _LAST = 1 / 8, 1 / 30
_DEADBAND = 0.015  # of the connection's size


class PositionCount:
    def __init__(self, interval: int) -> None:
        self._interval, self._start, self._length = interval, 0, 1
        self._position: float | None = None  # None in an open step
        self._spreads, self._deviation = (0.0, 0.0), 0.0
        self._counted_from, self._flowed, self._seconds = 0, 0.0, 0  # power × seconds
        self._supply: float | None = None  # that it asks for; None while the plan's will do
        self._call, self._calls = 0.0, [(0, 0.0)]  # the plan's; and those in force, from a time

    def follow(
        self,
        market: Market | None,
        snapshot: Snapshot,
        shifted: Position | None,
        flow: float | None,
    ) -> None:
        """Takes note of a new plan. Its position is `shifted` by the call.

        Its `flow` is None if no optimiser has chosen that.
        """
        before = self._start, self._position, self._call
        self._start, self._length = snapshot.start, snapshot.step
        self._position, self._call = None, 0.0
        if market and (held := market.position_in(snapshot)).is_held[0]:
            self._position, price = float(held.power[0]), held.price[0]
            self._spreads = float(held.short_price[0] - price), float(held.long_price[0] - price)
            if shifted and shifted.is_held[0]:
                self._call = float(shifted.power[0]) - self._position
            self._deviation = 0.0 if flow is None else flow - self._call - self._position
        if before != (self._start, self._position, self._call):
            self._supply = None

    def commanded(self, time: int) -> None:
        """The plan's call is in force from then on."""
        if self._call != self._calls[-1][1]:
            self._calls = [each for each in self._calls if each[0] < time] + [(time, self._call)]
        while len(self._calls) > 1 and self._calls[1][0] < time - self._length:
            del self._calls[0]

    def _called(self, start: int, end: int) -> float:
        """Power × seconds"""
        edges = [*(clip(time, start, end) for time, _ in self._calls), end]
        return sum(call * (edges[i + 1] - edges[i]) for i, (_, call) in enumerate(self._calls))

    def count(self, time: int, flow: float, seconds: int) -> None:
        """A reading counts for the `seconds` up to it."""
        begin = time - 1 - (time - 1 - self._start) % self._length
        if begin != self._counted_from:
            self._counted_from, self._flowed, self._seconds = begin, 0.0, 0
        seconds = min(seconds, time - begin)
        self._flowed += flow * seconds - self._called(time - seconds, time)
        self._seconds += seconds

    def rebase(self, change: float) -> None:
        self._supply = None if self._supply is None else self._supply + change

    def holding(
        self, now: int, demand: float, planned: float, flows: tuple[float, float], size: float
    ) -> Holding | None:
        """`planned` is the plan's supply, and `flows` are the lowest and the highest to aim at."""
        if self._position is None:
            return None
        left, short = self._start + self._length - now, 0.0
        if self._counted_from == self._start:
            short = self._flowed - self._position * self._seconds
        seconds = max(left, _MAKING_UP * self._length, self._interval)
        rest = self._position + self._call - short / seconds
        wanted = demand - clip(rest, *flows)
        present = planned if self._supply is None else self._supply
        if left > _LAST * self._length and abs(wanted - present) > _DEADBAND * size:
            self._supply = wanted
        if self._supply is None:
            return None
        # A plan that deviates has found that no further move to that side pays.
        least = -math.inf if self._deviation > tolerance(size) else self._supply
        most = math.inf if self._deviation < -tolerance(size) else self._supply
        return Holding(least, most, *self._spreads)
