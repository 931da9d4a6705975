"""The optimiser's view of the time from the order to run until there is output.

With a delay of m whole steps and a share f of one more, a start in step k has no output before
step k + m, and 1 − f of its setpoint's in that one:

    producing[t] = on[t] − Σ start[t − age], for each age below m
    Σ weight[p] = producing[t]
    Σ lost[p] = f × start[t − m], with lost[p] ≤ f × weight[p]

Flows follow from weight − lost. The weights alone are the setpoint, and still sum to 0 or 1, as
the methods need. A start that is under way when the plan begins adds like terms, with givens.
"""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from hubdispatch.models.components.commitment import Machine
from hubdispatch.models.plan import DEAD, Trace
from hubdispatch.models.problem import ZERO
from hubdispatch.models.series import Array
from hubdispatch.models.snapshot import Snapshot, State
from hubdispatch.models.statement import Statement
from hubdispatch.models.times import HOUR


class StartDelay:
    """`steps` and `share` are m and f."""

    def __init__(self, seconds: int, model: Statement, on: Any, start: Any) -> None:
        self._model, self._on, self._start = model, on, start
        step = round(model.hours * HOUR)
        self.steps, self.share = seconds // step, seconds % step / step
        self._is_dead, self._is_first = model.given("is_dead"), model.given("is_first")
        self.had_output = model.given_once("had_output")

    def _under_way(self, given: Any, t: int) -> Any:
        """The given, if the run from before the plan still goes on."""
        if t > self.steps:
            return 0.0
        return given[t] * (self._on[t] - sum(self._start[k] for k in range(t + 1)))

    def _planned_first(self, t: int) -> Any:
        return self._start[t - self.steps] if t >= self.steps else 0.0

    def producing(self, t: int) -> Any:
        """1 in the steps with output."""
        waiting = sum(self._start[t - age] for age in range(min(self.steps, t + 1)))
        return self._on[t] - waiting - self._under_way(self._is_dead, t)

    def first(self, t: int) -> Any:
        """1 in a run's first step with output."""
        return self._planned_first(t) + self._under_way(self._is_first, t)

    def formulate_loss(self, weights: Sequence[Any], lost: Sequence[Any]) -> None:
        model = self._model
        share, carried = model.given("dead_share"), model.given("carried_share")

        def total(t: int) -> Any:
            return self.share * self._planned_first(t) + self._under_way(carried, t)

        def in_proportion(p: int) -> None:
            model.require(f"lost_{p}", lambda t: lost[p][t] <= share[t] * weights[p][t])

        model.require("lost", lambda t: sum(each[t] for each in lost) == total(t))
        for p in range(len(weights)):
            in_proportion(p)
        model.report(DEAD, lambda t: self._on[t] - self.producing(t) + total(t))


def delay_givens(unit: Machine, snapshot: Snapshot, state: State) -> dict[str, Array | float]:
    steps, had_output = np.arange(snapshot.steps), unit.has_output(state)
    first, rest = -1.0, 0.0
    if state.running and not had_output:
        first, rest = divmod(unit.start_delay - state.duration, snapshot.step)
    is_first = steps == first
    return {
        "had_output": float(had_output),
        "is_dead": (steps < first).astype(float),
        "is_first": is_first.astype(float),
        "carried_share": is_first * rest / snapshot.step,
        "dead_share": np.where(is_first, rest, unit.start_delay % snapshot.step) / snapshot.step,
    }


def with_targets(trace: Trace, least: float) -> Trace:
    """Gives each step without output the mode and the power that its run goes to."""
    assert trace.running is not None
    power, modes = trace.power.copy(), list(trace.mode or ())
    for t in np.flatnonzero(trace.live == 0).tolist():
        run = t + np.flatnonzero(np.logical_and.accumulate(trace.running[t:]))
        giving = run[(trace.live[run] > 0) & (trace.power[run] > ZERO)]
        power[t] = trace.power[giving[0]] if len(giving) else least
        if modes and len(giving):
            modes[t] = modes[giving[0]]
    return replace(trace, power=power, mode=tuple(modes) or None)
