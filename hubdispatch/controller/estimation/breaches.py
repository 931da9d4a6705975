"""Finds the grids whose meters read beyond `max_import` or `max_export`.

Each reading adds its excess over the limit to a sum, less an allowance for the meter's noise, and
the sum never falls below 0 (Page's CUSUM). Excess and noise are shares of the limit.
"""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass

from hubdispatch.controller.alarms import Alarm
from hubdispatch.models.components.limits import Limit, clip, in_step
from hubdispatch.models.plant import Plant
from hubdispatch.models.snapshot import Snapshot

_LEAST_NOISE, _FIRST_NOISE, _MOST_NOISE = 0.01, 0.02, 0.04
_PROOF = 5.0  # times the noise: the sum at which it is no chance
_INTERVALS = 8  # that a correction may take
_AT_ZERO = 0.2  # of the network's size: what an excess over a limit of 0 is measured against


@dataclass(slots=True)
class _Watch:
    """One limit of one grid."""

    time: int | None = None  # of the last reading
    excess: float = math.inf  # and its excess
    noise: float = _FIRST_NOISE  # near the limit, two of three changes are smaller
    evidence: float = 0.0
    seconds: int = 0  # for which it has been over
    seen: int | None = None  # when the breach was last seen
    power: float = 0.0  # the reading that the alarm names, and the limit at its time
    limit: float = 0.0


class Breaches:
    def __init__(self, plant: Plant, size_at: Callable[[str], float]) -> None:
        """`size_at` gives the sum of the largest flows in a grid's network."""
        self._plant, self._size_at, step = plant, size_at, plant.step
        self._patience = min(step, 60)  # seconds that a breach has to last
        if plant.realtime:
            interval = plant.realtime.interval
            self._patience = max(min(_INTERVALS * interval, step), 3 * interval + 1, 10)
        self._hold = max(2 * step, 300)  # and for which its alarm outlasts it
        self._watches = {name: (_Watch(), _Watch()) for name in plant.tariffs}  # export, import
        self._limits: dict[str, list[tuple[Snapshot, tuple[Limit, Limit]]]] = {}  # the last two

    def observe(self, name: str, time: int, power: float, outlook: Snapshot | None) -> None:
        low, high = self._limits_at(name, time, outlook)
        for watch, flow, limit in zip(
            self._watches[name], (-power, power), (-low, high), strict=True
        ):
            scale = limit or _AT_ZERO * self._size_at(name)
            if 0 < scale < math.inf and time != watch.time:
                self._follow(watch, time, flow, limit, (flow - limit) / scale)

    def _limits_at(self, name: str, time: int, outlook: Snapshot | None) -> tuple[float, float]:
        """In the step up to `time`. Without its series, the widest that the plant file allows."""
        grid, known = self._plant.components[name], self._limits.setdefault(name, [])
        if outlook and not (known and known[0][0] is outlook):
            earlier = [entry for entry in known if entry[0].start < outlook.start]
            known[:] = (outlook, grid.power_limits(outlook)), *earlier[:1]
        for snapshot, (low, high) in known:
            if snapshot.start < time <= snapshot.end:
                t = (time - 1 - snapshot.start) // snapshot.step
                return in_step(low, t), in_step(high, t)
        return grid.power_range

    def _follow(self, watch: _Watch, time: int, flow: float, limit: float, excess: float) -> None:
        step = self._plant.step
        if watch.time is not None and 0 < watch.time - time <= step:
            return  # out of order; further back, the clock has been set
        seconds = 0 if watch.time is None else min(max(time - watch.time, 0), step)
        allowance = watch.noise
        proof, is_over = _PROOF * allowance, excess > allowance
        # The sum is capped, so that a breach which has ended is soon forgotten.
        watch.evidence = min(max(watch.evidence + excess - allowance, 0.0), 2 * proof)
        watch.seconds += seconds if is_over else -seconds
        watch.seconds = min(max(watch.seconds, 0), self._patience) if watch.evidence else 0
        if max(abs(excess), abs(watch.excess)) < 3 * _MOST_NOISE:
            factor = 1.06 if abs(excess - watch.excess) > watch.noise else 0.97
            watch.noise = clip(factor * watch.noise, _LEAST_NOISE, _MOST_NOISE)
        watch.time, watch.excess = time, excess
        is_standing = self._stands(watch, time)
        if is_over and watch.evidence >= proof and watch.seconds >= self._patience:
            watch.seen = time
            # Each new text is published and logged, so only a much larger breach changes it.
            if not is_standing or flow - limit > 1.5 * (watch.power - watch.limit):
                watch.power, watch.limit = flow, limit

    def _stands(self, watch: _Watch, now: float) -> bool:
        return watch.seen is not None and abs(now - watch.seen) <= self._hold

    def alarms(self, now: float) -> Iterator[Alarm]:
        unit = self._plant.power_unit
        for name, watches in self._watches.items():
            for way, watch in zip(("export", "import"), watches, strict=True):
                if self._stands(watch, now):
                    text = (
                        f"{name} has breached its limit: an {way} of {watch.power:.5g} {unit}, "
                        f"where max_{way} is {watch.limit + 0.0:.5g} {unit}"
                    )
                    yield Alarm("limit_breached", text, name, way)
