"""Machines: units that are on or off. Here is the plant's view of their operating rules.

The optimiser's view is in `commitment_model`, and the verifier's in `commitment_checks`.
"""

import math
from abc import abstractmethod
from collections.abc import Iterator, Mapping
from dataclasses import replace
from functools import cached_property

import numpy as np

from hubdispatch.models.checks import tolerance
from hubdispatch.models.components.base import IDLE, Component
from hubdispatch.models.components.limits import clip, tallied, tally
from hubdispatch.models.components.operation import OperatingRules
from hubdispatch.models.fields import Fault
from hubdispatch.models.plan import Action
from hubdispatch.models.series import Array, Mask
from hubdispatch.models.snapshot import Command, Snapshot, State
from hubdispatch.models.times import HOUR
from hubdispatch.models.windows import first_time, touched

STARVED: Mapping[str, float] = {"starved": 1.0}  # marks a unit that is off though it should run
_METER_ERROR = 0.02  # of its rating; a unit that is sent to its stop limit never reads just that
_LONGEST_DESCENT = 1000  # steps for which it looks ahead to maintenance


def asks_to_run(command: Command) -> bool:
    return command.power > 0 if command.running is None else command.running


class Machine(OperatingRules, Component):
    """Its *rated* output, which leaves out the weather, lies in `output_range` while it is on."""

    role = "machine"

    @property
    @abstractmethod
    def output_range(self) -> tuple[float, float]: ...

    @property
    def start_output(self) -> float:
        """The rated output that a start may always go to."""
        return self.output_range[0]

    @abstractmethod
    def locked_out(self, snapshot: Snapshot) -> Mask | None:
        """The steps in which the weather leaves it no capacity, if it follows the weather."""

    @abstractmethod
    def ramp_origin(self, snapshot: Snapshot, t: int, state: State) -> float | None:
        """The rated output that step `t` ramps from, if any."""

    @cached_property
    def has_ramps(self) -> bool:
        return self.ramp_up is not None or self.ramp_down is not None

    @cached_property
    def counts_starts(self) -> bool:
        """Whether a start changes flows or limits, so that none may be booked without need."""
        rules = (self.start_fuel, self.cold_start, self.start_ramp, self.max_starts_per_day)
        limits = (self.has_ramps, self.start_delay, self.limits_starts, self.limits_stops)
        return any(rules) or any(limits)

    @cached_property
    def limits_starts(self) -> bool:
        return self.most_at_start < self.output_range[1]

    @cached_property
    def limits_stops(self) -> bool:
        return self.most_at_stop < self.output_range[1]

    @property
    def least_run(self) -> int:
        assert self.switching is not None
        return self.switching.least_run

    def has_output(self, state: State) -> bool:
        assert self.switching is not None
        return self.switching.has_output(state)

    @property
    def most_at_start(self) -> float:
        return math.inf if self.start_limit is None else self.start_limit

    @property
    def most_at_stop(self) -> float:
        return math.inf if self.stop_limit is None else self.stop_limit

    @cached_property
    def has_switching_rules(self) -> bool:
        rules = (self.start_cost, self.stop_cost, self.min_up, self.min_down, self.counts_starts)
        return any(rules)

    @cached_property
    def is_committed(self) -> bool:
        """Whether a rule asks if it is on. The plant sets this where one of its own rules does."""
        return any((self.has_switching_rules, self.cost_per_hour, self.must_run, self.maintenance))

    def initial_state(self) -> State:
        initial = self.initial
        duration = math.inf if initial.duration is None else initial.duration
        memory = {"starts": float(initial.starts)} if self.max_starts_per_day else {}
        return State(
            running=initial.running, duration=duration, power=initial.output, memory=memory
        )

    def has_open_end(self, snapshot: Snapshot) -> bool:
        return bool(self.start_cost or self.stop_cost) and snapshot.goes_on

    def contradictions(self, timezone: str) -> Iterator[Fault]:
        for i, window in enumerate(self.must_run if self.maintenance else ()):
            if first_time([[window]], self.maintenance, timezone) is None:
                yield ("must_run", i), "lies wholly within `maintenance`; move or remove one"

    def locked_steps(self, snapshot: Snapshot, state: State) -> int:
        """For how many more steps a minimum time keeps the unit as it is."""
        minimum = self.least_run if state.running else self.min_down
        return snapshot.whole_steps(minimum - state.duration)

    def ramps(self, hours: float) -> tuple[float, float]:
        """The most that the rated output rises, and falls, in one step."""
        low, high = self.output_range
        up, down = (math.inf if r is None else r * hours for r in (self.ramp_up, self.ramp_down))
        return min(up, high - low), min(down, high - low)

    def descent_steps(self, snapshot: Snapshot, t: int, state: State) -> int:
        """For how many steps from `t` it has to run on, to come down to its stop limit."""
        if not self.limits_stops or (origin := self.ramp_origin(snapshot, t, state)) is None:
            return 0
        high, excess = self.output_range[1], origin - self.most_at_stop
        if excess <= (_METER_ERROR * high if state.memory.get("came_down") else tolerance(high)):
            return 0
        return max(math.ceil(excess / self.ramps(snapshot.hours)[1] - 1e-9), 1)

    def serviced(self, snapshot: Snapshot, state: State, beyond: int = 0) -> Mask:
        """The steps of its maintenance. A booked outage counts as that."""
        return touched(self.maintenance, snapshot, beyond) | state.outage_steps(snapshot, beyond)

    def most_before_maintenance(self, snapshot: Snapshot, state: State) -> Array:
        """In each step, the rated output from which it still reaches its stop limit in time."""
        high, fall = self.output_range[1], self.ramps(snapshot.hours)[1]
        ahead = min(math.ceil((high - self.most_at_stop) / fall), _LONGEST_DESCENT)
        serviced = np.append(np.flatnonzero(self.serviced(snapshot, state, ahead)), np.inf)
        steps = np.arange(snapshot.steps)
        between = serviced[serviced.searchsorted(steps, "right")] - steps - 1
        return np.where(between < ahead, self.most_at_stop + fall * between, high).clip(max=high)

    def stopped_steps(self, snapshot: Snapshot, state: State) -> Mask | None:
        """The steps in which maintenance or the weather stops it, if either can."""
        locked_out = self.locked_out(snapshot)
        if not (self.maintenance or state.bookings):
            return locked_out
        serviced = self.serviced(snapshot, state)
        return serviced if locked_out is None else serviced | locked_out

    def barred_starts(self, snapshot: Snapshot, state: State) -> Mask:
        """The steps from which a minimum run would reach into maintenance."""
        run = max(snapshot.whole_steps(self.least_run), 1)
        serviced = np.append(0, self.serviced(snapshot, state, run - 1).cumsum())
        return serviced[run:] > serviced[:-run]

    def is_due(self, snapshot: Snapshot, t: int) -> bool:
        """Whether a must-run window reaches into a step."""
        return bool(self.must_run and touched(self.must_run, snapshot.one_step(t))[0])

    def default_command(self, snapshot: Snapshot, t: int, state: State) -> Command:
        return Command(0.0, True) if self.is_due(snapshot, t) else IDLE

    def runs(self, command: Command, snapshot: Snapshot, t: int, state: State) -> bool:
        """Whether the unit is on, given a command and its rules."""
        running = asks_to_run(command)
        if self.locked_steps(snapshot, state) or self.descent_steps(snapshot, t, state):
            running = bool(state.running)
        if not (running and state.available):
            return False
        if self.maintenance or state.bookings:
            barred = self.serviced if state.running else self.barred_starts
            if barred(snapshot.one_step(t), state)[0]:
                return False
        if self.max_starts_per_day and not state.running:
            return tally(state, "starts", snapshot.days[t]) < self.max_starts_per_day
        return True

    def reachable(self, snapshot: Snapshot, t: int, state: State) -> tuple[float, float]:
        """The rated outputs that its ramps and limits allow in a step in which it runs."""
        low, high = self.output_range
        if not self.counts_starts:
            return low, high
        if (origin := self.ramp_origin(snapshot, t, state)) is not None:
            rise, fall = self.ramps(snapshot.hours)
            low, high = max(low, origin - fall), min(high, origin + rise)
        if self.start_ramp:
            age = (state.duration if state.running else 0.0) - self.start_delay
            hours = snapshot.hours + age / HOUR
            high = clip(max(self.start_ramp * hours, self.start_output), low, high)
        if not self.has_output(state):
            high = min(high, self.most_at_start)
        if self.limits_stops and (self.maintenance or state.bookings):
            most = self.most_before_maintenance(snapshot.one_step(t), state)[0]
            if self.maintenance or most >= low - tolerance(low):  # a nearer outage is as a trip
                high = clip(float(most), low, high)
        return low, high

    def start_draw(self, snapshot: Snapshot, state: State) -> dict[str, float]:
        """The mean power that it draws for starting, if it runs in the coming step."""
        if state.running:
            return {}
        fuel = [fuel for rest, _, fuel in self.kinds_of_start() if state.duration >= rest][-1]
        return {node: energy / snapshot.hours for node, energy in fuel.items()}

    def remembered(
        self, action: Action, snapshot: Snapshot, t: int, state: State
    ) -> Mapping[str, float]:
        """`State.memory` after a step."""
        if not self.max_starts_per_day:
            return state.memory
        started = bool(action.running and not state.running)
        return {**state.memory, **tallied(state, "starts", snapshot.days[t], started)}

    def advance(self, action: Action, snapshot: Snapshot, t: int, state: State) -> State:
        unchanged = action.running == bool(state.running)
        duration = snapshot.step + (state.duration if unchanged else 0)
        is_starting = action.running and self.start_delay and duration <= self.start_delay
        return replace(
            state,
            running=action.running,
            duration=duration,
            power=0.0 if is_starting else action.power,
            memory=self.remembered(action, snapshot, t, state),
        )
