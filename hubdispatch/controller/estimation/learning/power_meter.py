"""Checks the meter of a machine's power against its setpoints."""

from collections import deque

import numpy as np

from hubdispatch.controller.estimation.learning.periods import Tally
from hubdispatch.controller.estimation.learning.suspicion import Suspicion
from hubdispatch.controller.estimation.learning.timing import HISTORY, timing
from hubdispatch.controller.estimation.reading_checks import IDLE_SHARE

_CLEARLY = 0.1  # of the rating


class PowerMeter:
    def __init__(self, suspicion: Suspicion, start_delay: int) -> None:
        self._suspicion, self._start_delay = suspicion, start_delay
        self._history: deque[tuple[float, float]] = deque(maxlen=HISTORY)  # told and metered
        self._ordered = 0  # seconds for which it has been told to give something
        self.is_stuck = False  # it has stood still since it was above a setpoint

    def interrupt(self) -> None:
        """A period has passed without a check."""
        self._history.clear()

    def check(
        self, power: Tally, earlier: Tally, told: Tally | None, runs: bool, rating: float
    ) -> None:
        """`runs` says that the machine has reported that throughout the period."""
        note = self._suspicion.note
        if not power.repeats(earlier):
            self.is_stuck = False
            note("power", "stuck", None)
        if told is None:
            self.interrupt()
            return
        if power.repeats(earlier) and power.last > told.high + _CLEARLY * rating:
            self.is_stuck = True
            note("power", "stuck", f"is frozen at {power.last:.4g}, or the machine does not follow")

        is_ordered, had_time = told.low > _CLEARLY * rating, self._ordered >= self._start_delay
        self._ordered = (self._ordered + power.seconds) * is_ordered
        if power.high > IDLE_SHARE * rating:
            note("power", "dead", None)
        elif is_ordered and had_time and (runs or 0.0005 < power.mean / told.mean < 0.002):  # in MW
            text = f"reads {power.mean + 0.0:.4g}, where it is told {told.mean:.4g}"
            note("power", "dead", f"{text}; check it and its unit")

        self._history.append((told.mean / rating, power.mean / rating))
        is_late = timing(*np.array(self._history).T) == "second_late"
        text = "is late: it follows the setpoints only after some steps, or the machine does"
        note("power", "lagging", text if is_late else None)
