"""Reads the meters between the steps, and says what `correct` has to go by."""

import math
from collections.abc import Iterator, Mapping
from dataclasses import replace

from hubdispatch.controller.alarms import Alarm
from hubdispatch.controller.cycle import Decision
from hubdispatch.controller.estimation.supervision import Supervisor
from hubdispatch.controller.estimation.tracking import Tracker
from hubdispatch.controller.realtime.correction import Correction, Situation
from hubdispatch.controller.realtime.demands import Demands
from hubdispatch.controller.realtime.grid_watch import GridWatch
from hubdispatch.controller.realtime.holding import FlowPrice
from hubdispatch.controller.realtime.prices import flow_prices, move_prices
from hubdispatch.controller.realtime.slacks import RealtimeLayout, has_limits, has_position
from hubdispatch.controller.realtime.store_watch import StoreWatch
from hubdispatch.controller.realtime.watch import Watch
from hubdispatch.models.plan import Plan
from hubdispatch.models.plant import Plant
from hubdispatch.models.snapshot import Command, Snapshot, State

# In seconds.
_BETWEEN_SWITCHES = 300  # of one unit, whatever its minimum times allow
_LASTING = 120  # a deviation that asks for a new plan; also the least time between such plans
_OF_ERROR, _MOST_BACKOFF = 2.0, 0.3  # a store's, of the largest error and of its usable capacity


class Corrector:
    """Call `follow` with each plan. Give each `situation` to `correct`, and `note` the result."""

    def __init__(self, plant: Plant) -> None:
        self._plant, self.layout = plant, RealtimeLayout(plant)
        self._watches = self._new_watches()
        self._demands = Demands(self.layout, self._watches)
        self._step: Snapshot | None = None
        self._planned: Mapping[str, Command] = {}
        self._departures: Mapping[str, Command] = {}  # starts and stops, until a new plan
        self._prices: Mapping[str, Mapping[str, float]] = {}
        self._flow_prices: Mapping[str, FlowPrice] = {}
        self._in_force: Mapping[str, Command] = {}
        self._switched: dict[str, int] = {}  # when each machine was last started or stopped
        self._planned_at = 0
        self._baseline: Plan | None = None
        self._is_new = False
        self._violations: tuple[str, ...] = ()

    def _new_watches(self) -> dict[str, Watch]:
        watches: dict[str, Watch] = {}
        for name, slack in self.layout.slacks.items():
            if (component := self._plant.components[name]).store:
                watches[name] = StoreWatch(self._plant, slack)
            elif has_limits(component) or has_position(component):
                watches[name] = GridWatch(self._plant, slack)
        return watches

    def adopt(self, old: "Corrector") -> None:
        """Goes on from the corrector before a reload, as far as the plant has kept its units."""
        for name, watch in self._watches.items():
            if (before := old._watches.get(name)) and before.terms == watch.terms:
                before.component, self._watches[name] = watch.component, before
        self._in_force = {n: c for n, c in old._in_force.items() if n in self._plant.components}
        self._switched = old._switched
        self._demands.adopt(old._demands)

    def follow(self, snapshot: Snapshot, decision: Decision, now: int) -> None:
        plan, step = decision.plan, replace(snapshot.first(1), scenarios={}, lookahead={})
        step = replace(step, states={n: state.during(step, 0) for n, state in step.states.items()})
        is_next = self.is_before(step.start)
        self._step, self._planned = replace(step, warnings=()), decision.commands
        self._prices = move_prices(self.layout, snapshot, plan)
        self._flow_prices = flow_prices(self.layout, snapshot, plan, self._prices)
        if decision.baseline is None or decision.baseline is not self._baseline:
            self._planned_at, self._departures = now, {}  # else only an activation has changed
        self._is_new, self._baseline = True, decision.baseline
        self._demands.follow(snapshot, plan, is_next=is_next)

    @property
    def has_plan(self) -> bool:
        return self._step is not None

    def has_news(self, tracker: Tracker) -> bool:
        return any(watch.has_news(tracker) for watch in self._watches.values())

    def situation(self, now: int, supervisor: Supervisor, *, is_replanning: bool) -> Situation:
        """While a plan is under way, machines keep the states and ramps that it relies on."""
        assert self._step is not None
        tracker = supervisor.tracker
        states = {name: self._present(name, now, tracker) for name in self._step.states}
        needs = self._demands.needs(now, tracker)
        in_force = self._planned if self._is_new else self._in_force
        fixed = [
            name
            for name, state in states.items()
            if name in in_force and name not in self.layout.slacks
            if state.hold or supervisor.book.binds(name, now) or not state.available
        ]
        switchable = [
            name
            for name in self.layout.switched
            if self._planned[name].running == bool(states[name].running)
            if not (is_replanning or name in self._departures or self._is_starting(name))
            if abs(now - self._switched.get(name, -math.inf)) >= _BETWEEN_SWITCHES
        ]
        if is_replanning:
            fixed += [name for name, machine in self._plant.machines.items() if machine.is_sticky]
        return Situation(
            now,
            replace(self._step, states=states),
            self._planned,
            in_force,
            needs,
            self._prices,
            {
                name: each * states[name].available
                for name, each in self._demands.potentials.items()
            },
            self._departures,
            tuple(fixed),
            tuple(switchable),
            self._flow_prices if any(need.holding for need in needs.values()) else {},
        )

    def _is_starting(self, name: str) -> bool:
        assert self._step is not None
        state = self._step.states[name]
        return bool(state.running) and not self._plant.machines[name].has_output(state)

    def _present(self, name: str, now: int, tracker: Tracker) -> State:
        """As the plan has it, since a machine's rules count by the step."""
        assert self._step is not None
        state, tracked = self._step.states[name], tracker.states[name]
        if state.available and not tracked.available:
            state = replace(state, available=False)
        if state.running and (machine := self._plant.machines.get(name)):
            # The layout's machines have no start delay, and a minimum run begins after that.
            state = replace(state, duration=max(state.duration - machine.start_delay, 0))
        if state.level is None:
            return state
        newest = tracker.newest(name, "level")
        is_newer = newest is not None and newest[0] > (tracker.time or 0)
        return replace(state, level=newest[1] if newest and is_newer else tracked.level)

    def note(self, situation: Situation, correction: Correction) -> None:
        """Takes it that the correction's commands are in force."""
        now, commands, actions = situation.time, correction.commands, correction.actions
        starting = set()
        for name, machine in self._plant.machines.items():
            before = self._in_force.get(name)
            was_running = situation.step.states[name].running if before is None else before.running
            if bool(commands[name].running) != bool(was_running):
                self._switched[name] = now
            if commands[name].running and name in self._switched:
                starting |= {name} if now - self._switched[name] < machine.start_delay else set()
        for name in situation.switchable:
            if commands[name].running != self._planned[name].running:
                running, mode = commands[name].running, commands[name].mode
                least = self.layout.plant.components[name].respond(
                    Command(0.0, running, mode), situation.step, 0, situation.step.states[name]
                )
                self._departures = {**self._departures, name: Command(least.power, running, mode)}
        for watch in self._watches.values():
            supplies = watch.slack.supplies(actions, situation.potentials)
            watch.commanded(now, supplies | dict.fromkeys(starting & supplies.keys(), 0.0))
            watch.knows_commands = True
        self._demands.commanded(situation, commands)
        self._in_force, self._is_new = commands, False
        self._violations = correction.violations

    def let_go(self) -> None:
        """Its commands are no longer in force, as in a pause."""
        if self._in_force:
            self._in_force, self._violations, self._watches = {}, (), self._new_watches()
            self._demands = Demands(self.layout, self._watches)

    def wants_plan(self, now: int) -> bool:
        """Whether a deviation has lasted, or a correction has started or stopped a unit."""
        if (
            self._step is None
            or not self._planned_at + _LASTING <= now <= self._step.end - _LASTING
        ):
            return False
        times = (watch.deviates_since for watch in self._watches.values())
        return bool(self._departures) or any(t is not None and now - t >= _LASTING for t in times)

    def present_powers(self, now: int, tracker: Tracker) -> dict[str, float]:
        """As in `Demands`; none unless its commands are in force."""
        return self._demands.present_powers(now, tracker) if self._in_force else {}

    def is_before(self, start: int) -> bool:
        """Whether its plan, and so the `present_powers`, are of the step before `start`."""
        return self._step is not None and self._step.end == start

    def backoffs(self) -> dict[str, tuple[float, float]]:
        """As in `Snapshot.backoffs`. The stores beside a grid share what its errors have taken."""
        backoffs = {
            n: watch.backoff() for n, watch in self._watches.items() if watch.knows_commands
        }
        stores = self._plant.stores
        for name, watch in self._watches.items():
            beside = {n: stores[n].usable for n, _ in watch.slack.members if n in stores}
            total = sum(beside.values())
            if name not in stores and has_limits(watch.component) and 0 < total < math.inf:
                share = min(_OF_ERROR * watch.errors.lacking.value / total, _MOST_BACKOFF)
                backoffs |= {store: (share * usable, 0.0) for store, usable in beside.items()}
        return backoffs

    def alarms(self) -> Iterator[Alarm]:
        for name, watch in self._watches.items() if self._in_force else ():
            if fault := watch.fault():
                signal = f"telemetry/{name}/{watch.field}"
                yield Alarm("meter_faulty", f"{signal} {fault}", name, signal)
        if self._violations:
            text = f"a correction failed verification: {self._violations[0]}"
            yield Alarm("correction_failed", f"{text}; the plan's setpoints stand")
