"""The verifier's view of a machine's operating rules."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from hubdispatch.models.checks import flag, tolerance, totals_within
from hubdispatch.models.components.commitment import Machine
from hubdispatch.models.components.limits import tally
from hubdispatch.models.plan import Trace
from hubdispatch.models.series import Array, Mask
from hubdispatch.models.snapshot import Snapshot, State
from hubdispatch.models.times import HOUR
from hubdispatch.models.windows import touched

STARTS_AND_STOPS = "starts and stops"  # the item in a machine's costs


@dataclass(frozen=True, eq=False)
class RunRecord:
    """A machine's starts and stops in a trace, with their costs and violations."""

    unit: Machine
    trace: Trace
    snapshot: Snapshot
    state: State

    @property
    def running(self) -> Mask:
        assert self.trace.running is not None
        return self.trace.running

    @cached_property
    def before(self) -> Mask:
        return np.append(bool(self.state.running), self.running[:-1])

    @property
    def starts(self) -> Mask:
        return self.running & ~self.before

    @cached_property
    def lasted(self) -> Array:
        """At the start of each step, the seconds for which it has been as it was before."""
        seconds = np.arange(self.snapshot.steps, dtype=float) * self.snapshot.step
        switched = np.where(self.running != self.before, seconds, -self.state.duration)
        return seconds - np.maximum.accumulate(np.append(-self.state.duration, switched[:-1]))

    @cached_property
    def dead(self) -> Array:
        """The share of each step that lies within a start delay."""
        left = self.unit.start_delay - np.where(self.before, self.lasted, 0.0)
        return self.running * (left / self.snapshot.step).clip(0.0, 1.0)

    @cached_property
    def producing(self) -> Mask:
        return self.running & (self.dead < 1) if self.unit.start_delay else self.running

    @cached_property
    def produced(self) -> Mask:
        """In the step before."""
        return np.append(self.unit.has_output(self.state), self.producing[:-1])

    def delay_violations(self) -> Iterator[str]:
        wrong = abs(1 - self.dead - self.trace.live) > 1e-5
        yield from flag(wrong, "does not keep its start delay", self.snapshot)
        if self.unit.output_range[0]:
            stopping = self.running & ~self.producing & (self.trace.power <= 0)
            yield from flag(stopping, "has no power to go to in its start delay", self.snapshot)

    @property
    def starved(self) -> Mask:
        """The steps in which a unit that should run is marked as unable to."""
        starved = self.trace.details.get("starved")
        return np.zeros(self.snapshot.steps, bool) if starved is None else starved > 0.5

    def start_fuel(self) -> dict[str, Array]:
        """The mean power drawn for starts, by node."""
        drawn: dict[str, Array] = {}
        for rest, _, fuel in self.unit.kinds_of_start():
            for node, energy in fuel.items():
                such = self.starts & (self.lasted >= rest)
                drawn[node] = np.where(such, energy / self.snapshot.hours, drawn.get(node, 0.0))
        return drawn

    def costs(self) -> dict[str, Array]:
        unit, costs = self.unit, {}
        if unit.start_cost or unit.stop_cost or unit.cold_start:
            price: Array | float = unit.start_cost
            for rest, cost, _ in unit.kinds_of_start()[1:]:
                price = np.where(self.lasted >= rest, cost, price)
            stops = self.before & ~self.running
            costs[STARTS_AND_STOPS] = price * self.starts + unit.stop_cost * stops
        if unit.cost_per_hour:
            costs["running hours"] = unit.cost_per_hour * self.snapshot.hours * self.running
        return costs

    def violations(self, output: Array) -> Iterator[str]:
        """`output` is the rated one."""
        unit, snapshot, running = self.unit, self.snapshot, self.running
        if not self.state.available:
            yield from flag(running, "runs while out of service", snapshot)
            return
        if not unit.is_committed:
            return
        excused = self.starved
        if (stopped := unit.stopped_steps(snapshot, self.state)) is not None:
            what = "runs during maintenance or without capacity"
            yield from flag(running & stopped, what, snapshot)
            excused |= stopped
        if unit.least_run or unit.min_down:
            minimum = np.where(running, unit.min_down, unit.least_run)
            early = (running != self.before) & (self.lasted < minimum) & (running | ~excused)
            yield from flag(early, "switches within a minimum time", snapshot)
        seen = tuple(each for each in self.state.outages if each.has_begun(snapshot.end - 1))
        if unit.maintenance or seen:
            late = self.starts & unit.barred_starts(snapshot, State(bookings=seen))
            yield from flag(late, "starts too shortly before maintenance", snapshot)
        if unit.must_run:
            excused |= self.state.held_steps(snapshot)
            excused |= ~self.before & (self.lasted < unit.min_down)
            yield from flag(self._missed() & ~excused, "is off though it must run", snapshot)
        if unit.max_starts_per_day:
            so_far = tally(self.state, "starts", snapshot.days[0])
            many = totals_within(snapshot.days, self.starts, so_far) > unit.max_starts_per_day
            yield from flag(many & self.starts, "starts too often in one day", snapshot)
        if unit.has_ramps or unit.start_ramp:
            yield from self._ramp_violations(output)
        if unit.limits_starts:
            over = output > unit.most_at_start + tolerance(unit.output_range[1])
            yield from flag(over & ~self.produced, "starts above its start limit", snapshot)
        if unit.limits_stops:
            yield from flag(self._abrupt(output), "stops from above its stop limit", snapshot)

    def _abrupt(self, output: Array) -> Mask:
        """The stops from above the stop limit that nothing forced."""
        unit, snapshot = self.unit, self.snapshot
        slack, fall = tolerance(unit.output_range[1]), unit.ramps(snapshot.hours)[1]
        was_over = output[:-1] > unit.most_at_stop + slack
        abrupt = np.append(unit.descent_steps(snapshot, 0, self.state) > 0, was_over)
        abrupt &= ~self.running & ~self.starved
        if (locked_out := unit.locked_out(snapshot)) is not None:
            abrupt &= ~locked_out
        if unit.maintenance or self.state.bookings:
            # It is known ahead, so it excuses only a unit that did its best.
            origin = unit.ramp_origin(snapshot, 0, self.state) or 0.0
            falling = -np.diff(output, prepend=origin) >= fall - slack
            abrupt &= ~(unit.serviced(snapshot, self.state) & np.append(True, falling[:-1]))
            sudden = np.arange(snapshot.steps) < unit.descent_steps(snapshot, 0, self.state)
            abrupt &= ~(self.state.outage_steps(snapshot) & sudden)  # as on a trip
        return abrupt

    def _ramp_violations(self, output: Array) -> Iterator[str]:
        unit, snapshot = self.unit, self.snapshot
        origin = unit.ramp_origin(snapshot, 0, self.state)
        change = np.diff(output, prepend=output[0] if origin is None else origin)
        rise, fall = unit.ramps(snapshot.hours)
        slack, steady = tolerance(unit.output_range[1]), self.producing & self.produced
        wrong = steady & ((change > rise + slack) | (-change > fall + slack))
        yield from flag(wrong, "ramps too fast", snapshot)
        if unit.start_ramp:
            hours = (
                np.where(self.before, self.lasted, 0.0) - unit.start_delay
            ) / HOUR + snapshot.hours
            over = output > np.maximum(unit.start_ramp * hours, unit.start_output) + slack
            falling = steady & (-change >= fall - slack)  # from a higher output that it came with
            yield from flag(over & ~falling, "rises too fast after its start", snapshot)

    def _missed(self) -> Mask:
        unit, snapshot = self.unit, self.snapshot
        return (
            touched(unit.must_run, snapshot) & ~touched(unit.maintenance, snapshot) & ~self.running
        )

    def concerns(self) -> Iterator[str]:
        broken = self.starved
        if self.unit.must_run:
            missed = self._missed()
            yield from flag(missed, "cannot run in its must-run window", self.snapshot)
            broken &= ~touched(self.unit.must_run, self.snapshot)
        rule = "minimum run"
        if self.unit.limits_stops and self.unit.least_run:
            rule = "minimum run or its stop limit"
        elif self.unit.limits_stops:
            rule, broken = "stop limit", broken & self.before
        what = f"breaks its {rule}, for want of input or by another rule,"
        yield from flag(broken, what, self.snapshot)
