"""Rules that span several components, each with the optimiser's view and the verifier's."""

from collections.abc import Callable, Collection, Iterable, Iterator, Mapping
from itertools import combinations
from typing import Annotated, Any

import numpy as np
from pydantic import AfterValidator, Field

from hubdispatch.models.checks import flag, tolerance
from hubdispatch.models.components.base import Givens
from hubdispatch.models.contracts import Contract
from hubdispatch.models.equipment import Equipment
from hubdispatch.models.fields import (
    ComponentName,
    Count,
    Duration,
    Fault,
    KnownKeys,
    NodeName,
    one_or_more,
)
from hubdispatch.models.plan import Action, Schedule
from hubdispatch.models.problem import Resort
from hubdispatch.models.series import Array, Mask
from hubdispatch.models.snapshot import Snapshot
from hubdispatch.models.statement import Statement
from hubdispatch.models.times import HOUR, format_time
from hubdispatch.models.values import NonNegative, written_numbers
from hubdispatch.models.windows import first_time

Names = Annotated[
    tuple[ComponentName, ...],
    Field(min_length=1),
    one_or_more(str),
    AfterValidator(lambda names: tuple(dict.fromkeys(names))),
]
Parts = Mapping[str, Statement]  # each component's statement


class PlantRule(KnownKeys):
    type: str

    def members(self, plant: Equipment) -> tuple[str, ...]:
        """The components that it is about."""
        return ()

    @property
    def contract_series(self) -> tuple[str, ...]:
        """The series that it reads through `Snapshot.contracted`."""
        return ()

    def contracts(self, plant: Equipment) -> Mapping[str, Contract]:
        """The kinds of `contract_series`, by which deliveries are checked."""
        return dict.fromkeys(self.contract_series, Contract("power"))

    def faults(self, plant: Equipment) -> Iterable[Fault]:
        return ()

    def formulate(self, model: Statement, plant: Equipment, parts: Parts) -> None:
        """State its rows and costs on `model`."""

    def givens(self, plant: Equipment, snapshot: Snapshot) -> Givens:
        return {}

    def costs(
        self, plant: Equipment, snapshot: Snapshot, schedule: Schedule
    ) -> Mapping[str, Mapping[str, Array]]:
        """Money in each step, by the component that it is booked to, and by item."""
        return {}

    def violations(self, plant: Equipment, snapshot: Snapshot, schedule: Schedule) -> Iterable[str]:
        return ()

    def concerns(self, plant: Equipment, snapshot: Snapshot, schedule: Schedule) -> Iterable[str]:
        return ()


def not_machines(plant: Equipment, key: str, names: Iterable[str]) -> Iterator[Fault]:
    for name in names:
        if name not in plant.machines:
            yield (key,), f"{name} is not on or off; name machines, such as converters"


def _count_running(schedule: Schedule, names: Iterable[str]) -> Array:
    return np.array([schedule.components[name].running for name in names], float).sum(axis=0)


def _count_held_on(plant: Equipment, snapshot: Snapshot, names: Iterable[str]) -> Array:
    """A held command outranks these rules."""
    count, held = np.zeros(snapshot.steps), plant.held_actions(snapshot)
    for name in names:
        actions = held.get(name, ())
        count[: len(actions)] += [bool(action.running) for action in actions]
    return count


class Exclusion(PlantRule):
    """Σ on ≤ at_most"""

    units: Names
    at_most: Annotated[Count, Field(ge=1)] = 1

    def members(self, plant: Equipment) -> tuple[str, ...]:
        return self.units

    def faults(self, plant: Equipment) -> Iterator[Fault]:
        if wrong := list(not_machines(plant, "units", self.units)):
            yield from wrong
            return
        if len(self.units) <= self.at_most:
            yield ("units",), f"has no effect; name more than {self.at_most}, or remove the rule"
        needs = {name: _always_needed(plant, name) for name in plant.machines}
        for name, needed in needs.items():
            if len(both := [unit for unit in self.units if unit in needed]) > self.at_most:
                text = f"{name} could never run: by a `requires` rule, {' and '.join(both)} would "
                yield ("units",), text + "run together; remove one of the rules"
                return
        bound = [name for name in needs if plant.machines[name].must_run]
        groups = (g for size in range(2, self.at_most + 2) for g in combinations(bound, size))
        for group in groups:
            if len(set(self.units) & set().union(*(needs[name] for name in group))) > self.at_most:
                machines = [plant.machines[name] for name in group]
                serviced = [window for machine in machines for window in machine.maintenance]
                if time := first_time([m.must_run for m in machines], serviced, plant.timezone):
                    text = f"{' and '.join(group)} must run at the same time, as at "
                    yield ("units",), f"{text}{format_time(time)}; change a `must_run` or this rule"
                    return

    def formulate(self, model: Statement, plant: Equipment, parts: Parts) -> None:
        most, on = model.given("most"), [parts[name].shared["on"] for name in self.units]
        model.require("exclusion", lambda t: sum(unit[t] for unit in on) <= most[t])

    def givens(self, plant: Equipment, snapshot: Snapshot) -> Givens:
        return {"most": np.maximum(_count_held_on(plant, snapshot, self.units), self.at_most)}

    def violations(self, plant: Equipment, snapshot: Snapshot, schedule: Schedule) -> Iterator[str]:
        running = _count_running(schedule, self.units)
        wrong = (running > self.at_most) & (running > _count_held_on(plant, snapshot, self.units))
        return flag(wrong, "has too many of its units running", snapshot)

    def concerns(self, plant: Equipment, snapshot: Snapshot, schedule: Schedule) -> Iterator[str]:
        broken = _count_running(schedule, self.units) > self.at_most
        return flag(broken, "is overridden by held commands", snapshot)

    def is_met(self, running: Callable[[str], bool]) -> bool:
        return sum(map(running, self.units)) <= self.at_most


class Requirement(PlantRule):
    """on[unit] ≤ Σ on[any_of]"""

    unit: ComponentName
    any_of: Names

    def members(self, plant: Equipment) -> tuple[str, ...]:
        return (self.unit, *self.any_of)

    def faults(self, plant: Equipment) -> Iterator[Fault]:
        wrong = [
            *not_machines(plant, "unit", [self.unit]),
            *not_machines(plant, "any_of", self.any_of),
        ]
        if self.unit in self.any_of:
            wrong.append((("any_of",), f"{self.unit} cannot require itself; name another unit"))
        yield from wrong
        if not wrong and (unit := plant.machines[self.unit]).must_run:
            serviced = [plant.machines[name].maintenance for name in self.any_of]
            if time := first_time([unit.must_run, *serviced], unit.maintenance, plant.timezone):
                text = f"{self.unit} must run at {format_time(time)}, when all that it requires is "
                yield ("any_of",), text + "in maintenance; give it the same `maintenance`"

    def formulate(self, model: Statement, plant: Equipment, parts: Parts) -> None:
        on, *others = (parts[name].shared["on"] for name in self.members(plant))
        energy = plant.machines[self.unit].most * model.hours
        alone = model.last_resort("alone", Resort.BREACH, energy, model.given("held"))
        model.require("requires", lambda t: on[t] <= sum(other[t] for other in others) + alone[t])

    def givens(self, plant: Equipment, snapshot: Snapshot) -> Givens:
        return {"held": _count_held_on(plant, snapshot, [self.unit])}

    def _alone(self, schedule: Schedule) -> Mask:
        return _count_running(schedule, [self.unit]) > _count_running(schedule, self.any_of)

    def violations(self, plant: Equipment, snapshot: Snapshot, schedule: Schedule) -> Iterator[str]:
        wrong = self._alone(schedule) & (_count_held_on(plant, snapshot, [self.unit]) == 0)
        return flag(wrong, f"has {self.unit} running alone", snapshot)

    def concerns(self, plant: Equipment, snapshot: Snapshot, schedule: Schedule) -> Iterator[str]:
        return flag(self._alone(schedule), "is overridden by held commands", snapshot)

    def is_met(self, running: Callable[[str], bool]) -> bool:
        return not running(self.unit) or any(map(running, self.any_of))


def _always_needed(plant: Equipment, name: str) -> Collection[str]:
    """A unit, and those that it cannot run without."""
    needed = [name]
    for unit in needed:
        for rule in plant.rules.values():
            if isinstance(rule, Requirement) and rule.unit == unit and len(rule.any_of) == 1:
                needed += set(rule.any_of).difference(needed)
    return needed


class Reserve(PlantRule):
    """Σ headroom ≥ power

    A running machine's headroom is its largest flow into the node less its present one. A store's
    is the lesser of max_discharge − flow, and what it could deliver for `duration`.
    """

    node: NodeName
    power: NonNegative
    units: Names | None = None  # left out: all machines and stores that supply the node
    duration: Annotated[Duration, Field(gt=0)] = HOUR // 4

    def _suppliers(self, plant: Equipment) -> list[str]:
        found = ((name, plant.components[name]) for name in plant.attached.get(self.node, ()))
        return [
            name
            for name, part in found
            if (part.store or part.switching) and part.supplies(self.node)
        ]

    def members(self, plant: Equipment) -> tuple[str, ...]:
        return self.units or tuple(self._suppliers(plant))

    def faults(self, plant: Equipment) -> Iterator[Fault]:
        able, members = self._suppliers(plant), self.members(plant)
        if not able:
            yield ("node",), f"no machine or store supplies {self.node}; add one, or drop the rule"
        elif wrong := [name for name in members if name not in able]:
            yield ("units",), f"{wrong[0]} cannot hold reserve here; use {', '.join(able)}"
        else:
            most = 0.0
            for part in (plant.components[name] for name in members):
                if part.store:
                    most += part.store.capacity * HOUR / self.duration
                elif part.switching:
                    most += part.switching.outputs[self.node]
            if max(written_numbers(self.power), default=0.0) > most:
                yield ("power",), f"its units are rated for {most:g} in all; lower it, or add units"

    def formulate(self, model: Statement, plant: Equipment, parts: Parts) -> None:
        def at_most(name: str, spare: Any, room: Callable[[int], Any]) -> Any:
            return model.require(name, lambda t: spare[t] <= room(t))

        def headroom(i: int, name: str) -> Callable[[int], Any]:
            own, store = parts[name], plant.components[name].store
            if store is None:
                return lambda t: own.headroom(self.node, t)
            spare, hours = model.variable(f"spare_{i}"), self.duration / HOUR
            level, share = own.shared["content"], store.discharge_efficiency
            power = model.require(f"power_{i}", lambda t: spare[t] <= own.headroom(self.node, t))
            floor = own.shared.get("floor", store.min_level)
            energy = model.require(
                f"energy_{i}",
                lambda t: hours * spare[t] <= share * (level[t] - own.in_step(floor, t)),
            )
            model.rows_for += [(name, power), (name, energy)]
            for j, room in enumerate(own.lesser_headrooms):
                model.rows_for.append((name, at_most(f"power_{i}_{j}", spare, room)))
            return lambda t: spare[t]

        rooms = [headroom(i, name) for i, name in enumerate(self.members(plant))]
        needed = model.given("needed")
        short = model.last_resort("short", Resort.TARGET, model.hours, needed)
        model.require("reserve", lambda t: sum(room(t) for room in rooms) + short[t] >= needed[t])

    def givens(self, plant: Equipment, snapshot: Snapshot) -> Givens:
        return {"needed": np.maximum(snapshot.value(self.power), 0.0)}

    def lack(
        self, plant: Equipment, snapshot: Snapshot, t: int, actions: Mapping[str, Action]
    ) -> float:
        """The reserve that is missing in one step."""
        needed = lack = float(snapshot.value(self.power)[t])
        for name, action in actions.items():
            part = plant.components[name].as_learnt(snapshot.states[name])
            room = part.headroom(self.node, action, snapshot, t)
            if store := part.store:
                floor = store.edges(snapshot, t)[0]
                usable = ((action.level or 0.0) - floor) * store.discharge_efficiency
                room = max(min(room, usable * HOUR / self.duration), 0.0)
                room *= snapshot.states[name].available
            lack -= room
        return lack if lack > 10 * tolerance(needed) else 0.0

    def concerns(self, plant: Equipment, snapshot: Snapshot, schedule: Schedule) -> Iterator[str]:
        traces = {name: schedule.components[name] for name in self.members(plant)}
        lacks = np.array(
            [
                self.lack(plant, snapshot, t, {name: tr.action(t) for name, tr in traces.items()})
                for t in range(snapshot.steps)
            ]
        )
        what = f"is up to {lacks.max():.6g} {plant.power_unit} short of its reserve"
        return flag(lacks > 0, what, snapshot)
