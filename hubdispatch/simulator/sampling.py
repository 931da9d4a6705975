"""Checks a sample of a closed loop's plans against the exact method, once the loop has ended."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from statistics import fmean
from typing import Any

from hubdispatch.controller.checking import Check, Solved, check_plan
from hubdispatch.controller.planner import Planner
from hubdispatch.models.plan import Plan
from hubdispatch.models.snapshot import Snapshot
from hubdispatch.models.times import format_time


@dataclass(frozen=True, eq=False)
class Sample:
    checks: tuple[Check, ...]

    @property
    def excesses(self) -> list[float]:
        return [check.excess for check in self.checks]

    @property
    def gaps(self) -> list[float]:
        """Of the plans for which a bound was proven."""
        return [check.gap for check in self.checks if check.gap is not None]

    def to_json(self) -> dict[str, Any]:
        keys = ("objective", "best", "bound", "excess", "gap")
        plans = [
            {"time": format_time(check.time)} | {key: getattr(check, key) for key in keys}
            for check in self.checks
        ]
        return {"excess": _spread(self.excesses), "gap": _spread(self.gaps), "plans": plans}


def _spread(shares: list[float]) -> dict[str, float] | None:
    return {"mean": fmean(shares), "worst": max(shares)} if shares else None


class Sampler:
    """A `PlanMaker` that notes `count` of a planner's plans, evenly spread over `times`."""

    def __init__(self, planner: Planner, times: Sequence[int], count: int) -> None:
        count = min(count, len(times))
        # The middle of each part, so that the one cold start does not weigh on a small sample.
        self._times = {times[(2 * i + 1) * len(times) // (2 * count)] for i in range(count)}
        self._planner = planner
        self._solved: list[Solved] = []

    def prepare(self) -> None:
        self._planner.prepare()

    def plan(self, snapshot: Snapshot) -> Plan:
        before = self._planner.carried
        plan = self._planner.plan(snapshot)
        if snapshot.start in self._times and self._planner.carried:
            self._solved.append(Solved(snapshot, before, self._planner.carried))
        return plan

    def check(self, seconds: float, progress: Callable[[int, int], None] | None = None) -> Sample:
        """Each plan gets `seconds`. Cycles that fell back, and robust plans, are left out."""
        checks = []
        for done, solved in enumerate(self._solved, 1):
            if check := check_plan(self._planner, solved, seconds):
                checks.append(replace(check, better=None))
            if progress:
                progress(done, len(self._solved))
        return Sample(tuple(checks))
