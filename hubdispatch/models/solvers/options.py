"""The optimiser's options, and the deadline of a solve."""

import math
import time
from dataclasses import dataclass

METHODS = ("auto", "milp", "standard", "mpcc")
UNCERTAINTIES = ("stochastic", "robust")
MOST_SCENARIOS = 40
DEFAULT_GAP = 0.005
DEFAULT_SECONDS = 60.0


@dataclass(frozen=True)
class Options:
    method: str = "auto"
    gap: float | None = None  # a relative gap to prove; None leaves the effort to the method
    time_limit: float | None = None  # seconds for one solve
    uncertainty: str | None = None  # one of `UNCERTAINTIES`; None trusts the forecast
    scenarios: int | None = None  # stochastic: the futures, the forecast itself included
    cvar: float | None = None  # stochastic: the level of the conditional value at risk
    cvar_weight: float = 0.5  # its share of the objective
    budget: float | None = None  # robust: the steps in which each series may be at its worst

    @property
    def target_gap(self) -> float:
        return DEFAULT_GAP if self.gap is None else self.gap

    def deadline(self) -> "Deadline":
        """A deadline from now. With a gap and no time limit, there is none."""
        if self.time_limit is not None:
            return Deadline(self.time_limit)
        return Deadline(DEFAULT_SECONDS if self.gap is None else math.inf)


class Deadline:
    def __init__(self, seconds: float) -> None:
        self._end = time.perf_counter() + seconds

    @property
    def left(self) -> float:
        return max(self._end - time.perf_counter(), 0.0)
