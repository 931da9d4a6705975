"""Energy that is due by a deadline: a fleet to charge, a batch to heat."""

import math
from collections.abc import Iterator
from dataclasses import replace
from statistics import median
from typing import NamedTuple

import numpy as np

from hubdispatch.models.checks import flag, outside, tolerance, totals_within
from hubdispatch.models.components.base import Consumer, Estimates, Givens, register
from hubdispatch.models.components.flexible_loads import LATE
from hubdispatch.models.components.limits import clip, sum_givens, tallied, tally
from hubdispatch.models.fields import Amount, Fault, Positive, Spec
from hubdispatch.models.plan import Action, Trace
from hubdispatch.models.problem import Resort
from hubdispatch.models.series import Array, Indices
from hubdispatch.models.snapshot import Command, Snapshot, State
from hubdispatch.models.statement import Statement
from hubdispatch.models.times import DAY, HOUR
from hubdispatch.models.windows import Window

_DELAY_COST = 1e-5  # of the plant's dearest price, for drawing after the first step


class DeadlineInitial(Spec):
    delivered: Amount = 0.0


class _Jobs(NamedTuple):
    """In each step. A step that two occurrences of the window share serves the larger part."""

    deadline: Indices  # it tells the jobs apart; 0 outside the window
    open: Array  # the share of the step
    hours_left: Array  # after the step


@register("deadline_load")
class DeadlineLoad(Consumer):
    """flow = −drawn, with 0 ≤ drawn ≤ max_power within the window, and 0 outside

    Σ h × drawn = energy, over each occurrence of the window
    """

    energy: Positive
    max_power: Positive
    window: Window
    initial: DeadlineInitial = DeadlineInitial()

    def contradictions(self, timezone: str) -> Iterator[Fault]:
        window = self.window
        begin, end = window.limits(timezone)
        if window.recurs:
            begin, end = window.hours or (0, DAY)
        elif window.to is None:
            yield ("window",), "has no end; give it `hours` like 18:00-07:00, or `to`"
        if self.energy > (most := self.max_power * (end - begin) / HOUR) * (1 + 1e-9):
            text = f"at most {most:g} fit into the window; lower it, or raise `max_power`"
            yield ("energy",), text

    def command_range(self, mode: str | None, outlook: Snapshot | None) -> tuple[float, float]:
        return -self.max_power, 0.0

    @property
    def is_exhaustible(self) -> bool:
        return True

    def initial_state(self) -> State:
        return State(memory={"delivered": self.initial.delivered})

    def all_jobs(self, snapshot: Snapshot) -> _Jobs:
        start, step, steps = snapshot.start, snapshot.step, snapshot.steps
        times = start + step * np.arange(steps + 1)  # one more shows where the last job ends
        deadline, seconds = np.zeros(steps + 1, np.int64), np.zeros(steps + 1)
        for begin, end in self.window.stretches(start, times[-1] + step, snapshot.timezone):
            overlap = np.minimum(times + step, end) - np.maximum(times, begin)
            deadline[overlap > seconds] = end
            seconds = np.maximum(seconds, overlap)
        left = (deadline[:-1] - times[1:]).clip(0) * (deadline[1:] == deadline[:-1])
        return _Jobs(deadline[:-1], seconds[:-1] / step, left / HOUR)

    def _delivered(self, state: State, jobs: _Jobs) -> float:
        return min(tally(state, "delivered", jobs.deadline[0]), self.energy)

    def formulate(self, model: Statement) -> None:
        drawn = model.variable("drawn", upper=model.given("most"))
        model.flow(self.node, lambda t: -drawn[t])
        delivered = model.running_sum("delivered", lambda t: model.hours * drawn[t], self.energy)
        due = model.given("due")
        missing = model.last_resort("missing", Resort.TARGET, LATE, due)
        model.require("due", lambda t: delivered[t] + missing[t] >= due[t])
        model.continued, worth = "delivered_so_far", model.given_once("worth", receding=True)
        model.cost(lambda t: -worth * delivered[t], steps=[model.last])
        delay = model.given_once("delay_cost", receding=True)
        model.cost(lambda t: delay * drawn[t], steps=model.steps[1:])

    def givens(
        self, snapshot: Snapshot, state: State, estimates: Estimates, expected: Array | None
    ) -> Givens:
        jobs = self.all_jobs(snapshot)
        # Energy that is free now is taken, even if the continuation expects more of it.
        delay = _DELAY_COST * estimates.dearest_price * self.has_open_end(snapshot)
        worth = max(median(state.worths or [0.0]), 10 * delay) if delay else 0.0
        return sum_givens("delivered", jobs.deadline, self._delivered(state, jobs)) | {
            "most": self.max_power * jobs.open * state.available,
            "due": self._due(jobs),
            "worth": worth,
            "delay_cost": delay * snapshot.hours,
        }

    def has_open_end(self, snapshot: Snapshot) -> bool:
        last = snapshot.one_step(snapshot.steps - 1)
        return snapshot.goes_on and bool(self.all_jobs(last).hours_left[0])

    def state_after(self, state: State, share: float, after: Snapshot) -> State:
        deadline = self.all_jobs(after.one_step(0)).deadline[0]
        memory = tallied(State(), "delivered", deadline, share * self.energy)
        return State(available=state.available, memory=memory)

    def _due(self, jobs: _Jobs) -> Array:
        """Of a job that ends beyond the horizon, what could not be delivered afterwards is due."""
        last = (jobs.open > 0) & np.append(jobs.hours_left[:-1] == 0, True)
        return last * np.maximum(self.energy - self.max_power * jobs.hours_left, 0.0)

    def neutral_state(self, snapshot: Snapshot) -> State:
        """It has had what a plan that ended here would have given it."""
        before = snapshot.one_step(-1)
        due = float(self._due(self.all_jobs(before))[0])
        return self.advance(Action({}, -due / snapshot.hours), before, 0, State())

    def reach(self, node: str, snapshot: Snapshot, state: State) -> float:
        return self.max_power

    def _totals(self, trace: Trace, snapshot: Snapshot, state: State, jobs: _Jobs) -> Array:
        energy = -snapshot.hours * trace.power
        return totals_within(jobs.deadline, energy, self._delivered(state, jobs))

    def violations(self, trace: Trace, snapshot: Snapshot, state: State) -> Iterator[str]:
        jobs = self.all_jobs(snapshot)
        wrong = outside(-trace.power, 0.0, self.max_power * jobs.open * state.available)
        yield from flag(wrong, "draws outside its window or above its limit", snapshot)
        wrong = outside(self._totals(trace, snapshot, state, jobs), -math.inf, self.energy)
        yield from flag(wrong, "draws more energy than is due", snapshot)

    def concerns(self, trace: Trace, snapshot: Snapshot, state: State) -> Iterator[str]:
        jobs = self.all_jobs(snapshot)
        missing = self.energy - self._totals(trace, snapshot, state, jobs)
        short = (missing > tolerance(self.energy)) & (jobs.open > 0) & (jobs.hours_left == 0)
        if short.any():
            what = f"is up to {missing[short].max():.6g} short of its energy at its deadline"
            yield from flag(short, what, snapshot)

    def respond(self, command: Command, snapshot: Snapshot, t: int, state: State) -> Action:
        job = self.all_jobs(snapshot.one_step(t))
        rest = (self.energy - self._delivered(state, job)) / snapshot.hours
        most = min(self.max_power * float(job.open[0]) * state.available, rest)
        drawn = clip(-command.power, 0.0, most)
        return Action({self.node: -drawn}, -drawn)

    def advance(self, action: Action, snapshot: Snapshot, t: int, state: State) -> State:
        deadline = self.all_jobs(snapshot.one_step(t)).deadline[0]
        energy = snapshot.hours * max(-action.power, 0.0)
        memory = {**state.memory, **tallied(state, "delivered", deadline, energy)}
        return replace(state, power=action.power, memory=memory)
