"""Everything one cycle knows, frozen at one instant."""

import math
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Protocol

import numpy as np

from hubdispatch.models.series import Array, Indices, Mask, Series
from hubdispatch.models.times import DAY, HOUR, format_time, local_days, local_months

SLICES = 3  # of a store, each with a worth of its own after the horizon


@dataclass(frozen=True, slots=True)
class Command:
    """What a component is told to do for one step."""

    power: float  # a converter's first output; otherwise the flow into the component's node
    running: bool | None = None  # None: a converter runs if its power is above zero
    mode: str | None = None  # for a machine with modes, a source or a sheddable load
    flows: Mapping[str, float] = field(default_factory=dict)  # where `power` leaves a choice


@dataclass(frozen=True, slots=True)
class Hold:
    """A command that the plan must take as given, or an outage, in all steps that it reaches."""

    command: Command
    until: int
    start: int | None = None  # None: it is in force already
    is_outage: bool = False

    def has_begun(self, time: float) -> bool:
        return self.start is None or self.start <= time

    def covers(self, time: float) -> bool:
        return self.has_begun(time) and time < self.until

    def steps(self, snapshot: "Snapshot") -> slice:
        """They may run on beyond the snapshot."""
        first = 0 if self.start is None else max(self.start - snapshot.start, 0) // snapshot.step
        return slice(first, snapshot.whole_steps(self.until - snapshot.start))


@dataclass(frozen=True, slots=True)
class State:
    """A component at the start of a step. Each type uses the fields that apply to it."""

    available: bool = True
    level: float | None = None
    running: bool | None = None
    duration: float = math.inf  # seconds since it last started or stopped
    power: float | None = None  # in the step before; None if unknown
    peak: float = 0.0  # highest mean import over a billing interval, so far in `month`
    month: int | None = None  # as in `Tariff.periods`; None for the period of the coming step
    hold: Hold | None = None
    memory: Mapping[str, float] = field(default_factory=dict)  # whatever else a type must carry
    # Only for the optimiser: what one more unit of what it carries saves after the horizon, from
    # each of `SLICES` starts. For a grid, the peak that a period will reach, and that period.
    worths: tuple[float, ...] = ()
    # In the order of time: the holds that begin later, and the outages whose end is known.
    bookings: tuple[Hold, ...] = ()

    @property
    def later_holds(self) -> tuple[Hold, ...]:
        return tuple(hold for hold in self.bookings if not hold.is_outage)

    @property
    def outages(self) -> tuple[Hold, ...]:
        return tuple(hold for hold in self.bookings if hold.is_outage)

    def held_steps(self, snapshot: "Snapshot") -> Mask:
        return _reached(filter(None, (self.hold, *self.later_holds)), snapshot, snapshot.steps)

    def outage_steps(self, snapshot: "Snapshot", beyond: int = 0) -> Mask:
        """Those of its `outages`, with some beyond the snapshot."""
        return _reached(self.outages, snapshot, snapshot.steps + beyond)

    def in_service(self, snapshot: "Snapshot") -> Mask | bool:
        """In each step, or in all alike."""
        if self.bookings and self.available:
            return ~self.outage_steps(snapshot)
        return self.available

    def during(self, snapshot: "Snapshot", t: int) -> "State":
        """With the `available` and the `hold` that its bookings give it in one step.

        Where two share the step, an outage comes first, and else the earlier hold.
        """
        state, time = self, snapshot.start + t * snapshot.step
        for hold in self.bookings:
            if not (hold.has_begun(time + snapshot.step - 1) and time < hold.until):
                continue
            if hold.is_outage:
                return replace(self, available=False, hold=None)
            if not (state.hold and time < state.hold.until):
                state = replace(self, hold=hold)
        return state

    def paid_peak(self, period: int) -> float:
        """The import up to which a period's demand charge is due already."""
        return self.peak if self.month in (None, period) else 0.0


def _reached(holds: Iterable[Hold], snapshot: "Snapshot", steps: int) -> Mask:
    marked = np.zeros(steps, bool)
    for hold in holds:
        marked[hold.steps(snapshot)] = True
    return marked


@dataclass(frozen=True, slots=True)
class RulePrice:
    """Prices per unit of a yearly rule's usage in one horizon. They steer, and are not money."""

    until: int  # the end of its year
    price: float = 0.0
    budget: float = math.inf  # usage beyond it pays the surcharge too
    surcharge: float = 0.0
    most: float = math.inf  # usage beyond it pays the highest price that a rule can have


@dataclass(frozen=True, slots=True)
class ReserveState:
    """What binds a reserve beyond its rule. Each tuple has the first steps, as far as it goes."""

    promised: tuple[float, ...] = ()  # the power to hold, in place of the rule's
    called: float = 0.0  # the power to deliver in the first step. No plan depends on it
    # Of an activation that is under way:
    seconds_left: tuple[float, ...] = ()  # of its duration
    baseline: Mapping[str, tuple[float, ...]] = field(default_factory=dict)  # each grid's flow

    def later(self, steps: int) -> "ReserveState":
        baseline = {grid: flows[steps:] for grid, flows in self.baseline.items()}
        called = 0.0 if steps else self.called
        return ReserveState(self.promised[steps:], called, self.seconds_left[steps:], baseline)


class Evaluable(Protocol):
    def over(self, snapshot: "Snapshot") -> Array:
        """Its mean in each step."""


@dataclass(frozen=True, eq=False)
class Snapshot:
    """The series over the coming steps, all finite, and each component's state before them."""

    start: int
    step: int
    steps: int
    timezone: str
    series: Mapping[str, Array]
    states: Mapping[str, State]
    warnings: tuple[str, ...] = ()
    scenarios: Mapping[str, Array] = field(default_factory=dict)  # other futures × step, by series
    margins: Mapping[str, float] = field(default_factory=dict)  # to keep below a grid's paid peak
    steering: Mapping[str, RulePrice] = field(default_factory=dict)  # by yearly rule
    # The series after the horizon, in the steps of `Plant.continuation`; NaN where unknown.
    lookahead: Mapping[str, Array] = field(default_factory=dict)
    # By grid and store, how far a plan keeps from its lower limit and from its upper one.
    backoffs: Mapping[str, tuple[float, float]] = field(default_factory=dict)
    # What is agreed with others, such as a position, by series. It is never forecast or extended.
    contracts: Mapping[str, Series] = field(default_factory=dict)
    reserves: Mapping[str, ReserveState] = field(default_factory=dict)  # by rule
    is_receding: bool = False  # further plans follow
    is_continuation: bool = False  # it stands for all the time after a horizon

    @property
    def hours(self) -> float:
        """The length of a step."""
        return self.step / HOUR

    @cached_property
    def times(self) -> Indices:
        return self.start + self.step * np.arange(self.steps)

    @cached_property
    def months(self) -> Indices:
        return local_months(self.times, self.timezone)

    @property
    def month_shares(self) -> Array:
        """The share of its calendar month that each step is."""
        return self._shares((self.months - 1970 * 12).astype("datetime64[M]"))

    @property
    def year_shares(self) -> Array:
        return self._shares((self.months // 12 - 1970).astype("datetime64[Y]"))

    def _shares(self, periods: np.ndarray) -> Array:
        days = (periods + 1).astype("datetime64[D]") - periods.astype("datetime64[D]")
        return self.step / DAY / days.astype(float)

    @cached_property
    def days(self) -> Indices:
        """The local calendar day of each step, as an ordinal."""
        return local_days(self.times, self.timezone)[0]

    @property
    def end(self) -> int:
        return self.start + self.steps * self.step

    @cached_property
    def _values(self) -> dict[float | Evaluable, Array]:
        return {}

    def value(self, value: float | Evaluable) -> Array:
        """A number, series or calendar in each step. The array is shared: do not change it."""
        found = self._values.get(value)
        if found is None:
            if isinstance(value, float | int):
                found = np.full(self.steps, float(value))
            else:
                found = value.over(self)
            self._values[value] = found
        return found

    def contracted(self, series: str | None) -> Array:
        """One of `contracts` in each step; NaN where nothing is agreed."""
        known = self.contracts.get(series or "")
        if known is None:
            return np.full(self.steps, np.nan)
        return known.sample(self.start, self.step, self.steps)

    def whole_steps(self, seconds: float) -> int:
        """Steps needed to cover a duration; 0 for one that has passed."""
        return math.ceil(seconds / self.step) if seconds > 0 else 0

    def first(self, steps: int) -> "Snapshot":
        series = {name: values[:steps] for name, values in self.series.items()}
        scenarios = {name: values[:, :steps] for name, values in self.scenarios.items()}
        return replace(self, steps=steps, series=series, scenarios=scenarios)

    def window(self, t: int, steps: int) -> "Snapshot":
        """So many steps from step `t`, with the states as they are."""
        series = {name: values[t : t + steps] for name, values in self.series.items()}
        reserves = {name: state.later(t) for name, state in self.reserves.items()}
        start = self.start + t * self.step
        return replace(self, start=start, steps=steps, series=series, reserves=reserves)

    @property
    def goes_on(self) -> bool:
        """Whether running units, open deadlines and peaks matter after it."""
        return self.is_receding or bool(self.lookahead)

    @property
    def sees_a_day(self) -> bool:
        return self.steps * self.step >= DAY or bool(self.lookahead)

    def with_worths(self, worths: Mapping[str, Array]) -> "Snapshot":
        valued = {n: replace(self.states[n], worths=tuple(w.tolist())) for n, w in worths.items()}
        return replace(self, states={**self.states, **valued}) if valued else self

    def one_step(self, t: int) -> "Snapshot":
        """The time of one step, without series or states."""
        return Snapshot(self.start + t * self.step, self.step, 1, self.timezone, {}, {})

    def when(self, marked: Mask) -> str:
        """The marked steps, in words."""
        times = self.times[marked]
        if len(times) == 1:
            return f"at {format_time(times[0])}"
        return f"in {len(times)} steps from {format_time(times[0])} to {format_time(times[-1])}"
