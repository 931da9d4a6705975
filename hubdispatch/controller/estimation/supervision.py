"""The states that a live cycle plans with: tracked, checked, and overridden by the operator."""

from collections.abc import Iterator, Mapping
from dataclasses import replace

from hubdispatch.controller.alarms import Alarm
from hubdispatch.controller.estimation.breaches import Breaches
from hubdispatch.controller.estimation.following import Following
from hubdispatch.controller.estimation.learning.learner import Learner
from hubdispatch.controller.estimation.override_book import OverrideBook
from hubdispatch.controller.estimation.reading_checks import PlausibilityCheck, SignalLimits
from hubdispatch.controller.estimation.tracking import MEASURED, Reading, Tracker
from hubdispatch.models.plant import Plant
from hubdispatch.models.snapshot import Command, Hold, Snapshot, State
from hubdispatch.models.times import format_time


class Supervisor:
    """An outage outranks an override, and an override outranks what is concluded from readings."""

    def __init__(self, plant: Plant, limits: SignalLimits) -> None:
        self._plant, self._limits = plant, limits
        self.tracker = Tracker(plant, lambda name: limits.seconds(name, "power", "settle"))
        self.plausibility = PlausibilityCheck(plant, limits)
        self._following = Following(plant, limits)
        self.learner, self._breaches = (
            Learner(plant),
            Breaches(plant, self.plausibility.network_size),
        )
        self.book = OverrideBook(plant)
        self.heard: dict[str, dict[str, int]] = {}  # component -> field -> its newest usable stamp
        self._start: int | None = None
        # The sum and the count of readings, by step, component and node; "" is for its `power`.
        self._metered: dict[tuple[int, str, str], tuple[float, int]] = {}

    def observe(self, name: str, reading: Reading, now: float) -> list[str]:
        """Takes in what is plausible of a reading, and returns the problems."""
        sent, checks = reading, self.plausibility
        reading, problems = checks.reading(name, sent, now)
        self.learner.observe(name, sent, reading, now)
        self.tracker.observe(name, reading)
        self._following.observe(name, reading)
        fields = [field for field in MEASURED if getattr(reading, field) is not None]
        for field in (*fields, *(f"flow/{node}" for node in reading.flows or ())):
            heard = self.heard.setdefault(name, {})
            heard[field] = max(reading.time, heard.get(field, 0))
        if reading.power is not None and self._plant.components[name].tariff:
            self._breaches.observe(name, reading.time, reading.power, checks.outlook)
        for node, power in {"": reading.power, **(reading.flows or {})}.items():
            if power is not None and self._start is not None:
                step = reading.time - 1 - (reading.time - 1 - self._start) % self._plant.step
                total, count = self._metered.get((step, name, node), (0.0, 0))
                self._metered[step, name, node] = total + power, count + 1
        return problems

    def mean_powers(self) -> Iterator[tuple[int, str, float]]:
        """Step, component and the mean of its readings, for the two steps last finished."""
        return ((step, name, mean) for step, name, node, mean in self._means() if not node)

    def mean_readings(self) -> dict[int, dict[str, float]]:
        """The same by step, with other flows too, under their names in the history."""
        found: dict[int, dict[str, float]] = {}
        for step, name, node, mean in self._means():
            found.setdefault(step, {})[f"flow/{name}/{node}" if node else f"power/{name}"] = mean
        return found

    def _means(self) -> Iterator[tuple[int, str, str, float]]:
        for (step, name, node), (total, count) in self._metered.items():
            if self._start is not None and step < self._start:
                yield step, name, node, total / count

    @property
    def overrides(self) -> Mapping[str, Hold]:
        """Those in force, with the outages that were ordered."""
        return self.book.in_force

    def states_for(self, start: int, instant: float) -> dict[str, State]:
        """Moves on to a cycle at `instant`, for the step from `start`."""
        now = int(instant)
        if self._start is not None and start < self._start:
            self.plausibility.forget()
            self._following.clock_went_back(self._start - start)
            self.heard = {n: {f: min(t, now) for f, t in h.items()} for n, h in self.heard.items()}
        self._start, near = start, 2 * self._plant.step
        self._metered = {key: m for key, m in self._metered.items() if abs(key[0] - start) <= near}
        self._following.review(start)
        self.book.move_to(now, self.tracker.time)
        states = self.tracker.states_for(start, instant)
        self.learner.move_to(start, self.plausibility.outlook)
        self.learner.put_into(states, self.tracker.states)
        for name, state in states.items():
            if bookings := self.book.bookings_for(name, state, start, now):
                state = replace(state, bookings=bookings)
            if (hold := self.overrides.get(name)) and not hold.is_outage:
                states[name] = replace(state, hold=hold)
            elif self._level_is_lost(name, now):
                states[name] = replace(state, available=False)
            else:
                states[name] = self._following.around(name, state, start)
        return states

    def commanded(self, snapshot: Snapshot, commands: Mapping[str, Command]) -> None:
        self.tracker.commanded(snapshot, commands)
        self._following.commanded(snapshot, commands)
        self.learner.commanded(commands)

    def withdraw(self, snapshot: Snapshot) -> None:
        self.tracker.withdraw()
        self._following.commanded(snapshot, {})
        self.learner.withdraw()

    def _level_is_lost(self, name: str, now: float) -> bool:
        if (time := self.heard.get(name, {}).get("level")) is None:
            return False
        allowed = (self._limits.seconds(name, "level", key) for key in ("max_age", "estimate_for"))
        return now - time > sum(allowed)

    def alarms(self, now: float) -> Iterator[Alarm]:
        for name, state in self.tracker.states.items():
            if not state.available:
                yield Alarm("out_of_service", f"{name} is out of service", name)
        for name, hold in self.overrides.items():
            fate = "taken out of service" if hold.is_outage else "overridden"
            yield Alarm("overridden", f"{name} is {fate} until {format_time(hold.until)}", name)
        yield from self._following.alarms(now)
        yield from self._breaches.alarms(now)
        yield from self.learner.alarms()
        for name, heard in self.heard.items():
            silent = [f for f in heard if now - heard[f] > self._limits.seconds(name, f, "max_age")]
            if not silent:
                continue
            only_flows = all(field.startswith("flow/") for field in silent)
            fate = "nothing is learnt from it" if only_flows else "its state is estimated"
            if self._level_is_lost(name, now):
                fate = "it stays idle until a level comes, or until a reload lets it go without"
            since = format_time(min(heard[field] for field in silent))
            text = f"telemetry/{name} has no usable {' or '.join(silent)} since {since}; {fate}"
            yield Alarm("telemetry_silent", text, name)
