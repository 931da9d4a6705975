"""What a meter makes of the truth."""

from collections import deque
from dataclasses import replace

import numpy as np

from hubdispatch.controller.estimation.tracking import Reading
from hubdispatch.simulator.dynamics.mismatch import MeterError


class Meter:
    """It scales a reading, adds noise, freezes and delays it, in that order."""

    def __init__(self, error: MeterError, random: np.random.Generator) -> None:
        self._error, self._random = error, random
        self._origin: int | None = None
        self._frozen: Reading | None = None
        self._under_way: deque[Reading] = deque()

    def read(self, true: Reading) -> Reading | None:
        """Call it once for each time, in order."""
        error, now = self._error, true.time
        if error.absent:
            return None
        self._origin = now if self._origin is None else self._origin
        reading = replace(self._frozen, time=now) if self._frozen else self._measured(true)
        is_due = error.frozen_after is not None and now - self._origin >= error.frozen_after
        if is_due and reading.power is not None:
            self._frozen = reading
        waiting, sent = self._under_way, now - error.delay
        waiting.append(reading)
        while len(waiting) > 1 and waiting[1].time <= sent:
            waiting.popleft()
        if waiting[0].time > sent:
            return None
        return replace(waiting[0], time=now) if error.stamp == "sent" else waiting[0]

    def _measured(self, true: Reading) -> Reading:
        error, random = self._error, self._random
        # As many draws each time, whatever the component does.
        own, level, *others = random.normal(size=2 + len(true.flows or ())).tolist()

        def power(value: float, draw: float) -> float:
            return error.scale * value + error.noise * draw * (true.running is not False)

        flows = true.flows and {
            node: power(flow, draw)
            for (node, flow), draw in zip(true.flows.items(), others, strict=True)
        }
        return replace(
            true,
            power=None if true.power is None else power(true.power, own),
            level=None if true.level is None else true.level + error.level_noise * level,
            flows=flows,
        )
