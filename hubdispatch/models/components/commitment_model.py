"""The optimiser's view of a machine's operating rules."""

import math
from collections.abc import Sequence
from dataclasses import replace
from itertools import pairwise
from typing import Any

import numpy as np

from hubdispatch.models.components.commitment import Machine
from hubdispatch.models.components.limits import sum_givens, tally
from hubdispatch.models.components.start_delay import StartDelay, delay_givens
from hubdispatch.models.problem import Resort
from hubdispatch.models.series import Array
from hubdispatch.models.snapshot import SLICES, Snapshot, State
from hubdispatch.models.statement import OutputLimit, Rule, Statement, Switch
from hubdispatch.models.times import HOUR
from hubdispatch.models.windows import touched


class Commitment:
    """`on`, which the weights sum to, with tight minimum times (Rajan, Takriti) and ramps."""

    def __init__(self, unit: Machine, model: Statement, output: Rule) -> None:
        """`output` is the rated one."""
        self._unit, self._model, self._output = unit, model, output
        self._up, self._down = self._steps(unit.least_run), self._steps(unit.min_down)
        self._delay: StartDelay | None = None

    def _steps(self, seconds: float) -> int:
        return max(math.ceil(seconds / HOUR / self._model.hours - 1e-9), 1)

    def formulate(self, weights: Sequence[Any], lost: Sequence[Any] = ()) -> None:
        """`lost` are the parts of the weights that fall into a start delay, if it has one."""
        unit, model = self._unit, self._model
        on = self._on = model.variable("on", upper=model.given("may_run"), binary=True, part="on")
        switch = Switch(on, weights, unit.start_cost + unit.stop_cost, (self._down, self._up))
        if not unit.start_delay:
            model.switch(switch, self._producing)
        model.report("running", lambda t: on[t])
        if unit.cost_per_hour:
            model.cost(lambda t: unit.cost_per_hour * model.hours * on[t])
        if unit.has_switching_rules:
            self._switching()
        if unit.start_delay:
            delay = self._delay = StartDelay(unit.start_delay, model, on, self._start)
            model.switch(replace(switch, delay=delay.steps + delay.share), self._producing)
            delay.formulate_loss(weights, lost)
            most = unit.output_range[1]
            for sign in (1, -1) if delay.share else ():  # it has no output for a part of the step
                limit = OutputLimit(sign, 0, lambda t: most * (1 - delay.first(t)), model.steps)
                model.output_limits.append(limit)
        if unit.must_run or unit.limits_stops:
            self._duty(model.steps)
        elif unit.least_run:
            self._duty(model.steps[: self._up])
        if unit.limits_starts:
            self._start_limit()
        if unit.limits_stops:
            self._stop_limit()
        if unit.has_ramps:
            self._ramps()
        if unit.start_ramp:
            self._start_ramp(unit.start_ramp * model.hours)
        if unit.max_starts_per_day:
            model.running_sum("starts", lambda t: self._start[t], unit.max_starts_per_day)
        if unit.start_fuel or unit.cold_start:
            self._kinds_of_start()

    def _limit(
        self, name: str, rule: Rule, *, steps: range | None = None, now: int = 1, before: int = 0
    ) -> None:
        """A row `a ≤ b`. `now` and `before` are the signs in `a` of the output at t and t − 1."""
        rows = self._model.require(name, rule, steps=steps)

        def room(t: int) -> Any:
            smaller, larger = rows[t].expr.args
            return larger - smaller

        self._model.output_limits.append(OutputLimit(now, before, room, list(rows)))

    def _producing(self, t: int) -> Any:
        """Ramps and limits are about the steps with output, and the first and last of those."""
        return self._delay.producing(t) if self._delay else self._on[t]

    def _first(self, t: int) -> Any:
        return self._delay.first(t) if self._delay else self._start[t]

    def _ended(self, t: int) -> Any:
        if not self._delay:
            return self._stop[t]
        if not t:
            return self._delay.had_output * self._stop[t]
        return self._producing(t - 1) - self._producing(t) + self._first(t)

    def _switching(self) -> None:
        unit, model, on, up, down = self._unit, self._model, self._on, self._up, self._down
        was_on = [model.carried("was_on", on), *on.values()]
        may_start = model.given("may_start") if unit.maintenance else 1.0
        self._start = start = model.variable("start", upper=may_start)
        self._stop = stop = model.variable("stop", upper=1.0)
        model.require("switch", lambda t: on[t] - was_on[t] == start[t] - stop[t])
        model.cost(lambda t: unit.start_cost * start[t] + unit.stop_cost * stop[t])
        if unit.start_cost or unit.stop_cost:
            model.continued, worth = "was_on", model.given_once("worth", receding=True)
            model.cost(lambda t: -worth * on[t], steps=[model.last])
        if up > 1 or unit.counts_starts:
            model.require("min_up", lambda t: sum(start[k] for k in _recent(t, up)) <= on[t])
        if down > 1 or unit.counts_starts:
            model.require("min_down", lambda t: sum(stop[k] for k in _recent(t, down)) <= 1 - on[t])

    def _duty(self, steps: range) -> None:
        """It runs in must-run windows, and for the rest of a minimum run or of a descent."""
        model, on = self._model, self._on
        must_run = model.given("must_run")
        energy = self._unit.output_range[1] * model.hours
        starved = model.last_resort("starved", Resort.BREACH, energy, must_run, steps=steps)
        model.shared["starved"] = starved
        model.require("carried", lambda t: on[t] + starved[t] >= must_run[t], steps=steps)
        model.report("starved", lambda t: starved[t] if t in steps else 0.0)

    def _start_limit(self) -> None:
        high, on, start = self._unit.output_range[1], self._producing, self._first
        cut = high - self._unit.most_at_start
        self._limit("start_limit", lambda t: self._output(t) + cut * start(t) <= high * on(t))

    def _stop_limit(self) -> None:
        """Where the output before a stop is not the plan's to choose, `_duty` keeps it running."""
        unit, model, output, on = self._unit, self._model, self._output, self._on
        high, starved = unit.output_range[1], model.shared["starved"]
        cut = high - unit.most_at_stop
        chosen = model.given("chosen_stop")

        def rule(t: int) -> Any:
            return (
                output(t - 1) + cut * (chosen[t] * self._stop[t] - starved[t]) <= high * on[t - 1]
            )

        self._limit("stop_limit", rule, steps=model.steps[1:], now=0, before=1)
        if unit.maintenance:
            most = model.given("before_maintenance")
            self._limit("before_maintenance", lambda t: output(t) <= most[t] * on[t])

    def _ramps(self) -> None:
        unit, model, output = self._unit, self._model, self._output
        on, start, stop = self._producing, self._first, self._ended
        low, high = unit.output_range
        rise, fall = unit.ramps(model.hours)
        origin, leeway = model.given_once("ramp_origin"), model.given_once("ramp_leeway")

        def change(t: int) -> Any:
            return output(t) - (output(t - 1) if t else origin)

        def allowed(t: int, ramp: float) -> Any:
            return ramp * (on(t) - start(t)) + (0.0 if t else leeway)

        if unit.ramp_up is not None:
            self._limit(
                "ramp_up",
                lambda t: change(t) <= allowed(t, rise) + high * start(t) - low * stop(t),
                before=-1,
            )
        if unit.ramp_down is not None:
            self._limit(
                "ramp_down",
                lambda t: -change(t) <= allowed(t, fall) + high * stop(t) - low * start(t),
                now=-1,
                before=1,
            )

    def _blocks(self, first: int, end: int) -> list[range]:
        """Ages in steps, in blocks so short that each can hold only one start, or one stop."""
        end, size = min(end, len(self._model.steps)), self._up + self._down
        return [range(age, min(age + size, end)) for age in range(first, end, size)]

    def _start_ramp(self, rise: float) -> None:
        """output ≤ max(minimum load, rise × steps from the first output to this one's end)"""
        model, high = self._model, self._unit.output_range[1]
        dead, share = (self._delay.steps, self._delay.share) if self._delay else (0, 0.0)
        length = dead + math.ceil(high / rise + share) - 1

        def limit(name: str, ages: range, top: Rule) -> None:
            reached = {age: rise * (age + 1 - dead - share) for age in ages}
            held_back = {age: high - max(self._unit.start_output, reached[age]) for age in ages}

            def rule(t: int) -> Any:
                cut = sum(held_back[age] * self._start[t - age] for age in ages if age <= t)
                return self._output(t) + cut <= top(t)

            self._limit(name, rule, steps=model.steps[ages.start :])

        limit("start_ramp", range(dead, min(self._up, length)), lambda t: high * self._producing(t))
        for ages in self._blocks(self._up, length):
            limit(f"start_ramp_{ages.start}", ages, lambda _: high)
        begun = model.given("begun_ramp")
        self._limit("begun", lambda t: self._output(t) <= begun[t], steps=model.steps[:length])

    def _kinds_of_start(self) -> None:
        """A start draws its fuel, and pays the extra of each longer rest that it follows."""
        kinds = self._unit.kinds_of_start()
        self._draw(self._start, kinds[0][2])
        for i, ((_, warm_cost, warm_fuel), (rest, cost, fuel)) in enumerate(pairwise(kinds)):
            extra_fuel = {node: energy - warm_fuel.get(node, 0.0) for node, energy in fuel.items()}
            self._cold_start(f"cold_{i}", self._steps(rest), cost - warm_cost, extra_fuel)

    def _cold_start(self, name: str, rest: int, cost: float, fuel: dict[str, float]) -> None:
        model, start = self._model, self._start
        cooled = model.given(name)  # by now, had it not run in this plan
        cold = model.variable(name, upper=cooled)

        def stops(t: int, ages: range) -> Any:
            return sum(self._stop[t - age] for age in ages if age <= t)

        def only_after_rest(ages: range) -> None:
            model.require(f"{name}_{ages.start}", lambda t: cold[t] + stops(t, ages) <= 1)

        recent = range(1, min(rest, len(model.steps)))
        model.require(name, lambda t: cold[t] >= start[t] - stops(t, recent) - (1 - cooled[t]))
        model.cost(lambda t: cost * cold[t])
        if any(fuel.values()):  # burning more may pay, so the cost does not hold `cold` down
            model.require(f"{name}_start", lambda t: cold[t] <= start[t])
            for ages in self._blocks(1, rest):
                only_after_rest(ages)
            self._draw(cold, fuel)

    def _draw(self, starts: Any, fuel: dict[str, float]) -> None:
        model = self._model
        for node, energy in fuel.items():
            flows = enumerate(model.flows[node])
            model.flows[node] = [flow - energy / model.hours * starts[t] for t, flow in flows]


def commitment_givens(unit: Machine, snapshot: Snapshot, state: State) -> dict[str, Array | float]:
    steps = np.arange(snapshot.steps)
    locked, running = steps < unit.locked_steps(snapshot, state), bool(state.running)
    may_run = np.where(running | ~locked, float(state.available), 0.0)
    if (stopped := unit.stopped_steps(snapshot, state)) is not None:
        may_run[stopped] = 0.0
        locked &= ~np.logical_or.accumulate(stopped)
    givens: dict[str, Array | float] = {"may_run": may_run, "was_on": float(running)}
    givens["worth"] = sum(state.worths) / SLICES * unit.has_open_end(snapshot)
    if unit.must_run:
        locked |= touched(unit.must_run, snapshot) & ~state.held_steps(snapshot)
    if unit.maintenance:
        givens["may_start"] = np.where(unit.barred_starts(snapshot, state), 0.0, 1.0)
    if unit.limits_stops:
        descent = _Descent(unit, snapshot, state)
        locked |= descent.locked
        givens |= descent.givens()
    if unit.start_delay:
        givens |= delay_givens(unit, snapshot, state)
    if unit.least_run or unit.must_run or unit.limits_stops:
        givens["must_run"] = may_run * locked
    if unit.counts_starts:
        givens |= _start_givens(unit, snapshot, state)
    return givens


class _Descent:
    """The way down to a stop limit, from the output that the past or a held command leaves."""

    def __init__(self, unit: Machine, snapshot: Snapshot, state: State) -> None:
        self._unit, self._snapshot, self._state = unit, snapshot, state
        self.locked = np.zeros(snapshot.steps, bool)
        first, hold = 0, state.hold  # `first` becomes the first step that the plan decides
        while hold and first < snapshot.steps and snapshot.times[first] < hold.until:
            self.locked[first] = unit.descent_steps(snapshot, first, state) > 0
            action = unit.respond(hold.command, snapshot, first, state)
            state, first = unit.advance(action, snapshot, first, state), first + 1
        self._since = np.arange(snapshot.steps) - first
        stopped = unit.stopped_steps(snapshot, state)
        self._stopped = np.zeros(snapshot.steps, bool) if stopped is None else stopped
        free = self._since >= 0
        self._same_run = free & ~np.logical_or.accumulate(self._stopped & free)
        t = min(first, snapshot.steps - 1)
        self._origin = unit.ramp_origin(snapshot, t, state) or 0.0
        self._is_high = self._since < unit.descent_steps(snapshot, t, state)
        self.locked |= self._same_run & self._is_high

    def givens(self) -> dict[str, Array]:
        unit, snapshot, state, since = self._unit, self._snapshot, self._state, self._since
        # It comes down for an outage as for a stop of its choice, if there is the time.
        foreseen = state.outage_steps(snapshot) & ~self._is_high
        givens = {"chosen_stop": ((since > 0) & (foreseen | ~self._stopped)).astype(float)}
        if unit.maintenance:
            most = unit.most_before_maintenance(snapshot, state)
            most = np.where(since < 0, unit.output_range[1], most)
            falling = self._same_run * (self._origin - unit.ramps(snapshot.hours)[1] * (since + 1))
            givens["before_maintenance"] = np.maximum(most, falling)
            # Only the run that is too high to come down in time may use that leeway.
            may_start = ~unit.barred_starts(snapshot, state) & (falling <= most)
            givens["may_start"] = may_start.astype(float)
        return givens


def _start_givens(unit: Machine, snapshot: Snapshot, state: State) -> dict[str, Array | float]:
    steps, high = np.arange(snapshot.steps), unit.output_range[1]
    origin = unit.ramp_origin(snapshot, 0, state)
    givens: dict[str, Array | float] = {
        "ramp_origin": origin or 0.0,
        "ramp_leeway": high * (unit.has_output(state) and origin is None),
    }
    if unit.start_ramp:
        before = state.duration - unit.start_delay if state.running else math.inf
        age = before / HOUR + (steps + 1) * snapshot.hours
        falling = (origin or 0.0) - unit.ramps(snapshot.hours)[1] * (steps + 1)
        begun = np.maximum(unit.start_ramp * age, falling)
        givens["begun_ramp"] = begun.clip(unit.start_output, high)
    if most := unit.max_starts_per_day:
        today = min(tally(state, "starts", snapshot.days[0]), most)
        givens |= sum_givens("starts", snapshot.days, today)
    rested = (math.inf if state.running else state.duration) + steps * snapshot.step
    for i, start in enumerate(unit.cold_start):
        givens[f"cold_{i}"] = np.where(rested >= start.after, 1.0, 0.0)
    return givens


def _recent(t: int, count: int) -> range:
    return range(max(t - count + 1, 0), t + 1)
