"""Reads the meters between the steps, and says what `correct` has to go by."""

import math
from collections.abc import Iterator, Mapping
from dataclasses import replace

from hubdispatch.controller.alarms import Alarm
from hubdispatch.controller.cycle import Decision
from hubdispatch.controller.estimation.supervision import Supervisor
from hubdispatch.controller.estimation.tracking import Tracker
from hubdispatch.controller.realtime.correction import Correction, Need, Situation
from hubdispatch.controller.realtime.grid_watch import GridWatch
from hubdispatch.controller.realtime.prices import move_prices
from hubdispatch.controller.realtime.slacks import RealtimeLayout, has_limits
from hubdispatch.controller.realtime.store_watch import StoreWatch
from hubdispatch.controller.realtime.watch import Watch
from hubdispatch.models.plant import Plant
from hubdispatch.models.snapshot import Command, Snapshot, State

# In seconds.
_BETWEEN_SWITCHES = 300  # of one unit, whatever its minimum times allow
_LASTING = 120  # a deviation that asks for a new plan; also the least time between such plans
_SMOOTHING = 60  # of a load's or a source's readings
_ANSWERING = 30  # until a source has followed its cap
_MOST_SUN = 3.0  # times its forecast
_OF_ERROR, _MOST_BACKOFF = 2.0, 0.3  # a store's, of the largest error and of its usable capacity


class Corrector:
    """Call `follow` with each plan. Give each `situation` to `correct`, and `note` the result."""

    def __init__(self, plant: Plant) -> None:
        self._plant, self.layout = plant, RealtimeLayout(plant)
        self._watches = self._new_watches()
        self._max_age = max(4 * self.layout.interval, 10)
        self._step: Snapshot | None = None
        self._planned: Mapping[str, Command] = {}
        self._departures: Mapping[str, Command] = {}  # starts and stops, until a new plan
        self._planned_powers: dict[str, float] = {}  # of the loads and the sources
        self._changes: dict[str, float] = {}  # that the plan expects of those, to its second step
        self._prices: Mapping[str, Mapping[str, float]] = {}
        self._in_force: Mapping[str, Command] = {}
        self._potentials: dict[str, float] = {}
        # By slack: an unmetered source, when its curtailment began, and the demand before that.
        self._curtailing: dict[str, tuple[str, int, float]] = {}
        self._metered: dict[str, tuple[int, float]] = {}  # the smoothed powers of those
        self._switched: dict[str, int] = {}  # when each machine was last started or stopped
        self._planned_at = 0
        self._is_new = False
        self._violations: tuple[str, ...] = ()

    def _new_watches(self) -> dict[str, Watch]:
        watches: dict[str, Watch] = {}
        for name, slack in self.layout.slacks.items():
            if self._plant.components[name].store:
                watches[name] = StoreWatch(self._plant, slack)
            elif has_limits(self._plant.components[name]):
                watches[name] = GridWatch(self._plant, slack)
        return watches

    def adopt(self, old: "Corrector") -> None:
        """Goes on from the corrector before a reload, as far as the plant has kept its units."""
        for name, watch in self._watches.items():
            if (before := old._watches.get(name)) and before.terms == watch.terms:
                before.component, self._watches[name] = watch.component, before
        self._in_force = {n: c for n, c in old._in_force.items() if n in self._plant.components}
        self._switched = old._switched
        sources = (n for n in old._potentials if n in self._in_force)
        for name in (n for n in sources if self._plant.components[n].supply):
            self._potentials[name] = old._potentials[name]
            self._planned_powers[name] = old._planned_powers[name]

    def follow(self, snapshot: Snapshot, decision: Decision, now: int) -> None:
        plan, step = decision.plan, replace(snapshot.first(1), scenarios={}, lookahead={})
        foreseen = self._changes if self.is_before(step.start) else {}
        self._step, self._planned = replace(step, warnings=()), decision.commands
        self._prices, self._planned_at = move_prices(self.layout, snapshot, plan), now
        self._is_new, self._departures = True, {}
        before, self._planned_powers, self._changes = self._planned_powers, {}, {}
        for name, component in self._plant.components.items():
            if supply := component.supply:
                powers = snapshot.value(supply.available).clip(0.0) * step.states[name].available
            elif not component.takes_commands:
                powers = plan.schedule.components[name].power
            else:
                continue
            self._planned_powers[name] = float(powers[0])
            self._changes[name] = float(powers[:2][-1] - powers[0])
            if supply:
                self._follow_source(name, before.get(name, 0.0))
        self._metered = {n: (t, p + foreseen.get(n, 0.0)) for n, (t, p) in self._metered.items()}
        powers_now = self._planned_powers | self._potentials
        for watch in self._watches.values():
            names = [name for name, _ in watch.slack.network.connections]
            watch.follow(snapshot, plan, -sum(powers_now.get(n, 0.0) for n in names))
            watch.foresee(-sum(foreseen.get(n, 0.0) for n in names if not self._is_curtailed(n)))

    def _follow_source(self, name: str, planned_before: float) -> None:
        """No meter shows what a curtailed source could give, so that moves with its forecast."""
        planned = self._planned_powers[name]
        if not (self._is_curtailed(name) and name in self._potentials):
            self._potentials[name] = planned
            return
        excess = max(self._potentials[name] - planned_before, 0.0)
        excess *= planned / planned_before if planned < planned_before else 1.0
        self._revise(name, planned + excess - self._potentials[name])
        self._curtailing = {s: each for s, each in self._curtailing.items() if each[0] != name}

    def _revise(self, source: str, change: float) -> None:
        """Changes a curtailed source's potential, which changes no flow."""
        self._potentials[source] += change
        for watch in self._watches.values():
            if source in dict(watch.slack.members):
                watch.rebase(source, -change)

    def _needs(self, now: int, tracker: Tracker) -> dict[str, Need]:
        needs = {}
        for name, watch in self._watches.items():
            watch.sun = sum(
                self._potentials.get(n, 0.0) for n, _ in watch.slack.network.connections
            )
            need = watch.need(now, tracker) if watch.knows_commands else None
            if need and name in self._curtailing and self._learns_from_cap(name, need, now):
                need = watch.need(now, tracker)
            if need:
                needs[name] = need
        return needs

    def _learns_from_cap(self, slack: str, need: Need, now: int) -> bool:
        """A first cap that takes more than expected shows how much more the source had given."""
        source, since, before = self._curtailing[slack]
        is_new = 0 < now - since <= max(_ANSWERING, self.layout.interval)
        if need.demand is None or not (is_new and self._is_curtailed(source)):
            return False
        more, planned = need.demand - before, self._planned_powers[source]
        if more < -need.deadband:  # it has not bitten, so that much cannot have been there
            self._potentials[source] = min(self._potentials[source], planned)
        elif more > need.deadband:  # or a load has come on, hence the bound
            self._revise(source, min(more, max(_MOST_SUN * planned - self._potentials[source], 0)))
        return more > need.deadband

    def _note_curtailments(self, situation: Situation, commands: Mapping[str, Command]) -> None:
        for slack, need in situation.needs.items():
            for name, _ in self.layout.slacks[slack].members:
                begins = commands[name].mode == "curtailed" and not self._is_curtailed(name)
                is_unmetered = name in self._potentials and name not in self._metered
                if begins and is_unmetered and need.demand is not None:
                    self._curtailing[slack] = name, situation.time, need.demand

    def _is_curtailed(self, name: str) -> bool:
        return name in self._in_force and self._in_force[name].mode == "curtailed"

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
        self._read_loads(now, tracker)
        needs = self._needs(now, tracker)
        in_force = self._planned if self._is_new else self._in_force
        fixed = [
            name
            for name, state in states.items()
            if name in in_force and name not in self.layout.slacks
            if state.hold or name in supervisor.overrides or not state.available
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
            {name: each * states[name].available for name, each in self._potentials.items()},
            self._departures,
            tuple(fixed),
            tuple(switchable),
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

    def _read_loads(self, now: int, tracker: Tracker) -> None:
        for name in self._planned_powers:
            newest, last = tracker.newest(name, "power"), self._metered.get(name)
            if newest is None or now - newest[0] > self._max_age or self._is_curtailed(name):
                self._metered.pop(name, None)
                continue
            time, power = newest
            if name in self._potentials:
                self._potentials[name] = max(power, 0.0)
            kept = math.exp(-abs(time - last[0]) / _SMOOTHING) if last else 0.0
            self._metered[name] = time, power + kept * (last[1] - power if last else 0.0)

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
        self._note_curtailments(situation, commands)
        self._in_force, self._is_new = commands, False
        self._violations = correction.violations

    def let_go(self) -> None:
        """Its commands are no longer in force, as in a pause."""
        if self._in_force:
            self._in_force, self._violations, self._watches = {}, (), self._new_watches()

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
        """Of loads and sources. What only a slack shows counts for the largest unmetered load."""
        if self._in_force:
            self._read_loads(now, tracker)
            self._needs(now, tracker)
        fresh = self._metered.items() if self._in_force else ()
        powers = {name: power for name, (time, power) in fresh if now - time <= self._max_age}
        planned = self._planned_powers | self._potentials
        for watch in self._watches.values():
            names = [name for name, _ in watch.slack.network.connections if name in planned]
            unmetered = [name for name in names if name not in powers and name not in self._planned]
            if unmetered and watch.demand is not None and self._in_force:
                largest = min(unmetered, key=planned.__getitem__)
                others = sum(powers.get(name, planned[name]) for name in names if name != largest)
                powers[largest] = min(-watch.demand - others, 0.0)
        return powers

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
            if name not in stores and 0 < total < math.inf:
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
