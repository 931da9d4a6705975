"""What loads take and sources could give between two plans, as far as any meter tells."""

import math
from collections.abc import Mapping

from hubdispatch.controller.estimation.tracking import Tracker
from hubdispatch.controller.realtime.correction import Need, Situation
from hubdispatch.controller.realtime.slacks import RealtimeLayout
from hubdispatch.controller.realtime.watch import Watch, stale_after
from hubdispatch.models.plan import Plan
from hubdispatch.models.snapshot import Command, Snapshot

# In seconds.
_SMOOTHING = 60  # of a load's or a source's readings
_ANSWERING = 30  # until a source has followed its cap

_MOST_SUN = 3.0  # times its forecast


class Demands:
    """`potentials` is what each source could give now."""

    def __init__(self, layout: RealtimeLayout, watches: Mapping[str, Watch]) -> None:
        self._layout, self._plant, self._watches = layout, layout.plant, watches
        self._max_age = stale_after(layout.interval)
        self._in_force: Mapping[str, Command] = {}
        self._planned_powers: dict[str, float] = {}  # of the loads and the sources
        self._changes: dict[str, float] = {}  # that the plan expects of those, to its second step
        self.potentials: dict[str, float] = {}
        # By slack: an unmetered source, when its curtailment began, and the demand before that.
        self._curtailing: dict[str, tuple[str, int, float]] = {}
        self._metered: dict[str, tuple[int, float]] = {}  # the smoothed powers of loads and sources

    def adopt(self, old: "Demands") -> None:
        self._in_force = {n: c for n, c in old._in_force.items() if n in self._plant.components}
        sources = (n for n in old.potentials if n in self._in_force)
        for name in (n for n in sources if self._plant.components[n].supply):
            self.potentials[name] = old.potentials[name]
            self._planned_powers[name] = old._planned_powers[name]

    def follow(self, snapshot: Snapshot, plan: Plan, *, is_next: bool) -> None:
        """Takes note of a new plan. `is_next` says that it begins the step after the last one's."""
        foreseen = self._changes if is_next else {}
        before, self._planned_powers, self._changes = self._planned_powers, {}, {}
        for name, component in self._plant.components.items():
            if supply := component.supply:
                in_service = snapshot.states[name].in_service(snapshot)
                powers = snapshot.value(supply.available).clip(0.0) * in_service
            elif not component.takes_commands:
                powers = plan.schedule.components[name].power
            else:
                continue
            self._planned_powers[name] = float(powers[0])
            self._changes[name] = float(powers[:2][-1] - powers[0])
            if supply:
                self._follow_source(name, before.get(name, 0.0))
        self._metered = {n: (t, p + foreseen.get(n, 0.0)) for n, (t, p) in self._metered.items()}
        powers_now = self._planned_powers | self.potentials
        for watch in self._watches.values():
            names = [name for name, _ in watch.slack.network.connections]
            watch.follow(snapshot, plan, -sum(powers_now.get(n, 0.0) for n in names))
            watch.foresee(-sum(foreseen.get(n, 0.0) for n in names if not self._is_curtailed(n)))

    def _is_curtailed(self, name: str) -> bool:
        return name in self._in_force and self._in_force[name].mode == "curtailed"

    def _follow_source(self, name: str, planned_before: float) -> None:
        """No meter shows what a curtailed source could give, so that moves with its forecast."""
        planned = self._planned_powers[name]
        if not (self._is_curtailed(name) and name in self.potentials):
            self.potentials[name] = planned
            return
        excess = max(self.potentials[name] - planned_before, 0.0)
        excess *= planned / planned_before if planned < planned_before else 1.0
        self._revise(name, planned + excess - self.potentials[name])
        self._curtailing = {s: each for s, each in self._curtailing.items() if each[0] != name}

    def _revise(self, source: str, change: float) -> None:
        """Changes a curtailed source's potential, which changes no flow."""
        self.potentials[source] += change
        for watch in self._watches.values():
            if source in dict(watch.slack.members):
                watch.rebase(source, -change)

    def needs(self, now: int, tracker: Tracker) -> dict[str, Need]:
        """By slack, after the latest readings."""
        self._read_loads(now, tracker)
        needs = {}
        for name, watch in self._watches.items():
            watch.sun = sum(self.potentials.get(n, 0.0) for n, _ in watch.slack.network.connections)
            need = watch.need(now, tracker) if watch.knows_commands else None
            if need and name in self._curtailing and self._learns_from_cap(name, need, now):
                need = watch.need(now, tracker)
            if need:
                needs[name] = need
        return needs

    def _learns_from_cap(self, slack: str, need: Need, now: int) -> bool:
        """A first cap that takes more than expected shows how much more the source had given."""
        source, since, before = self._curtailing[slack]
        is_new = 0 < now - since <= max(_ANSWERING, self._layout.interval)
        if need.demand is None or not (is_new and self._is_curtailed(source)):
            return False
        more, planned = need.demand - before, self._planned_powers[source]
        if more < -need.deadband:  # it has not bitten, so that much cannot have been there
            self.potentials[source] = min(self.potentials[source], planned)
        elif more > need.deadband:  # or a load has come on, hence the bound
            self._revise(source, min(more, max(_MOST_SUN * planned - self.potentials[source], 0)))
        return more > need.deadband

    def commanded(self, situation: Situation, commands: Mapping[str, Command]) -> None:
        for slack, need in situation.needs.items():
            for name, _ in self._layout.slacks[slack].members:
                begins = commands[name].mode == "curtailed" and not self._is_curtailed(name)
                is_unmetered = name in self.potentials and name not in self._metered
                if begins and is_unmetered and need.demand is not None:
                    self._curtailing[slack] = name, situation.time, need.demand
        self._in_force = commands

    def _read_loads(self, now: int, tracker: Tracker) -> None:
        for name in self._planned_powers:
            newest, last = tracker.newest(name, "power"), self._metered.get(name)
            if newest is None or now - newest[0] > self._max_age or self._is_curtailed(name):
                self._metered.pop(name, None)
                continue
            time, power = newest
            if name in self.potentials:
                self.potentials[name] = max(power, 0.0)
            kept = math.exp(-abs(time - last[0]) / _SMOOTHING) if last else 0.0
            self._metered[name] = time, power + kept * (last[1] - power if last else 0.0)

    def present_powers(self, now: int, tracker: Tracker) -> dict[str, float]:
        """Of loads and sources. What only a slack shows counts for the largest unmetered load."""
        self.needs(now, tracker)
        fresh = self._metered.items()
        powers = {name: power for name, (time, power) in fresh if now - time <= self._max_age}
        planned = self._planned_powers | self.potentials
        for watch in self._watches.values():
            names = [name for name, _ in watch.slack.network.connections if name in planned]
            unmetered = [
                name for name in names if name not in powers and name not in self.potentials
            ]
            if unmetered and watch.demand is not None:
                largest = min(unmetered, key=planned.__getitem__)
                others = sum(powers.get(name, planned[name]) for name in names if name != largest)
                powers[largest] = min(-watch.demand - others, 0.0)
        return powers
