"""The time limits of the solver and the fallbacks in a cycle, and how long a setpoint lasts."""

import math
from dataclasses import dataclass


@dataclass(frozen=True)
class Timing:
    """All in seconds. Patience and fallback together end before the last setpoint expires."""

    step: int
    solve: float  # the solver's own time limit

    @classmethod
    def of(cls, step: int, time_limit: float | None = None) -> "Timing":
        return cls(step, min(step / 4, 60.0) if time_limit is None else min(time_limit, step / 3))

    @property
    def patience(self) -> float:
        """How long the solver is waited for: it also has to prepare, and to verify."""
        return 1.2 * self.solve + 0.1

    @property
    def fallback(self) -> float:
        return 0.15 * self.solve

    @property
    def grace(self) -> int:
        """How long a setpoint outlives its step, to bridge the next cycle."""
        return max(min(math.ceil(1.5 * self.solve), math.ceil(self.step / 2)), 1)
